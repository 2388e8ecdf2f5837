//! The orthonormal DCT-II of one line, by Makhoul's method: reorder, take a real FFT, rotate each bin.

use std::f64::consts::PI;

use super::plan::{self, RealPlan};
use crate::Complex64;
use crate::scalar::parts_mut;
use crate::support::scratch::aligned;
use crate::support::simd::vectorized;
use crate::support::timing;

/// `√(2/n) exp(−iπk/2n)` for each bin `k` of a real FFT.
pub(super) fn rotations(len: usize) -> Vec<Complex64> {
    let n = len as f64;
    (0..=len / 2).map(|k| Complex64::from_polar((2.0 / n).sqrt(), -PI * k as f64 / (2.0 * n))).collect()
}

pub(super) struct CosinePlan {
    len: usize,
    fft: RealPlan,
    rotations: Vec<Complex64>,
}

impl CosinePlan {
    pub(super) fn new(len: usize) -> Self {
        Self { len, fft: RealPlan::new(len), rotations: rotations(len) }
    }

    pub(super) fn duration(&self) -> f64 {
        plan::real_duration(self.len) + 2.0 * timing::pass::<f64>(self.len)
    }

    pub(super) fn work_len(&self) -> usize {
        2 * aligned::<Complex64>(self.rotations.len()) + self.fft.work_len()
    }

    /// Transforms `line` in place.
    pub(super) fn run(&self, inverse: bool, line: &mut [f64], work: &mut [Complex64]) {
        let pitch = aligned::<Complex64>(self.rotations.len());
        let (reordered, work) = work.split_at_mut(pitch);
        let (bins, work) = work.split_at_mut(pitch);
        let (reordered, bins) = (&mut parts_mut(reordered)[..self.len], &mut bins[..self.rotations.len()]);
        if inverse {
            vectorized!(self.to_bins(line, bins));
            self.fft.inverse(bins, reordered, work);
            vectorized!(restore_order(reordered, line));
        } else {
            vectorized!(reorder(line, reordered));
            self.fft.forward(reordered, bins, work);
            vectorized!(self.to_coefficients(bins, line));
        }
    }

    /// Rotated bin `k` holds coefficient `k` in its real part and minus coefficient `n − k` in the other.
    #[inline(always)]
    fn to_coefficients(&self, bins: &[Complex64], line: &mut [f64]) {
        let (n, pairs) = (self.len, (self.len - 1) / 2);
        line[0] = bins[0].re / (n as f64).sqrt();
        if n.is_multiple_of(2) {
            line[n / 2] = bins[n / 2].re / (n as f64).sqrt();
        }
        let (low, high) = line.split_at_mut(n - pairs);
        let (low, high) = (&mut low[1..][..pairs], &mut high[..pairs]);
        let (bins, rotations) = (&bins[1..][..pairs], &self.rotations[1..][..pairs]);
        for k in 0..pairs {
            let rotated = bins[k] * rotations[k];
            (low[k], high[pairs - 1 - k]) = (rotated.re, -rotated.im);
        }
    }

    #[inline(always)]
    fn to_bins(&self, line: &[f64], bins: &mut [Complex64]) {
        let (n, pairs) = (self.len, (self.len - 1) / 2);
        bins[0] = (line[0] / (n as f64).sqrt()).into();
        if n.is_multiple_of(2) {
            bins[n / 2] = (line[n / 2] / (n as f64).sqrt()).into();
        }
        let (low, high) = (&line[1..][..pairs], &line[n - pairs..][..pairs]);
        let (bins, rotations) = (&mut bins[1..][..pairs], &self.rotations[1..][..pairs]);
        for k in 0..pairs {
            bins[k] = (Complex64::new(low[k], high[pairs - 1 - k]) * rotations[k]).conj() * 0.5;
        }
    }
}

/// The entries at even positions, then those at odd positions backwards.
#[inline(always)]
fn reorder(line: &[f64], reordered: &mut [f64]) {
    let (pairs, last) = line.as_chunks::<2>();
    let (even, odd) = reordered.split_at_mut(line.len() - pairs.len());
    even[pairs.len()..].copy_from_slice(last);
    for ((pair, even), odd) in pairs.iter().zip(even).zip(odd.iter_mut().rev()) {
        [*even, *odd] = *pair;
    }
}

#[inline(always)]
fn restore_order(reordered: &[f64], line: &mut [f64]) {
    let (pairs, last) = line.as_chunks_mut::<2>();
    let (even, odd) = reordered.split_at(reordered.len() - pairs.len());
    last.copy_from_slice(&even[pairs.len()..]);
    for ((pair, even), odd) in pairs.iter_mut().zip(even).zip(odd.iter().rev()) {
        *pair = [*even, *odd];
    }
}
