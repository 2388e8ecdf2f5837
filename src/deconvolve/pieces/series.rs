//! Data as frames, each of which can be read and solved in parts.

use std::ops::Range;

use ndarray::{ArcArray, ArrayD, ArrayViewD, Axis, Dimension, IxDyn, Zip};

use super::Read;
use super::tiles::Tile;
use crate::deconvolve::frame::Solved;
use crate::deconvolve::survey::{Observed, Surface};
use crate::deconvolve::window::{Window, at, shape_of};
use crate::deconvolve::{Deconvolution, Frame, Piece, Psf};
use crate::error::{Error, require};

/// A window of the data.
pub struct Recorded {
    /// NaN marks a missing pixel.
    pub data: ArrayD<f64>,
    /// The variance of each pixel, unless the model has it or estimates it.
    pub variance: Option<ArrayD<f64>>,
}

/// A model and the shape of its data. A frame is named by its index along the axes that are solved separately.
pub struct Series<'a> {
    pub(super) model: &'a Deconvolution,
    pub(super) shape: Vec<usize>,
    /// The shape of a frame.
    pub(super) frame: Vec<usize>,
    /// The axes that are solved separately, in rising order.
    pub(super) outer: Vec<usize>,
}

impl<'a> Series<'a> {
    /// Refuses a model that does not fit the shape.
    pub fn new(model: &'a Deconvolution, shape: &[usize]) -> Result<Self, Error> {
        let mut outer = [&model.separate_axes, &model.shared_axes, model.channel_axis.as_slice()].concat();
        outer.sort_unstable();
        outer.dedup();
        model.check(shape, &outer)?;
        let series = Self { model, shape: shape.into(), frame: Vec::new(), outer };
        Ok(Self { frame: series.inner(shape), ..series })
    }

    pub(super) fn indices(&self) -> impl Iterator<Item = Vec<usize>> {
        let lens: Vec<usize> = self.outer.iter().map(|&axis| self.shape[axis]).collect();
        ndarray::indices(lens).into_iter().map(|index| index.slice().to_vec())
    }

    /// The frames that share a choice.
    pub fn groups(&self) -> Vec<Vec<Vec<usize>>> {
        let own = |index: &Vec<usize>| -> Vec<usize> {
            let places = self.outer.iter().zip(index);
            places.filter(|(axis, _)| !self.model.shared_axes.contains(axis)).map(|place| *place.1).collect()
        };
        let mut indices: Vec<Vec<usize>> = self.indices().collect();
        indices.sort_by_cached_key(own);
        indices.chunk_by(|a, b| own(a) == own(b)).map(<[_]>::to_vec).collect()
    }

    /// Of one item for each of the data's axes, those for a frame's.
    pub(super) fn inner<T: Clone>(&self, items: &[T]) -> Vec<T> {
        (0..items.len()).filter(|axis| !self.outer.contains(axis)).map(|axis| items[axis].clone()).collect()
    }

    /// A window of a frame as one of all the data.
    pub(super) fn place(&self, index: &[usize], window: &[Range<usize>]) -> Window {
        let mut placed = window.to_vec();
        self.outer.iter().zip(index).for_each(|(&axis, &place)| placed.insert(axis, place..place + 1));
        placed
    }

    pub(super) fn psf(&self, index: &[usize]) -> Result<Psf, Error> {
        let place = self.outer.iter().position(|&axis| Some(axis) == self.model.channel_axis);
        let psf = &self.model.psfs[place.map_or(0, |place| index[place])];
        if self.model.poisson { psf.clipped() } else { Ok(psf.clone()) }
    }

    /// A window of a frame, with NaN wherever the options leave a pixel out.
    pub(super) fn read<E: From<Error>>(
        &self,
        index: &[usize],
        window: &[Range<usize>],
        read: Read<E>,
    ) -> Result<Recorded, E> {
        let placed = self.place(index, window);
        Ok(self.cleared(read(&placed)?, &placed)?)
    }

    fn cleared(&self, Recorded { data, variance }: Recorded, placed: &Window) -> Result<Recorded, Error> {
        let (wanted, model) = (shape_of(placed), self.model);
        let of_frame = |values: ArrayD<f64>| {
            require!(values.shape() == wanted, "{placed:?} was read with the shape {:?}", values.shape());
            let values = self.outer.iter().rev().fold(values, |values, &axis| values.remove_axis(Axis(axis)));
            Ok::<_, Error>(if values.is_standard_layout() {
                values
            } else {
                values.as_standard_layout().into_owned()
            })
        };
        let (mut data, variance) = (of_frame(data)?, variance.map(of_frame).transpose()?);
        let mut variance =
            variance.or_else(|| Some(self.part(&model.variance, placed)?.as_standard_layout().into_owned()));
        let ceiling = model.saturation.unwrap_or(f64::INFINITY);
        data.mapv_inplace(|value| if value.is_finite() && value < ceiling { value } else { f64::NAN });
        if let Some(mask) = self.part(&model.mask, placed) {
            Zip::from(&mut data)
                .and(mask)
                .for_each(|value, &out| *value = if out { f64::NAN } else { *value });
        }
        model.check_values(&data, variance.as_ref())?;
        if let Some(variance) = &mut variance {
            variance.mapv_inplace(|variance| if variance > 0.0 { variance } else { f64::INFINITY });
            data.zip_mut_with(variance, |value, v| *value = if v.is_finite() { *value } else { f64::NAN });
        }
        Ok(Recorded { data, variance })
    }

    /// The part of a mask or a variance that belongs to a window of the data, without the separate axes.
    fn part<T>(&self, map: &'a Option<ArcArray<T, IxDyn>>, placed: &Window) -> Option<ArrayViewD<'a, T>> {
        let mut map = map.as_ref()?.view();
        if map.ndim() == self.shape.len() {
            map = self
                .outer
                .iter()
                .rev()
                .fold(map, |map, &axis| map.index_axis_move(Axis(axis), placed[axis].start));
        }
        map.slice_each_axis_inplace(at(&self.inner(placed)));
        Some(map)
    }

    pub(super) fn observe<E: From<Error>>(
        &self,
        index: &[usize],
        psf: &Psf,
        window: &[Range<usize>],
        surface: Option<&Surface>,
        read: Read<E>,
    ) -> Result<Observed, E> {
        let Recorded { data, variance } = self.read(index, window, read)?;
        Ok(Observed::new(
            self.model,
            psf,
            data,
            variance,
            surface.map(|surface| surface.values(&self.frame, window)),
        ))
    }

    /// A solved tile in its place among all the data.
    pub(super) fn piece(&self, index: &[usize], tile: &Tile, solved: Solved) -> (Piece, Frame) {
        let placed = |values: ArrayD<f64>| {
            self.outer.iter().fold(values, |values, &axis| values.insert_axis(Axis(axis)))
        };
        let piece = Piece {
            window: self.place(index, &tile.core),
            image: placed(solved.image),
            residual: placed(solved.residual),
            background: solved.background.map(placed),
        };
        (piece, Frame { index: index.into(), ..solved.frame })
    }
}
