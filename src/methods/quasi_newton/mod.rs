//! A proximal quasi-Newton method for the squared loss, for operators that are dear.
//!
//! Lee, Sun and Saunders, *Proximal Newton-type methods for minimizing composite functions* (2014), with the
//! multiple-secant update of Schnabel (1983) and the low-rank proximal map of Becker, Fadili and Ochs (2019).
//!
//! A step minimises `gᵀd + ½ dᵀB d + p(x + d)` for a model `B` of `AᵀA`, without the operator, and then takes two
//! applications. Unlike conjugate gradients, it keeps what it has learned when the support changes.

mod pairs;

use std::mem::swap;

use super::{Advance, Context, Method};
use crate::Route;
use crate::math::dense::{lu_solve, times};
use crate::math::vector::{add_scaled, distance_squared, dot, norm_squared, sums, update};
use crate::model::Point;
use crate::oracle::Step;
use pairs::Pairs;

/// The fewest pairs that beat momentum, and the number beyond which more gain little.
const PAIRS: (usize, usize) = (12, 32);
/// Where the [stiffness](crate::probe::Probes::stiffness) is less, a model has little to learn.
const LEAST_STIFFNESS: f64 = 2.2;
/// One Newton step on the model is mostly enough. Up to this many are taken, until the model's objective falls.
const MOST_NEWTON_STEPS: usize = 6;
/// A step whose image is below this many units of the operator's rounding error gives no usable pair.
const LEAST_SIGNAL: f64 = 300.0;

#[derive(Default)]
pub(crate) struct QuasiNewton {
    /// Set up at the first step.
    state: Option<State>,
}

struct State {
    pairs: Pairs,
    /// `θ`: the curvature that the model takes for directions it has not seen.
    theta: f64,
    next: Point,
    step: Vec<f64>,
    product: Vec<f64>,
}

/// The most pairs that fit in memory, and whose model costs no more than a step's two applications.
fn affordable_pairs(cx: &Context<'_>) -> Option<usize> {
    let len = cx.oracle.columns();
    // The rows on the face are copied, which takes up to as much memory again.
    let room = cx.oracle.memory_budget / (4 * len * size_of::<f64>());
    (PAIRS.0..=PAIRS.1.min(room))
        .rev()
        .find(|&count| Pairs::cost(count, len, len / 2) <= cx.applications(2.0))
}

impl Method for QuasiNewton {
    fn price(&mut self, cx: &mut Context<'_>, _point: &Point) -> Step<Option<f64>> {
        let suits = cx.model.fit.is_squared()
            && affordable_pairs(cx).is_some()
            && cx.probes.stiffness(cx.oracle)? >= LEAST_STIFFNESS;
        Ok(suits.then(|| cx.applications(2.0)))
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        cx.oracle.meter.note(Route::QuasiNewton);
        let state = match &mut self.state {
            Some(state) => state,
            None => self.state.insert(State {
                pairs: Pairs::new(point.x.len(), affordable_pairs(cx).unwrap_or(PAIRS.0)),
                theta: cx.curvature_along_gradient(point)?,
                next: Point::zeros(cx.oracle),
                step: vec![0.0; point.x.len()],
                product: vec![0.0; point.x.len()],
            }),
        };
        match state.minimise_model(cx, point)? {
            Some((descent, projected)) => state.take_step(cx, point, descent, &projected),
            None if state.pairs.count() == 0 => Ok(Advance::Stuck),
            None => {
                state.pairs.clear();
                Ok(Advance::Stayed)
            }
        }
    }
}

impl State {
    /// Sets `next.x` and `step` to a point that lowers the model, and returns `gᵀd + p(x + d) − p(x)` with `Wᵀd`.
    ///
    /// The minimum is `x + d(a) = prox_{p/θ}(x − (g − W a) / θ)` at the root of `N a − Wᵀ d(a)`, which semismooth
    /// Newton steps find in as many unknowns as `W` has columns.
    fn minimise_model(&mut self, cx: &mut Context<'_>, point: &Point) -> Step<Option<(f64, Vec<f64>)>> {
        let Self { pairs, theta, next, step, .. } = self;
        let (regularizer, theta, middle) = (&cx.model.regularizer, *theta, pairs.middle(*theta));
        let (mut a, penalty) = (vec![0.0; middle.nrows()], regularizer.value(&point.x));
        regularizer.descend(&mut next.x, &point.x, &point.gradient, theta.recip());
        update(step, [&next.x, &point.x], |_, [next, x]| next - x);
        let mut projected = pairs.project(step);
        for _ in 0..MOST_NEWTON_STEPS {
            let face = regularizer.face(&next.x);
            cx.oracle.meter.spend(Pairs::cost(pairs.count(), step.len(), face.len()))?;
            add_scaled(&mut projected, -1.0, &times(middle.as_ref(), &a));
            add_scaled(&mut a, 1.0, &lu_solve(&(&middle - pairs.gram_on(&face, theta)), &projected));
            let pull = times(pairs.matrix(), &a);
            update(&mut next.x, [&point.x, &point.gradient, &pull], move |_, [x, g, pull]| {
                x - (g - pull) / theta
            });
            regularizer.prox(&mut next.x, theta.recip());
            update(step, [&next.x, &point.x], |_, [next, x]| next - x);
            projected = pairs.project(step);

            let descent = dot(&point.gradient, step) + (regularizer.value(&next.x) - penalty);
            let bend = theta * norm_squared(step) - dot(&projected, &lu_solve(&middle, &projected));
            if bend > 0.0 && descent + 0.5 * bend < cx.resolution() {
                return Ok(Some((descent, projected)));
            }
        }
        Ok(None)
    }

    /// Moves `point` to `next.x`, or part of the way if the objective would rise, and learns from the step.
    fn take_step(
        &mut self,
        cx: &mut Context<'_>,
        point: &mut Point,
        descent: f64,
        projected: &[f64],
    ) -> Step<Advance> {
        let Self { pairs, theta, next, step, product } = self;
        cx.model.update(cx.oracle, next)?;
        let bend = distance_squared(&next.image, &point.image);
        if bend <= (LEAST_SIGNAL * cx.probes.noise()).powi(2) * norm_squared(&next.image) {
            return Ok(Advance::Stuck);
        }
        update(product, [&next.gradient, &point.gradient], |_, [next, old]| next - old);
        pairs.push(step, product, projected);
        let [on_support] = sums([product, &next.x], |[y, x]| [if x != 0.0 { y * y } else { 0.0 }]);
        if (on_support / bend).is_normal() {
            *theta = on_support / bend;
        }
        if descent + 0.5 * bend > cx.resolution() {
            let share = (-descent / bend).max(0.0);
            cx.model.shorten(point, next, share);
            update(&mut next.gradient, [&point.gradient, product], move |_, [old, change]| {
                old + share * change
            });
        }
        swap(point, next);
        Ok(Advance::Moved)
    }
}
