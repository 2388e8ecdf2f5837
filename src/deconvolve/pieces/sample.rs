//! The parts of the data that choices are made from. They depend on the data alone, so that a result is the same
//! under any memory limit and on any cluster.

use super::Read;
use super::series::Series;
use crate::deconvolve::Background;
use crate::deconvolve::choice::{Activity, Choice, draw, least_side, widest_patch};
use crate::deconvolve::imaging::margins;
use crate::deconvolve::survey::{Observed, Surface, SurfaceFit};
use crate::deconvolve::watch::Watch;
use crate::deconvolve::window::{Window, lattice, whole};
use crate::{Error, Psf, Settings};

/// The most pixels that a choice is made from.
pub const SAMPLE: usize = 1 << 20;
/// They are drawn from at most this many blocks, in at most this many frames.
const CANDIDATES: (usize, usize) = (256, 8);
/// The most whole frames among them.
pub const SAMPLED_FRAMES: usize = 4;

impl Series<'_> {
    /// The windows of the data that [`choose`](Self::choose) may read.
    pub fn reads_of_choice(&self, group: &[Vec<usize>]) -> Vec<Window> {
        let blocks = self.candidates(group).into_iter().map(|(index, block)| self.place(index, &block));
        blocks
            .chain(evenly(group, CANDIDATES.1).into_iter().flat_map(|index| self.reads_of_surface(index)))
            .collect()
    }

    /// Those that [`surface`](Self::surface) reads.
    pub fn reads_of_surface(&self, index: &[usize]) -> Vec<Window> {
        self.surface_blocks().iter().map(|block| self.place(index, block)).collect()
    }

    /// Frames, and windows of them.
    fn candidates<'g>(&self, group: &'g [Vec<usize>]) -> Vec<(&'g [usize], Window)> {
        let frames = evenly(group, CANDIDATES.1);
        let most = CANDIDATES.0 / frames.len();
        let blocks = match self.model.psfs.iter().find_map(Psf::grid_shape) {
            Some(cells) => {
                let side = |(&len, cells): (&usize, &usize)| {
                    (len / (2 * cells)).max(least_side(&self.frame)).min(len)
                };
                let sides = self.frame.iter().zip(cells).map(side).zip(widest_patch(&self.frame));
                lattice(&self.frame, &sides.map(|(side, widest)| side.min(widest)).collect::<Vec<_>>(), most)
            }
            None => self.blocks(SAMPLE / group.len().min(SAMPLED_FRAMES), most),
        };
        frames
            .into_iter()
            .flat_map(|index| blocks.iter().map(move |block| (&index[..], block.clone())))
            .collect()
    }

    fn surface_blocks(&self) -> Vec<Window> {
        match self.model.background {
            Background::Uneven(_) => self.blocks(SAMPLE, CANDIDATES.0),
            _ => Vec::new(),
        }
    }

    /// The frame if it has at most this many `pixels`, and else up to `most` blocks of it.
    fn blocks(&self, pixels: usize, most: usize) -> Vec<Window> {
        if self.frame.iter().product::<usize>() <= pixels {
            return vec![whole(&self.frame)];
        }
        lattice(&self.frame, &widest_patch(&self.frame), most)
    }

    /// A frame's uneven background, if the model has one.
    pub fn surface<E: From<Error>>(&self, index: &[usize], read: Read<E>) -> Result<Option<Surface>, E> {
        let Background::Uneven(width) = self.model.background else { return Ok(None) };
        let (psf, blocks) = (self.psf(index)?, self.surface_blocks());
        let mut fit = SurfaceFit::new(&self.frame, width, blocks.len())?;
        for block in &blocks {
            fit.add(block, &self.observe(index, &psf, block, None, read)?.trusted, &psf);
        }
        Ok(Some(fit.finish()))
    }

    /// What a group of frames shares.
    pub fn choose<E: From<Error>>(
        &self,
        group: &[Vec<usize>],
        read: Read<E>,
        settings: &Settings,
    ) -> Result<Choice, E> {
        settings.validate()?;
        Ok(self.choice(group, read, &Watch::new(settings.with_lasting_stop()))?.0)
    }

    /// Also returns the sample, if it is the group's one frame.
    pub(super) fn choice<E: From<Error>>(
        &self,
        group: &[Vec<usize>],
        read: Read<E>,
        watch: &Watch,
    ) -> Result<(Choice, Option<Observed>), E> {
        let psf = self.psf(&group[0])?;
        let mut chosen = self.candidates(group);
        let is_whole = chosen[0].1 == whole(&self.frame);
        if chosen.len() > 1 {
            let mut measured = Vec::new();
            for (index, block) in &chosen {
                measured.push((
                    Activity::of(self.read(index, block, read)?.data.view()),
                    (*index, block.clone()),
                ));
            }
            // A dropped frame is constant, and tells nothing.
            measured.retain(|(activity, _)| activity.varies());
            chosen = match measured.len() {
                0 => chosen[..1].to_vec(),
                // The choice knows one PSF, which holds for one block of a grid.
                _ if psf.grid_shape().is_some() => draw(measured, 1),
                _ if is_whole => {
                    evenly(&measured, SAMPLED_FRAMES).into_iter().map(|frame| frame.1.clone()).collect()
                }
                _ => draw(measured, SAMPLE / chosen[0].1.iter().map(|range| range.len()).product::<usize>()),
            };
            chosen.sort_by_key(|block| block.0);
        }
        let (local, mut sample) = (psf.within(&self.frame, &chosen[0].1), Vec::new());
        for blocks in chosen.chunk_by(|a, b| a.0 == b.0) {
            let surface = self.surface(blocks[0].0, read)?;
            for (index, block) in blocks {
                sample.push(self.observe(index, &psf, block, surface.as_ref(), read)?);
            }
        }
        let pixels = self.frame.iter().product::<usize>() * group.len().min(SAMPLED_FRAMES);
        let choice =
            Choice::new(self.model, &local, &sample, &margins(self.model, &self.frame, &psf), pixels, watch)?;
        Ok((choice, sample.pop().filter(|_| is_whole && group.len() == 1)))
    }
}

/// Up to `most` of the items, from the first to the last.
fn evenly<T>(items: &[T], most: usize) -> Vec<&T> {
    let count = items.len().min(most);
    (0..count).map(|k| &items[k * (items.len() - 1) / (count - 1).max(1)]).collect()
}
