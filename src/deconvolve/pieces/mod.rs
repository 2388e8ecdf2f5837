//! Goes through the channels, the time points and the tiles of each.

mod memory;
mod sample;
mod series;
mod tiles;

use std::ops::Range;
use std::time::{Duration, Instant};

use ndarray::{ArrayD, AsArray, Dimension};

use self::memory::Room;
pub use self::series::{Recorded, Series};
use self::tiles::Tile;
use super::choice::Choice;
use super::survey::Observed;
use super::watch::Watch;
use super::window::{at, shape_of};
use super::{Background, Deconvolution, Deconvolved, Frame, Piece, Strength};
use crate::error::{Error, require};
use crate::{Settings, Status};

/// Gives the data on a window of all their axes.
pub type Read<'a, E> = &'a mut dyn FnMut(&[Range<usize>]) -> Result<Recorded, E>;

impl Deconvolution {
    /// Deconvolves `data`. The frames and their tiles share the time limit; the other limits hold for each.
    pub fn solve<'a, D: Dimension>(
        &self,
        data: impl AsArray<'a, f64, D>,
        settings: &Settings,
    ) -> Result<Deconvolved, Error> {
        let data = data.into().into_dyn();
        let series = Series::new(self, data.shape())?;
        require!(
            data.iter().any(|value| value.is_finite()),
            "the data hold no finite value; NaN marks a missing pixel, and some must be left"
        );
        let is_uneven = matches!(self.background, Background::Uneven(_));
        let results = (2 + usize::from(is_uneven)) * data.len() * size_of::<f64>();
        let run = Run::new(&series, settings, results, true)?;
        let (mut image, mut residual) = (ArrayD::zeros(data.shape()), ArrayD::zeros(data.shape()));
        let mut background = is_uneven.then(|| ArrayD::zeros(data.shape()));
        let frames = run.solve::<Error>(
            &mut |window| Ok(Recorded { data: data.slice_each_axis(at(window)).to_owned(), variance: None }),
            &mut |piece| {
                let uneven = background.as_mut().zip(piece.background);
                for (all, part) in
                    [(&mut image, piece.image), (&mut residual, piece.residual)].into_iter().chain(uneven)
                {
                    all.slice_each_axis_mut(at(&piece.window)).assign(&part);
                }
                Ok(())
            },
        )?;
        let mut statuses = frames.iter().map(|frame| frame.solution.status);
        let status = statuses.find(|&status| status != Status::Converged).unwrap_or(Status::Converged);
        Ok(Deconvolved { image, residual, background, status, frames })
    }

    /// Deconvolves data of this `shape` that need not fit in memory, and returns what was chosen for each frame.
    ///
    /// `read` gives the data on a range of each axis. `write` gets each part of the result once. An error from either
    /// ends the work. The solutions in the frames have no arrays.
    ///
    /// ```
    /// use ssnal::ndarray::{Array1, s};
    /// use ssnal::{Deconvolution, Error, Psf, Settings};
    ///
    /// let trace = Array1::from_shape_fn(64, |i| 10.0 + 100.0 * (-(i as f64 - 30.0).powi(2) / 8.0).exp());
    /// let mut scene = Array1::zeros(64);
    /// Deconvolution::new(Psf::gaussian(&[2.0])?).solve_in_pieces::<Error>(
    ///     trace.shape(),
    ///     |window| Ok(trace.slice(s![window[0].clone()]).to_owned().into_dyn()),
    ///     |piece| Ok(scene.slice_mut(s![piece.window[0].clone()]).assign(&piece.image)),
    ///     &Settings::default(),
    /// )?;
    /// assert!(scene[30] > 450.0);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn solve_in_pieces<E: From<Error>>(
        &self,
        shape: &[usize],
        mut read: impl FnMut(&[Range<usize>]) -> Result<ArrayD<f64>, E>,
        mut write: impl FnMut(Piece) -> Result<(), E>,
        settings: &Settings,
    ) -> Result<Vec<Frame>, E> {
        let series = Series::new(self, shape)?;
        let mut read = |window: &[Range<usize>]| Ok(Recorded { data: read(window)?, variance: None });
        Run::new(&series, settings, 0, false)?.solve(&mut read, &mut write)
    }
}

/// One deconvolution in this process, with the time and the memory that it has left.
struct Run<'a> {
    series: &'a Series<'a>,
    settings: Settings,
    start: Instant,
    frames_left: f64,
    room: Room,
    /// Whether solutions keep their arrays, for as long as there is room.
    keeps_arrays: bool,
}

