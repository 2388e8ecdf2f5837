//! `min N(x)` with `A x = b`, by the method of multipliers (Bregman iteration).
//!
//! Each step is a Lasso on the data `b − y`, with `y` the residual of the step before. This adds back what
//! the penalty shrank away, so `λ` need not go to zero: on the right face, one step fits the data exactly.

use super::constraint::{Constraint, Form, residual};
use super::pareto::LEAST_RATIO;
use super::sequence::{self, unless_stopped};
use crate::engine::session::{Outcome, Session};
use crate::math::vector::update;
use crate::model::fit::Fit;
use crate::model::{Model, Point};
use crate::{Error, Status};

/// The factor on `λ` before a step, unless the last one cut the residual to `FAST` of what it was.
const LOWER: f64 = 0.25;
const FAST: f64 = 0.2;
/// A Lasso is solved to this multiple of the relative residual, within `LOOSEST`,
const LOOSENESS: f64 = 1.0;
const LOOSEST: f64 = 0.1;
/// and at most to this share of the tolerance.
const FINAL_SHARE: f64 = 0.3;
/// Steps at the limit of rounding after which the method has stalled, and steps of any kind.
const PATIENCE: (usize, usize) = (12, 100);

pub(super) fn solve(session: &mut Session, model: &Model, x0: Option<&[f64]>) -> Result<Outcome, Error> {
    let (largest, mut start) = session.lambda_max(model)?;
    let form = Form::new(Constraint::Residual(0.0), model, session.settings.tol, largest);
    let mut lambda = largest;
    if x0.is_some() {
        (start, lambda) = (sequence::start(session, model, x0, start)?, LOWER * largest);
    }
    let (mut tol, mut last_residual, mut stalls, mut steps) = (LOOSEST, 0.0, 0, 0);
    let mut shifted = model.clone();
    loop {
        let lasso = session.solve(&shifted.with_lambda(lambda), tol, start)?;
        let bound = form.bound(&lasso.certified);
        let mut point = lasso.certified.point.clone();
        form.model.update_loss(&mut point);
        steps += 1;
        stalls += usize::from(lasso.status == Status::Stalled || lambda <= LEAST_RATIO * largest);
        let is_over = (stalls == PATIENCE.0 || steps == PATIENCE.1).then_some(Status::Stalled);
        let ended = form.ending(&point, &bound, lasso.status, stalls > 0).or(is_over);
        let mut gradient = point.gradient.clone();
        let updated = unless_stopped(session.oracle.adjoint(&point.residual, &mut gradient))?;
        point.gradient = gradient;
        if let Some(status) = ended.or(updated.err()) {
            return Ok(Outcome {
                model: model.with_lambda(0.0),
                ..form.outcome(status, lasso, point, bound)
            });
        }

        let misfit = residual(&point) / form.data_norm;
        let is_fast = misfit <= form.tol.max(FAST * last_residual) || lambda <= LEAST_RATIO * largest;
        let factor = if is_fast { 1.0 } else { LOWER };
        // At x = 0 the residual holds no shrinkage to add back.
        let memory = if lambda == largest { 0.0 } else { factor };
        (shifted, start) = shift_data(model, point, &lasso.certified.point, memory);
        (lambda, last_residual) = (factor * lambda, misfit);
        tol = (LOOSENESS * misfit).min(LOOSEST).max(FINAL_SHARE * form.tol);
    }
}

/// The model on the data `b − memory · y` for the residual `y` of `solved`, and `point` restated for it.
fn shift_data(model: &Model, mut point: Point, solved: &Point, memory: f64) -> (Model, Point) {
    let mut data = model.fit.data.to_vec();
    update(&mut data, [&solved.residual], move |b, [y]| b - memory * y);
    let shifted = model.with_fit(Fit::squared(data.into()));
    shifted.update_loss(&mut point);
    update(&mut point.gradient, [&solved.gradient], move |own, [added]| own + memory * added);
    // A gradient made of sums proves nothing.
    point.fresh = false;
    (shifted, point)
}
