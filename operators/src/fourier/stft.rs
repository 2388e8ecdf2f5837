//! The short-time Fourier transform, as a tight frame.

use std::f64::consts::PI;
use std::ops::Range;

use super::fft::fourier_pass;
use super::grid::{Axis, Pass};
use super::plan;
use crate::error::{OperatorError, Result, require};
use crate::operator::Profile;
use crate::scalar::parts_mut;
use crate::support::limits::checked_len;
use crate::support::parallel::{Rows, share};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Complex64, Cost, LinearOperator, Operator};

/// The unitary DFT of tapered frames of `frame` samples, `hop` apart, along the last axis. It is a tight
/// frame: its adjoint undoes it.
///
/// A last axis of length `n` becomes the two axes `[count, frame]`. The first frame starts `frame − hop`
/// samples before the signal, and zeros continue the signal at both ends, so
/// `count = ⌈(n + frame − hop) / hop⌉`.
///
/// `taper` is `hann`, `sine`, `hamming` or `rectangular`, sampled at `(k + ½) / frame` and divided so that
/// the squares of the overlapping tapers add up to one.
pub fn stft(shape: &[usize], frame: usize, hop: usize, taper: &str) -> Result<Operator<Complex64>> {
    checked_len("stft: the shape", shape)?;
    require!(
        (1..=frame).contains(&hop),
        "stft: `frame` is {frame} and `hop` is {hop}; give a hop from 1 to the frame's length"
    );
    plan::check_lengths("stft", &[frame])?;
    let taper = tight_taper(taper, frame, hop)?;
    let (&len, leading) = shape.split_last().expect("there is an axis");
    let count = (len + frame - hop).div_ceil(hop);
    let output = [leading, &[count, frame]].concat();
    let entries = checked_len("stft: the output", &output)?;
    let (input, pass) = (shape.to_vec(), fourier_pass(Axis { len: frame, stride: 1, entries }, 0));
    let profile = Profile { density: (frame as f64 / shape::len(shape) as f64).min(1.0), ..Profile::DENSE };
    Operator::build(
        "stft",
        Stft { input, output, len, hop, count, taper, pass, scratch: Scratch::default() },
        profile,
    )
}

fn tight_taper(name: &str, frame: usize, hop: usize) -> Result<Vec<f64>> {
    let of_sine: fn(f64) -> f64 = match name {
        "hann" => |sine| sine * sine,
        "sine" => |sine| sine,
        "hamming" => |sine| 0.08 + 0.92 * sine * sine,
        "rectangular" => |_| 1.0,
        _ => {
            let message = format!("stft: unknown taper {name:?}; use hann, sine, hamming or rectangular");
            return Err(OperatorError::Invalid(message));
        }
    };
    let taper: Vec<_> = (0..frame).map(|k| of_sine((PI * (k as f64 + 0.5) / frame as f64).sin())).collect();
    let energy = |phase: usize| taper[phase..].iter().step_by(hop).map(|value| value * value).sum::<f64>();
    let energies: Vec<_> = (0..hop).map(energy).collect();
    Ok(taper.iter().zip(energies.iter().cycle()).map(|(value, energy)| value / energy.sqrt()).collect())
}

struct Stft {
    input: Vec<usize>,
    output: Vec<usize>,
    len: usize,
    hop: usize,
    count: usize,
    taper: Vec<f64>,
    pass: Box<dyn Pass>,
    scratch: Scratch,
}

impl Stft {
    /// The entries of `x` that the frame with this index covers, and where they start in the frame.
    fn span(&self, index: usize) -> (Range<usize>, usize) {
        let (signal, end) = (index / self.count * self.len, (index % self.count + 1) * self.hop);
        let start = end.saturating_sub(self.taper.len());
        (signal + start..signal + end.min(self.len), self.taper.len().saturating_sub(end))
    }

    fn framing_duration(&self) -> f64 {
        timing::pass::<Complex64>(shape::len(&self.output))
    }
}

impl LinearOperator for Stft {
    type Input = Complex64;
    type Output = Complex64;
    shapes!(input, output);

    fn apply(&self, x: &[Complex64], y: &mut [Complex64]) -> Result {
        share(Rows(y, self.taper.len()), self.framing_duration(), |first, Rows(y, len)| {
            for (index, frame) in (first..).zip(y.chunks_mut(len)) {
                let (span, skipped) = self.span(index);
                frame[..skipped].fill(Complex64::ZERO);
                frame[skipped + span.len()..].fill(Complex64::ZERO);
                let terms = x[span].iter().zip(&self.taper[skipped..]);
                vectorized!(
                    frame[skipped..].iter_mut().zip(terms).for_each(|(y, (x, taper))| *y = x * taper)
                );
            }
        });
        self.pass.run(false, None, parts_mut(y), &self.scratch)
    }

    fn apply_adjoint(&self, y: &[Complex64], x: &mut [Complex64]) -> Result {
        let mut frames = self.scratch.take::<Complex64>(y.len())?;
        self.pass.run(true, Some(bytemuck::cast_slice(y)), parts_mut(&mut frames), &self.scratch)?;
        share(Rows(x, 1), self.framing_duration(), |first, Rows(x, _)| {
            x.fill(Complex64::ZERO);
            for (index, frame) in frames.chunks(self.taper.len()).enumerate() {
                let (span, skipped) = self.span(index);
                let (from, to) = (span.start.max(first), span.end.min(first + x.len()));
                if from < to {
                    let terms = frame.iter().zip(&self.taper).skip(skipped + from - span.start);
                    let x = &mut x[from - first..to - first];
                    vectorized!(x.iter_mut().zip(terms).for_each(|(x, (y, taper))| *x += y * taper));
                }
            }
        });
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.pass.duration() + self.framing_duration()))
    }
}
