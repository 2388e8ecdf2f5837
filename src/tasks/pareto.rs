//! The constrained forms, by a secant search over `λ` along the Pareto curve of `‖A x − b‖` and `N(x)`.
//!
//! Each Lasso solution is scaled onto the constraint. That moves it along the curve's tangent, as the dual
//! bound moves, so a `λ` that is off by `δ` costs only about `δ²` in the gap.

use super::constraint::{Constraint, Form, norm, residual};
use super::sequence::{self, Trail, unless_stopped};
use crate::engine::session::{Outcome, Session};
use crate::math::vector::{dot, norm_squared, update};
use crate::model::{Model, Point};
use crate::{Error, Status};

/// The longest step in `log λ`: a factor of 5, which a warm start still bridges well.
const LONGEST_STEP: f64 = 1.6;
/// A step is at most this multiple of the one before.
const STEP_GROWTH: f64 = 3.0;
/// After a step of `δ` in `log λ` the Lasso is solved to this share of `δ²`,
const LOOSENESS: f64 = 0.1;
/// which is lowered by this factor after each step that comes no nearer, since loose solves can mislead.
const DISTRUST: f64 = 0.1;
/// At first it is solved no further than to this share of the tolerance,
const FINAL_SHARE: f64 = 0.5;
/// which is lowered by this factor whenever it proves too loose.
const TIGHTEN: f64 = 0.5;
/// The share of the tolerance given up to stay strictly inside the constraint,
const MARGIN: f64 = 0.05;
/// which is at most this share of the constraint.
const WIDEST_MARGIN: f64 = 0.01;
/// Below this share of its largest value, `λ` is lost in the gradient's rounding.
pub(super) const LEAST_RATIO: f64 = 1e-14;
/// Solves at the limit of rounding after which the search has stalled, and solves of any kind.
const PATIENCE: (usize, usize) = (12, 100);

pub(super) fn solve(
    session: &mut Session,
    model: &Model,
    constraint: Constraint,
    x0: Option<&[f64]>,
) -> Result<Outcome, Error> {
    let origin = session.point_at(model, None)?;
    let (largest, mut start) = session.lambda_max(model)?;
    let form = Form::new(constraint, model, session.settings.tol, largest);
    let (mut lambda, mut tol) = (largest, form.tol);
    if x0.is_some() && mismatch(&form, &start) > 0.0 {
        // The gradient at a solution shows its λ.
        start = sequence::start(session, model, x0, start)?;
        lambda = if model.terms.is_empty() { model.gap(&start).gauge } else { ratio_at(&start, model) };
        lambda = lambda.clamp(form.tol * largest, largest);
        tol = LOOSENESS;
    }
    let (mut trail, mut secant) = (Trail::new(start), Secant::default());
    let (mut looseness, mut final_share, mut stalls, mut solves) = (LOOSENESS, FINAL_SHARE, 0, 0);
    loop {
        let lasso = trail.solve(session, &model.with_lambda(lambda), tol)?;
        let (solved, bound) = (&lasso.certified.point, form.bound(&lasso.certified));
        let mut point = onto_constraint(&form, lambda, &origin, solved);
        let mut stopped = Some(lasso.status).filter(|status| status.is_stop());
        if !point.fresh && form.gap(&point, &bound) <= form.tol {
            let mut fresh = point.clone();
            match unless_stopped(form.model.update(&mut session.oracle, &mut fresh))? {
                Ok(()) => point = fresh,
                Err(status) => stopped = Some(status),
            }
        }
        solves += 1;
        stalls += usize::from(lasso.status == Status::Stalled || lambda <= LEAST_RATIO * largest);
        let ended = if point.fresh && form.gap(&point, &bound) <= form.tol {
            Some(Status::Converged)
        } else if form.is_out_of_reach(&point, &bound, stalls > 0) {
            Some(Status::Infeasible)
        } else {
            stopped.or((stalls == PATIENCE.0 || solves == PATIENCE.1).then_some(Status::Stalled))
        };
        if let Some(status) = ended {
            return Ok(form.outcome(status, lasso, point, bound));
        }

        let mismatch = mismatch(&form, solved);
        if secant.last.is_some_and(|(before, _)| mismatch.abs() >= before.abs()) {
            looseness *= DISTRUST;
        }
        let step = secant.step(mismatch);
        let next = (lambda * step.exp()).clamp(LEAST_RATIO * largest, largest);
        // The Lasso's gap is relative to its own objective, of which the form's is only a part.
        let lasso_size = lasso.certified.gap.size.max(f64::MIN_POSITIVE);
        let penalty_share = lambda * norm(&form.model, solved) / lasso_size;
        let share = match constraint {
            Constraint::Residual(_) => penalty_share,
            Constraint::Norm(_) => form.objective(solved).1 / lasso_size,
        };
        let change = step.powi(2).min(1.0);
        let loose = looseness * change * penalty_share.max(change);
        let tight = final_share * form.tol * share.min(1.0);
        if loose <= tight {
            final_share *= TIGHTEN;
        }
        (lambda, tol) = (next, loose.max(tight).max(f64::EPSILON));
    }
}

