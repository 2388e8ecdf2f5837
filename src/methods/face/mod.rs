//! Newton steps on the face: conjugate gradients on the entries that are off their kinks, with the rest held.
//!
//! Moré and Toraldo, *On the solution of large quadratic programming problems with bound constraints* (1991).
//! The system is SSNAL's at `σ = ∞`. No entry joins the face here, so other steps must come in between.

mod step;

use super::{Advance, Context, Method};
use crate::Route;
use crate::linear::preconditioners::sparse_inverse::ROW_COST;
use crate::math::vector::sums;
use crate::model::Point;
use crate::oracle::Step;

/// The face has settled when this share of the signs changed since the last look,
const SETTLED: f64 = 0.01;
/// which shrinks in proportion after this many applications, as other methods have ever more momentum to lose.
const EARLY: f64 = 120.0;
/// Where a stencil makes Newton steps strong, this share holds throughout.
const SETTLED_WITH_STENCIL: f64 = 0.05;
/// The work between looks at the signs: at least this many applications, and this share of the work so far.
const LOOK_INTERVAL: (f64, f64) = (6.0, 0.1);
/// A step is priced at this many applications, and may always take as many steps of CG.
const PRICE: f64 = 15.0;

#[derive(Default)]
pub(crate) struct FaceNewton {
    /// `x` at the last look, and the work from which the next is due.
    signs: Vec<f64>,
    next_look: f64,
    /// The size of the support, if the last look found it settled.
    settled: Option<f64>,
}

impl FaceNewton {
    fn look(&mut self, cx: &Context<'_>, point: &Point) {
        let differ = |a: f64, b: f64| ((a > 0.0) != (b > 0.0)) | ((a < 0.0) != (b < 0.0));
        let follows_step = self.signs.is_empty() && self.settled.is_some();
        self.signs.resize(point.x.len(), 0.0);
        let [changed, support] = sums([&point.x, &self.signs], move |[now, old]| {
            [f64::from(differ(now, old)), f64::from(now != 0.0)]
        });
        let share = match cx.probes.plain_stencil() {
            Some(_) => SETTLED_WITH_STENCIL,
            None => SETTLED * (cx.applications(EARLY) / cx.spent()).min(1.0),
        };
        let is_settled = follows_step || changed <= share * support;
        self.settled = is_settled.then_some(support);
        self.signs.copy_from_slice(&point.x);
        self.next_look = cx.spent() + cx.applications(LOOK_INTERVAL.0).max(LOOK_INTERVAL.1 * cx.spent());
    }
}

impl Method for FaceNewton {
    fn price(&mut self, cx: &mut Context<'_>, point: &Point) -> Step<Option<f64>> {
        if cx.spent() >= self.next_look {
            self.look(cx, point);
        }
        let row_cost = if cx.probes.plain_stencil().is_some() { ROW_COST } else { 0.0 };
        let settled = self.settled.filter(|_| !self.signs.is_empty());
        Ok(settled.map(|support| cx.applications(PRICE) + row_cost * support))
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        cx.oracle.meter.note(Route::Face);
        if cx.probes.plain_stencil().is_none() && cx.model.regularizer.blocks.entrywise().is_some() {
            // Uneven norms precondition the steps.
            cx.probes.uneven_norms(cx.oracle)?;
        }
        // CG takes at most as much work as the solve has had.
        let moved = step::step(cx, point, (cx.spent() / cx.applications(2.0)).max(PRICE) as usize)?;
        self.signs.clear();
        self.settled = self.settled.filter(|_| moved);
        self.next_look = cx.spent() + cx.applications(LOOK_INTERVAL.0);
        Ok(if moved { Advance::Moved } else { Advance::Stuck })
    }
}
