//! Goes through the channels and time points.

use std::time::{Duration, Instant};

use ndarray::{ArcArray, ArrayBase, ArrayD, ArrayViewD, AsArray, Axis, Dimension, IxDyn, RawData};

use super::choice::Choice;
use super::imaging::Imaging;
use super::survey::Observed;
use super::watch::Watch;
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
        settings.validate()?;
        let series = Series::new(self, data.into().into_dyn())?;
        let shape = series.data.shape();
        let (mut image, mut residual) = (ArrayD::zeros(shape), ArrayD::zeros(shape));
        let mut background = matches!(self.background, Background::Uneven(_)).then(|| ArrayD::zeros(shape));
        let mut frames: Vec<Frame> = Vec::new();
        let count = series.indices().count();
        let settings = settings.with_lasting_stop();
        // The share of the time that is left which falls to this many frames.
        let watch = |share: usize, done: &[Frame]| {
            let (mut settings, share) = (settings.clone(), share as f64 / (count - done.len()) as f64);
            let part =
                |left: Duration| Duration::try_from_secs_f64(share * left.as_secs_f64()).unwrap_or(left);
            settings.time_limit =
                settings.time_limit.map(|limit| part(limit.saturating_sub(start.elapsed())));
            Watch::new(settings)
        };
        for group in series.groups() {
            let psf = series.psf(&group[0])?;
            let frame_shape = series.frame(series.data.view(), &group[0]).shape().to_vec();
            let imaging = Imaging::new(self, &frame_shape, &psf)?;
            let mut sample = series.sample(&group, &psf)?;
            let choice = Choice::new(self, &psf, &sample, &imaging.margins, &watch(group.len(), &frames))?;
            sample.truncate(usize::from(group.len() == 1));
            for index in &group {
                let observed = sample.pop().map_or_else(|| series.observe(index, &psf), Ok)?;
                let solved =
                    self.solve_frame(&psf, &imaging, &observed, &choice, index, &watch(1, &frames))?;
                series.frame(image.view_mut(), index).assign(&solved.image);
                series.frame(residual.view_mut(), index).assign(&solved.residual);
                if let Some((all, uneven)) = background.as_mut().zip(observed.uneven) {
                    series.frame(all.view_mut(), index).assign(&(uneven + choice.survey.background));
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
