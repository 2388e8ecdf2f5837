//! One level of the transform over all axes, in a single pass.
//!
//! Each output slab along the first axis is a weighted sum of input slabs. That sum is formed in a small
//! buffer and split along the remaining axes, in the same way, while it is still in cache.

use super::bank::{FilterBank, LineBank};
use crate::error::Result;
use crate::support::parallel::{Rows, share, share_with};
use crate::support::scratch::{Scratch, aligned};
use crate::support::simd::weighted_sum;
use crate::support::{shape, timing};

/// The split of one corner of the coefficient array.
pub(super) struct Level {
    corner: Vec<usize>,
    /// The corner that the next level splits.
    approximation: Vec<usize>,
    /// Strides of the corner as an array of its own.
    strides: Vec<usize>,
    /// Strides of the whole coefficient array.
    grid_strides: Vec<usize>,
    bank: FilterBank,
    lines: LineBank,
}

impl Level {
    pub(super) fn new(corner: Vec<usize>, grid: &[usize], bank: FilterBank) -> Self {
        Self {
            approximation: corner.iter().map(|len| len.div_ceil(2)).collect(),
            strides: shape::strides(&corner),
            grid_strides: shape::strides(grid),
            lines: bank.for_lines(corner[corner.len() - 1]),
            corner,
            bank,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.corner[0] * self.strides[0]
    }

    pub(super) fn duration(&self) -> f64 {
        let rows = self.len() / self.corner[self.last_axis()];
        let taps = (self.corner.len() * self.bank.taps()) as f64 * self.len() as f64;
        timing::FILTER_TAP * taps + 2.0 * timing::pass::<f64>(self.len()) + 4.0 * timing::ROW * rows as f64
    }

    /// Copies this level's corner out of the whole coefficient array.
    pub(super) fn extract(&self, grid: &[f64], corner: &mut [f64]) {
        let (&width, leading) = self.corner.split_last().expect("there is an axis");
        share(Rows(corner, width), timing::pass::<f64>(self.len()), |first, Rows(corner, _)| {
            for (index, row) in (first..).zip(corner.chunks_mut(width)) {
                row.copy_from_slice(&grid[shape::offset(index, leading, &self.grid_strides)..][..width]);
            }
        });
    }

    /// Copies the next level's result into its place in this level's corner.
    pub(super) fn insert_approximation(&self, approximation: &[f64], corner: &mut [f64]) {
        let (&width, leading) = self.approximation.split_last().expect("there is an axis");
        for (index, row) in approximation.chunks(width).take(shape::len(leading)).enumerate() {
            corner[shape::offset(index, leading, &self.strides)..][..width].copy_from_slice(row);
        }
    }

    /// Splits `samples` into this level's corner of `grid`.
    pub(super) fn analyze(&self, samples: &[f64], grid: &mut [f64], scratch: &Scratch) -> Result {
        if self.last_axis() == 0 {
            self.lines.analyze(samples, grid, &mut scratch.take(self.work_len())?);
            return Ok(());
        }
        let (stride, details) = (self.grid_strides[0], self.approximation[0]);
        let (low, high) = grid[..self.corner[0] * stride].split_at_mut(details * stride);
        let channels = (Rows(low, stride), Rows(high, stride));
        share_with(channels, self.duration(), (scratch, self.work_len()), |first, (low, high), work| {
            // Both channels read the same slabs, so they advance together.
            let mut high = high.0.chunks_mut(stride);
            for (index, low) in (first..).zip(low.0.chunks_mut(stride)) {
                self.analyze_slab(0, index, samples, low, work);
                if let Some(high) = high.next() {
                    self.analyze_slab(0, details + index, samples, high, work);
                }
            }
        })
    }

    /// Rebuilds `samples` from this level's corner.
    pub(super) fn synthesize(&self, corner: &[f64], samples: &mut [f64], scratch: &Scratch) -> Result {
        if self.last_axis() == 0 {
            self.lines.synthesize(corner, samples, &mut scratch.take(self.work_len())?);
            return Ok(());
        }
        let slabs = Rows(samples, self.strides[0]);
        share_with(slabs, self.duration(), (scratch, self.work_len()), |first, Rows(slabs, stride), work| {
            for (index, out) in (first..).zip(slabs.chunks_mut(stride)) {
                self.synthesize_slab(0, index, corner, out, work);
            }
        })
    }

    fn last_axis(&self) -> usize {
        self.corner.len() - 1
    }

    fn work_len(&self) -> usize {
        self.strides.iter().map(|&stride| aligned::<f64>(stride)).sum::<usize>() + self.lines.work_len()
    }

    fn analyze_slab(&self, axis: usize, index: usize, from: &[f64], out: &mut [f64], work: &mut [f64]) {
        let (stride, next) = (self.strides[axis], axis + 1);
        let (slab, work) = work.split_at_mut(aligned::<f64>(stride));
        weighted_sum(&mut slab[..stride], from, &self.bank.analysis_terms(index, self.corner[axis], stride));
        if next == self.last_axis() {
            return self.lines.analyze(slab, out, work);
        }
        for (index, out) in out.chunks_mut(self.grid_strides[next]).take(self.corner[next]).enumerate() {
            self.analyze_slab(next, index, slab, out, work);
        }
    }

    fn synthesize_slab(&self, axis: usize, index: usize, from: &[f64], out: &mut [f64], work: &mut [f64]) {
        let (stride, next) = (self.strides[axis], axis + 1);
        let (slab, work) = work.split_at_mut(aligned::<f64>(stride));
        weighted_sum(&mut slab[..stride], from, &self.bank.synthesis_terms(index, self.corner[axis], stride));
        if next == self.last_axis() {
            return self.lines.synthesize(slab, out, work);
        }
        for (index, out) in out.chunks_mut(self.strides[next]).enumerate() {
            self.synthesize_slab(next, index, slab, out, work);
        }
    }
}
