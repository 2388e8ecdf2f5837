//! The Newton system solved exactly on cached columns, in whichever of its two forms is smaller.
//!
//! Both return the dual direction `d` of `(W⁻¹ + A_J (shift · I + ∇²p)⁻¹ A_Jᵀ) d = −g`.

use faer::Mat;

use super::System;
use crate::Route;
use crate::math::dense::{BLOCKED_COST, cholesky_solve, multiply, times};
use crate::math::vector::{gather, scatter, update};
use crate::oracle::{Oracle, Step};
use crate::probe::columns::Columns;

/// Whether the r×r form is the smaller.
fn prefers_woodbury(oracle: &Oracle, system: &System<'_>) -> bool {
    system.face.len() <= oracle.rows()
}

/// The cost of [`solve`] once the columns are cached, or `None` if it would not fit in memory.
pub(crate) fn cost(oracle: &Oracle, system: &System<'_>) -> Option<f64> {
    let (rows, active) = (oracle.rows() as f64, system.face.len() as f64);
    let woodbury = prefers_woodbury(oracle, system);
    let (side, other) = if woodbury { (active, rows) } else { (rows, active) };
    let product = if woodbury && system.weights.is_none() { 0.0 } else { side * side * other };
    Columns::fit(oracle, system.face.len(), woodbury).then_some(BLOCKED_COST * (product + side.powi(3) / 6.0))
}

/// The cost of caching what [`solve`] still lacks.
pub(crate) fn probing_cost(oracle: &Oracle, columns: &Columns, system: &System<'_>) -> f64 {
    let missing = columns.missing(&system.face.indices);
    let needs_gram = prefers_woodbury(oracle, system) && system.weights.is_none();
    missing as f64 * oracle.cost().column + if needs_gram { columns.gram_cost(oracle, missing) } else { 0.0 }
}

/// The direction, or `None` if rounding makes the matrix indefinite.
pub(crate) fn solve(
    oracle: &mut Oracle,
    columns: &mut Columns,
    system: &System<'_>,
    gradient: &[f64],
) -> Step<Option<Vec<f64>>> {
    let (indices, use_woodbury) = (&system.face.indices, prefers_woodbury(oracle, system));
    if !Columns::fit(oracle, columns.indices().len() + columns.missing(indices), use_woodbury) {
        columns.keep_only(oracle, indices);
    }
    columns.fetch(oracle, indices)?;
    oracle.meter.spend(cost(oracle, system).unwrap_or(0.0))?;
    if use_woodbury {
        woodbury(oracle, columns, system, gradient)
    } else {
        Ok(cholesky(oracle, columns, system, gradient))
    }
}

/// `d = W (A_J w − g)` with `(shift · I + ∇²p + A_Jᵀ W A_J) w = A_Jᵀ W g`.
pub(crate) fn woodbury(
    oracle: &mut Oracle,
    columns: &mut Columns,
    system: &System<'_>,
    gradient: &[f64],
) -> Step<Option<Vec<f64>>> {
    oracle.meter.note(Route::Woodbury);
    let (slots, rows) = (columns.slots(&system.face.indices), oracle.rows());
    let mut matrix = match system.weights {
        None => {
            let gram = columns.gram(oracle)?;
            Mat::from_fn(slots.len(), slots.len(), |i, j| gram[(slots[i], slots[j])])
        }
        Some(weights) => {
            let (cached, roots): (_, Vec<f64>) =
                (columns.matrix(rows), weights.iter().map(|w| w.sqrt()).collect());
            let scaled = Mat::from_fn(rows, slots.len(), |i, j| roots[i] * cached[(i, slots[j])]);
            let mut gram = Mat::zeros(slots.len(), slots.len());
            multiply(gram.as_mut(), scaled.transpose(), scaled.as_ref());
            gram
        }
    };
    system.face.add_to(system.shift, matrix.as_mut());
    let (cached, mut weighted) = (columns.matrix(rows), gradient.to_vec());
    system.weigh(&mut weighted);
    let mut w = gather(&times(cached.transpose(), &weighted), &slots);
    if !cholesky_solve(matrix.as_mut(), &mut w) {
        return Ok(None);
    }
    let mut padded = vec![0.0; cached.ncols()];
    scatter(&mut padded, &slots, &w);
    let mut direction = times(cached, &padded);
    update(&mut direction, [gradient], |image, [gradient]| image - gradient);
    system.weigh(&mut direction);
    Ok(Some(direction))
}

/// `d` from the m×m matrix itself.
pub(crate) fn cholesky(
    oracle: &mut Oracle,
    columns: &Columns,
    system: &System<'_>,
    gradient: &[f64],
) -> Option<Vec<f64>> {
    oracle.meter.note(Route::Cholesky);
    let (slots, rows) = (columns.slots(&system.face.indices), oracle.rows());
    let cached = columns.matrix(rows);
    let active = Mat::from_fn(rows, slots.len(), |i, j| cached[(i, slots[j])]);
    let mut solved = active.transpose().to_owned();
    (0..rows).for_each(|row| system.face.solve(system.shift, solved.col_as_slice_mut(row)));
    let mut matrix = Mat::zeros(rows, rows);
    multiply(matrix.as_mut(), active.as_ref(), solved.as_ref());
    (0..rows).for_each(|i| matrix[(i, i)] += system.weights.map_or(1.0, |weights| weights[i].recip()));
    let mut direction: Vec<f64> = gradient.iter().map(|g| -g).collect();
    cholesky_solve(matrix.as_mut(), &mut direction).then_some(direction)
}
