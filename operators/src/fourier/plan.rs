//! One-dimensional FFT plans, what they cost and which lengths suit them. None is normalised.

use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::Complex64;
use crate::error::{Result, require};
use crate::support::limits::MAX_TRANSFORM_LEN;
use crate::support::timing;

/// How much slower a length with a large prime factor is, which takes two or three longer transforms.
const ROUGH_PENALTY: f64 = 4.0;

/// Refuses a transform too long to plan. The error starts with `name`.
pub(crate) fn check_lengths(name: &str, lengths: &[usize]) -> Result {
    for &len in lengths {
        require!(
            len <= MAX_TRANSFORM_LEN,
            "{name}: a transform of length {len} is above the limit of {MAX_TRANSFORM_LEN}"
        );
    }
    Ok(())
}

/// Nanoseconds for a complex FFT.
pub(crate) fn duration(len: usize) -> f64 {
    let penalty = if is_smooth(len, &[2, 3, 5, 7, 11]) { 1.0 } else { ROUGH_PENALTY };
    penalty * timing::BUTTERFLY * len as f64 * (len as f64).log2().max(1.0)
}

/// Nanoseconds for a real FFT.
pub(crate) fn real_duration(len: usize) -> f64 {
    duration(if len.is_multiple_of(2) { len / 2 } else { len }) + timing::pass::<Complex64>(len) + timing::ROW
}

/// The least length of at least `len` that the vectorised butterflies fit.
pub(crate) fn fast_len(len: usize) -> usize {
    if len <= 4 {
        return len.next_power_of_two();
    }
    (len.next_multiple_of(4)..)
        .step_by(4)
        .find(|&len| is_smooth(len, &[2, 3, 5]))
        .expect("a power of two follows")
}

/// Whether `len` is a product of the given factors.
pub(super) fn is_smooth(mut len: usize, primes: &[usize]) -> bool {
    for &prime in primes {
        while len.is_multiple_of(prime) {
            len /= prime;
        }
    }
    len == 1
}

/// The complex FFT and its inverse.
pub(crate) struct ComplexPlan {
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
}

impl ComplexPlan {
    pub(crate) fn new(len: usize) -> Self {
        let mut planner = FftPlanner::new();
        Self { forward: planner.plan_fft_forward(len), inverse: planner.plan_fft_inverse(len) }
    }

    pub(crate) fn work_len(&self) -> usize {
        self.forward.get_inplace_scratch_len().max(self.inverse.get_inplace_scratch_len())
    }

    /// Transforms each of the consecutive `lines` in place.
    pub(crate) fn run(&self, inverse: bool, lines: &mut [Complex64], work: &mut [Complex64]) {
        if inverse { &self.inverse } else { &self.forward }.process_with_scratch(lines, work);
    }
}

/// The FFT of `len` real values, as its first `len / 2 + 1` bins, and its inverse.
pub(crate) struct RealPlan {
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

impl RealPlan {
    pub(crate) fn new(len: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        Self { forward: planner.plan_fft_forward(len), inverse: planner.plan_fft_inverse(len) }
    }

    pub(crate) fn work_len(&self) -> usize {
        self.forward.get_scratch_len().max(self.inverse.get_scratch_len())
    }

    /// Destroys `line`.
    pub(crate) fn forward(&self, line: &mut [f64], bins: &mut [Complex64], work: &mut [Complex64]) {
        self.forward.process_with_scratch(line, bins, work).expect("the lengths are the plan's");
    }

    /// Destroys `bins`.
    pub(crate) fn inverse(&self, bins: &mut [Complex64], line: &mut [f64], work: &mut [Complex64]) {
        // These are zero but for rounding, which realfft would report as an error.
        bins[0].im = 0.0;
        if line.len().is_multiple_of(2) {
            bins[line.len() / 2].im = 0.0;
        }
        self.inverse.process_with_scratch(bins, line, work).expect("the lengths are the plan's");
    }
}
