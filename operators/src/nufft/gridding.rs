//! Interpolating from a grid to points, and its adjoint, spreading.
//!
//! The grid repeats the first cells of each axis past its period, so that no kernel wraps around.

use ndarray::ArrayView2;
use pulp::Simd;

use super::kernel::Kernel;
use crate::Complex64;
use crate::basic::gather;
use crate::error::Result;
use crate::scalar::{parts, parts_mut};
use crate::support::parallel::{Rows, share};
use crate::support::scratch::{Scratch, filled};
use crate::support::shape;
use crate::support::simd::{multiply_add, vectorized};
use crate::support::timing;

/// Points are sorted by boxes of this side, so that successive ones meet cached cells.
const BOX: usize = 16;

/// Where a point lies on the grid.
#[derive(Clone, Copy, Default)]
struct Point {
    /// The first cell that its kernel covers.
    corner: u32,
    /// Its number among the points as they were given.
    index: u32,
    /// Along each axis, its place within a cell, from −1 to 1.
    offsets: [f64; 3],
}

pub(super) struct Gridding {
    width: usize,
    polynomials: Vec<f64>,
    periods: Vec<usize>,
    /// The grid's shape, and the distance between its cells along each axis.
    pub(super) shape: Vec<usize>,
    strides: Vec<usize>,
    points: Vec<Point>,
    /// For each point as given, its place among the sorted ones.
    ranks: Vec<u32>,
    scratch: Scratch,
}

