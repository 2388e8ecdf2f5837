//! Where a round's windows lie: a lattice of boxes with margins between them, which shifts and grows.

use std::array::from_fn;
use std::sync::Arc;

use super::local::Region;
use crate::math::grid::{AXES, Grid, Position};
use crate::math::vector::spread_share;
use crate::probe::stencil::Stencil;

/// A window's first side, in widths of the stencil.
const FIRST_SIDE: f64 = 5.0;

pub(super) struct Tiling {
    stencil: Arc<Stencil>,
    /// A window's side on each axis, before it is fitted to the grid.
    sides: [f64; AXES],
    shifts: usize,
}

impl Tiling {
    pub fn new(stencil: Arc<Stencil>) -> Self {
        let sides = stencil.width.map(|width| (FIRST_SIDE * width as f64).max(1.0));
        Self { stencil, sides, shifts: 0 }
    }

    /// Moves the margins elsewhere.
    pub fn shift(&mut self) {
        self.shifts += 1;
    }

    /// Multiplies a window's volume by `factor`.
    pub fn grow(&mut self, factor: f64) {
        let Stencil { reach, grid, .. } = *self.stencil;
        let is_open = |a: usize| reach[a] > 0 && (factor < 1.0 || self.sides[a] < grid.0[a] as f64);
        let open: Vec<usize> = (0..AXES).filter(|&a| is_open(a)).collect();
        open.iter().for_each(|&a| self.sides[a] *= factor.powf((open.len() as f64).recip()));
    }

    /// The stretches `start..end` of this round's windows along one axis. Where the stencil is periodic,
    /// the last may run past the end of the grid.
    fn stretches(&self, axis: usize) -> Vec<(isize, isize)> {
        let len = self.stencil.grid.0[axis];
        let margin = self.stencil.width[axis];
        if self.sides[axis] + margin as f64 >= len as f64 {
            return vec![(0, len)];
        }
        let count = (len as f64 / (self.sides[axis] + margin as f64)).ceil() as isize;
        let shift = spread_share(self.shifts);
        let edge = |k: isize| ((k as f64 + shift) * len as f64 / count as f64).floor() as isize;
        let stretch = |k| (edge(k), (edge(k + 1) - margin).max(edge(k) + 1));
        match self.stencil.periodic {
            true => (0..count).map(stretch).collect(),
            false => (-1..count)
                .map(stretch)
                .map(|(from, to)| (from.max(0), to.min(len)))
                .filter(|(a, b)| a < b)
                .collect(),
        }
    }

    pub fn regions(&self) -> Vec<Region> {
        let stretches: [_; AXES] = from_fn(|axis| self.stretches(axis));
        let region = |at: Position| {
            let stretch: [_; AXES] = from_fn(|axis| stretches[axis][at[axis] as usize]);
            Region {
                corner: stretch.map(|(from, _)| from),
                extent: Grid(stretch.map(|(from, to)| to - from)),
            }
        };
        Grid(from_fn(|axis| stretches[axis].len() as isize)).positions().map(region).collect()
    }
}
