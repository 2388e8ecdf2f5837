//! The cosine transform of overlapping frames.

use super::dct::cosine_pass;
use super::grid::{Axis, Pass};
use super::plan;
use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::support::{simd, timing};
use crate::{Cost, LinearOperator, Operator};

/// The orthonormal DCT-II of rectangular frames of `frame` samples, `hop` apart, along the last axis.
///
/// A last axis of length `n` becomes the two axes `[count, frame]`, where
/// `count = max(1, ⌈(n − frame) / hop⌉ + 1)`. Zeros fill the last frame.
pub fn windowed_dct(shape: &[usize], frame: usize, hop: usize) -> Result<Operator> {
    checked_len("windowed_dct: the shape", shape)?;
    require!(
        frame > 0 && hop > 0,
        "windowed_dct: `frame` is {frame} and `hop` is {hop}, but both must be at least 1"
    );
    plan::check_lengths("windowed_dct", &[frame])?;
    let (&len, leading) = shape.split_last().expect("there is an axis");
    let count = len.saturating_sub(frame).div_ceil(hop) + 1;
    let output = [leading, &[count, frame]].concat();
    let entries = checked_len("windowed_dct: the output", &output)?;
    let (input, pass) = (shape.to_vec(), cosine_pass(Axis { len: frame, stride: 1, entries }));
    let profile = Profile { density: (frame as f64 / shape::len(shape) as f64).min(1.0), ..Profile::DENSE };
    let frames = Frames { input, output, len, frame, hop, count, pass, scratch: Scratch::default() };
    Operator::build("windowed_dct", frames, profile)
}

struct Frames {
    input: Vec<usize>,
    output: Vec<usize>,
    len: usize,
    frame: usize,
    hop: usize,
    count: usize,
    pass: Box<dyn Pass>,
    scratch: Scratch,
}

impl Frames {
    /// The entries of `x` that the frame with this index covers.
    fn span(&self, index: usize) -> std::ops::Range<usize> {
        let (signal, start) = (index / self.count * self.len, (index % self.count * self.hop).min(self.len));
        signal + start..signal + (start + self.frame).min(self.len)
    }
}

impl LinearOperator for Frames {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        for (index, frame) in y.chunks_mut(self.frame).enumerate() {
            let samples = &x[self.span(index)];
            frame[..samples.len()].copy_from_slice(samples);
            frame[samples.len()..].fill(0.0);
        }
        self.pass.run(false, None, y, &self.scratch)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        let mut frames = self.scratch.take(y.len())?;
        self.pass.run(true, Some(y), &mut frames, &self.scratch)?;
        x.fill(0.0);
        for (index, frame) in frames.chunks(self.frame).enumerate() {
            simd::add(&mut x[self.span(index)], frame);
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.pass.duration() + timing::pass::<f64>(shape::len(&self.output))))
    }
}
