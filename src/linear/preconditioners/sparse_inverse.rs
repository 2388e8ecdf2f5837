//! A factorised sparse approximate inverse `FᵀF` of the stencil's Gram matrix on a face.
//!
//! Row `i` of `F` lives on `i` and its most correlated earlier neighbours. With `L Lᵀ` the Gram matrix
//! of those few, the row is `L⁻ᵀ e_last`. `FᵀF` is positive definite whatever the stencil's faults.
//!
//! Kolotilina and Yeremin, *Factorized sparse approximate inverse preconditionings I* (1993).

use std::array::from_fn;

use rayon::prelude::*;

use super::Preconditioner;
use crate::math::grid::{AXES, Position, combine, plus};
use crate::math::vector::vectorized;
use crate::probe::stencil::{Stencil, Table};

/// Entries in a row of `F`. More cut the CG steps further, at a cubic cost to build.
const ROW: usize = 8;
/// Rows that are factored side by side, one in each vector lane.
const BATCH: usize = 32;
/// Added to the diagonal, as a share of it. It keeps `F` from amplifying directions that the next
/// change of face removes anyway.
const RIDGE: f64 = 1e-6;
/// The further share for each unit of the stencil's error.
const RIDGE_PER_ERROR: f64 = 1e-2;
/// Nanoseconds to build one row.
pub(crate) const ROW_COST: f64 = 150.0;
/// Batches in one parallel task.
const TASK_BATCHES: usize = 8;

/// One number for each row of a batch.
type Lanes = [f64; BATCH];

/// The row's own entry comes last. A row with few neighbours starts with zeros.
#[derive(Clone, Copy, Default)]
struct Row {
    places: [u32; ROW],
    values: [f64; ROW],
}

pub(crate) struct SparseInverse {
    rows: Vec<Row>,
}

impl SparseInverse {
    /// For the Gram matrix of `indices`, with `added(k)` on the diagonal at place `k`.
    pub fn new(stencil: &Stencil, indices: &[usize], added: impl Fn(usize) -> f64 + Sync) -> Self {
        let neighbours = Neighbours::new(stencil, indices);
        let ridge = (RIDGE + RIDGE_PER_ERROR * stencil.error) * stencil.peak();
        let mut rows = vec![Row::default(); indices.len()];
        let batches = rows.par_chunks_mut(BATCH).enumerate().with_min_len(TASK_BATCHES);
        batches.for_each(|(batch, rows)| {
            let mut grams = [[[0.0; BATCH]; ROW]; ROW];
            for (lane, row) in rows.iter_mut().enumerate() {
                let place = batch * BATCH + lane;
                let (first, keys) = neighbours.find(indices[place], place as u32, &mut row.places);
                for i in first..ROW {
                    (first..=i)
                        .for_each(|j| grams[i][j][lane] = neighbours.table.between(keys[i], keys[j], 0));
                    grams[i][i][lane] += added(row.places[i] as usize);
                }
            }
            let solutions = last_columns(&mut grams, ridge, stencil.peak() + ridge);
            rows.iter_mut().enumerate().for_each(|(lane, row)| row.values = from_fn(|i| solutions[i][lane]));
        });
        Self { rows }
    }
}

impl Preconditioner for SparseInverse {
    /// `v ← FᵀF v`.
    fn apply(&self, v: &mut [f64]) {
        let product = |row: &Row| (0..ROW).map(|k| v[row.places[k] as usize] * row.values[k]).sum();
        let products: Vec<f64> = self.rows.iter().map(product).collect();
        v.fill(0.0);
        for (row, product) in self.rows.iter().zip(products) {
            (0..ROW)
                .filter(|&k| row.values[k] != 0.0)
                .for_each(|k| v[row.places[k] as usize] += product * row.values[k]);
        }
    }
}

