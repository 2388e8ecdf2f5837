//! Interpolating from a grid to points, and its adjoint, spreading.
//!
//! The grid repeats the first cells of each axis past its period, so that no kernel wraps around.
#![allow(clippy::needless_range_loop, reason = "indices keep short arrays in registers")]

use ndarray::ArrayView2;

use super::kernel::Kernel;
use crate::Complex64;
use crate::basic::gather;
use crate::error::Result;
use crate::scalar::{parts, parts_mut};
use crate::support::parallel::{Rows, share};
use crate::support::quad::Quads;
use crate::support::scratch::{Scratch, filled};
use crate::support::shape;
use crate::support::simd::vectorized;
use crate::support::timing;

/// Points are sorted by boxes of this side, so that successive ones meet cached cells.
const BOX: usize = 16;

/// Where a point lies on the grid.
#[derive(Clone, Copy, Default)]
struct Point {
    /// The first cell that its kernel covers.
    corner: u32,
    /// Along each axis, its place within a cell, from −1 to 1.
    offsets: [f64; 3],
}

pub(super) struct Gridding {
    width: usize,
    /// For each power from the highest, the coefficients of all cells.
    polynomials: Vec<[f64; 4]>,
    periods: Vec<usize>,
    /// The grid's shape, and the distance between its cells along each axis.
    pub(super) shape: Vec<usize>,
    strides: Vec<usize>,
    points: Vec<Point>,
    /// For each sorted point, its place among them as they were given, and the reverse.
    order: Vec<u32>,
    ranks: Vec<u32>,
    scratch: Scratch,
}

/// Calls a method that is generic over the vectors that a kernel's row of cells fills, and that its weights do.
macro_rules! for_width {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        for_width!(@ $self.$method ($($argument),*) 6 8 10 12 14 16)
    };
    (@ $self:ident.$method:ident $arguments:tt $($width:literal)*) => {
        match $self.width {
            $($width => for_width!(@call $self.$method $width $arguments),)*
            width => unreachable!("no kernel is {width} cells wide"),
        }
    };
    (@call $self:ident.$method:ident $width:literal ($($argument:expr),*)) => {
        vectorized!(|simd| $self.$method::<_, { $width / 2 }, { usize::div_ceil($width, 4) }>(simd, $($argument),*))
    };
}

impl Gridding {
    /// Nanoseconds for one point.
    pub(super) fn point_duration(axes: usize, width: usize) -> f64 {
        let terms = 2 * width.pow(axes as u32) + axes * width * (width + 2);
        2.0 * timing::FILTER_TAP * terms as f64 + 8.0 * timing::INDEXED
    }

    /// `points` has a row for each, in cycles per sample.
    pub(super) fn new(points: ArrayView2<f64>, periods: &[usize], kernel: Kernel) -> Result<Self> {
        let shape: Vec<_> = periods.iter().map(|period| period + kernel.width).collect();
        let strides = shape::strides(&shape);
        let mut keyed = filled(points.nrows(), (0, 0, Point::default()))?;
        for ((index, frequencies), (key, given, point)) in (0..).zip(points.outer_iter()).zip(&mut keyed) {
            *given = index;
            for (axis, frequency) in frequencies.iter().enumerate() {
                let place = (frequency - frequency.round()) * periods[axis] as f64;
                let first = place.floor() as isize + 1 - kernel.width as isize / 2;
                let first = first.rem_euclid(periods[axis] as isize) as usize;
                point.offsets[axis] = 2.0 * (place - place.floor()) - 1.0;
                point.corner += (first * strides[axis]) as u32;
                *key = *key * periods[axis].div_ceil(BOX) as u32 + (first / BOX) as u32;
            }
        }
        keyed.sort_unstable_by_key(|&(key, index, _)| (key, index));
        let (order, points): (Vec<u32>, Vec<_>) =
            keyed.into_iter().map(|(_, index, point)| (index, point)).unzip();
        let mut ranks = filled(points.len(), 0)?;
        (0..).zip(&order).for_each(|(rank, &index)| ranks[index as usize] = rank);
        let (width, periods) = (kernel.width, periods.to_vec());
        let padded = |cells: &[f64]| std::array::from_fn(|cell| cells.get(cell).copied().unwrap_or(0.0));
        let polynomials =
            kernel.polynomials().chunks(width).flat_map(|row| row.chunks(4).map(padded)).collect();
        Ok(Self {
            width,
            polynomials,
            periods,
            shape,
            strides,
            points,
            order,
            ranks,
            scratch: Scratch::default(),
        })
    }

