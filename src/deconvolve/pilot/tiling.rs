//! The tiles of a pilot, which are small enough to stay in cache.

use std::ops::Range;

use ndarray::{ArrayD, Dimension};
use ssnal_operators::Boundary;

use crate::deconvolve::rough::{Margins, Patch, with_room};
use crate::deconvolve::window::{Window, at};
use crate::{Error, Psf};

/// The side of a tile by the number of axes. It keeps the work in cache, and the cores busy.
const SIDES: [usize; 3] = [1 << 16, 256, 96];
/// Tiles overlap by the margin and this many pixels, on each side.
const OVERLAP: usize = 6;
/// A tile's side is at least this many overlaps.
const OVERLAPS_PER_SIDE: usize = 8;
/// A tile has one PSF, so there are this many along each cell of a grid of PSFs.
const TILES_PER_CELL: usize = 2;

pub struct Tile {
    /// The data that it sees.
    pub window: Window,
    /// The part that it is trusted for: within its patch, and within the scene's grid.
    pub core: Window,
    pub place: Window,
}

impl Tile {
    /// Its place within the data.
    pub fn own(&self, tiling: &Tiling) -> Window {
        let within = |a: usize, place: usize| place.saturating_sub(tiling.origin[a]).min(tiling.shape[a]);
        self.place.iter().enumerate().map(|(a, place)| within(a, place.start)..within(a, place.end)).collect()
    }
}

/// Overlapping windows of one shape.
pub struct Tiling {
    pub shape: Vec<usize>,
    /// The scene's grid, and where the data start in it.
    pub grid: Vec<usize>,
    origin: Vec<usize>,
    counts: Vec<usize>,
    overlaps: Vec<usize>,
    sides: Vec<usize>,
    /// Those of a patch.
    pub margins: Margins,
}

impl Tiling {
    pub fn new(shape: &[usize], margins: &[(usize, usize)], cells: Option<&[usize]>) -> Self {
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

    pub fn patch_shape(&self) -> Vec<usize> {
        self.sides.iter().zip(&self.margins).map(|(side, margin)| margin.0 + side + margin.1).collect()
    }

    /// Makes the patch of `tile` what `psf` would have recorded, if `scene` gave `light`.
    pub fn correct(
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

    pub fn tiles(&self) -> Vec<Tile> {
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
