//! A rough scene of the whole frame. It sets the weights that adapt to the scene, and starts the certified solve.

mod tiling;

use std::sync::Mutex;

use ndarray::{ArrayD, ArrayViewMutD};
use rayon::prelude::*;

use self::tiling::{Tile, Tiling};
use super::Prior;
use super::imaging::Imaging;
use super::picture::Picture;
use super::rough::{Helix, Patch, Rough, Stage};
use super::watch::Watch;
use super::window::at;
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
