//! A transform along the axes of a grid.

use ndarray::{aview_mut1, aview1, s};

use super::plan;
use super::strip::{Placement, for_each_strip, lines_of};
use crate::error::Result;
use crate::operator::Profile;
use crate::scalar::{parts, parts_mut};
use crate::support::limits::checked_len;
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::{Cost, LinearOperator, Operator, Scalar};

/// Fewer contiguous lines than this would leave most lanes of a tile idle, and a tile of longer ones
/// outgrows the cache. Either are transformed one at a time.
const FEW_LINES: usize = 4;
const LONG_LINE: usize = 8192;

/// One axis of a row-major array.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub(super) len: usize,
    pub(super) stride: usize,
    /// Entries of the whole array.
    pub(super) entries: usize,
}

impl Axis {
    pub(super) fn lines(self) -> usize {
        self.entries / self.len
    }

    pub(super) fn suits_tiles(self) -> bool {
        self.stride > 1 || (self.lines() >= FEW_LINES && self.len <= LONG_LINE)
    }
}

/// An orthogonal or unitary transform along one axis.
pub(super) trait Pass: Send + Sync + 'static {
    fn duration(&self) -> f64;

    /// Transforms `from`, or else `to` itself, into `to`. Complex values come as their parts.
    fn run(&self, inverse: bool, from: Option<&[f64]>, to: &mut [f64], scratch: &Scratch) -> Result;
}

/// How a pass goes through an array of real numbers, strip by strip.
pub(super) struct Sweep {
    pub(super) len: usize,
    pub(super) stride: usize,
    /// Lines in a strip.
    pub(super) width: usize,
    /// `f64` of memory for a strip's tiles and the work on them.
    pub(super) memory: usize,
    pub(super) duration: f64,
}

impl Sweep {
    /// Gathers each strip, calls `transform(lines, memory)` and scatters it.
    pub(super) fn run(
        &self,
        (from, to): (Option<&[f64]>, &mut [f64]),
        [input, output]: [Placement; 2],
        scratch: &Scratch,
        transform: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result {
        let from = from.map(|from| lines_of(aview1(from), self.len, self.stride));
        let to = lines_of(aview_mut1(to), self.len, self.stride);
        for_each_strip(
            to,
            self.width,
            self.duration,
            (scratch, self.memory),
            |block, first, strip, memory| {
                match from {
                    Some(from) => {
                        input.gather(from.slice(s![block, .., first..first + strip.ncols()]), memory)
                    }
                    None => input.gather(strip.view(), memory),
                }
                transform(strip.ncols(), memory);
                output.scatter(memory, strip);
            },
        )
    }
}

/// The operator that runs one pass along each axis that is `chosen`.
pub(super) fn on_axes<T: Scalar>(
    name: &str,
    shape: &[usize],
    chosen: impl Fn(usize) -> bool,
    pass: impl Fn(Axis) -> Box<dyn Pass>,
) -> Result<Operator<T>> {
    let entries = checked_len(&format!("{name}: the shape"), shape)?;
    let axes = shape.iter().zip(shape::strides(shape)).enumerate().filter(|&(axis, _)| chosen(axis));
    let axes: Vec<_> = axes.map(|(_, (&len, stride))| Axis { len, stride, entries }).collect();
    axes.iter().try_for_each(|axis| plan::check_lengths(name, &[axis.len]))?;
    let passes: Vec<_> = axes.into_iter().rev().filter(|axis| axis.len > 1).map(pass).collect();
    if passes.is_empty() {
        return crate::identity(shape);
    }
    let grid =
        Grid { shape: shape.to_vec(), passes, scratch: Scratch::default(), values: std::marker::PhantomData };
    Operator::build(name, grid, Profile::DENSE)
}

struct Grid<T> {
    shape: Vec<usize>,
    passes: Vec<Box<dyn Pass>>,
    scratch: Scratch,
    values: std::marker::PhantomData<T>,
}

impl<T: Scalar> Grid<T> {
    fn transform(&self, inverse: bool, from: &[T], to: &mut [T]) -> Result {
        let mut from = Some(parts(from));
        self.passes.iter().try_for_each(|pass| pass.run(inverse, from.take(), parts_mut(to), &self.scratch))
    }
}

impl<T: Scalar> LinearOperator for Grid<T> {
    type Input = T;
    type Output = T;
    shapes!(shape);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        self.transform(false, x, y)
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        self.transform(true, y, x)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.passes.iter().map(|pass| pass.duration()).sum()))
    }
}