impl<'a> Run<'a> {
    /// The results will take `reserved` bytes.
    fn new(
        series: &'a Series,
        settings: &Settings,
        reserved: usize,
        keeps_arrays: bool,
    ) -> Result<Self, Error> {
        settings.validate()?;
        let (room, settings) = (Room::new(series, reserved)?, settings.with_lasting_stop());
        let frames_left = series.indices().count() as f64;
        Ok(Self { series, settings, start: Instant::now(), frames_left, room, keeps_arrays })
    }

    fn solve<E: From<Error>>(
        mut self,
        read: Read<E>,
        write: &mut dyn FnMut(Piece) -> Result<(), E>,
    ) -> Result<Vec<Frame>, E> {
        let mut frames = Vec::new();
        for group in self.series.groups() {
            let (choice, mut whole) = self.series.choice(&group, read, &self.watch(group.len() as f64))?;
            let mut model = self.series.model.clone();
            for index in &group {
                frames.push(self.frame(index, (&mut model, &choice), whole.take(), read, write)?);
            }
        }
        frames.sort_by(|a, b| a.index.cmp(&b.index));
        let pixels: usize = self.series.shape.iter().product();
        require!(
            frames.iter().map(|frame| frame.left_out).sum::<usize>() < pixels,
            "all {pixels} pixels are missing, masked or saturated; the mask is true where a pixel is left out"
        );
        Ok(frames)
    }

    /// `whole` is the frame, if the choice has read it. The first solve of a group settles an open `l2` in its `model`.
    fn frame<E: From<Error>>(
        &mut self,
        index: &[usize],
        (model, choice): (&mut Deconvolution, &Choice),
        mut whole: Option<Observed>,
        read: Read<E>,
        write: &mut dyn FnMut(Piece) -> Result<(), E>,
    ) -> Result<Frame, E> {
        let (series, psf) = (self.series, self.series.psf(index)?);
        let (mut tiles, spare) = self.room.tiles(series, &psf, choice.prior.as_ref());
        let count = tiles.len();
        model.strength = series.model.strength;
        whole = whole.filter(|_| count == 1);
        let surface = if whole.is_some() { None } else { series.surface(index, read)? };
        let observe =
            |tile: &Tile, read: Read<E>| series.observe(index, &psf, &tile.window, surface.as_ref(), read);
        let is_open = model.l2.is_none() || matches!(model.strength, Some(Strength::LambdaRatio(_)));
        if count > 1 && model.names_the_lasso() && is_open {
            // λ is a share of the greatest pull of all, and an open l2 is settled on the tile that has it.
            let (mut greatest, watch) = ((0, 0.0), self.watch(self.frames_left));
            for (place, tile) in tiles.iter().enumerate().take_while(|_| !watch.is_stopped()) {
                let pull = model.pull(&psf, &observe(tile, read)?, &choice.survey, &tile.inner())?;
                greatest = if pull > greatest.1 { (place, pull) } else { greatest };
            }
            tiles.swap(0, greatest.0);
            if let (Some(Strength::LambdaRatio(ratio)), true) = (model.strength, greatest.1 > 0.0) {
                model.strength = Some(Strength::Lambda(ratio * greatest.1));
            }
        }

        let mut reports: Vec<(Frame, usize)> = Vec::new();
        for tile in tiles {
            let observed = whole.take().map_or_else(|| observe(&tile, read), Ok)?;
            let watch = self.watch((count as f64).recip()).with_memory(spare);
            let solved = model.solve_frame(&psf, observed, choice, &tile.inner(), &watch)?;
            self.frames_left -= (count as f64).recip();
            let (piece, mut frame) = series.piece(index, &tile, solved);
            if !(self.keeps_arrays && count == 1 && self.room.keep(&frame.solution, spare)) {
                frame.solution.drop_arrays();
            }
            model.l2 = model.names_the_lasso().then_some(frame.l2);
            write(piece)?;
            reports.push((frame, shape_of(&tile.core).iter().product()));
        }
        Ok(tiles::merged(reports))
    }

    /// With the part of the time that is left which falls to this many frames.
    fn watch(&self, frames: f64) -> Watch {
        let (mut settings, share) = (self.settings.clone(), (frames / self.frames_left).min(1.0));
        let part = |left: Duration| Duration::try_from_secs_f64(share * left.as_secs_f64()).unwrap_or(left);
        settings.time_limit =
            settings.time_limit.map(|limit| part(limit.saturating_sub(self.start.elapsed())));
        Watch::new(settings)
    }
}
