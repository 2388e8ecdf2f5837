//! Goes through the channels and time points.

use std::ops::ControlFlow;
use std::time::Instant;

use ndarray::{ArcArray, ArrayBase, ArrayD, ArrayViewD, AsArray, Axis, Dimension, IxDyn, RawData};

use super::imaging::Imaging;
use super::survey::{Observed, Survey};
use super::{Background, Deconvolution, Deconvolved, Frame, Psf};
use crate::error::{Error, require};
use crate::{Settings, Status};

/// The most frames that a shared choice is made from.
const SAMPLED_FRAMES: usize = 4;

impl Deconvolution {
    /// Deconvolves `data`. The frames share the time limit; the other limits hold for each.
    pub fn solve<'a, D: Dimension>(
        &self,
        data: impl AsArray<'a, f64, D>,
        settings: &Settings,
    ) -> Result<Deconvolved, Error> {
        let start = Instant::now();
        let series = Series::new(self, data.into().into_dyn())?;
        let shape = series.data.shape();
        let (mut image, mut residual) = (ArrayD::zeros(shape), ArrayD::zeros(shape));
        let mut background = matches!(self.background, Background::Uneven(_)).then(|| ArrayD::zeros(shape));
        let mut frames: Vec<Frame> = Vec::new();
        let count = series.indices().count();
        for group in series.groups() {
            let psf = series.psf(&group[0])?;
            let frame_shape = series.frame(series.data.view(), &group[0]).shape().to_vec();
            let imaging = Imaging::new(&frame_shape, &psf, self.basis.as_ref(), self.boundary)?;
            let (mut sample, mut shared) = (series.sample(&group, &psf)?, None);
            for index in &group {
                let mut settings = settings.clone();
                let left = u32::try_from(count - frames.len()).unwrap_or(u32::MAX);
                settings.time_limit =
                    settings.time_limit.map(|limit| limit.saturating_sub(start.elapsed()) / left);
                if frames.last().is_some_and(|frame| frame.solution.status == Status::Interrupted) {
                    settings = settings.callback(|_| ControlFlow::Break(()));
                }
                let survey = shared.get_or_insert_with(|| Survey::new(self, &psf, &sample));
                let observed = match std::mem::take(&mut sample).pop() {
                    Some(observed) if group.len() == 1 => observed,
                    _ => series.observe(index, &psf)?,
                };
                let solved = self.solve_frame(&psf, &imaging, &observed, survey, index, &settings)?;
                series.frame(image.view_mut(), index).assign(&solved.image);
                series.frame(residual.view_mut(), index).assign(&solved.residual);
                if let Some((all, uneven)) = background.as_mut().zip(observed.uneven) {
                    series.frame(all.view_mut(), index).assign(&(uneven + survey.background));
                }
                frames.push(solved.frame);
            }
        }
        frames.sort_by(|a, b| a.index.cmp(&b.index));
        let pixels = series.data.len();
        require!(
            frames.iter().map(|frame| frame.left_out).sum::<usize>() < pixels,
            "all {pixels} pixels are missing, masked or saturated; the mask is true where a pixel is left out"
        );
        let mut statuses = frames.iter().map(|frame| frame.solution.status);
        let status = statuses.find(|&status| status != Status::Converged).unwrap_or(Status::Converged);
        Ok(Deconvolved { image, residual, background, status, frames })
    }
}

/// Data as frames.
struct Series<'a> {
    model: &'a Deconvolution,
    data: ArrayViewD<'a, f64>,
    /// The axes that are solved separately, in rising order.
    outer: Vec<usize>,
}

impl<'a> Series<'a> {
    fn new<'b: 'a>(model: &'a Deconvolution, data: ArrayViewD<'b, f64>) -> Result<Self, Error> {
        let mut outer = [&model.separate_axes, &model.shared_axes, model.channel_axis.as_slice()].concat();
        outer.sort_unstable();
        outer.dedup();
        model.check(&data, &outer)?;
        Ok(Self { model, data: data.reborrow(), outer })
    }

    fn indices(&self) -> impl Iterator<Item = Vec<usize>> {
        let lens: Vec<usize> = self.outer.iter().map(|&axis| self.data.shape()[axis]).collect();
        ndarray::indices(lens).into_iter().map(|index| index.slice().to_vec())
    }

    /// The frames that share a choice.
    fn groups(&self) -> Vec<Vec<Vec<usize>>> {
        let own = |index: &Vec<usize>| -> Vec<usize> {
            let places = self.outer.iter().zip(index);
            places.filter(|(axis, _)| !self.model.shared_axes.contains(axis)).map(|place| *place.1).collect()
        };
        let mut indices: Vec<Vec<usize>> = self.indices().collect();
        indices.sort_by_cached_key(own);
        indices.chunk_by(|a, b| own(a) == own(b)).map(<[_]>::to_vec).collect()
    }

    fn frame<S: RawData>(&self, array: ArrayBase<S, IxDyn>, index: &[usize]) -> ArrayBase<S, IxDyn> {
        let places = self.outer.iter().zip(index).rev();
        places.fold(array, |array, (&axis, &place)| array.index_axis_move(Axis(axis), place))
    }

    /// The part of a mask or a variance that belongs to a frame.
    fn part<T>(&self, map: &'a Option<ArcArray<T, IxDyn>>, index: &[usize]) -> Option<ArrayViewD<'a, T>> {
        let map = map.as_ref()?.view();
        Some(if map.ndim() == self.data.ndim() { self.frame(map, index) } else { map })
    }

    fn psf(&self, index: &[usize]) -> Result<Psf, Error> {
        let place = self.outer.iter().position(|&axis| Some(axis) == self.model.channel_axis);
        let psf = &self.model.psfs[place.map_or(0, |place| index[place])];
        if self.model.poisson { psf.clipped() } else { Ok(psf.clone()) }
    }

    fn observe(&self, index: &[usize], psf: &Psf) -> Result<Observed, Error> {
        let (mask, variance) = (self.part(&self.model.mask, index), self.part(&self.model.variance, index));
        Observed::new(self.model, psf, self.frame(self.data.view(), index), mask, variance)
    }

    /// Frames from the first of a group to its last. A dropped one, which is constant, tells nothing.
    fn sample(&self, group: &[Vec<usize>], psf: &Psf) -> Result<Vec<Observed>, Error> {
        let varies = |index: &&Vec<usize>| {
            let frame = self.frame(self.data.view(), index);
            let mut values = frame.iter().filter(|value| value.is_finite());
            values.next().is_some_and(|first| values.any(|value| value != first))
        };
        let mut usable: Vec<&Vec<usize>> = group.iter().filter(varies).collect();
        if usable.is_empty() {
            usable.push(&group[0]);
        }
        let count = usable.len().min(SAMPLED_FRAMES);
        (0..count).map(|k| self.observe(usable[k * (usable.len() - 1) / (count - 1).max(1)], psf)).collect()
    }
}
