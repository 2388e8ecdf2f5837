//! How much memory a deconvolution may take, and the largest tiles that fit in it.

use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, System};

use super::sample::{SAMPLE, SAMPLED_FRAMES};
use super::series::Series;
use super::tiles::Tile;
use crate::Solution;
use crate::deconvolve::choice::searched_pixels;
use crate::deconvolve::imaging::margins;
use crate::deconvolve::window::product;
use crate::deconvolve::{Prior, Psf};
use crate::error::{Error, require};

const MIB: usize = 1 << 20;
/// The share of the free memory that is taken if no limit is given.
const OF_THE_FREE: f64 = 0.8;
/// Measured peaks, in bytes for each pixel of a tile with its margins: under extended light, and for each band of
/// its transforms;
const FOR_EXTENDED: (usize, usize) = (260, 48);
/// and for points or the plain Lasso.
const FOR_POINTS: usize = 500;
/// The same for the choice: for each pixel of its sample, and of the patches on which priors are tried.
const FOR_THE_CHOICE: (usize, usize) = (110, 1100);
/// What a solve of any size takes: code, stacks and plans.
const FIXED: usize = 24 * MIB;
/// Tiles leave this share of the memory to cached columns and factors.
const FOR_CACHES: f64 = 0.1;
/// The least core of a tile along each axis, in overlaps. Smaller ones would mostly solve their overlaps.
const LEAST_CORE: usize = 2;
/// Chunks are joined into cores of this many overlaps, if the memory allows.
const THRIFTY_CORE: usize = 8;
/// The memory for one of several tasks, if no limit is given.
const FOR_A_TASK: usize = 2048 * MIB;

/// The bytes that the work may take.
pub struct Room(usize);

impl Room {
    /// The results will take `reserved` bytes. A limit that was given must hold the smallest tile of any prior.
    pub fn new(series: &Series, reserved: usize) -> Result<Self, Error> {
        let (held, free) = held_and_free();
        let Some(limit) = series.model.memory_limit else {
            return Ok(Self(((OF_THE_FREE * free as f64) as usize).saturating_sub(reserved)));
        };
        let prior = (!series.model.names_the_lasso()).then(|| series.model.prior.unwrap_or(Prior::DEAREST));
        let smallest = |psf: &Psf| need(series, psf, prior.as_ref(), &series.sides(&series.most_tiles(psf)));
        let tile = series.model.psfs.iter().map(smallest).max().unwrap_or(0);
        let choice = series.model.psfs.iter().map(|psf| need_of_choice(series, psf)).max().unwrap_or(0);
        let held = held + reserved;
        let least = held + tile.max(choice);
        if least > limit {
            let whole = series.why_whole().map(|reason| format!(" ({reason}, which rules out tiles)"));
            // A little more than the least, since the next process will not hold quite as much as this one.
            return Err(Error::Invalid(format!(
                "the memory limit of {} MiB is too small: the process and its arrays hold {} MiB, and the work needs {} \
                 more{}; give at least {} MiB",
                limit / MIB,
                held / MIB,
                (least - held) / MIB,
                whole.unwrap_or_default(),
                (least + least / 50).div_ceil(MIB)
            )));
        }
        Ok(Self(limit - held))
    }

    /// The fewest tiles that fit, and the bytes that one of them leaves spare.
    pub fn tiles(&self, series: &Series, psf: &Psf, prior: Option<&Prior>) -> (Vec<Tile>, usize) {
        let (shape, most, overlaps) = (&series.frame, series.most_tiles(psf), series.overlaps(psf));
        let mut counts = vec![1; shape.len()];
        while need(series, psf, prior, &series.sides(&counts)) > self.0 {
            // The cut that wastes least is across the side that is longest beside its overlap.
            let open = (0..shape.len()).filter(|&axis| counts[axis] < most[axis]);
            let Some(axis) = open.max_by_key(|&axis| 100 * shape[axis] / counts[axis] / overlaps[axis])
            else {
                break;
            };
            counts[axis] += 1;
        }
        let cores = |(&len, &count): (&usize, &usize)| {
            (0..count).map(|k| k * len / count..(k + 1) * len / count).collect()
        };
        let need = need(series, psf, prior, &series.sides(&counts));
        let spare = self.0.saturating_sub(need) + (FOR_CACHES * need as f64) as usize;
        let cores = product(&shape.iter().zip(&counts).map(cores).collect::<Vec<_>>());
        (cores.into_iter().map(|core| series.around(core, &overlaps)).collect(), spare)
    }

    /// Gives up the room for the arrays of `solution`, unless that is over half of what is `spare`.
    pub fn keep(&mut self, solution: &Solution, spare: usize) -> bool {
        let duals: usize = solution.terms.iter().map(|term| term.dual.len()).sum();
        let bytes = size_of::<f64>() * (2 * solution.x.len() + solution.dual.len() + duals);
        let fits = 2 * bytes <= spare;
        self.0 = self.0.saturating_sub(if fits { bytes } else { 0 });
        fits
    }
}

