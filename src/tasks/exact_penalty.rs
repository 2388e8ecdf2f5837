//! `min N(x)` with `A x = b` under terms, by an exact penalty.
//!
//! The minimum of `‖A x − b‖₁ + λ N(x)` fits the data exactly once `λ` is below one over the largest multiplier of
//! the constraint. So a few rough solves find such a `λ`, and one warm-started sequence of solves then finishes. The
//! method of multipliers would need a certified solve with terms at each of its many steps.

use super::constraint::{Constraint, Form};
use super::pareto::LEAST_RATIO;
use super::sequence;
use crate::engine::session::{Outcome, Session};
use crate::model::Model;
use crate::model::fit::Fit;
use crate::model::robust::{Robust, Shape};
use crate::{Error, Status};

/// The first `λ`, as a share of the one at which `N(x)` is about to leave zero, and the factor on it after that.
const LOWER: (f64, f64) = (0.02, 0.1);
/// It is low enough if the multipliers keep within this share of their ball.
const INSIDE: f64 = 0.9;
/// The tolerance until then, and the factor on it afterwards.
const TOLERANCE: (f64, f64) = (0.03, 0.03);
/// Solves at the limit of rounding after which the method has stalled, and solves of any kind.
const PATIENCE: (usize, usize) = (3, 50);

/// For measurements of `parts` reals each.
pub(super) fn solve(
    session: &mut Session,
    model: &Model,
    x0: Option<&[f64]>,
    parts: usize,
) -> Result<Outcome, Error> {
    let (largest, at_rest) = session.lambda_max(model)?;
    let form = Form::new(Constraint::Residual(0.0), model, session.settings.tol, largest);
    let weights = vec![1.0; model.fit.data.len() / parts].into();
    let absolute =
        model.with_fit(Fit::robust(model.fit.data.clone(), Robust::new(Shape::ABSOLUTE, parts, &weights)));
    let steepest = at_rest.residual.iter().fold(f64::MIN_POSITIVE, |most, y| y.abs().max(most));
    let first = if largest > 0.0 { LOWER.0 * largest / steepest } else { 1.0 };
    let (mut start, mut lambda, mut tol) =
        (sequence::start(session, model, x0, at_rest)?, first, TOLERANCE.0);
    let (mut stalls, mut solves) = (0, 0);
    loop {
        absolute.update_loss(&mut start);
        let solved = session.solve(&absolute.with_lambda(lambda), tol, start)?;
        let (bound, mut point) = (form.bound(&solved.certified), solved.certified.point.clone());
        model.update_loss(&mut point);
        solves += 1;
        stalls += usize::from(solved.status == Status::Stalled || lambda <= LEAST_RATIO * first);
        let is_over = (stalls == PATIENCE.0 || solves == PATIENCE.1).then_some(Status::Stalled);
        if let Some(status) = form.ending(&point, &bound, solved.status, stalls > 0).or(is_over) {
            return Ok(Outcome {
                model: model.with_lambda(0.0),
                ..form.outcome(status, solved, point, bound)
            });
        }
        if absolute.fit.most_scale(&solved.certified.dual) * INSIDE < 1.0 {
            lambda *= LOWER.1;
        } else if tol > form.tol {
            tol = form.tol.max(TOLERANCE.1 * tol);
        } else {
            tol *= LOWER.1;
        }
        start = point;
    }
}