/// Calls a method that is generic over the kernel's width and twice that.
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
        vectorized!(|simd| $self.$method::<_, $width, { 2 * $width }>(simd, $($argument),*))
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
        let mut keyed = filled(points.nrows(), (0, Point::default()))?;
        for ((index, frequencies), (key, point)) in (0..).zip(points.outer_iter()).zip(&mut keyed) {
            point.index = index;
            for (axis, frequency) in frequencies.iter().enumerate() {
                let place = (frequency - frequency.round()) * periods[axis] as f64;
                let first = place.floor() as isize + 1 - kernel.width as isize / 2;
                let first = first.rem_euclid(periods[axis] as isize) as usize;
                point.offsets[axis] = 2.0 * (place - place.floor()) - 1.0;
                point.corner += (first * strides[axis]) as u32;
                *key = *key * periods[axis].div_ceil(BOX) as u32 + (first / BOX) as u32;
            }
        }
        keyed.sort_unstable_by_key(|(key, point)| (*key, point.index));
        let points: Vec<_> = keyed.into_iter().map(|(_, point)| point).collect();
        let mut ranks = filled(points.len(), 0)?;
        (0..).zip(&points).for_each(|(rank, point)| ranks[point.index as usize] = rank);
        let (width, polynomials, periods) = (kernel.width, kernel.polynomials(), periods.to_vec());
        Ok(Self { width, polynomials, periods, shape, strides, points, ranks, scratch: Scratch::default() })
    }

    pub(super) fn duration(&self) -> f64 {
        self.points.len() as f64 * Self::point_duration(self.shape.len(), self.width)
    }

    /// Sets each point's value to `exp(2πi p · shifts)`.
    pub(super) fn phases(&self, shifts: &[isize], values: &mut [Complex64]) {
        for point in &self.points {
            let turns = |(axis, &shift): (usize, &isize)| {
                let (period, first) =
                    (self.periods[axis], point.corner as usize / self.strides[axis] % self.shape[axis]);
                let whole = ((first + self.width / 2 - 1) as i64 * shift as i64) % period as i64;
                (whole as f64 + shift as f64 * (point.offsets[axis] + 1.0) / 2.0) / period as f64
            };
            let turns: f64 = shifts.iter().enumerate().map(turns).sum();
            values[point.index as usize] = Complex64::cis(std::f64::consts::TAU * turns);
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
    pub(super) fn spread(&self, values: &[Complex64], grid: &mut [Complex64]) {
        let pitch = self.strides[0];
        share(Rows(grid, pitch), self.duration(), |first, Rows(slab, _)| {
            slab.fill(Complex64::ZERO);
            let boxes = [first.saturating_sub(self.width) / BOX, (first + slab.len() / pitch).div_ceil(BOX)];
            let [from, to] = boxes.map(|bound| {
                self.points.partition_point(|point| point.corner as usize / pitch / BOX < bound)
            });
            for_width!(self.spread_with(values, &self.points[from..to], 2 * first * pitch, parts_mut(slab)));
        });
    }

    /// The kernel's weights across planes, across rows and along a row. An absent axis has a single 1.
    #[inline(always)]
    fn weights<S: Simd, const W: usize>(&self, simd: S, point: &Point) -> [[f64; W]; 3] {
        let (mut weights, axes) = ([[1.0; W]; 3], self.shape.len());
        for (weights, &offset) in weights[3 - axes..].iter_mut().zip(&point.offsets) {
            let mut sums = [0.0; W];
            for coefficients in &self.polynomials.as_chunks::<W>().0[..W + 2] {
                for cell in 0..W {
                    sums[cell] = multiply_add(simd, sums[cell], offset, coefficients[cell]);
                }
            }
            *weights = sums;
        }
        weights
    }

    /// How many planes and rows a kernel covers, and the distance between each, in real numbers.
    fn footprint(&self) -> [(usize, usize); 2] {
        [3, 2].map(|back| match self.shape.len().checked_sub(back) {
            Some(axis) => (self.width, 2 * self.strides[axis]),
            None => (1, 0),
        })
    }

    #[inline(always)]
    fn interpolate_with<S: Simd, const W: usize, const PARTS: usize>(
        &self,
        simd: S,
        grid: &[f64],
        points: &[Point],
        values: &mut [Complex64],
    ) {
        let [(planes, plane_pitch), (rows, row_pitch)] = self.footprint();
        for (value, point) in values.iter_mut().zip(points) {
            let [by_plane, by_row, by_cell] = self.weights::<S, W>(simd, point);
            let mut sums = [0.0; PARTS];
            for (plane, outer) in by_plane[..planes].iter().enumerate() {
                let mut start = 2 * point.corner as usize + plane * plane_pitch;
                for inner in &by_row[..rows] {
                    let (cells, weight) = (&grid[start..start + PARTS], outer * inner);
                    for part in 0..PARTS {
                        sums[part] = multiply_add(simd, weight, cells[part], sums[part]);
                    }
                    start = start.wrapping_add(row_pitch);
                }
            }
            // Two cells at a time fill a vector.
            let mut total = [0.0; 4];
            for (sums, weights) in sums.as_chunks::<4>().0.iter().zip(by_cell.as_chunks::<2>().0) {
                for part in 0..4 {
                    total[part] = multiply_add(simd, weights[part / 2], sums[part], total[part]);
                }
            }
            *value = Complex64::new(total[0] + total[2], total[1] + total[3]);
        }
    }

    /// Adds to the `slab` that starts at the real number `origin` of the grid.
    #[inline(always)]
    fn spread_with<S: Simd, const W: usize, const PARTS: usize>(
        &self,
        simd: S,
        values: &[Complex64],
        points: &[Point],
        origin: usize,
        slab: &mut [f64],
    ) {
        let [(planes, plane_pitch), (rows, row_pitch)] = self.footprint();
        for point in points {
            let [by_plane, by_row, by_cell] = self.weights::<S, W>(simd, point);
            let (value, mut line) = (values[point.index as usize], [0.0; PARTS]);
            for (cell, weight) in line.as_chunks_mut::<2>().0.iter_mut().zip(by_cell) {
                *cell = [weight * value.re, weight * value.im];
            }
            for (plane, outer) in by_plane[..planes].iter().enumerate() {
                let mut start = (2 * point.corner as usize + plane * plane_pitch).wrapping_sub(origin);
                for inner in &by_row[..rows] {
                    match slab.get_mut(start..).and_then(<[f64]>::first_chunk_mut::<PARTS>) {
                        Some(cells) => {
                            let mut sums = *cells;
                            for part in 0..PARTS {
                                sums[part] = multiply_add(simd, outer * inner, line[part], sums[part]);
                            }
                            *cells = sums;
                        }
                        // Only with one axis does a slab end within a row.
                        None if rows == 1 => add_clipped(slab, start, line),
                        None => {}
                    }
                    start = start.wrapping_add(row_pitch);
                }
            }
        }
    }
}

/// Adds what lies inside `slab` of a line whose `start` may have wrapped below zero.
#[cold]
fn add_clipped<const PARTS: usize>(slab: &mut [f64], start: usize, line: [f64; PARTS]) {
    for (part, value) in line.into_iter().enumerate() {
        if let Some(sum) = slab.get_mut(start.wrapping_add(part)) {
            *sum += value;
        }
    }
}
