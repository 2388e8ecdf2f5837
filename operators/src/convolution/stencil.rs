//! A kernel reduced to what acts on a given array.

use ndarray::{ArrayD, ArrayViewD, Axis, Dimension, IxDyn, Slice, indices};

use super::Boundary;
use crate::error::Result;
use crate::support::scratch::filled;
use crate::support::shape;

/// A kernel is separable if its factors reproduce it to this many roundings, summed over its entries:
/// no more than the FFT would lose.
const SEPARABLE_ROUNDINGS: f64 = 8.0;

/// `y[i] = Σₖ weights[k] · x[i + start + k]`.
#[derive(Clone)]
pub(super) struct Stencil {
    pub(super) weights: ArrayD<f64>,
    /// The position of the first weight relative to the output entry, on each axis.
    pub(super) start: Vec<isize>,
}

impl Stencil {
    /// Flips the kernel, folds or drops what reaches around or past the array, and trims zero margins.
    pub(super) fn new(kernel: ArrayViewD<f64>, shape: &[usize], boundary: Boundary) -> Self {
        let start = kernel.shape().iter().map(|&len| -((len / 2) as isize)).collect();
        let mut stencil = Self { weights: kernel.to_owned(), start }.reversed();
        for (axis, &len) in shape.iter().enumerate() {
            stencil.fold(axis, len, boundary);
            stencil.trim(axis);
        }
        stencil.weights = stencil.weights.as_standard_layout().into_owned();
        stencil
    }

    /// The stencil of the adjoint, under a periodic or zero boundary.
    pub(super) fn reversed(&self) -> Self {
        let weights =
            self.weights.slice_each_axis(|_| Slice::new(0, None, -1)).as_standard_layout().into_owned();
        let start =
            self.start.iter().zip(weights.shape()).map(|(start, &len)| 1 - start - len as isize).collect();
        Self { weights, start }
    }

    /// How far the stencil reaches before and after the output entry along `axis`.
    pub(super) fn margins(&self, axis: usize) -> (usize, usize) {
        let last = self.start[axis] + self.weights.shape()[axis] as isize - 1;
        ((-self.start[axis]).max(0) as usize, last.max(0) as usize)
    }

    /// The shape of an array with both margins on every axis.
    pub(super) fn padded(&self, shape: &[usize]) -> Vec<usize> {
        shape
            .iter()
            .enumerate()
            .map(|(axis, len)| self.margins(axis).0 + len + self.margins(axis).1)
            .collect()
    }

    /// `factor` times the image of the first entry under periodic convolution on `grid`.
    pub(super) fn impulse_response(&self, grid: &[usize], factor: f64) -> Result<Vec<f64>> {
        let mut response = filled(shape::len(grid), 0.0)?;
        let strides = shape::strides(grid);
        let offsets = |axis: usize| {
            let offset =
                |tap: usize| (-self.start[axis] - tap as isize).rem_euclid(grid[axis] as isize) as usize;
            (0..self.weights.shape()[axis]).map(|tap| offset(tap) * strides[axis]).collect::<Vec<_>>()
        };
        let offsets: Vec<_> = (0..grid.len()).map(offsets).collect();
        let (last, leading) = offsets.split_last().expect("there is an axis");
        for (row, at) in self.rows() {
            let base: usize = leading.iter().zip(at.slice()).map(|(offsets, &tap)| offsets[tap]).sum();
            row.iter().zip(last).for_each(|(weight, offset)| response[base + offset] += factor * weight);
        }
        Ok(response)
    }

    /// Removes an axis along which the array has length one.
    pub(super) fn collapse(&mut self, axis: usize, boundary: Boundary) {
        let mut sum = ArrayD::zeros(self.weights.index_axis(Axis(axis), 0).raw_dim());
        for (position, slab) in (self.start.remove(axis)..).zip(self.weights.axis_iter(Axis(axis))) {
            if boundary.source(position, 1).is_some() {
                sum += &slab;
            }
        }
        self.weights = sum;
    }

    pub(super) fn nonzeros(&self) -> usize {
        self.weights.iter().filter(|&&weight| weight != 0.0).count()
    }

    /// One filter for each axis whose outer product is the weights, if there are such.
    pub(super) fn factors(&self) -> Option<Vec<Vec<f64>>> {
        let largest = |row: &[f64]| row.iter().fold(0.0, |most: f64, weight| most.max(weight.abs()));
        let (row, at) = self
            .rows()
            .map(|(row, at)| (largest(row), row, at))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, row, at)| (row, at))?;
        let (column, &peak) = row.iter().enumerate().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
        let pivot = IxDyn(&[at.slice(), &[column]].concat());
        if peak == 0.0 {
            return None;
        }
        let through_pivot = |axis: usize| {
            let (mut index, divisor) = (pivot.clone(), if axis == 0 { 1.0 } else { peak });
            let entry = |position| {
                index[axis] = position;
                self.weights[&index] / divisor
            };
            (0..self.weights.shape()[axis]).map(entry).collect()
        };
        let factors: Vec<Vec<f64>> = (0..self.weights.ndim()).map(through_pivot).collect();
        let (mut error, mut size) = (0.0, 0.0);
        let (last, leading) = factors.split_last()?;
        for (row, at) in self.rows() {
            let scale: f64 =
                leading.iter().zip(at.slice()).map(|(factor, &position)| factor[position]).product();
            for (weight, factor) in row.iter().zip(last) {
                error += (scale * factor - weight).abs();
                size += weight.abs();
            }
        }
        (error <= SEPARABLE_ROUNDINGS * f64::EPSILON * size).then_some(factors)
    }

    /// The weights' rows along the last axis, each with its place on the others.
    fn rows(&self) -> impl Iterator<Item = (&[f64], IxDyn)> {
        let (&len, leading) = self.weights.shape().split_last().expect("there is an axis");
        self.weights.as_slice().expect("the weights are in standard layout").chunks(len).zip(indices(leading))
    }

    fn fold(&mut self, axis: usize, len: usize, boundary: Boundary) {
        let width = boundary.period(len).unwrap_or(2 * len - 1);
        if self.weights.shape()[axis] <= width {
            return;
        }
        let mut shape = self.weights.raw_dim();
        shape[axis] = width;
        let (mut folded, start) = (ArrayD::zeros(shape), -((width / 2) as isize));
        let folding = if boundary == Boundary::Zero { Boundary::Zero } else { Boundary::Periodic };
        for (position, slab) in (self.start[axis] - start..).zip(self.weights.axis_iter(Axis(axis))) {
            if let Some(target) = folding.source(position, width) {
                folded.index_axis_mut(Axis(axis), target).scaled_add(1.0, &slab);
            }
        }
        (self.weights, self.start[axis]) = (folded, start);
    }

    fn trim(&mut self, axis: usize) {
        let used = |slab: ArrayViewD<f64>| slab.iter().any(|&weight| weight != 0.0);
        let first = self.weights.axis_iter(Axis(axis)).position(used).unwrap_or(0);
        let last = self.weights.axis_iter(Axis(axis)).rposition(used).unwrap_or(0);
        self.weights.slice_axis_inplace(Axis(axis), Slice::from(first..=last));
        self.start[axis] += first as isize;
    }
}
