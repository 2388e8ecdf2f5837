//! A pair of periodic filters along one axis, with gaps between their taps.

use std::f64::consts::FRAC_1_SQRT_2;

use pulp::Simd;

use super::bank::MAX_TAPS;
use crate::support::simd::{load_block, vectorized};

/// A sequence to filter, and the weight of each tap.
pub(super) type Channel<'a> = (&'a [f64], &'a [f64]);

/// The low-pass and the high-pass weights of an undecimated split that keeps the energy.
pub(super) fn weights(low_pass: &[f64]) -> [Vec<f64>; 2] {
    let low: Vec<_> = low_pass.iter().map(|weight| weight * FRAC_1_SQRT_2).collect();
    let high = low.iter().rev().zip([1.0, -1.0].iter().cycle()).map(|(weight, sign)| weight * sign).collect();
    [low, high]
}

/// Where the taps of a filter read, in a flat array that repeats every `period` entries along the axis.
pub(super) struct Dilated {
    period: usize,
    /// How far ahead each tap reads, below `period`.
    shifts: Vec<usize>,
    /// The places in a period, from 0 to `period`, between which no tap wraps around.
    cuts: Vec<usize>,
}

impl Dilated {
    /// Tap `k` reads `gap · (k + 1 − taps / 2)` ahead, along an axis of `len` entries, `stride` apart.
    pub(super) fn new(taps: usize, gap: i64, len: usize, stride: usize) -> Self {
        let ahead = |k: usize| (gap * (k as i64 + 1 - taps as i64 / 2)).rem_euclid(len as i64) as usize;
        let shifts: Vec<_> = (0..taps).map(|k| ahead(k) * stride).collect();
        let period = len * stride;
        let mut cuts: Vec<_> = shifts.iter().map(|shift| period - shift).chain([0, period]).collect();
        cuts.sort_unstable();
        cuts.dedup();
        Self { period, shifts, cuts }
    }

    /// Sets `out` to the sum of the filtered channels: whole periods, or the part of one from `start` on.
    pub(super) fn filter<const C: usize>(&self, channels: [Channel; C], start: usize, out: &mut [f64]) {
        vectorized!(|simd| self.filter_with(simd, channels, start, out));
    }

    #[inline(always)]
    fn filter_with<S: Simd, const C: usize>(
        &self,
        simd: S,
        channels: [Channel; C],
        start: usize,
        out: &mut [f64],
    ) {
        let mut offsets = [0; MAX_TAPS];
        let offsets = &mut offsets[..self.shifts.len()];
        for cuts in self.cuts.windows(2) {
            let (from, to) = (cuts[0].max(start), cuts[1].min(start + out.len()));
            if from >= to {
                continue;
            }
            for (offset, shift) in offsets.iter_mut().zip(&self.shifts) {
                *offset = from + shift - if from + shift < self.period { 0 } else { self.period };
            }
            for (index, out) in out.chunks_mut(self.period).enumerate() {
                let (out, origin) = (&mut out[from - start..to - start], index * self.period);
                // Haar's two taps are worth loops of their own.
                match *offsets {
                    [first, second] => sum(simd, channels, origin, &[first, second], out),
                    _ => sum(simd, channels, origin, offsets, out),
                }
            }
        }
    }
}

/// `out[i] = Σ weights[k] · values[origin + offsets[k] + i]` over all channels and taps.
#[inline(always)]
fn sum<S: Simd, const C: usize>(
    simd: S,
    channels: [Channel; C],
    origin: usize,
    offsets: &[usize],
    out: &mut [f64],
) {
    let Some(last) = out.len().checked_sub(S::F64_LANES) else {
        sum_blocks::<_, C, 1>(pulp::Scalar, channels, origin, offsets, out);
        return;
    };
    let done = sum_blocks::<S, C, 8>(simd, channels, origin, offsets, out);
    let done = done + sum_blocks::<S, C, 2>(simd, channels, origin + done, offsets, &mut out[done..]);
    let done = done + sum_blocks::<S, C, 1>(simd, channels, origin + done, offsets, &mut out[done..]);
    if done < out.len() {
        sum_blocks::<S, C, 1>(simd, channels, origin + last, offsets, &mut out[last..]);
    }
}

/// Fills `out` in blocks of `N` vectors, and returns where it stopped.
#[inline(always)]
fn sum_blocks<S: Simd, const C: usize, const N: usize>(
    simd: S,
    channels: [Channel; C],
    origin: usize,
    offsets: &[usize],
    out: &mut [f64],
) -> usize {
    let mut done = 0;
    for block in out.chunks_exact_mut(N * S::F64_LANES) {
        let mut sums = [simd.splat_f64s(0.0); N];
        for (values, weights) in channels {
            for (offset, &weight) in offsets.iter().zip(&weights[..offsets.len()]) {
                let values = load_block::<S, N>(&values[origin + done + offset..]);
                for k in 0..N {
                    sums[k] = simd.mul_add_e_f64s(simd.splat_f64s(weight), values[k], sums[k]);
                }
            }
        }
        block.copy_from_slice(bytemuck::cast_slice(&sums));
        done += block.len();
    }
    done
}