    pub(super) fn duration(&self) -> f64 {
        self.points.len() as f64 * Self::point_duration(self.shape.len(), self.width)
    }

    /// Sets each point's value to `exp(2πi p · shifts)`.
    pub(super) fn phases(&self, shifts: &[isize], values: &mut [Complex64]) {
        for (point, &index) in self.points.iter().zip(&self.order) {
            let turns = |(axis, &shift): (usize, &isize)| {
                let (period, first) =
                    (self.periods[axis], point.corner as usize / self.strides[axis] % self.shape[axis]);
                let whole = ((first + self.width / 2 - 1) as i64 * shift as i64) % period as i64;
                (whole as f64 + shift as f64 * (point.offsets[axis] + 1.0) / 2.0) / period as f64
            };
            let turns: f64 = shifts.iter().enumerate().map(turns).sum();
            values[index as usize] = Complex64::cis(std::f64::consts::TAU * turns);
        }
    }

    pub(super) fn interpolate(&self, grid: &[Complex64], values: &mut [Complex64]) -> Result {
        let mut sorted = self.scratch.take(values.len())?;
        share(Rows(&mut sorted, 1), self.duration(), |first, Rows(sorted, _)| {
            for_width!(self.interpolate_with(parts(grid), &self.points[first..], sorted));
        });
        gather(&sorted, &self.ranks, values);
        Ok(())
    }

    /// Each thread owns a slab of the grid, and takes the points whose kernels may reach it.
    pub(super) fn spread(&self, values: &[Complex64], grid: &mut [Complex64]) -> Result {
        let (pitch, mut sorted) = (self.strides[0], self.scratch.take(values.len())?);
        gather(values, &self.order, &mut sorted);
        share(Rows(grid, pitch), self.duration(), |first, Rows(slab, _)| {
            slab.fill(Complex64::ZERO);
            let boxes = [first.saturating_sub(self.width) / BOX, (first + slab.len() / pitch).div_ceil(BOX)];
            let [from, to] = boxes.map(|bound| {
                self.points.partition_point(|point| point.corner as usize / pitch / BOX < bound)
            });
            for_width!(self.spread_with(
                &sorted[from..to],
                &self.points[from..to],
                2 * first * pitch,
                parts_mut(slab)
            ));
        });
        Ok(())
    }

    /// Sets the kernel's weights across planes, across rows and along a row. Those of an absent axis stay.
    #[inline(always)]
    fn weigh<S: Quads, const QUADS: usize>(
        &self,
        simd: S,
        point: &Point,
        weights: &mut [[[f64; 4]; QUADS]; 3],
    ) {
        let polynomials = self.polynomials.as_chunks::<QUADS>().0.as_chunks::<2>().0;
        for (weights, &offset) in weights[3 - self.shape.len()..].iter_mut().zip(&point.offsets) {
            // Horner's rule on the odd and the even powers apart halves the wait for each step.
            let (zero, square) = (simd.quad([0.0; 4]), simd.quad([offset * offset; 4]));
            let (mut odd, mut even) = ([zero; QUADS], [zero; QUADS]);
            for pair in polynomials {
                for k in 0..QUADS {
                    odd[k] = simd.multiply_add(odd[k], square, simd.load(&pair[0][k]));
                    even[k] = simd.multiply_add(even[k], square, simd.load(&pair[1][k]));
                }
            }
            for k in 0..QUADS {
                weights[k] = simd.values(simd.multiply_add(odd[k], simd.quad([offset; 4]), even[k]));
            }
        }
    }

    /// How many planes and rows a kernel covers, and the distance between each, in real numbers.
    fn footprint(&self) -> [(usize, usize); 2] {
        [3, 2].map(|back| match self.shape.len().checked_sub(back) {
            Some(axis) => (self.width, 2 * self.strides[axis]),
            None => (1, 0),
        })
    }

