//! A factorised sparse approximate inverse `FᵀF` of the stencil's Gram matrix on a face.
//!
//! Row `i` of `F` lives on `i` and its most correlated earlier neighbours. With `L Lᵀ` the Gram matrix
//! of those few, the row is `L⁻ᵀ e_last`. `FᵀF` is positive definite whatever the stencil's faults.

use rayon::prelude::*;

use super::System;
use crate::math::grid::{AXES, combine, plus};
use crate::math::vector::vectorized;
use crate::probe::stencil::{Stencil, Table};

/// Entries in a row of `F`. More cut the CG steps further, at a cubic cost to build.
const ROW: usize = 16;
/// Added to the diagonal, as a share of it. It keeps `F` from amplifying directions that the next
/// change of face removes anyway.
const RIDGE: f64 = 1e-6;
/// The further share for each unit of the stencil's error.
const RIDGE_PER_ERROR: f64 = 1e-2;
/// Nanoseconds to build one row.
pub(crate) const ROW_COST: f64 = 1500.0;
/// Rows in one parallel task.
const TASK_ROWS: usize = 256;

#[derive(Clone, Copy, Default)]
struct Row {
    places: [u32; ROW],
    values: [f64; ROW],
}

pub(crate) struct SparseInverse {
    rows: Vec<Row>,
}

impl SparseInverse {
    /// `scale` stands in for the loss's curvature `W`.
    pub fn new(stencil: &Stencil, system: &System<'_>, scale: f64) -> Self {
        let face = system.face;
        let mut places = vec![u32::MAX; stencil.grid.len()];
        face.indices.iter().zip(0..).for_each(|(&index, place)| places[index] = place);
        let reach =
            stencil.neighbours.iter().fold([0; AXES], |far, &at| combine(far, at, |a, b| a.max(2 * b.abs())));
        let table = stencil.table(reach);
        let ridge = (RIDGE + RIDGE_PER_ERROR * stencil.error) * stencil.peak() + system.shift / scale;
        let build = |place: usize| {
            let position = stencil.grid.position(face.indices[place]);
            let earlier = stencil.neighbours.iter().filter_map(|&offset| {
                let other = places[stencil.index(plus(position, offset))?];
                ((other as usize) < place).then(|| (other, table.key(offset)))
            });
            let (mut row, mut keys, mut len) = (Row::default(), [0; ROW], 0);
            for member in earlier.take(ROW - 1).chain([(place as u32, 0)]) {
                (row.places[len], keys[len]) = member;
                len += 1;
            }
            row.values = last_column(&table, &keys[..len], ridge + face.diagonal[place] / scale);
            row
        };
        Self { rows: (0..face.len()).into_par_iter().with_min_len(TASK_ROWS).map(build).collect() }
    }

    /// `v ← FᵀF v`.
    pub fn apply(&self, v: &mut [f64]) {
        let mut result = vec![0.0; v.len()];
        for Row { places, values } in &self.rows {
            let product: f64 =
                places.iter().zip(values).map(|(&place, value)| v[place as usize] * value).sum();
            for (&place, value) in places.iter().zip(values).take_while(|(_, value)| **value != 0.0) {
                result[place as usize] += product * value;
            }
        }
        v.copy_from_slice(&result);
    }
}

/// `L⁻ᵀ e_last` for the Gram matrix `L Lᵀ` of the positions `keys`, with `ridge` on its diagonal.
fn last_column(table: &Table, keys: &[isize], ridge: f64) -> [f64; ROW] {
    vectorized(
        #[inline(always)]
        || {
            let (len, mut factor) = (keys.len(), [[0.0; ROW]; ROW]);
            for j in 0..len {
                let mut column = [0.0; ROW];
                (j..len).for_each(|i| column[i] = table.between(keys[i], keys[j]));
                for earlier in &factor[..j] {
                    column = std::array::from_fn(|i| column[i] - earlier[j] * earlier[i]);
                }
                column[j] += ridge;
                if column[j] < 0.5 * ridge {
                    // The stencil is indefinite here: leave this neighbour uncoupled.
                    column = [0.0; ROW];
                    column[j] = table.between(0, 0);
                }
                let inverse = column[j].sqrt().recip();
                factor[j] = column.map(|value| value * inverse);
            }
            let mut solution = [0.0; ROW];
            for j in (0..len).rev() {
                let known: f64 = (j + 1..len).map(|i| factor[j][i] * solution[i]).sum();
                solution[j] = (f64::from(j + 1 == len) - known) / factor[j][j];
            }
            solution
        },
    )
}
