//! One window of the grid: which entries it solves for, their Gram matrix, and the solve.

use std::cmp::Reverse;
use std::ops::Range;

use crate::linear::pivoting::{self, Gram, Pivoting};
use crate::math::grid::{Grid, Position};
use crate::math::vector::gather;
use crate::methods::violators::prominence;
use crate::model::Point;
use crate::model::penalties::Strength;
use crate::model::penalties::entrywise::Entrywise;
use crate::probe::patches::{LocalPatches, Patches};
use crate::probe::stencil::{Stencil, Table};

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

impl Region {
    /// Its stretches that are contiguous in memory, each with its first position within the region.
    fn runs(&self, grid: Grid) -> impl Iterator<Item = (Range<usize>, Position)> {
        let (corner, [planes, rows, columns]) = (self.corner, self.extent.0);
        let before_edge = columns.min(grid.0[2] - corner[2] % grid.0[2]);
        Grid([planes, rows, 1 + isize::from(before_edge < columns)]).positions().map(
            move |[plane, row, part]| {
                let (first, len) =
                    if part == 0 { (0, before_edge) } else { (before_edge, columns - before_edge) };
                let start = grid.wrapped_index([corner[0] + plane, corner[1] + row, corner[2] + first]);
                (start..start + len as usize, [plane, row, first])
            },
        )
    }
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

/// The entries that a window solves for, with their keys in the table.
pub(super) struct Window {
    pub indices: Vec<usize>,
    keys: Vec<isize>,
    /// How many are non-zero, and how many others would move.
    support: usize,
    violators: usize,
}

impl Window {
    /// The non-zero entries of a region and its best candidates, or `None` if it is solved already.
    pub fn choose(shared: &Shared<'_>, region: &Region, rates: &[f64]) -> Option<Self> {
        let (grid, tolerance) = (shared.stencil.grid, shared.tolerance);
        let violated = |run: &[f64]| run.iter().fold(false, |any, &rate| any | (rate > tolerance));
        if !region.runs(grid).any(|(indices, _)| violated(&rates[indices])) {
            return None;
        }
        let least_rate = -NEAR_VIOLATION * shared.strength.lambda;
        let (mut members, mut candidates) = (Vec::new(), Vec::new());
        for (indices, first) in region.runs(grid) {
            for (index, key) in
                indices.zip(shared.table.key(first)..).filter(|&(i, _)| rates[i] >= least_rate)
            {
                if shared.point.x[index] != 0.0 { &mut members } else { &mut candidates }.push((index, key));
            }
        }
        let room = (CANDIDATES.0 + CANDIDATES.1 * members.len() as f64) as usize;
        if candidates.len() > room {
            let rank = |i: usize| (rates[i] - least_rate) * prominence(grid, rates, i);
            // The bits of numbers that are not negative are ordered as the numbers are.
            let mut ranked: Vec<_> =
                candidates.iter().map(|&member| (rank(member.0).to_bits(), member)).collect();
            ranked.select_nth_unstable_by_key(room, |&(rank, _)| Reverse(rank));
            candidates = ranked[..room].iter().map(|&(_, member)| member).collect();
        }
        let (support, violators) =
            (members.len(), candidates.iter().filter(|&&(i, _)| rates[i] > shared.tolerance).count());
        let (indices, keys) = members.into_iter().chain(candidates).unzip();
        Some(Self { indices, keys, support, violators })
    }

    /// Its non-zero members, and the others.
    pub fn members(&self) -> (&[usize], &[usize]) {
        self.indices.split_at(self.support)
    }

    /// Drops the members that have no true Gram column. They must be at zero.
    pub fn keep_known(&mut self, patches: &Patches) {
        let known = self.indices.iter().zip(&self.keys).filter(|&(&index, _)| !patches.lacks(index));
        (self.indices, self.keys) = known.unzip();
    }

    /// An estimate of the work of [`Self::solve`].
    pub fn cost(&self) -> f64 {
        pivoting::cost(self.indices.len(), self.support, self.violators)
    }

    /// The members' new values, with the steps and work that they took.
    ///
    /// `scales` holds the factor on each column for the loss's curvature, unless it is squared. `longest_step` is the
    /// squared length of a step whose rounding alone would outweigh the objective.
    pub fn solve(
        &self,
        shared: &Shared<'_>,
        patches: Option<&Patches>,
        scales: Option<&[f64]>,
        longest_step: f64,
    ) -> (Vec<f64>, usize, f64) {
        let &Shared { table, penalty, strength, point, tolerance, .. } = shared;
        let gram = LocalGram {
            table,
            keys: &self.keys,
            layers: self.indices.iter().map(|&index| shared.stencil.layer_of(index)).collect(),
            patches: patches.and_then(|patches| patches.of(&self.indices)),
            scales: scales.map(|scales| gather(scales, &self.indices)),
        };
        let entries: Vec<_> = self.indices.iter().map(|&i| penalty.entry(i)).collect();
        let (x, gradient) = (gather(&point.x, &self.indices), gather(&point.gradient, &self.indices));
        let mut pivoting = Pivoting::new(&gram, &entries, strength, x, gradient);
        pivoting.advance(tolerance, STEPS_PER_MEMBER * entries.len());
        // A stencil that rounding has made indefinite has no minimum.
        let length: f64 = self.indices.iter().zip(&pivoting.x).map(|(&i, x)| (x - point.x[i]).powi(2)).sum();
        let x = if length <= longest_step { pivoting.x } else { gather(&point.x, &self.indices) };
        (x, pivoting.steps, pivoting.work)
    }
}

/// The Gram matrix of a window's members, as the patches give it, and otherwise the stencil.
struct LocalGram<'a> {
    table: &'a Table,
    keys: &'a [isize],
    layers: Vec<usize>,
    patches: Option<LocalPatches<'a>>,
    scales: Option<Vec<f64>>,
}

impl Gram for LocalGram<'_> {
    fn diagonal(&self, j: usize) -> f64 {
        let patched = self.patches.as_ref().and_then(|patches| patches.between(j, j));
        patched.unwrap_or(self.table.between(0, 0, self.layers[j]))
            * self.scales.as_ref().map_or(1.0, |scales| scales[j] * scales[j])
    }

    fn append_column(&self, j: usize, out: &mut Vec<f64>) {
        let (table, own, layer) = (self.table, self.keys[j], self.layers[j]);
        out.extend(self.keys.iter().map(move |&key| table.between(key, own, layer)));
        let start = out.len() - self.keys.len();
        if let Some(patches) = &self.patches {
            for (i, entry) in out[start..].iter_mut().enumerate() {
                *entry = patches.between(i, j).unwrap_or(*entry);
            }
        }
        if let Some(scales) = &self.scales {
            out[start..].iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale * scales[j]);
        }
    }
}
