//! Overlapping tiles of a frame. Each is solved as a frame of its own, and only its core is kept.

use std::ops::Range;

use ssnal_operators::Boundary;

use super::Read;
use super::series::Series;
use crate::deconvolve::choice::Choice;
use crate::deconvolve::frame::ALL_LEFT_OUT;
use crate::deconvolve::survey::Surface;
use crate::deconvolve::watch::Watch;
use crate::deconvolve::window::{Window, product};
use crate::deconvolve::{Frame, Piece, Psf};
use crate::{Error, Settings, Status};

/// A tile sees this many times as far past its core as all but this share of the light travels, and this many pixels
/// more. Its open border accounts for the haze from further away.
const OVERLAP: (usize, f64, usize) = (3, 0.1, 8);
/// A border that is not open misstates the light beside it, and that error takes this many times as far to fade.
const AT_A_FIXED_BORDER: usize = 2;

/// A part of a frame.
pub struct Tile {
    /// The part of the result that it gives.
    pub core: Window,
    /// The data that it sees.
    pub window: Window,
}

impl Tile {
    /// The core within the window.
    pub(super) fn inner(&self) -> Window {
        let within = |(core, window): (&Range<usize>, &Range<usize>)| {
            core.start - window.start..core.end - window.start
        };
        self.core.iter().zip(&self.window).map(within).collect()
    }
}

impl Series<'_> {
    /// What keeps the frames from being tiled, if anything does.
    pub(super) fn why_whole(&self) -> Option<&'static str> {
        match self.model.boundary {
            _ if !self.model.in_pixels() => Some("a basis of wavelets or cosines spans the frame"),
            _ if self.model.psfs.iter().any(|psf| psf.grid_shape().is_some()) => {
                Some("a grid of PSFs spans the frame")
            }
            Some(Boundary::Periodic) => Some("a periodic boundary joins opposite borders"),
            _ => None,
        }
    }

    pub(super) fn overlaps(&self, psf: &Psf) -> Vec<usize> {
        let factor = if self.model.boundary.is_some() { AT_A_FIXED_BORDER } else { 1 };
        let overlap = |axis: usize| {
            let (before, after) = psf.reach(axis, OVERLAP.1);
            factor * (OVERLAP.0 * before.max(after) + OVERLAP.2)
        };
        (0..self.frame.len()).map(overlap).collect()
    }

    pub(super) fn around(&self, core: Window, overlaps: &[usize]) -> Tile {
        let widened = |a: usize| {
            core[a].start.saturating_sub(overlaps[a])..self.frame[a].min(core[a].end + overlaps[a])
        };
        Tile { window: (0..core.len()).map(widened).collect(), core }
    }

    /// The core and the window of each tile of a frame, for cores of this shape. All have the data's axes.
    pub fn tiles(&self, index: &[usize], tile_shape: &[usize]) -> Result<Vec<(Window, Window)>, Error> {
        let along =
            |(&len, side): (&usize, usize)| (0..len).step_by(side).map(|at| at..len.min(at + side)).collect();
        let cores = product(&self.frame.iter().zip(self.inner(tile_shape)).map(along).collect::<Vec<_>>());
        let overlaps = self.overlaps(&self.psf(index)?);
        let tiles = cores.into_iter().map(|core| self.around(core, &overlaps));
        Ok(tiles.map(|tile| (self.place(index, &tile.core), self.place(index, &tile.window))).collect())
    }

    /// Solves one of those under a prior.
    pub fn solve_tile<E: From<Error>>(
        &self,
        core: &[Range<usize>],
        choice: &Choice,
        surface: Option<&Surface>,
        read: Read<E>,
        settings: &Settings,
    ) -> Result<(Piece, Frame), E> {
        let index: Vec<usize> = self.outer.iter().map(|&axis| core[axis].start).collect();
        let psf = self.psf(&index)?;
        let tile = self.around(self.inner(core), &self.overlaps(&psf));
        let watch = Watch::new(settings.with_lasting_stop()).with_memory(self.cache_of_a_task());
        let observed = self.observe(&index, &psf, &tile.window, surface, read)?;
        let mut solved = self.model.solve_frame(&psf, observed, choice, &tile.inner(), &watch)?;
        solved.frame.solution.drop_arrays();
        Ok(self.piece(&index, &tile, solved))
    }
}

/// One report from those of a frame's tiles, each with the number of its pixels.
pub fn merged(mut tiles: Vec<(Frame, usize)>) -> Frame {
    if tiles.len() == 1 {
        return tiles.remove(0).0;
    }
    let sum = |term: &dyn Fn(&Frame, f64) -> f64| {
        tiles.iter().map(|(tile, pixels)| term(tile, *pixels as f64)).sum::<f64>()
    };
    let (pixels, left_out) = (sum(&|_, pixels| pixels), sum(&|tile, _| tile.left_out as f64));
    let squares = sum(&|tile, pixels| tile.misfit.powi(2) * (pixels - tile.left_out as f64));
    let background = sum(&|tile, pixels| tile.background * pixels) / pixels;
    let is_short = |tile: &Frame| tile.solution.status != Status::Converged;
    tiles.sort_by(|(a, _), (b, _)| {
        is_short(b).cmp(&is_short(a)).then(b.solution.gap.total_cmp(&a.solution.gap))
    });

    let mut frame = Frame { notes: Vec::new(), warnings: Vec::new(), ..tiles[0].0.clone() };
    tiles[1..].iter().for_each(|(tile, _)| frame.solution.add_work(&tile.solution));
    for note in tiles.iter().flat_map(|tile| &tile.0.notes) {
        // Tiles overlap, so their counts of defects do not add up.
        let counted = note.rsplit_once(": ").filter(|(_, count)| count.parse::<usize>().is_ok());
        let note = counted.map_or_else(|| note.clone(), |(kind, _)| format!("some tiles have {kind}"));
        if !frame.notes.contains(&note) {
            frame.notes.push(note);
        }
    }
    frame
        .notes
        .push(format!("solved in {} tiles to fit the memory; the gap is the worst tile's", tiles.len()));
    let mut warnings = tiles.iter().flat_map(|tile| &tile.0.warnings);
    frame.warnings.extend(warnings.find(|&warning| left_out == pixels || warning != ALL_LEFT_OUT).cloned());
    let misfit = (squares / (pixels - left_out).max(1.0)).sqrt();
    Frame { background, misfit, left_out: left_out as usize, tiles: tiles.len(), ..frame }
}