impl Series<'_> {
    /// The shape of the cores for data in chunks of this shape, if each tile is a task with the memory limit to itself.
    /// Short chunks are joined, and large ones halved.
    pub fn tile_shape(&self, chunk: &[usize]) -> Result<Vec<usize>, Error> {
        let limit = self.model.memory_limit.unwrap_or(FOR_A_TASK);
        let (prior, psfs) = (self.model.prior.unwrap_or(Prior::DEAREST), &self.model.psfs);
        let widest = |axis: usize| psfs.iter().map(|psf| self.overlaps(psf)[axis]).fold(1, usize::max);
        let overlaps: Vec<usize> = (0..self.frame.len()).map(widest).collect();
        let joined = |((&len, chunk), overlap): ((&usize, usize), &usize)| match self.why_whole() {
            Some(_) => len,
            None => (THRIFTY_CORE * overlap).next_multiple_of(chunk).min(len),
        };
        let mut sides: Vec<usize> =
            self.frame.iter().zip(self.inner(chunk)).zip(&overlaps).map(joined).collect();
        loop {
            let need = psfs.iter().map(|psf| need(self, psf, Some(&prior), &sides)).fold(0, usize::max);
            let axis = (0..sides.len()).max_by_key(|&axis| 100 * sides[axis] / overlaps[axis]).unwrap_or(0);
            if need <= limit {
                break;
            }
            let reason = self.why_whole().map(|reason| format!(" ({reason}, which rules out tiles)"));
            require!(
                reason.is_none() && sides[axis] >= 2 * LEAST_CORE * overlaps[axis],
                "a tile needs {} MiB{}; give at least that as the memory limit",
                need.div_ceil(MIB),
                reason.unwrap_or_default()
            );
            sides[axis] = sides[axis].div_ceil(2);
        }
        self.outer.iter().for_each(|&axis| sides.insert(axis, 1));
        Ok(sides)
    }

    pub(super) fn cache_of_a_task(&self) -> usize {
        (FOR_CACHES * self.model.memory_limit.unwrap_or(FOR_A_TASK) as f64) as usize
    }

    /// The sides of the largest core, if there are `counts` of them along the axes.
    fn sides(&self, counts: &[usize]) -> Vec<usize> {
        self.frame.iter().zip(counts).map(|(len, count)| len.div_ceil(*count)).collect()
    }

    fn most_tiles(&self, psf: &Psf) -> Vec<usize> {
        let most = |(len, overlap): (&usize, usize)| (len / (LEAST_CORE * overlap)).max(1);
        let counts = self.frame.iter().zip(self.overlaps(psf)).map(most);
        counts.map(|count| if self.why_whole().is_some() { 1 } else { count }).collect()
    }
}

fn need_of_choice(series: &Series, psf: &Psf) -> usize {
    let Series { model, frame, shape, .. } = series;
    let frames: usize = model.shared_axes.iter().map(|&axis| shape[axis]).product();
    let pixels = frame.iter().product::<usize>() * frames.min(SAMPLED_FRAMES);
    let is_open = !model.names_the_lasso() && model.prior.is_none_or(|prior| prior.is_open);
    let searched = if is_open { searched_pixels(frame, &margins(model, frame, psf), pixels) } else { 0 };
    FIXED + FOR_THE_CHOICE.0 * pixels.min(SAMPLE) + FOR_THE_CHOICE.1 * searched
}

/// The bytes for the largest of the tiles, if their cores have these sides.
fn need(series: &Series, psf: &Psf, prior: Option<&Prior>, cores: &[usize]) -> usize {
    let side = |((&len, &core), overlap): ((&usize, &usize), usize)| {
        len.min(core + (len.div_ceil(core) - 1).min(2) * overlap)
    };
    let sides: Vec<usize> = series.frame.iter().zip(cores).zip(series.overlaps(psf)).map(side).collect();
    let grid =
        sides.iter().zip(margins(series.model, &sides, psf)).map(|(side, margin)| margin.0 + side + margin.1);
    let per_pixel = match prior.filter(|prior| prior.is_extended()) {
        Some(prior) => FOR_EXTENDED.0 + FOR_EXTENDED.1 * prior.bands(sides.len()),
        None => FOR_POINTS,
    };
    let work = grid.map(|side| side as f64).product::<f64>() * per_pixel as f64;
    FIXED + (work / (1.0 - FOR_CACHES)) as usize
}

/// The bytes that this process holds, and those that it can still have without swapping, within the limit of any
/// container or job. They are 0 and unbounded where the system does not tell.
fn held_and_free() -> (usize, u64) {
    let (Ok(mut system), Ok(id)) = (System::new(), sysinfo::get_current_pid()) else { return (0, u64::MAX) };
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let kind = ProcessRefreshKind::nothing().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), false, kind);
    let Some(process) = system.process(id) else { return (0, u64::MAX) };
    // A container's own figure of free memory counts the page cache as used.
    let within =
        process.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    let free = Some(system.available_memory()).filter(|&free| free > 0).unwrap_or(u64::MAX);
    (process.memory() as usize, free.min(within))
}
