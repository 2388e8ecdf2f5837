//! Convolution by summing the kernel's non-zero taps.

use super::padding::Padding;
use super::stencil::Stencil;
use super::{Boundary, Filter};
use crate::LinearOperator;
use crate::error::Result;
use crate::support::parallel::{Rows, share};
use crate::support::scratch::{Scratch, aligned};
use crate::support::simd::{Term, weighted_sum};
use crate::support::{shape, timing};

pub(super) struct Direct {
    padding: Padding,
    strides: Vec<usize>,
    /// Offsets into the padded grid.
    terms: Vec<Term>,
    duration: f64,
}

impl Direct {
    pub(super) fn duration(shape: &[usize], stencil: &Stencil) -> f64 {
        super::taps_duration(shape, stencil.nonzeros())
            + Padding::duration(&stencil.padded(shape))
            + timing::ROW
    }

    pub(super) fn new(shape: &[usize], stencil: &Stencil, boundary: Boundary) -> Self {
        let mut grid = stencil.padded(shape);
        grid[shape.len() - 1] = aligned::<f64>(grid[shape.len() - 1]);
        let strides = shape::strides(&grid);
        let corner: Vec<_> = (0..shape.len()).map(|axis| stencil.margins(axis).0).collect();
        let first: usize = (0..shape.len())
            .map(|axis| corner[axis].wrapping_add_signed(stencil.start[axis]) * strides[axis])
            .sum();
        let taps = stencil.weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
        let terms = taps
            .map(|(tap, &weight)| (first + shape::offset(tap, stencil.weights.shape(), &strides), weight))
            .collect();
        let padding = Padding { shape: shape.to_vec(), grid, corner, boundary };
        Self { padding, strides, terms, duration: Self::duration(shape, stencil) }
    }
}

impl Filter for Direct {
    fn run(&self, from: &[f64], to: &mut [f64], scratch: &Scratch) -> Result {
        let padded = &mut *scratch.take(shape::len(&self.padding.grid))?;
        self.padding.apply(from, padded)?;
        let (&width, leading) = self.padding.shape.split_last().expect("there is an axis");
        if leading.is_empty() {
            share(Rows(to, 1), self.duration, |first, Rows(to, _)| {
                weighted_sum(to, &padded[first..], &self.terms)
            });
            return Ok(());
        }
        share(Rows(to, width), self.duration, |first, Rows(to, _)| {
            for (index, row) in (first..).zip(to.chunks_mut(width)) {
                weighted_sum(row, &padded[shape::offset(index, leading, &self.strides)..], &self.terms);
            }
        });
        Ok(())
    }
}
