//! SSNAL: an inexact augmented Lagrangian method on the dual, with semismooth Newton steps inside.
//!
//! Li, Sun and Toh, *A highly efficient semismooth Newton augmented Lagrangian method for solving Lasso problems*
//! (arXiv:1607.05428). The equation numbers in this folder are that paper's.
//!
//! A loss that is not squared is replaced by its quadratic model at each `x`, and the step is then searched along.

pub(crate) mod line_search;
mod newton;
pub(crate) mod outer;

use super::damping::Damping;
use super::{Advance, Context, Method};
use crate::Route;
use crate::math::vector::count_nonzero;
use crate::model::Point;
use crate::oracle::Step;
use newton::{Dual, DualSubproblem};
use outer::Outer;

/// `σ · L` at the first step from zero, with `L` the curvature along the gradient. A larger one leaves
/// the first subproblems too far from quadratic.
const COLD_SIGMA: f64 = 10.0;
/// `σ · L` at the first step from any other point.
const WARM_SIGMA: f64 = 1e3;
/// Steps without progress after which the method has stalled.
const PATIENCE: usize = 10;

pub(crate) struct Ssnal {
    outer: Outer,
    dual: Dual,
    damping: Damping,
    /// Steps since the last iterate that did not move the point.
    failures: usize,
}

impl Ssnal {
    /// One application.
    pub fn new(cx: &mut Context<'_>, point: &Point) -> Step<Self> {
        let first_sigma = if count_nonzero(&point.x) == 0 { COLD_SIGMA } else { WARM_SIGMA };
        let outer = Outer::new(first_sigma, cx.curvature_along_gradient(point)?);
        Ok(Self { outer, dual: Dual::new(point), damping: Damping::new(), failures: 0 })
    }
}

impl Method for Ssnal {
    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        if cx.idle + self.failures >= PATIENCE {
            return Ok(Advance::Stuck);
        }
        cx.oracle.meter.note(Route::Ssnal);
        if let Some(weights) = self.damping.curvature(cx, point) {
            self.dual.linearize(point, weights);
        }
        let size = cx.gap.size;
        let mut subproblem = DualSubproblem::new(cx, &mut self.dual, point);
        let newton_steps = self.outer.minimise(&mut subproblem, size)?;
        let mut next = subproblem.next;
        cx.oracle.meter.counts.outer_steps += 1;

        let length = if cx.model.fit.is_squared() { 1.0 } else { self.damping.search(cx, point, &mut next) };
        if length == 1.0 || newton_steps.is_none() {
            self.outer.update_sigma(newton_steps);
        }
        if length > 0.0 && (newton_steps.is_some() || cx.model.objective(&next) < cx.model.objective(point)) {
            cx.model.update_gradient(cx.oracle, &mut next)?;
            (*point, self.failures) = (next, 0);
            return Ok(Advance::Moved);
        }
        self.failures += 1;
        Ok(Advance::Stayed)
    }
}
