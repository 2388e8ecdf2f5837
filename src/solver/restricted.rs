//! The problem on the cached columns alone.
//!
//! Under an entrywise penalty it is solved by pivoting: once for the squared loss, and otherwise on one
//! quadratic model after another. Neither minds how the columns are scaled. Other penalties take SSNAL.

use std::mem::take;

use faer::{Mat, MatRef};
use ndarray::{ArrayView2, ShapeBuilder};
use ssnal_operators::matrix;

use super::damping::Damping;
use super::lagrangian;
use super::run::Run;
use crate::Status;
use crate::math::dense::{BLOCKED_COST, STREAMED_COST, gram_of};
use crate::math::vector::{all_finite, gather};
use crate::model::metered::{Halt, Metered, Step};
use crate::model::penalties::Regularizer;
use crate::model::{Model, Point};
use crate::probe::Probes;
use crate::system::pivoting::{self, Pivoting};

/// The problem is solved to this share of the tolerance,
const INNER_TOLERANCE: f64 = 0.1;
/// or of the current gap where that takes iterations,
const INNER_PROGRESS: f64 = 0.03;
/// which are priced as this many Newton steps. Quadratic models are fewer, but at a lower price they
/// displace first-order steps on well-conditioned matrices, and lose.
const TYPICAL_NEWTON_STEPS: f64 = 20.0;
/// They are not applications, so only this ends a solve that creeps. The next round goes on from there.
const MOST_ITERATIONS: usize = 200;
/// Quadratic models in a row without progress, after which rounding is to blame.
const PATIENCE: usize = 5;
/// Steps of pivoting between checks of the time limit and the callback.
const STEPS_PER_POLL: usize = 64;
/// Pivoting gives up after this many steps for each column, which only rounding can cause.
const MOST_STEPS_PER_COLUMN: usize = 30;

/// The cost of a solve on `size` columns, of which `added` are new.
pub(super) fn cost(run: &Run<'_>, size: usize, added: usize) -> f64 {
    if run.model.is_piecewise_quadratic() {
        return pivoting::cost(size + added / 2, size - added, added);
    }
    let (rows, size) = (run.operator.rows() as f64, size as f64);
    // The squared loss keeps its Gram matrix and only factorises it. Another forms it anew at each step.
    let side = if run.model.fit.is_squared() { size / 6.0 } else { rows };
    TYPICAL_NEWTON_STEPS * size * (BLOCKED_COST * size * side + 4.0 * STREAMED_COST * rows)
}

/// The solution on the cached columns, by slot, from a `point` whose gap is `gap`.
pub(super) fn solve(run: &mut Run<'_>, point: &Point, gap: f64) -> Step<Vec<f64>> {
    let (indices, rows) = (run.probes.columns.indices(), run.operator.rows());
    let (x, gradient) = (gather(&point.x, indices), gather(&point.gradient, indices));
    let regularizer =
        Regularizer { structure: run.model.regularizer.structure.restrict(indices), ..run.model.regularizer };
    if run.model.is_piecewise_quadratic() {
        let gram = run.probes.columns.gram(run.operator)?;
        return pivot(run.operator, gram, &regularizer, x, gradient, INNER_TOLERANCE * run.tol);
    }

    let values = ArrayView2::from_shape((rows, x.len()).f(), run.probes.columns.values(rows));
    let mut operator = run.operator.nested(matrix(values.expect("the cache holds whole columns"))?);
    operator.settings.tol = (INNER_PROGRESS * gap.min(1.0)).max(INNER_TOLERANCE * run.tol);
    operator.settings.max_iterations = MOST_ITERATIONS;
    let linear = run.model.linear.as_ref().map(|linear| gather(linear, indices).into());
    let model = Model { fit: run.model.fit.clone(), regularizer, linear };
    let (image, residual) = (point.image.clone(), point.residual.clone());
    let start = Point { x, gradient, image, residual, loss: point.loss, fresh: false };
    let (mut probes, columns) = (Probes::without_stencil(), run.probes.columns.matrix(rows));
    let inner = Run::new(&mut operator, &mut probes, &model, &start);
    let (status, certified) =
        inner.drive(start, |inner, point| match model.regularizer.structure.entrywise() {
            Some(_) => follow_models(inner, point, columns),
            None => lagrangian::solve(inner, point),
        })?;
    run.operator.counts.absorb_steps(&operator.counts);
    match status {
        Status::TimeLimit | Status::Interrupted => Err(Halt::Finished(status)),
        _ => Ok(certified.point.x),
    }
}

/// The proximal Newton method on a problem whose matrix is `columns`. It returns only if it stalls.
fn follow_models(run: &mut Run<'_>, point: &mut Point, columns: MatRef<'_, f64>) -> Step {
    let (mut damping, mut failures) = (Damping::new(), 0);
    while failures + run.idle() < PATIENCE {
        let weights = damping.curvature(run, point).expect("the squared loss is its own model");
        run.operator.spend(BLOCKED_COST * (columns.nrows() * columns.ncols().pow(2)) as f64)?;
        let (gram, mut next) = (gram_of(columns, &weights), point.clone());
        let (x, gradient) = (point.x.clone(), point.gradient.clone());
        next.x = pivot(run.operator, &gram, &run.model.regularizer, x, gradient, INNER_TOLERANCE * run.tol)?;
        if !all_finite(&next.x) {
            break;
        }
        run.model.update_image(run.operator, &mut next)?;
        run.operator.counts.outer_steps += 1;
        if damping.search(run, point, &mut next) == 0.0 {
            failures += 1;
            continue;
        }
        run.model.update_gradient(run.operator, &mut next)?;
        *point = next;
        run.observe(point)?;
    }
    Ok(())
}

/// The minimum of the quadratic with this Gram matrix and this `gradient` at `x`, plus an entrywise penalty,
/// until no descent rate exceeds `tol · λ`.
fn pivot(
    operator: &mut Metered,
    gram: &Mat<f64>,
    Regularizer { strength, structure }: &Regularizer,
    x: Vec<f64>,
    gradient: Vec<f64>,
    tol: f64,
) -> Step<Vec<f64>> {
    let penalty = structure.entrywise().expect("pivoting is chosen for entrywise penalties");
    let entries: Vec<_> = (0..x.len()).map(|k| penalty.entry(k)).collect();
    let mut pivoting = Pivoting::new(gram, &entries, *strength, x, gradient);
    loop {
        let solved = pivoting.advance(tol * strength.lambda, STEPS_PER_POLL);
        operator.spend(take(&mut pivoting.work))?;
        if solved || pivoting.steps > MOST_STEPS_PER_COLUMN * entries.len() {
            operator.counts.newton_steps += pivoting.steps;
            return Ok(pivoting.x);
        }
    }
}
