//! The problem on the cached columns alone.
//!
//! Under an entrywise penalty it is solved by pivoting: once for the squared loss, and otherwise on one
//! quadratic model after another. Neither minds how the columns are scaled. Other penalties take an inner method.

use std::mem::take;

use faer::{Mat, MatRef};
use ndarray::{ArrayView2, ShapeBuilder};
use ssnal_operators::matrix;

use super::Inner;
use crate::linear::pivoting::{self, Pivoting};
use crate::math::dense::{BLOCKED_COST, STREAMED_COST, gram_of};
use crate::math::vector::{all_finite, gather};
use crate::methods::damping::Damping;
use crate::methods::{Advance, Context, Method};
use crate::model::penalties::Regularizer;
use crate::model::{Model, Point};
use crate::oracle::{Door, Oracle, Step};
use crate::probe::Probes;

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
pub(super) fn cost(cx: &Context<'_>, size: usize, added: usize) -> f64 {
    if cx.model.is_piecewise_quadratic() {
        return pivoting::cost(size + added / 2, size - added, added);
    }
    let (rows, size) = (cx.oracle.rows() as f64, size as f64);
    // The squared loss keeps its Gram matrix and only factorises it. Another forms it anew at each step.
    let side = if cx.model.fit.is_squared() { size / 6.0 } else { rows };
    TYPICAL_NEWTON_STEPS * size * (BLOCKED_COST * size * side + 4.0 * STREAMED_COST * rows)
}

/// The solution on the cached columns, by slot, from a `point` whose gap is `gap`.
pub(super) fn solve(cx: &mut Context<'_>, point: &Point, gap: f64, method: Option<Inner>) -> Step<Vec<f64>> {
    let (indices, rows) = (cx.probes.columns.indices(), cx.oracle.rows());
    let (x, gradient) = (gather(&point.x, indices), gather(&point.gradient, indices));
    let regularizer =
        Regularizer { blocks: cx.model.regularizer.blocks.restrict(indices), ..cx.model.regularizer };
    if method.is_none() && cx.model.fit.is_squared() {
        let gram = cx.probes.columns.gram(cx.oracle)?;
        return pivot(cx.oracle, gram, &regularizer, x, gradient, INNER_TOLERANCE * cx.tol);
    }

    let values = ArrayView2::from_shape((rows, x.len()).f(), cx.probes.columns.values(rows));
    let mut door = Door::uncounted(matrix(values.expect("the cache holds whole columns"))?);
    let tol = (INNER_PROGRESS * gap.min(1.0)).max(INNER_TOLERANCE * cx.tol);
    let linear = cx.model.linear.as_ref().map(|linear| gather(linear, indices).into());
    let model = Model { regularizer, linear, ..cx.model.clone() };
    let (image, residual) = (point.image.clone(), point.residual.clone());
    let mut inner = Point { x, gradient, image, residual, loss: point.loss, ..Point::default() };
    let (mut probes, columns) = (Probes::without_stencil(), cx.probes.columns.matrix(rows));
    cx.oracle.through(&mut door, |oracle| {
        let cx = &mut Context::new(&model, oracle, &mut probes, tol, &inner);
        let mut method: Box<dyn Method> = match method {
            None => Box::new(ProximalNewton { columns, damping: Damping::new(), failures: 0 }),
            Some(make) => make(),
        };
        cx.iterate(&mut *method, &mut inner, MOST_ITERATIONS)
    })?;
    Ok(inner.x)
}

/// The proximal Newton method on a problem whose matrix is `columns`.
struct ProximalNewton<'a> {
    columns: MatRef<'a, f64>,
    damping: Damping,
    failures: usize,
}

impl Method for ProximalNewton<'_> {
    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        if self.failures + cx.idle >= PATIENCE {
            return Ok(Advance::Stuck);
        }
        let weights = self.damping.curvature(cx, point).expect("the squared loss is its own model");
        cx.oracle.meter.spend(BLOCKED_COST * (self.columns.nrows() * self.columns.ncols().pow(2)) as f64)?;
        let (gram, mut next) = (gram_of(self.columns, &weights), point.clone());
        let (x, gradient) = (point.x.clone(), point.gradient.clone());
        next.x = pivot(cx.oracle, &gram, &cx.model.regularizer, x, gradient, INNER_TOLERANCE * cx.tol)?;
        if !all_finite(&next.x) {
            return Ok(Advance::Stuck);
        }
        cx.model.update_image(cx.oracle, &mut next)?;
        cx.oracle.meter.counts.outer_steps += 1;
        if self.damping.search(cx, point, &mut next) == 0.0 {
            self.failures += 1;
            return Ok(Advance::Stayed);
        }
        cx.model.update_gradient(cx.oracle, &mut next)?;
        *point = next;
        Ok(Advance::Moved)
    }
}

/// The minimum of the quadratic with this Gram matrix and this `gradient` at `x`, plus an entrywise penalty,
/// until no descent rate exceeds `tol · λ`.
fn pivot(
    oracle: &mut Oracle,
    gram: &Mat<f64>,
    Regularizer { strength, blocks }: &Regularizer,
    x: Vec<f64>,
    gradient: Vec<f64>,
    tol: f64,
) -> Step<Vec<f64>> {
    let penalty = blocks.entrywise().expect("pivoting is chosen for entrywise penalties");
    let entries: Vec<_> = (0..x.len()).map(|k| penalty.entry(k)).collect();
    let mut pivoting = Pivoting::new(gram, &entries, *strength, x, gradient);
    loop {
        let solved = pivoting.advance(tol * strength.lambda, STEPS_PER_POLL);
        oracle.meter.spend(take(&mut pivoting.work))?;
        if solved || pivoting.steps > MOST_STEPS_PER_COLUMN * entries.len() {
            oracle.meter.counts.newton_steps += pivoting.steps;
            return Ok(pivoting.x);
        }
    }
}
