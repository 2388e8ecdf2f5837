//! A rough scene of the whole frame. It sets the weights that adapt to the scene, and starts the certified solve.

use std::ops::Range;
use std::sync::Mutex;

use ndarray::{ArrayD, ArrayViewMutD, Dimension};
use rayon::prelude::*;
use ssnal_operators::Boundary;

use super::imaging::Imaging;
use super::picture::Picture;
use super::rough::{Helix, Margins, Patch, Rough, Stage, with_room};
use super::watch::Watch;
use super::window::{Window, at};
use super::{Prior, Psf};
use crate::Error;

/// A guide lowers the weights where they matter, so it goes with weights this many times as large.
pub const RELIEF_FACTOR: f64 = 2.5;
/// Steps between two settings of the weights.
const STEPS: usize = 15;
/// Rounds of them before the weights adapt, and in all.
const ROUNDS: (usize, usize) = (2, 5);
/// Points take this many times as many: close ones part slowly.
const FOR_POINTS: usize = 2;
/// A line shorter than this gets more steps, up to this many times.
const CHEAP: (f64, f64) = (131_072.0, 8.0);
/// The side of a tile by the number of axes. It keeps the work in cache, and the cores busy.
const SIDES: [usize; 3] = [1 << 16, 256, 96];
/// Tiles overlap by the margin and this many pixels, on each side.
const OVERLAP: usize = 6;
/// A tile's side is at least this many overlaps.
const OVERLAPS_PER_SIDE: usize = 8;
/// A tile has one PSF, so there are this many along each cell of a grid of PSFs.
const TILES_PER_CELL: usize = 2;

/// `steps`, or more where they cost next to nothing.
pub fn effort(steps: usize, helix: &Helix) -> usize {
    (steps as f64 * (CHEAP.0 / helix.len as f64).sqrt().clamp(1.0, CHEAP.1)) as usize
}

/// On the scene's grid with its margins, in units of the picture's noise.
pub struct Pilot {
    /// The extended light, or the points if there is none.
    pub scene: ArrayD<f64>,
    /// The weight of each pixel: in every transform before its own `λ`, or else as a point.
    pub weights: ArrayD<f64>,
    /// The points beside extended light.
    pub points: Option<ArrayD<f64>>,
    /// For each transform of the prior.
    pub duals: Vec<ArrayD<f64>>,
}

impl Pilot {
    pub fn new(picture: &Picture, prior: &Prior, imaging: &Imaging, watch: &Watch) -> Result<Self, Error> {
        let first = Self::of_tiles(picture, prior, &imaging.margins, None, watch)?;
        if picture.psf.grid_shape().is_none() {
            return Ok(first);
        }
        // A tile has one PSF. The first pass shows what that misstates, and the second takes it off the data.
        let scene = first.points.iter().fold(first.scene, |all, points| all + points);
        let light = imaging.blur.apply_array(&scene)?;
        Self::of_tiles(picture, prior, &imaging.margins, Some([&scene, &light]), watch)
    }

