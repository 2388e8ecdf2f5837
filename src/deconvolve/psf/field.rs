//! A PSF that changes over the field of view, and the blur by any PSF.

use std::ops::Range;

use ndarray::{ArrayD, Axis, Dimension, Slice};
use ssnal_operators::{Boundary, Operator, convolution, varying_convolution_within};

use super::Psf;
use crate::error::{Error, require};

impl Psf {
    /// A PSF that changes over the field. The grid of this `shape` cuts the image into equal cells, and `psfs` holds
    /// the PSF at the centre of each, row by row. Between the centres they are interpolated.
    ///
    /// The [`values`](Self::values) are then their mean.
    pub fn grid(shape: &[usize], psfs: impl IntoIterator<Item = Self>) -> Result<Self, Error> {
        let psfs: Vec<Self> = psfs.into_iter().collect();
        let cells = shape.iter().try_fold(1, |cells: usize, &len| cells.checked_mul(len));
        require!(
            cells == Some(psfs.len()) && !psfs.is_empty(),
            "there are {} PSFs for a grid of {shape:?}; give one for each cell, row by row",
            psfs.len()
        );
        require!(
            psfs.iter().all(|psf| psf.values.ndim() == shape.len() && psf.cells.is_none()),
            "a grid of {shape:?} needs a single PSF with {} axes in each cell; give the grid a length for each axis",
            shape.len()
        );
        Ok(Self::of_cells(ArrayD::from_shape_vec(shape, psfs).expect("the count was checked")))
    }

    pub(super) fn of_cells(cells: ArrayD<Self>) -> Self {
        let longest = |axis| cells.fold(1, |most, psf| most.max(psf.values.len_of(Axis(axis)) | 1));
        let mut values = ArrayD::zeros((0..cells.ndim()).map(longest).collect::<Vec<_>>());
        cells.iter().for_each(|psf| psf.add_to(&mut values, (cells.len() as f64).recip()));
        let notes = cells.iter().take(1).flat_map(|psf| &psf.notes);
        let notes = notes.map(|note| format!("in the grid's first cell, {note}")).collect();
        Self { values, notes, cells: Some(cells.into()) }
    }

    /// Adds a multiple of the values at the centre of `sum`.
    fn add_to(&self, sum: &mut ArrayD<f64>, weight: f64) {
        let mut place = sum.slice_each_axis_mut(|axis| {
            let len = self.values.len_of(axis.axis);
            Slice::from(axis.len / 2 - len / 2..axis.len / 2 - len / 2 + len)
        });
        place.scaled_add(weight, &self.values);
    }

    /// The number of cells along each axis, if it changes over the field.
    pub(in crate::deconvolve) fn grid_shape(&self) -> Option<&[usize]> {
        self.cells.as_deref().map(ArrayD::shape)
    }

    /// The single PSF at the centre of `window`, in a `frame` of this shape.
    pub(in crate::deconvolve) fn within(&self, frame: &[usize], window: &[Range<usize>]) -> Self {
        let Some(cells) = &self.cells else { return self.clone() };
        let place = |axis: usize| {
            let (count, centre) = (cells.shape()[axis], 0.5 * (window[axis].start + window[axis].end) as f64);
            (centre / frame[axis] as f64 * count as f64 - 0.5).clamp(0.0, (count - 1) as f64)
        };
        let mut values = ArrayD::zeros(self.values.shape());
        for (cell, psf) in cells.indexed_iter() {
            let tent = |(axis, &k): (usize, &usize)| (1.0 - (place(axis) - k as f64).abs()).max(0.0);
            psf.add_to(&mut values, cell.slice().iter().enumerate().map(tent).product());
        }
        Self { values, notes: Vec::new(), cells: None }
    }

    /// The blur of a scene of this `shape`, which has these `margins` around the field of view, or none.
    pub(in crate::deconvolve) fn blur(
        &self,
        shape: &[usize],
        margins: Option<&[(usize, usize)]>,
        boundary: Boundary,
    ) -> Result<Operator, Error> {
        let Some(cells) = &self.cells else { return Ok(convolution(shape, &self.values, boundary)?) };
        let mut kernels = Vec::new();
        for psf in cells.iter() {
            let mut kernel = ArrayD::zeros(self.values.shape());
            psf.add_to(&mut kernel, 1.0);
            kernels.extend(kernel);
        }
        let kernels = ArrayD::from_shape_vec([cells.shape(), self.values.shape()].concat(), kernels)
            .expect("each cell gave a kernel");
        let (before, after): (Vec<_>, Vec<_>) =
            (0..shape.len()).map(|axis| margins.map_or((0, 0), |margins| margins[axis])).unzip();
        Ok(varying_convolution_within(shape, &kernels, boundary, &before, &after)?)
    }

    /// The magnitudes of the values, which are not normalised again.
    pub(in crate::deconvolve) fn magnitudes(&self) -> Self {
        match &self.cells {
            Some(cells) => Self::of_cells(cells.map(Self::magnitudes)),
            None => Self { values: self.values.abs(), notes: Vec::new(), cells: None },
        }
    }
}
