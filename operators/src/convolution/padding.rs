//! Continuing an array onto a larger grid.

use super::Boundary;
use crate::error::Result;
use crate::operator::Profile;
use crate::support::parallel::{Rows, share};
use crate::support::shape::{self, shapes};
use crate::support::{simd, timing};
use crate::{Cost, LinearOperator, Operator};

/// Places an array at `corner` of a grid and fills the rest by the boundary rule.
pub(super) struct Padding {
    pub(super) shape: Vec<usize>,
    pub(super) grid: Vec<usize>,
    pub(super) corner: Vec<usize>,
    pub(super) boundary: Boundary,
}

impl Padding {
    pub(super) fn into_operator(self) -> Result<Operator> {
        let profile = Profile { density: 1.0 / shape::len(&self.grid) as f64, ..Profile::DENSE };
        Operator::build("convolution with its margins", self, profile)
    }

    pub(super) fn duration(grid: &[usize]) -> f64 {
        timing::pass::<f64>(shape::len(grid)) + timing::ROW * shape::len(&grid[..grid.len() - 1]) as f64
    }

    /// The length of a row of the array and of the grid, and where the one starts in the other.
    fn row(&self) -> (usize, usize, usize) {
        let last = self.shape.len() - 1;
        (self.shape[last], self.grid[last], self.corner[last])
    }

    /// Where the row that fills this row of the grid starts in the array.
    fn source(&self, mut row: usize) -> Option<usize> {
        let (mut offset, mut stride) = (0, self.row().0);
        for axis in (0..self.shape.len() - 1).rev() {
            let position = (row % self.grid[axis]) as isize - self.corner[axis] as isize;
            offset += self.boundary.source(position, self.shape[axis])? * stride;
            stride *= self.shape[axis];
            row /= self.grid[axis];
        }
        Some(offset)
    }
}

impl LinearOperator for Padding {
    type Input = f64;
    type Output = f64;
    shapes!(shape, grid);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        let (len, width, start) = self.row();
        share(Rows(y, width), Self::duration(&self.grid), |first, Rows(y, _)| {
            for (index, row) in (first..).zip(y.chunks_mut(width)) {
                match self.source(index) {
                    Some(source) => {
                        row[start..][..len].copy_from_slice(&x[source..][..len]);
                        self.boundary.fill_margins(row, start, len);
                    }
                    None => row.fill(0.0),
                }
            }
        });
        Ok(())
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        let (len, width, start) = self.row();
        x.fill(0.0);
        for (index, row) in y.chunks(width).enumerate() {
            let Some(source) = self.source(index) else { continue };
            let sum = &mut x[source..][..len];
            simd::add(sum, &row[start..]);
            for position in (0..start).chain(start + len..width) {
                if let Some(source) = self.boundary.source(position as isize - start as isize, len) {
                    sum[source] += row[position];
                }
            }
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(Self::duration(&self.grid)))
    }
}
