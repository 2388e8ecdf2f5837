//! Exact Gram columns where the stencil is wrong, as it is near a border.
//!
//! A blur's Gram column is a small patch around its entry, so one probe with many spikes far apart gives many.

use std::collections::HashMap;

use ssnal_operators::Boundary;

use super::stencil::Stencil;
use crate::Error;
use crate::math::grid::{AXES, Grid, Position, combine, minus, plus};
use crate::math::vector::norm_squared;
use crate::oracle::{Oracle, Step};

/// A patch ends where the stencil falls below this share of its peak.
const PATCH_EDGE: f64 = 1e-4;
/// The stencil is wrong at an entry if it misses the response to noise there by this share of the typical response.
const WRONG: f64 = 0.007;
/// Probes that a round may make for violators alone. Most of those never join, so more are wasted.
const VIOLATOR_PROBES: usize = 2;

pub(crate) struct Patches {
    grid: Grid,
    reach: Position,
    /// Where the stencil is wrong.
    is_off: Vec<bool>,
    /// Each probed column on `Grid::around(reach)`, in units of `peak`. Its edge is a far larger error than
    /// single precision.
    columns: HashMap<usize, Vec<f32>>,
    peak: f64,
}

/// Entries whose patches do not overlap.
pub(crate) struct Comb {
    pub indices: Vec<usize>,
    /// The spike in each cell of a coarse grid. A cell is as large as a patch, so it has room for one.
    cells: Vec<Option<Position>>,
}

impl Patches {
    /// For a stencil that does not wrap around. It takes no application.
    pub fn new(stencil: &Stencil) -> Result<Self, Error> {
        let (grid, misses) = (stencil.grid, stencil.misses(Boundary::Zero)?);
        let limit = WRONG * (norm_squared(&stencil.noise_response) / grid.len() as f64).sqrt();
        let mut is_off = vec![false; grid.len()];
        // A miss is random, and passes through zero here and there. So it also marks the entries around it.
        let steps: [Position; AXES] = std::array::from_fn(|axis| {
            std::array::from_fn(|a| if a == axis { (stencil.width[a] + 1) / 2 } else { 0 })
        });
        for index in (0..grid.len()).filter(|&i| misses[i].abs() > limit) {
            let at = grid.position(index);
            let around = steps.into_iter().flat_map(|step| [plus(at, step), minus(at, step)]);
            around.filter_map(|other| grid.index(other)).chain([index]).for_each(|i| is_off[i] = true);
        }
        Ok(Self {
            grid,
            reach: stencil.reach_of(PATCH_EDGE),
            is_off,
            peak: stencil.peak(),
            columns: HashMap::new(),
        })
    }

    /// Whether the stencil is wrong at this entry, and it has no patch yet.
    pub fn lacks(&self, index: usize) -> bool {
        self.is_off[index] && !self.columns.contains_key(&index)
    }

    /// Probes for all of `needed`, and for as many of `wanted`, in order, as fit in beside them.
    pub fn plan(&self, needed: &[usize], wanted: &[usize]) -> Vec<Comb> {
        let side = Grid::around(self.reach).0;
        let cells = Grid(combine(self.grid.0, side, |len, side| len / side + 1));
        let mut probes: Vec<Comb> = Vec::new();
        for (k, &index) in needed.iter().chain(wanted).enumerate() {
            let at = self.grid.position(index);
            let cell = combine(at, side, |at, side| at / side);
            let around = Grid(cells.0.map(|len| if len > 1 { 3 } else { 1 }));
            let overlaps = |other: Position| (0..AXES).all(|a| (other[a] - at[a]).abs() < side[a]);
            let has_room = |probe: &Comb| {
                let near =
                    around.positions().filter_map(|to| cells.index(plus(cell, minus(to, around.center()))));
                !near.filter_map(|cell| probe.cells[cell]).any(overlaps)
            };
            let place = probes.iter().position(has_room).unwrap_or(probes.len());
            if place == probes.len() && (k < needed.len() || place < VIOLATOR_PROBES) {
                probes.push(Comb { indices: Vec::new(), cells: vec![None; cells.len()] });
            }
            if let Some(probe) = probes.get_mut(place) {
                probe.indices.push(index);
                probe.cells[cells.flat(cell) as usize] = Some(at);
            }
        }
        probes
    }

