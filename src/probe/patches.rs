//! Single columns of the Gram matrix, where the stencil does not hold.
//!
//! A column of `AᵀA` is confined to a patch around its own position. So one product with a comb of
//! far-apart spikes gives many columns at once.

use std::collections::HashMap;
use std::sync::Arc;

use super::stencil::Stencil;
use crate::math::grid::{AXES, Grid, Position, combine, minus, plus};
use crate::model::metered::{Metered, Step};

/// Probed patches by the index of their column. Each is laid out on `Grid::around(stencil.reach)`.
#[derive(Clone, Default)]
pub(crate) struct Patches {
    patches: HashMap<usize, Arc<[f32]>>,
}

impl Patches {
    pub fn get(&self, index: usize) -> Option<&[f32]> {
        self.patches.get(&index).map(|patch| &patch[..])
    }

    /// Groups those of `indices` that need a patch into combs, or `None` if they would not fit in memory.
    pub fn plan(&self, operator: &Metered, stencil: &Stencil, indices: &[usize]) -> Option<Vec<Vec<usize>>> {
        let wanted = |&index: &usize| !stencil.is_exact_at(index) && !self.patches.contains_key(&index);
        let wanted: Vec<usize> = indices.iter().copied().filter(wanted).collect();
        let bytes =
            (self.patches.len() + wanted.len()) * Grid::around(stencil.reach).len() * size_of::<f32>();
        (bytes <= operator.settings.memory_budget).then(|| pack(stencil, &wanted))
    }

    /// Probes the columns of each comb: two applications a comb.
    pub fn probe(&mut self, operator: &mut Metered, stencil: &Stencil, combs: &[Vec<usize>]) -> Step {
        let (layout, peak) = (Grid::around(stencil.reach), stencil.peak());
        for comb in combs {
            let mut spikes = vec![0.0; stencil.grid.len()];
            comb.iter().for_each(|&index| spikes[index] = 1.0);
            let response = operator.gram_times(&spikes)?;
            for &index in comb {
                let corner = minus(stencil.grid.position(index), stencil.reach);
                let value = |at| stencil.index(plus(corner, at)).map_or(0.0, |i| (response[i] / peak) as f32);
                self.patches.insert(index, layout.positions().map(value).collect());
            }
        }
        Ok(())
    }
}

/// Puts each index into the first comb in which its patch overlaps no other.
fn pack(stencil: &Stencil, indices: &[usize]) -> Vec<Vec<usize>> {
    let span = Grid::around(stencil.reach).0;
    // Cells are at least one span wide, so overlapping patches are in adjacent cells.
    let cells = Grid(combine(stencil.grid.0, span, |len, span| (len / span).max(1)));
    let mut placed: Vec<Vec<(Position, usize)>> = vec![Vec::new(); cells.len()];
    let mut combs: Vec<Vec<usize>> = Vec::new();
    for &index in indices {
        let position = stencil.grid.position(index);
        let cell: Position = std::array::from_fn(|a| position[a] * cells.0[a] / stencil.grid.0[a]);
        let overlaps = |other: Position| {
            (0..AXES).all(|a| {
                let apart = (position[a] - other[a]).abs();
                apart < span[a] || (stencil.periodic && stencil.grid.0[a] - apart < span[a])
            })
        };
        let mut taken = vec![false; combs.len() + 1];
        let adjacent = cells.0.map(|count| isize::from(count > 1));
        for step in Grid::around(adjacent).positions() {
            for &(other, comb) in &placed[cells.wrapped_index(plus(cell, minus(step, adjacent)))] {
                taken[comb] |= overlaps(other);
            }
        }
        let comb = taken.iter().position(|&taken| !taken).expect("a new comb is free");
        if comb == combs.len() {
            combs.push(Vec::new());
        }
        combs[comb].push(index);
        placed[cells.flat(cell) as usize].push((position, comb));
    }
    combs
}
