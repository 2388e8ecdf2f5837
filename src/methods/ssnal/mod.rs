//! SSNAL: an inexact augmented Lagrangian method on the dual, with semismooth Newton steps inside.
//!
//! Li, Sun and Toh, *A highly efficient semismooth Newton augmented Lagrangian method for solving Lasso problems*
//! (arXiv:1607.05428). The equation numbers in this folder are that paper's.
//!
//! A loss that is not squared is replaced by its quadratic model at each `x`, and the step is then searched along.

pub(crate) mod line_search;
mod newton;
pub(crate) mod outer;
pub(crate) mod terms;

use super::damping::Damping;
use super::{Advance, Context, Method};
use crate::Route;
use crate::linear::direction::Directions;
use crate::linear::{System, direct};
use crate::math::vector::count_nonzero;
use crate::model::Point;
use crate::oracle::Step;
use crate::probe::columns::Columns;
use newton::{Dual, DualSubproblem};
use outer::Outer;

/// `σ · L` at the first step from zero, with `L` the curvature along the gradient. A larger one leaves
/// the first subproblems too far from quadratic.
const COLD_SIGMA: f64 = 10.0;
/// `σ · L` at the first step from any other point.
const WARM_SIGMA: f64 = 1e3;
/// How `σ` grows where plain conjugate gradients solve the systems, since their steps go with `√σ`.
const SLOW_GROWTH: (f64, f64) = (1.5, 2.0);
/// Steps without progress after which the method has stalled.
const PATIENCE: usize = 10;
/// It is priced at this many Newton steps, beside the columns of the support.
const PRICE: f64 = 20.0;

#[derive(Default)]
pub(crate) struct Ssnal {
    /// Set up at the first step.
    state: Option<State>,
    is_on_columns: bool,
}

impl Ssnal {
    /// For taking over from other methods where the support's columns fit in memory: it factorises from the start.
    pub fn on_columns() -> Self {
        Self { state: None, is_on_columns: true }
    }
}

impl Method for Ssnal {
    fn price(&mut self, cx: &mut Context<'_>, point: &Point) -> Step<Option<f64>> {
        if !self.is_on_columns {
            return Ok(Some(cx.applications(2.0 * PRICE)));
        }
        // A large face is dear even to list.
        let support = count_nonzero(&point.x);
        if !Columns::fit(cx.oracle, support, support <= cx.oracle.rows()) {
            return Ok(None);
        }
        let face = cx.model.regularizer.face(&point.x);
        let system = System { face: &face, shift: 0.0, weights: None };
        let probing = direct::probing_cost(cx.oracle, &cx.probes.columns, &system);
        Ok(direct::cost(cx.oracle, &system)
            .map(|factoring| probing + PRICE * (factoring + cx.applications(2.0))))
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        match &mut self.state {
            Some(state) => state,
            None => self.state.insert(State::new(cx, point, self.is_on_columns)?),
        }
        .advance(cx, point)
    }

    fn restart(&mut self) {
        self.state = None;
    }
}

struct State {
    outer: Outer,
    dual: Dual,
    damping: Damping,
    /// Steps since the last iterate that did not move the point.
    failures: usize,
}

impl State {
    fn new(cx: &mut Context<'_>, point: &Point, is_on_columns: bool) -> Step<Self> {
        let first_sigma = if count_nonzero(&point.x) == 0 { COLD_SIGMA } else { WARM_SIGMA };
        // Factorising does not mind a large σ.
        let first_sigma = if is_on_columns { first_sigma * WARM_SIGMA / COLD_SIGMA } else { first_sigma };
        let outer = Outer::new(first_sigma, cx.curvature_along_gradient(point)?);
        Ok(Self {
            outer,
            dual: Dual::new(point, Directions::new(is_on_columns)),
            damping: Damping::new(),
            failures: 0,
        })
    }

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
            match self.dual.is_iterative() {
                true => self.outer.update_sigma_by(newton_steps, SLOW_GROWTH),
                false => self.outer.update_sigma(newton_steps),
            }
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