/// The `λ` at which no multiple of `point` has a lower objective.
fn ratio_at(point: &Point, model: &Model) -> f64 {
    -dot(&point.residual, &point.image) / norm(model, point).max(f64::MIN_POSITIVE)
}

/// How far a Lasso solution is from the constraint. It rises with `log λ`, at a slope of about 1 or less.
fn mismatch(form: &Form, point: &Point) -> f64 {
    match form.constraint {
        Constraint::Residual(most) => (residual(point) / most).max(f64::MIN_POSITIVE).ln(),
        Constraint::Norm(most) => (most - norm(&form.model, point)) / most.max(f64::MIN_POSITIVE),
    }
}

/// The multiple of `point` that lies just inside the constraint, or `point` itself if there is none.
fn onto_constraint(form: &Form, lambda: f64, origin: &Point, point: &Point) -> Point {
    let (size, penalty) = (form.objective(point).1, norm(&form.model, point));
    if penalty == 0.0 {
        return point.clone();
    }
    // Along the curve, d(½ ‖r‖²) = −λ dN.
    let factor = match form.constraint {
        Constraint::Norm(most) => {
            let margin =
                (MARGIN * form.tol * size / (lambda * penalty)).clamp(16.0 * f64::EPSILON, WIDEST_MARGIN);
            let factor = (1.0 - margin) * most / penalty;
            // Within the ball, x grows only as far as that improves the fit.
            let best = 1.0 - dot(&point.residual, &point.image) / norm_squared(&point.image);
            if penalty <= most { factor.min(best).max(1.0) } else { factor }
        }
        Constraint::Residual(most) => {
            let aim = most * (1.0 - (MARGIN * form.tol * lambda * penalty / most.powi(2)).min(WIDEST_MARGIN));
            // The nearer root of ‖r + t A x‖ = aim.
            let (excess, slope) = (2.0 * point.loss - aim * aim, -dot(&point.residual, &point.image));
            1.0 + excess / (slope + (slope * slope - excess * norm_squared(&point.image)).sqrt())
        }
    };
    let mut scaled = point.clone();
    if factor.is_finite() && factor >= 0.0 {
        form.model.shorten(origin, &mut scaled, factor);
        update(&mut scaled.gradient, [&origin.gradient], move |to, [from]| from + factor * (to - from));
    }
    scaled
}

/// The secant method for a rising function whose values are inexact, so that no bracket can be trusted.
#[derive(Default)]
struct Secant {
    /// The last value, and the step taken from it.
    last: Option<(f64, f64)>,
}

impl Secant {
    fn step(&mut self, value: f64) -> f64 {
        let (slope, longest) = match self.last {
            Some((before, step)) if step != 0.0 => ((value - before) / step, STEP_GROWTH * step.abs()),
            _ => (1.0, LONGEST_STEP),
        };
        let longest = longest.min(LONGEST_STEP);
        let step = (-value / slope.max(f64::MIN_POSITIVE)).clamp(-longest, longest);
        self.last = Some((value, step));
        step
    }
}
