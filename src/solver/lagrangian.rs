//! The outer loop of SSNAL: an inexact augmented Lagrangian method on the dual.
//!
//! A step minimises the dual function `ψ(y)` by [`Subproblem`], then sets `x ← prox_σp(x − σ (Aᵀy − c))`.
//! A loss that is not squared is replaced by its quadratic model at each `x`, and the step is then
//! searched along.

use super::damping::Damping;
use super::fista::curvature_along_gradient;
use super::newton::Subproblem;
use super::run::Run;
use crate::Route;
use crate::math::vector::count_nonzero;
use crate::model::Point;
use crate::model::metered::Step;

/// `σ · L` at the first step from zero, with `L` the curvature along the gradient. A larger one leaves
/// the first subproblems too far from quadratic.
const COLD_SIGMA: f64 = 10.0;
/// `σ · L` at the first step from any other point.
const WARM_SIGMA: f64 = 1e3;
/// The largest `σ · L`. Beyond it, rounding in `x − σ Aᵀy` is as large as `x`.
const LARGEST_SIGMA: f64 = 1e13;
/// The factor on `σ` after a subproblem of at most so many Newton steps. After a longer one it stays.
const GROWTH: [(usize, f64); 3] = [(6, 5.0), (12, 2.5), (24, 1.5)];
/// The factor on `σ` after a subproblem that was not solved.
const RETREAT: f64 = 0.2;
/// The tolerances `δ_k` and `ε_k` are constant for this many steps, then summable.
const LENIENT_STEPS: f64 = 30.0;
/// Steps without progress after which the method has stalled.
const PATIENCE: usize = 10;

/// Runs the method from `point`, which it keeps up to date. It returns only if it stalls.
pub(super) fn solve(run: &mut Run<'_>, point: &mut Point) -> Step {
    run.operator.counts.note(Route::Ssnal);
    let curvature = curvature_along_gradient(run, point)?;
    let first_sigma = if count_nonzero(&point.x) == 0 { COLD_SIGMA } else { WARM_SIGMA };
    let mut subproblem = Subproblem::new(point, first_sigma / curvature);
    let (mut damping, mut idle) = (Damping::new(), 0);
    for step in 1.. {
        if let Some(weights) = damping.curvature(run, point) {
            subproblem.linearize(point, weights);
        }
        let leniency = (LENIENT_STEPS / f64::from(step)).powi(2).min(1.0);
        let (mut next, newton_steps) = subproblem.solve(run, point, leniency)?;
        run.operator.counts.outer_steps += 1;
        let length = if run.model.fit.is_squared() { 1.0 } else { damping.search(run, point, &mut next) };
        let growth = match newton_steps {
            Some(_) if length < 1.0 => 1.0,
            Some(taken) => GROWTH.iter().find(|&&(most, _)| taken <= most).map_or(1.0, |&(_, factor)| factor),
            None => RETREAT,
        };
        subproblem.sigma = (growth * subproblem.sigma).min(LARGEST_SIGMA / curvature);
        idle += 1;
        if length > 0.0 && (newton_steps.is_some() || run.model.objective(&next) < run.model.objective(point))
        {
            run.model.update_gradient(run.operator, &mut next)?;
            *point = next;
            run.observe(point)?;
            idle = if run.idle() == 0 { 0 } else { idle };
        }
        if idle == PATIENCE {
            break;
        }
    }
    Ok(())
}