/// Finds an entry's most correlated earlier neighbours on the face.
struct Neighbours<'a> {
    stencil: &'a Stencil,
    /// Each entry's place on the face, or `u32::MAX`.
    places: Vec<u32>,
    /// The offsets that lead backwards in memory, each with its step there and its key in `table`.
    offsets: Vec<(Position, isize, isize)>,
    reach: Position,
    table: Table,
}

impl<'a> Neighbours<'a> {
    fn new(stencil: &'a Stencil, indices: &[usize]) -> Self {
        let mut places = vec![u32::MAX; stencil.grid.len()];
        indices.iter().zip(0..).for_each(|(&index, place)| places[index] = place);
        let reach =
            stencil.neighbours.iter().fold([0; AXES], |far, &at| combine(far, at, |a, b| a.max(b.abs())));
        let table = stencil.table(reach.map(|reach| 2 * reach));
        let offsets =
            stencil.neighbours.iter().map(|&offset| (offset, stencil.grid.flat(offset), table.key(offset)));
        Self { stencil, places, offsets: offsets.filter(|&(_, step, _)| step < 0).collect(), reach, table }
    }

    /// Fills `places` from its end. Returns where they start, and their keys.
    fn find(&self, index: usize, place: u32, places: &mut [u32; ROW]) -> (usize, [isize; ROW]) {
        let position = self.stencil.grid.position(index);
        let inside =
            (0..AXES).all(|a| (self.reach[a]..self.stencil.grid.0[a] - self.reach[a]).contains(&position[a]));
        let (mut next, mut keys) = (ROW - 2, [0; ROW]);
        places[ROW - 1] = place;
        for &(offset, step, key) in &self.offsets {
            let other = if inside {
                Some(index.wrapping_add_signed(step))
            } else {
                self.stencil.index(plus(position, offset))
            };
            // Written first and kept only if it counts, since a branch here is unpredictable.
            (places[next], keys[next]) = (other.map_or(u32::MAX, |other| self.places[other]), key);
            match next.checked_sub(usize::from(places[next] < place)) {
                Some(free) => next = free,
                None => return (0, keys),
            }
        }
        places[next] = 0;
        (next + 1, keys)
    }
}

/// `L⁻ᵀ e_last` for each lane's `L Lᵀ = gram + ridge · I`, from its lower triangle. Where the stencil makes
/// that indefinite, the offending neighbour is left uncoupled, with `fallback` for its pivot.
#[allow(clippy::needless_range_loop, reason = "the lane indexes several arrays")]
fn last_columns(factor: &mut [[Lanes; ROW]; ROW], ridge: f64, fallback: f64) -> [Lanes; ROW] {
    vectorized(
        #[inline(always)]
        || {
            let mut inverses = [[0.0; BATCH]; ROW];
            for i in 0..ROW {
                for j in 0..=i {
                    let mut entry = factor[i][j];
                    for k in 0..j {
                        for lane in 0..BATCH {
                            entry[lane] -= factor[i][k][lane] * factor[j][k][lane];
                        }
                    }
                    if j < i {
                        for lane in 0..BATCH {
                            factor[i][j][lane] = entry[lane] * inverses[j][lane];
                        }
                    } else {
                        let failed = if i + 1 == ROW { fallback } else { f64::INFINITY };
                        for lane in 0..BATCH {
                            let pivot = entry[lane] + ridge;
                            inverses[i][lane] =
                                (if pivot > 0.5 * ridge { pivot } else { failed }).sqrt().recip();
                        }
                    }
                }
            }
            let mut solutions = [[0.0; BATCH]; ROW];
            solutions[ROW - 1] = [1.0; BATCH];
            for i in (0..ROW).rev() {
                let solved: Lanes = from_fn(|lane| solutions[i][lane] * inverses[i][lane]);
                solutions[i] = solved;
                for j in 0..i {
                    for lane in 0..BATCH {
                        solutions[j][lane] -= factor[i][j][lane] * solved[lane];
                    }
                }
            }
            solutions
        },
    )
}
