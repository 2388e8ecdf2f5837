//! Accelerated proximal gradient with gradient restarts and a step that grows and backtracks.
//!
//! `A x` is extrapolated along with `x`, and for the squared loss so is the gradient. A step then takes
//! one `apply` and one `apply_adjoint`, its gap included.

use std::mem::swap;

use super::momentum::{Momentum, Style, Weights};
use crate::Route;
use crate::math::vector::{sums, update};
use crate::methods::{Advance, Context};
use crate::model::Point;
use crate::oracle::Step;

/// The curvature estimate is lowered by this factor before each step, so that the step can grow.
const RELAX: f64 = 0.9;
/// It is raised by at least this factor when a step proves too long,
const BACKTRACK: f64 = 2.0;
/// and by at most this one, since a loss like `exp` makes the measured curvature meaningless.
const MOST_BACKTRACK: f64 = 100.0;
/// Under another loss the gap takes an application of its own, so it is taken once in this many steps.
pub(super) const STEPS_PER_GAP: usize = 10;
/// Momentum that raises the loss by this multiple of the objective is dropped, before its gradient overflows.
const WILD_RISE: f64 = 1e6;
/// Units of the operator's rounding error in an extrapolated difference.
const DIFFERENCE_NOISE: f64 = 4.0;

pub(super) struct Fista {
    previous: Point,
    next: Point,
    /// The extrapolated point, where the loss is not squared.
    lead: Option<Point>,
    pub momentum: Momentum,
    /// The inverse step length.
    curvature: f64,
    /// The steps take `λ` for at least this. It is 0 unless `λ` is being lowered in stages.
    pub least_lambda: f64,
}

/// `now + weight · (now − old)`.
#[inline(always)]
fn ahead(now: f64, old: f64, weight: f64) -> f64 {
    now + weight * (now - old)
}

impl Fista {
    /// Steps to the next iterate whose gap is known.
    pub fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        cx.oracle.meter.note(Route::FirstOrder);
        for taken in 0..if self.lead.is_some() { STEPS_PER_GAP } else { 1 } {
            if !self.step(cx, point, taken == 0)? {
                if taken == 0 {
                    return Ok(Advance::Stuck);
                }
                break;
            }
        }
        cx.model.update_gradient(cx.oracle, point).map(|()| Advance::Moved)
    }

    pub fn new(cx: &mut Context<'_>, point: &Point, style: Style) -> Step<Self> {
        Ok(Self {
            curvature: cx.curvature_along_gradient(point)?,
            previous: Point::zeros(cx.oracle),
            next: Point::zeros(cx.oracle),
            lead: (!cx.model.fit.is_squared()).then(|| Point::zeros(cx.oracle)),
            momentum: Momentum::new(style),
            least_lambda: 0.0,
        })
    }

    /// One step, unless none is short enough. It leaves the new point without its gradient.
    fn step(&mut self, cx: &mut Context<'_>, point: &mut Point, has_gradient: bool) -> Step<bool> {
        let l2 = cx.model.regularizer.strength.l2;
        self.momentum.note_convexity(l2 / (self.curvature + l2));
        let mut weight = self.momentum.weights().inertia;
        if let Some(lead) = &mut self.lead {
            update(&mut lead.image, [&point.image, &self.previous.image], move |_, [now, old]| {
                ahead(now, old, weight)
            });
            cx.model.update_loss(lead);
            if !lead.loss.is_finite() || lead.loss - point.loss > WILD_RISE * cx.gap.size {
                self.momentum.restart();
                weight = 0.0;
                lead.image.copy_from_slice(&point.image);
                cx.model.update_loss(lead);
            }
            if weight == 0.0 && has_gradient {
                lead.gradient.copy_from_slice(&point.gradient);
            } else {
                cx.model.update_gradient(cx.oracle, lead)?;
            }
        }
        let last_curvature = self.curvature;
        self.curvature *= RELAX;
        let uphill = loop {
            self.propose(cx, point);
            cx.model.update_image(cx.oracle, &mut self.next)?;
            let [length, uphill] = self.measure_step(point, weight);
            let (bend, noise) = self.measure_bend(cx, point, weight);
            if (self.next.loss + bend + noise).is_finite()
                && (bend <= self.curvature * length + noise || length == 0.0)
            {
                if length == 0.0 {
                    // No step is no evidence that a longer one would do.
                    self.curvature = last_curvature;
                }
                break uphill > 0.0;
            }
            self.curvature =
                (bend / length).max(BACKTRACK * self.curvature).min(MOST_BACKTRACK * self.curvature);
            if !self.next.loss.is_finite() && weight > 0.0 {
                // However short the step, it starts from the extrapolated point, which may be infeasible.
                self.momentum.restart();
                return self.step(cx, point, false);
            }
            if !self.curvature.is_finite() {
                return Ok(false);
            }
        };
        self.momentum.record(uphill);
        swap(&mut self.previous, point);
        swap(point, &mut self.next);
        Ok(true)
    }

    /// Sets `next.x` to the proximal gradient step from the extrapolated point.
    fn propose(&mut self, cx: &Context<'_>, point: &Point) {
        let weights @ Weights { inertia, lookahead } = self.momentum.weights();
        let step = weights.stretch() / self.curvature;
        let (gradient, old_gradient) = match &self.lead {
            Some(lead) => (&lead.gradient, &lead.gradient),
            None => (&point.gradient, &self.previous.gradient),
        };
        let (x, old_x, out) = (&point.x, &self.previous.x, &mut self.next.x);
        update(out, [x, old_x, gradient, old_gradient], move |_, [x, old_x, g, old_g]| {
            ahead(x, old_x, inertia) - step * ahead(g, old_g, lookahead)
        });
        let regularizer = &cx.model.regularizer;
        regularizer.with_lambda(regularizer.strength.lambda.max(self.least_lambda)).prox(out, step);
    }

    /// The proposed step's squared length, and how much the momentum opposes it.
    fn measure_step(&self, point: &Point, weight: f64) -> [f64; 2] {
        sums([&self.next.x, &point.x, &self.previous.x], move |[next, now, old]| {
            let step = next - ahead(now, old, weight);
            [step * step, step * (now - next)]
        })
    }

    /// `⟨Δ∇h, ΔA x⟩` over the proposed step, and how much of that can be rounding.
    fn measure_bend(&self, cx: &Context<'_>, point: &Point, weight: f64) -> (f64, f64) {
        let (noise, next) = (DIFFERENCE_NOISE * cx.probes.noise(), &self.next);
        let [bend, size] = match &self.lead {
            None => sums([&next.image, &point.image, &self.previous.image], move |[next, now, old]| {
                [(next - ahead(now, old, weight)).powi(2), noise * next * next]
            }),
            Some(lead) => {
                sums([&next.image, &lead.image, &next.residual, &lead.residual], move |[z, z0, y, y0]| {
                    [(z - z0) * (y - y0), ((y - y0) * z).abs()]
                })
            }
        };
        (bend, noise * size)
    }
}