    #[inline(always)]
    fn interpolate_with<S: Quads, const PAIRS: usize, const QUADS: usize>(
        &self,
        simd: S,
        grid: &[f64],
        points: &[Point],
        values: &mut [Complex64],
    ) {
        let ([(planes, plane_pitch), (rows, row_pitch)], mut weights) =
            (self.footprint(), [[[1.0; 4]; QUADS]; 3]);
        for (value, point) in values.iter_mut().zip(points) {
            self.weigh(simd, point, &mut weights);
            let mut sums = [simd.quad([0.0; 4]); PAIRS];
            for (plane, outer) in weights[0].as_flattened()[..planes].iter().enumerate() {
                let mut start = 2 * point.corner as usize + plane * plane_pitch;
                for inner in &weights[1].as_flattened()[..rows] {
                    let cells = grid[start..start.wrapping_add(4 * PAIRS)].as_chunks().0;
                    let weight = simd.quad([outer * inner; 4]);
                    for k in 0..PAIRS {
                        sums[k] = simd.multiply_add(weight, simd.load(&cells[k]), sums[k]);
                    }
                    start = start.wrapping_add(row_pitch);
                }
            }
            let mut total = simd.quad([0.0; 4]);
            for k in 0..PAIRS {
                total = simd.multiply_add(doubled(simd, &weights[2], k), sums[k], total);
            }
            let total = simd.values(total);
            *value = Complex64::new(total[0] + total[2], total[1] + total[3]);
        }
    }

    /// Adds to the `slab` that starts at the real number `origin` of the grid.
    #[inline(always)]
    fn spread_with<S: Quads, const PAIRS: usize, const QUADS: usize>(
        &self,
        simd: S,
        values: &[Complex64],
        points: &[Point],
        origin: usize,
        slab: &mut [f64],
    ) {
        let ([(planes, plane_pitch), (rows, row_pitch)], mut weights) =
            (self.footprint(), [[[1.0; 4]; QUADS]; 3]);
        for (value, point) in values.iter().zip(points) {
            self.weigh(simd, point, &mut weights);
            let (parts, zero) = (simd.quad([value.re, value.im, value.re, value.im]), simd.quad([0.0; 4]));
            let mut line = [zero; PAIRS];
            for k in 0..PAIRS {
                line[k] = simd.multiply_add(doubled(simd, &weights[2], k), parts, zero);
            }
            for (plane, outer) in weights[0].as_flattened()[..planes].iter().enumerate() {
                let mut start = (2 * point.corner as usize + plane * plane_pitch).wrapping_sub(origin);
                for inner in &weights[1].as_flattened()[..rows] {
                    if let Some(cells) = slab.get_mut(start..start.wrapping_add(4 * PAIRS)) {
                        let (cells, weight) = (cells.as_chunks_mut().0, simd.quad([outer * inner; 4]));
                        for k in 0..PAIRS {
                            cells[k] = simd.values(simd.multiply_add(weight, line[k], simd.load(&cells[k])));
                        }
                    } else if rows == 1 {
                        // Only with one axis does a slab end within a row.
                        add_clipped(slab, start, &weights[2].as_flattened()[..2 * PAIRS], *value);
                    }
                    start = start.wrapping_add(row_pitch);
                }
            }
        }
    }
}

/// The weights of a pair of cells, each for both parts of a complex value.
#[inline(always)]
fn doubled<S: Quads>(simd: S, weights: &[[f64; 4]], pair: usize) -> S::Quad {
    let (first, second) = (weights[pair / 2][pair % 2 * 2], weights[pair / 2][pair % 2 * 2 + 1]);
    simd.quad([first, first, second, second])
}

/// Adds what lies inside `slab` of a row whose `start` may have wrapped below zero.
#[cold]
fn add_clipped(slab: &mut [f64], start: usize, weights: &[f64], value: Complex64) {
    for (part, term) in weights.iter().flat_map(|weight| [weight * value.re, weight * value.im]).enumerate() {
        if let Some(sum) = slab.get_mut(start.wrapping_add(part)) {
            *sum += term;
        }
    }
}
