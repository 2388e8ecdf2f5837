//! Convolution by an outer product of one filter for each axis, in a single pass.
//!
//! Each output slab along the first axis is a weighted sum of input slabs. That sum is formed in a small
//! buffer and filtered along the remaining axes, in the same way, while it is still in cache.

use super::stencil::Stencil;
use super::{Boundary, Filter};
use crate::error::Result;
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::{Scratch, aligned};
use crate::support::simd::{Term, weighted_sum};
use crate::support::{shape, timing};

/// The most taps along an axis. They are listed on the stack, and the FFT wins before there are more.
const MAX_TAPS: usize = 128;

pub(super) struct Separable {
    shape: Vec<usize>,
    strides: Vec<usize>,
    boundary: Boundary,
    /// Positions relative to the output entry and their weights, for each axis but the last.
    taps: Vec<Vec<(isize, f64)>>,
    /// Where a row starts in its buffer, and the length of that buffer with both margins.
    row_start: usize,
    row_len: usize,
    row_terms: Vec<Term>,
    duration: f64,
}

impl Separable {
    /// Infinite if this path does not apply to a stencil of this size.
    pub(super) fn duration(shape: &[usize], stencil: &Stencil) -> f64 {
        let lengths = stencil.weights.shape();
        if shape.len() == 1 || lengths.iter().any(|&len| len > MAX_TAPS) {
            return f64::INFINITY;
        }
        let rows = shape::len(&shape[..shape.len() - 1]) as f64;
        super::taps_duration(shape, lengths.iter().sum()) + 2.0 * timing::ROW * rows
    }

    pub(super) fn new(shape: &[usize], stencil: &Stencil, factors: &[Vec<f64>], boundary: Boundary) -> Self {
        let taps_of = |(&start, factor): (&isize, &Vec<f64>)| (start..).zip(factor.iter().copied()).collect();
        let mut taps: Vec<Vec<(isize, f64)>> = stencil.start.iter().zip(factors).map(taps_of).collect();
        let (before, after) = stencil.margins(shape.len() - 1);
        let row_start = aligned::<f64>(before);
        let row_taps = taps.pop().expect("there is an axis");
        Self {
            shape: shape.to_vec(),
            strides: shape::strides(shape),
            boundary,
            taps,
            row_start,
            row_len: row_start + shape[shape.len() - 1] + after,
            row_terms: row_taps
                .iter()
                .map(|&(shift, weight)| (row_start.wrapping_add_signed(shift), weight))
                .collect(),
            duration: Self::duration(shape, stencil),
        }
    }

    /// Fills the slabs of `to`, which are those from `first` on along `axis`.
    fn filter(&self, axis: usize, first: usize, from: &[f64], to: &mut [f64], work: &mut [f64]) {
        let stride = self.strides[axis];
        let mut terms = [(0, 0.0); MAX_TAPS];
        for (index, out) in (first as isize..).zip(to.chunks_mut(stride)) {
            let mut count = 0;
            for &(shift, weight) in &self.taps[axis] {
                if let Some(source) = self.boundary.source(index + shift, self.shape[axis]) {
                    terms[count] = (source * stride, weight);
                    count += 1;
                }
            }
            if axis + 1 == self.taps.len() {
                let row = &mut work[..self.row_len];
                weighted_sum(&mut row[self.row_start..][..stride], from, &terms[..count]);
                self.boundary.fill_margins(row, self.row_start, stride);
                weighted_sum(out, row, &self.row_terms);
            } else {
                let (slab, work) = work.split_at_mut(aligned::<f64>(stride));
                weighted_sum(&mut slab[..stride], from, &terms[..count]);
                self.filter(axis + 1, 0, slab, out, work);
            }
        }
    }
}

impl Filter for Separable {
    fn run(&self, from: &[f64], to: &mut [f64], scratch: &Scratch) -> Result {
        let slabs: usize =
            self.strides[..self.taps.len() - 1].iter().map(|&stride| aligned::<f64>(stride)).sum();
        share_with(
            Rows(to, self.strides[0]),
            self.duration,
            (scratch, slabs + self.row_len),
            |first, to, work| {
                self.filter(0, first, from, to.0, work);
            },
        )
    }
}