    /// `earlier` is a scene, and its image under the grid of PSFs.
    fn of_tiles(
        picture: &Picture,
        prior: &Prior,
        margins: &[(usize, usize)],
        earlier: Option<[&ArrayD<f64>; 2]>,
        watch: &Watch,
    ) -> Result<Self, Error> {
        let tiling = Tiling::new(picture.signal.shape(), margins, picture.psf.grid_shape());
        let helix = Helix::new(&tiling.patch_shape(), 1, picture.psf);
        let zeros = || ArrayD::zeros(tiling.grid.clone());
        let dual = |(transform, _)| {
            let bands = helix.stencil(transform, &picture.spacing)?.bands.len();
            Ok(ArrayD::zeros([&[bands], &tiling.grid[..]].concat()))
        };
        let duals = prior.transforms().map(dual).collect::<Result<_, Error>>()?;
        let points = (prior.is_extended() && prior.points > 0.0).then(zeros);
        let pilot = Mutex::new(Self { scene: zeros(), weights: zeros() + 1.0, points, duals });
        // Two tiles are solved at the price of one, if they have one PSF.
        let varies = picture.psf.grid_shape().is_some();
        tiling.tiles().par_chunks(if varies { 1 } else { 2 }).try_for_each(|pair| -> Result<(), Error> {
            if watch.is_stopped() {
                return Ok(());
            }
            let mut patches: Vec<Patch> =
                pair.iter().map(|tile| Patch::new(picture, &tile.window, &tiling.margins)).collect();
            let psf = varies.then(|| picture.psf.within(&tiling.shape, &pair[0].own(&tiling)));
            if let Some((psf, earlier)) = psf.as_ref().zip(earlier) {
                tiling.correct(&mut patches[0], &pair[0], psf, earlier)?;
            }
            let local = psf.map(|psf| Helix::new(&tiling.patch_shape(), 1, &psf));
            let helix = local.as_ref().unwrap_or(&helix);
            let stage = Stage::new(helix, picture, [&patches[..1], &patches[patches.len() - 1..]]);
            let rough = restore(&stage, prior, watch)?;
            pilot.lock().expect("no tile panics").take(&rough, helix, pair);
            Ok(())
        })?;
        Ok(pilot.into_inner().expect("no tile panics"))
    }

    /// Copies in the cores of the tiles that `rough` has solved.
    fn take(&mut self, rough: &Rough, helix: &Helix, tiles: &[Tile]) {
        let copy = |mut to: ArrayViewMutD<f64>, line: &[f32]| {
            for (lane, tile) in tiles.iter().enumerate() {
                let patch = helix.unwind(line, lane);
                let core = patch.slice_each_axis(at(&tile.core));
                let mut place = to.slice_each_axis_mut(at(&tile.place));
                place.zip_mut_with(&core, |to, &value| *to = f64::from(value));
            }
        };
        if let Some([scene, weights]) = rough.extended() {
            copy(self.scene.view_mut(), scene);
            copy(self.weights.view_mut(), weights);
            let bands = self.duals.iter_mut().flat_map(|dual| dual.outer_iter_mut());
            bands.zip(rough.duals()).for_each(|(to, band)| copy(to, &band));
        }
        match (rough.points(), &mut self.points) {
            (Some((points, _)), Some(to)) => copy(to.view_mut(), &points),
            (Some((points, weights)), None) => {
                copy(self.scene.view_mut(), &points);
                copy(self.weights.view_mut(), &weights);
            }
            (None, _) => {}
        }
    }
}

fn restore<'a>(stage: &'a Stage<'a>, prior: &Prior, watch: &Watch) -> Result<Rough<'a>, Error> {
    let mut rough = Rough::new(stage, prior.is_extended());
    let plain =
        prior.relief.map_or(*prior, |_| Prior { relief: None, ..prior.scaled(RELIEF_FACTOR.recip()) });
    for round in 0..ROUNDS.1 * if prior.points > 0.0 { FOR_POINTS } else { 1 } {
        rough.fit(if round < ROUNDS.0 { &plain } else { prior }, effort(STEPS, stage.helix))?;
        if watch.is_stopped() {
            break;
        }
    }
    Ok(rough)
}

struct Tile {
    /// The data that it sees.
    window: Window,
    /// The part that it is trusted for: within its patch, and within the scene's grid.
    core: Window,
    place: Window,
}

impl Tile {
    /// Its place within the data.
    fn own(&self, tiling: &Tiling) -> Window {
        let within = |a: usize, place: usize| place.saturating_sub(tiling.origin[a]).min(tiling.shape[a]);
        self.place.iter().enumerate().map(|(a, place)| within(a, place.start)..within(a, place.end)).collect()
    }
}

/// Overlapping windows of one shape.
struct Tiling {
    shape: Vec<usize>,
    /// The scene's grid, and where the data start in it.
    grid: Vec<usize>,
    origin: Vec<usize>,
    counts: Vec<usize>,
    overlaps: Vec<usize>,
    sides: Vec<usize>,
    /// Those of a patch.
    margins: Margins,
}

