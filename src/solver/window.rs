//! One window of the grid: which entries it solves for, their Gram matrix, and the solve.

use crate::math::grid::{Grid, Position, combine, minus, plus};
use crate::math::vector::{gather, larger};
use crate::model::Point;
use crate::model::penalties::Strength;
use crate::model::penalties::entrywise::Entrywise;
use crate::probe::patches::Patches;
use crate::probe::stencil::{Stencil, Table};
use crate::system::pivoting::{self, Gram, Pivoting};

/// Entries at zero that a window considers: this many, and this many more for each non-zero one.
const CANDIDATES: (f64, f64) = (24.0, 1.5);
/// An entry is a candidate if its descent rate is within this share of `λ` of being positive.
const NEAR_VIOLATION: f64 = 0.2;
/// Pivoting steps allowed for each member of a window.
const STEPS_PER_MEMBER: usize = 4;

/// A box on the grid, which may wrap around its edges.
pub(super) struct Region {
    pub corner: Position,
    pub extent: Grid,
}

/// What all windows of a round share.
pub(super) struct Shared<'a> {
    pub stencil: &'a Stencil,
    pub table: &'a Table,
    pub penalty: &'a Entrywise,
    pub strength: Strength,
    pub point: &'a Point,
    /// The descent rate that a solved window may keep.
    pub tolerance: f64,
}

/// The entries that a window solves for, with their positions within it.
pub(super) struct Window {
    pub indices: Vec<usize>,
    positions: Vec<Position>,
    /// How many are non-zero, and how many others would move.
    support: usize,
    violators: usize,
}

impl Window {
    /// The non-zero entries of a region and its best candidates, or `None` if it is solved already.
    pub fn choose(shared: &Shared<'_>, &Region { corner, extent }: &Region, rates: &[f64]) -> Option<Self> {
        let (grid, x) = (shared.stencil.grid, &shared.point.x);
        let nearness = NEAR_VIOLATION * shared.strength.lambda;
        let (mut members, mut candidates, mut worst) = (Vec::new(), Vec::new(), 0.0);
        for [plane, row, _] in Grid([extent.0[0], extent.0[1], 1]).positions() {
            let start = grid.wrapped_index([corner[0] + plane, corner[1] + row, 0]);
            for column in 0..extent.0[2] {
                let along = corner[2] + column;
                let index = start + (along - if along >= grid.0[2] { grid.0[2] } else { 0 }) as usize;
                worst = larger(worst, rates[index]);
                if x[index] != 0.0 {
                    members.push((index, [plane, row, column]));
                } else if rates[index] > -nearness {
                    candidates.push((index, [plane, row, column]));
                }
            }
        }
        if worst <= shared.tolerance {
            return None;
        }
        let room = (CANDIDATES.0 + CANDIDATES.1 * members.len() as f64) as usize;
        if candidates.len() > room {
            candidates.select_nth_unstable_by(room, |a, b| rates[b.0].total_cmp(&rates[a.0]));
            candidates.truncate(room);
        }
        let (support, violators) =
            (members.len(), candidates.iter().filter(|&&(i, _)| rates[i] > shared.tolerance).count());
        let (indices, positions) = members.into_iter().chain(candidates).unzip();
        Some(Self { indices, positions, support, violators })
    }

    /// An estimate of the work of [`Self::solve`].
    pub fn cost(&self) -> f64 {
        pivoting::cost(self.indices.len(), self.support, self.violators)
    }

    /// The members' new values, with the steps and work that they took.
    pub fn solve(&self, shared: &Shared<'_>, patches: Option<&Patches>) -> (Vec<f64>, usize, f64) {
        let &Shared { stencil, table, penalty, strength, point, tolerance } = shared;
        let gram = LocalGram {
            stencil,
            table,
            positions: &self.positions,
            keys: self.positions.iter().map(|&position| table.key(position)).collect(),
            patches: self.indices.iter().map(|&index| patches?.get(index)).collect(),
        };
        let entries: Vec<_> = self.indices.iter().map(|&i| penalty.entry(i)).collect();
        let (x, gradient) = (gather(&point.x, &self.indices), gather(&point.gradient, &self.indices));
        let mut pivoting = Pivoting::new(&gram, &entries, strength, x, gradient);
        pivoting.advance(tolerance, STEPS_PER_MEMBER * entries.len());
        (pivoting.x, pivoting.steps, pivoting.work)
    }
}

/// The Gram matrix of a window's members.
struct LocalGram<'a> {
    stencil: &'a Stencil,
    table: &'a Table,
    positions: &'a [Position],
    keys: Vec<isize>,
    /// A member's probed column, where the stencil is wrong about it.
    patches: Vec<Option<&'a [f32]>>,
}

impl LocalGram<'_> {
    fn probed(&self, patch: &[f32], i: usize, j: usize) -> f64 {
        let (reach, grid) = (self.stencil.reach, self.stencil.grid);
        let mut offset = minus(self.positions[i], self.positions[j]);
        if self.stencil.periodic {
            offset = combine(offset, grid.0, |at, len| {
                at - len * (isize::from(2 * at >= len) - isize::from(2 * at < -len))
            });
        }
        Grid::around(reach)
            .index(plus(offset, reach))
            .map_or(0.0, |at| f64::from(patch[at]) * self.table.between(0, 0))
    }
}

impl Gram for LocalGram<'_> {
    fn diagonal(&self, j: usize) -> f64 {
        self.patches[j].map_or(self.table.between(0, 0), |patch| self.probed(patch, j, j))
    }

    fn append_column(&self, j: usize, out: &mut Vec<f64>) {
        match self.patches[j] {
            Some(patch) => out.extend((0..self.keys.len()).map(|i| self.probed(patch, i, j))),
            None => out.extend(self.keys.iter().map(|&key| self.table.between(key, self.keys[j]))),
        }
    }
}
