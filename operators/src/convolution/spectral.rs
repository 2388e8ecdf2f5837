//! Periodic convolution by real-input FFTs.

use ndarray::Dimension;

use super::stencil::Stencil;
use crate::error::Result;
use crate::fourier::axis::Lines;
use crate::fourier::plan::{self, ComplexPlan, RealPlan};
use crate::scalar::parts_mut;
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::{Scratch, aligned, filled};
use crate::support::shape::{self, shapes};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Complex64, Cost, LinearOperator};

pub(super) struct Spectral {
    shape: Vec<usize>,
    /// The length of a row, and of its spectrum.
    width: usize,
    bins: usize,
    rows: RealPlan,
    /// All axes but the last.
    axes: Vec<(Lines, ComplexPlan)>,
    /// The kernel's spectrum over the number of entries, with lines along the first axis contiguous.
    response: Vec<Complex64>,
    scratch: Scratch,
}

impl Spectral {
    pub(super) fn duration(shape: &[usize]) -> f64 {
        let (&width, leading) = shape.split_last().expect("there is an axis");
        let (rows, bins) = (shape::len(leading) as f64, (width / 2 + 1) as f64);
        let per_bin: f64 =
            leading.iter().map(|&len| plan::duration(len) / len as f64 + timing::INDEXED).sum();
        2.0 * rows * (plan::real_duration(width) + bins * (per_bin + 2.0 * timing::STREAM))
    }

    pub(super) fn new(shape: &[usize], stencil: &Stencil) -> Result<Self> {
        plan::check_lengths("convolution", shape)?;
        let (&width, leading) = shape.split_last().expect("there is an axis");
        let bins = width / 2 + 1;
        let axes = leading.iter().zip(shape::strides(leading)).map(|(&len, stride)| {
            let plan = ComplexPlan::new(len);
            (
                Lines {
                    len,
                    stride: stride * bins,
                    line_duration: plan::duration(len),
                    work_len: plan.work_len(),
                },
                plan,
            )
        });
        let mut spectral = Self {
            shape: shape.to_vec(),
            width,
            bins,
            rows: RealPlan::new(width),
            axes: axes.collect(),
            response: Vec::new(),
            scratch: Scratch::default(),
        };
        spectral.response = spectral.response_of(stencil)?;
        Ok(spectral)
    }

    fn response_of(&self, stencil: &Stencil) -> Result<Vec<Complex64>> {
        let len = shape::len(&self.shape);
        let mut impulse_response = filled(len, 0.0)?;
        for (tap, weight) in stencil.weights.indexed_iter() {
            let index = (0..tap.ndim()).fold(0, |index, axis| {
                let position = -(stencil.start[axis] + tap[axis] as isize);
                index * self.shape[axis] + position.rem_euclid(self.shape[axis] as isize) as usize
            });
            impulse_response[index] += weight / len as f64;
        }
        let mut spectrum = filled(len / self.width * self.bins, Complex64::ZERO)?;
        self.transform_rows(&impulse_response, &mut spectrum)?;
        self.transform_axes(false, &self.axes, &mut spectrum)?;
        let Some((lines, _)) = self.axes.first() else { return Ok(spectrum) };
        let mut response = filled(spectrum.len(), Complex64::ZERO)?;
        crate::support::transpose::transpose(
            &spectrum,
            lines.stride,
            &mut response,
            lines.len,
            [lines.len, lines.stride],
        );
        Ok(response)
    }

    fn rows_duration(&self) -> f64 {
        (shape::len(&self.shape) / self.width) as f64 * plan::real_duration(self.width)
    }

    fn transform_rows(&self, from: &[f64], spectrum: &mut [Complex64]) -> Result {
        let copy_len = aligned::<Complex64>(self.bins);
        let memory = (&self.scratch, copy_len + self.rows.work_len());
        share_with(Rows(spectrum, self.bins), self.rows_duration(), memory, |first, spectrum, work| {
            let (copy, work) = work.split_at_mut(copy_len);
            let copy = &mut parts_mut(copy)[..self.width];
            for (bins, row) in
                spectrum.0.chunks_mut(self.bins).zip(from[first * self.width..].chunks(self.width))
            {
                copy.copy_from_slice(row);
                self.rows.forward(copy, bins, work);
            }
        })
    }

    fn transform_axes(
        &self,
        inverse: bool,
        axes: &[(Lines, ComplexPlan)],
        spectrum: &mut [Complex64],
    ) -> Result {
        axes.iter().try_for_each(|(lines, plan)| {
            lines.transform(spectrum, &self.scratch, |_, tile, work| plan.run(inverse, tile, work))
        })
    }

    fn multiply(&self, adjoint: bool, first: usize, values: &mut [Complex64]) {
        let sign = if adjoint { -1.0 } else { 1.0 };
        vectorized!(for (value, response) in values.iter_mut().zip(&self.response[first..]) {
            *value *= Complex64::new(response.re, sign * response.im);
        });
    }

    fn filter(&self, adjoint: bool, from: &[f64], to: &mut [f64]) -> Result {
        let spectrum = &mut *self.scratch.take(self.response.len())?;
        self.transform_rows(from, spectrum)?;
        if let Some(((lines, plan), middle)) = self.axes.split_first() {
            self.transform_axes(false, middle, spectrum)?;
            lines.transform(spectrum, &self.scratch, |first, tile, work| {
                plan.run(false, tile, work);
                self.multiply(adjoint, first * lines.len, tile);
                plan.run(true, tile, work);
            })?;
            self.transform_axes(true, middle, spectrum)?;
        } else {
            self.multiply(adjoint, 0, spectrum);
        }
        let rows = (Rows(spectrum, self.bins), Rows(to, self.width));
        share_with(
            rows,
            self.rows_duration(),
            (&self.scratch, self.rows.work_len()),
            |_, (spectrum, to), work| {
                for (bins, row) in spectrum.0.chunks_mut(self.bins).zip(to.0.chunks_mut(self.width)) {
                    self.rows.inverse(bins, row, work);
                }
            },
        )
    }
}

impl LinearOperator for Spectral {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.filter(false, x, y)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.filter(true, y, x)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(Self::duration(&self.shape)))
    }
}