impl Tiling {
    fn new(shape: &[usize], margins: &[(usize, usize)], cells: Option<&[usize]>) -> Self {
        let along = |rule: &dyn Fn(usize) -> usize| (0..shape.len()).map(rule).collect::<Vec<_>>();
        let side = SIDES[shape.iter().filter(|&&len| len > 1).count().clamp(1, SIDES.len()) - 1];
        let overlaps = along(&|a| margins[a].0.max(margins[a].1) + OVERLAP);
        let mut counts = along(&|a| (shape[a] / side.max(OVERLAPS_PER_SIDE * overlaps[a])).max(1));
        for (a, &cells) in cells.unwrap_or_default().iter().enumerate().filter(|(_, cells)| **cells > 1) {
            counts[a] = counts[a].max((TILES_PER_CELL * cells).min(shape[a] / overlaps[a]));
        }
        // A lone tile costs as much as two.
        let longest = (0..shape.len()).max_by_key(|&a| shape[a] / overlaps[a]).unwrap_or(0);
        if counts.iter().all(|&count| count == 1)
            && shape[longest] >= 2 * OVERLAPS_PER_SIDE * overlaps[longest]
        {
            counts[longest] = 2;
        }
        let sides =
            along(&|a| shape[a].min(shape[a].div_ceil(counts[a]) + (counts[a] - 1).min(2) * overlaps[a]));
        Self {
            shape: shape.into(),
            grid: along(&|a| margins[a].0 + shape[a] + margins[a].1),
            origin: along(&|a| margins[a].0),
            margins: with_room(margins, &sides),
            counts,
            overlaps,
            sides,
        }
    }

    fn patch_shape(&self) -> Vec<usize> {
        self.sides.iter().zip(&self.margins).map(|(side, margin)| margin.0 + side + margin.1).collect()
    }

    /// Makes the patch of `tile` what `psf` would have recorded, if `scene` gave `light`.
    fn correct(
        &self,
        patch: &mut Patch,
        tile: &Tile,
        psf: &Psf,
        [scene, light]: [&ArrayD<f64>; 2],
    ) -> Result<(), Error> {
        let along =
            |rule: &dyn Fn(usize) -> Range<usize>| (0..self.shape.len()).map(rule).collect::<Window>();
        let seen = along(&|a| tile.window[a].start..tile.window[a].end + self.grid[a] - self.shape[a]);
        let scene = scene.slice_each_axis(at(&seen));
        let local = psf.blur(scene.shape(), None, Boundary::Zero)?.apply_array(&scene)?;
        let [in_local, in_patch] = [
            along(&|a| self.origin[a]..self.origin[a] + self.sides[a]),
            along(&|a| self.margins[a].0..self.margins[a].0 + self.sides[a]),
        ];
        let mut signal = patch.signal.slice_each_axis_mut(at(&in_patch));
        signal += &local.slice_each_axis(at(&in_local));
        signal -= &light.slice_each_axis(at(&tile.window));
        Ok(())
    }

    fn tiles(&self) -> Vec<Tile> {
        let tile = |cell: &[usize]| {
            let mut tile = Tile { window: Vec::new(), core: Vec::new(), place: Vec::new() };
            for (a, &k) in cell.iter().enumerate() {
                let edge = |k: usize| k * self.shape[a] / self.counts[a];
                let start = edge(k).saturating_sub(self.overlaps[a]).min(self.shape[a] - self.sides[a]);
                let first = if k == 0 { 0 } else { self.origin[a] + edge(k) };
                let last = if k + 1 == self.counts[a] { self.grid[a] } else { self.origin[a] + edge(k + 1) };
                let in_patch = |place: usize| place + self.margins[a].0 - self.origin[a] - start;
                tile.window.push(start..start + self.sides[a]);
                tile.core.push(in_patch(first)..in_patch(last));
                tile.place.push(first..last);
            }
            tile
        };
        ndarray::indices(&self.counts[..]).into_iter().map(|cell| tile(cell.slice())).collect()
    }
}