    /// The bytes that all patches take once there are `added` more.
    pub fn room_for(&self, added: usize) -> usize {
        (self.columns.len() + added).saturating_mul(Grid::around(self.reach).len() * size_of::<f32>())
    }

    /// Forgets the patches of entries that are zero in `x`.
    pub fn forget_idle(&mut self, x: &[f64]) {
        self.columns.retain(|&index, _| x[index] != 0.0);
    }

    /// Two applications for each probe.
    pub fn fetch(&mut self, oracle: &mut Oracle, probes: &[Comb]) -> Step {
        let (grid, patch) = (self.grid, Grid::around(self.reach));
        for probe in probes {
            let mut spikes = vec![0.0; grid.len()];
            probe.indices.iter().for_each(|&index| spikes[index] = 1.0);
            let response = oracle.gram_times(&spikes)?;
            for &index in &probe.indices {
                let corner = minus(grid.position(index), self.reach);
                let value = |at| {
                    grid.index(plus(corner, at)).map_or(0.0, |other| (response[other] / self.peak) as f32)
                };
                self.columns.insert(index, patch.positions().map(value).collect());
            }
        }
        Ok(())
    }

    /// The patches of `indices`, unless none of them has one.
    pub fn of(&self, indices: &[usize]) -> Option<LocalPatches<'_>> {
        let member =
            |&index: &usize| (self.grid.position(index), self.columns.get(&index).map(Vec::as_slice));
        let members = || LocalPatches {
            reach: self.reach,
            peak: self.peak,
            members: indices.iter().map(member).collect(),
        };
        indices.iter().any(|&index| self.is_off[index]).then(members)
    }
}

/// Some entries' positions, each with its patch if it has one.
pub(crate) struct LocalPatches<'a> {
    reach: Position,
    peak: f64,
    members: Vec<(Position, Option<&'a [f32]>)>,
}

impl LocalPatches<'_> {
    /// The Gram entry of members `i` and `j`, if the patch of either holds it.
    #[inline]
    pub fn between(&self, i: usize, j: usize) -> Option<f64> {
        let ((from, own), (to, other)) = (self.members[i], self.members[j]);
        let patch = Grid::around(self.reach);
        let place = patch.index(plus(self.reach, minus(to, from)))?;
        let read =
            |values: Option<&[f32]>, place: usize| values.map(|values| self.peak * f64::from(values[place]));
        match (read(own, place), read(other, patch.len() - 1 - place)) {
            (Some(one), Some(two)) => Some(0.5 * (one + two)),
            (one, two) => one.or(two),
        }
    }
}

#[cfg(test)]
mod tests {
    use ssnal_operators::convolution;

    use super::*;
    use crate::probe::Probes;
    use crate::{Psf, Settings};

    #[test]
    fn patches_probed_together_equal_columns_probed_alone() {
        let psf = Psf::gaussian(&[1.0, 1.3]).unwrap();
        let blur = convolution(&[50, 61], psf.values(), Boundary::Symmetric).unwrap();
        let oracle = &mut Oracle::new(blur, &Settings::default());
        let stencil = Probes::default().stencil(oracle).ok().flatten().unwrap();
        let mut patches = Patches::new(&stencil).unwrap();
        assert!(patches.lacks(0) && !patches.lacks(stencil.grid.flat(stencil.grid.center()) as usize));

        let edge: Vec<usize> = (0..2 * 61).collect();
        let probes = patches.plan(&edge, &[]);
        assert!(probes.len() < edge.len() / 3 && patches.fetch(oracle, &probes).is_ok());
        let members: Vec<usize> = (0..4 * 61).collect();
        let local = patches.of(&members).unwrap();
        for &j in &edge {
            let spike: Vec<f64> = (0..stencil.grid.len()).map(|i| f64::from(i == j)).collect();
            let column = oracle.gram_times(&spike).ok().unwrap();
            for &i in &members {
                let found = local.between(i, j).unwrap_or(0.0);
                assert!((found - column[i]).abs() <= 4.0 * PATCH_EDGE * stencil.peak(), "{i}, {j}");
            }
        }
    }
}
