//! Continuing an array onto a larger grid, and cutting it out of one.

use super::Boundary;
use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::parallel::{Rows, share};
use crate::support::shape::{self, shapes};
use crate::support::{simd, timing};
use crate::{Cost, LinearOperator, Operator};

/// Adds `before[a]` entries at the start of each axis `a` and `after[a]` at its end, filled by `boundary`.
pub fn pad(shape: &[usize], before: &[usize], after: &[usize], boundary: Boundary) -> Result<Operator> {
    let grid = shape.iter().zip(margins("pad", shape, before, after)?);
    let grid = grid.map(|(len, margin)| len.saturating_add(margin)).collect();
    Padding { shape: shape.to_vec(), grid, corner: before.to_vec(), boundary }.named("pad")
}

/// Drops `before[a]` entries from the start of each axis `a` and `after[a]` from its end.
pub fn crop(shape: &[usize], before: &[usize], after: &[usize]) -> Result<Operator> {
    let (grid, shape) = (shape.to_vec(), remainder("crop", shape, before, after)?);
    Ok(Padding { shape, grid, corner: before.to_vec(), boundary: Boundary::Zero }.named("crop")?.adjoint())
}

/// The entries that `before` and `after` make on each axis. Errors start with `name`.
fn margins(name: &str, shape: &[usize], before: &[usize], after: &[usize]) -> Result<Vec<usize>> {
    checked_len(&format!("{name}: the shape"), shape)?;
    require!(
        before.len() == shape.len() && after.len() == shape.len(),
        "{name}: `before` is {before:?} and `after` {after:?}; each needs a count for every axis of {shape:?}"
    );
    Ok(before.iter().zip(after).map(|(before, after)| before.saturating_add(*after)).collect())
}

/// What is left of `shape` inside its margins. Errors start with `name`.
pub(super) fn remainder(
    name: &str,
    shape: &[usize],
    before: &[usize],
    after: &[usize],
) -> Result<Vec<usize>> {
    let left = shape.iter().zip(margins(name, shape, before, after)?);
    let left: Vec<_> = left.map(|(len, margin)| len.saturating_sub(margin)).collect();
    require!(
        !left.contains(&0),
        "{name}: {before:?} before and {after:?} after leave nothing of {shape:?}; use smaller margins"
    );
    Ok(left)
}

/// Places an array at `corner` of a grid and fills the rest by the boundary rule.
pub(super) struct Padding {
    pub(super) shape: Vec<usize>,
    pub(super) grid: Vec<usize>,
    pub(super) corner: Vec<usize>,
    pub(super) boundary: Boundary,
}

impl Padding {
    pub(super) fn into_operator(self) -> Result<Operator> {
        self.named("convolution with its margins")
    }

    fn named(self, name: &str) -> Result<Operator> {
        let profile = Profile { density: 1.0 / shape::len(&self.grid) as f64, ..Profile::DENSE };
        Operator::build(name, self, profile)
    }

    pub(super) fn duration(grid: &[usize]) -> f64 {
        timing::pass::<f64>(shape::len(grid)) + timing::ROW * shape::len(&grid[..grid.len() - 1]) as f64
    }

    /// The length of a row of the array and of the grid, and where the one starts in the other.
    fn row(&self) -> (usize, usize, usize) {
        let last = self.shape.len() - 1;
        (self.shape[last], self.grid[last], self.corner[last])
    }

    /// Which row of the grid this row of the array is.
    fn target(&self, mut row: usize) -> usize {
        let (mut target, mut stride) = (0, 1);
        for axis in (0..self.shape.len() - 1).rev() {
            target += (row % self.shape[axis] + self.corner[axis]) * stride;
            stride *= self.grid[axis];
            row /= self.shape[axis];
        }
        target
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
        if self.boundary == Boundary::Zero {
            share(Rows(x, len), Self::duration(&self.shape), |first, Rows(x, _)| {
                for (index, row) in (first..).zip(x.chunks_mut(len)) {
                    row.copy_from_slice(&y[self.target(index) * width + start..][..len]);
                }
            });
            return Ok(());
        }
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
