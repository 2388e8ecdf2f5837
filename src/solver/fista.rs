//! Accelerated proximal gradient with gradient restarts and a step that grows and backtracks.
//!
//! `A x` is extrapolated along with `x`, and for the squared loss so is the gradient. A step then takes
//! one `apply` and one `apply_adjoint`, its gap included.

use std::mem::swap;

use super::momentum::{Momentum, Style, Weights};
use super::run::Run;
use crate::math::vector::{norm_squared, sums, update};
use crate::model::Point;
use crate::model::metered::{Halt, Step};
use crate::{Route, Status};

/// The curvature estimate is lowered by this factor before each step, so that the step can grow.
const RELAX: f64 = 0.9;
/// It is raised by at least this factor when a step proves too long,
const BACKTRACK: f64 = 2.0;
/// and by at most this one, since a loss like `exp` makes the measured curvature meaningless.
const MOST_BACKTRACK: f64 = 100.0;
/// Under another loss the gap takes an application of its own, so it is taken once in this many steps.
const STEPS_PER_GAP: usize = 10;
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
    pub curvature: f64,
    /// The steps take `λ` for at least this. It is 0 unless `λ` is being lowered in stages.
    pub least_lambda: f64,
}

/// The curvature of `h(A x)` along the gradient: one application.
pub(super) fn curvature_along_gradient(run: &mut Run<'_>, point: &Point) -> Step<f64> {
    let mut image = vec![0.0; point.image.len()];
    run.operator.apply(&point.gradient, &mut image)?;
    let plain = norm_squared(&image);
    let weighted = run.model.fit.curvature(&point.image).map(|w| sums([&w, &image], |[w, z]| [w * z * z])[0]);
    // A saturated loss has next to no curvature here, which says nothing about a step away.
    let weighted = weighted.filter(|&weighted| weighted > f64::EPSILON * plain);
    let length = norm_squared(&point.gradient);
    let candidates =
        [weighted.unwrap_or(plain) / length, plain / length, run.probes.sample(run.operator)?.mean_norm];
    Ok(candidates.into_iter().find(|curvature| curvature.is_normal()).unwrap_or(1.0))
}

/// `now + weight · (now − old)`.
#[inline(always)]
fn ahead(now: f64, old: f64, weight: f64) -> f64 {
    now + weight * (now - old)
}

impl Fista {
    pub fn new(run: &mut Run<'_>, point: &Point, style: Style) -> Step<Self> {
        Ok(Self {
            curvature: curvature_along_gradient(run, point)?,
            previous: Point::zeros(run.operator),
            next: Point::zeros(run.operator),
            lead: (!run.model.fit.is_squared()).then(|| Point::zeros(run.operator)),
            momentum: Momentum::new(style),
            least_lambda: 0.0,
        })
    }

    /// Steps to the next observed iterate, and returns how many steps that took.
    pub fn advance(&mut self, run: &mut Run<'_>, point: &mut Point) -> Step<usize> {
        run.operator.counts.note(Route::FirstOrder);
        let steps = if self.lead.is_some() { STEPS_PER_GAP } else { 1 };
        for taken in 0..steps {
            self.step(run, point, taken == 0)?;
        }
        run.model.update_gradient(run.operator, point)?;
        run.observe(point).map(|()| steps)
    }

    /// One step. It leaves the new point without its gradient.
    fn step(&mut self, run: &mut Run<'_>, point: &mut Point, has_gradient: bool) -> Step {
        let l2 = run.model.regularizer.strength.l2;
        self.momentum.note_convexity(l2 / (self.curvature + l2));
        let mut weight = self.momentum.weights().inertia;
        if let Some(lead) = &mut self.lead {
            update(&mut lead.image, [&point.image, &self.previous.image], move |_, [now, old]| {
                ahead(now, old, weight)
            });
            run.model.update_loss(lead);
            if !lead.loss.is_finite() || lead.loss - point.loss > WILD_RISE * run.latest.size {
                self.momentum.restart();
                weight = 0.0;
                lead.image.copy_from_slice(&point.image);
                run.model.update_loss(lead);
            }
            if weight == 0.0 && has_gradient {
                lead.gradient.copy_from_slice(&point.gradient);
            } else {
                run.model.update_gradient(run.operator, lead)?;
            }
        }
        let last_curvature = self.curvature;
        self.curvature *= RELAX;
        let uphill = loop {
            self.propose(run, point);
            run.model.update_image(run.operator, &mut self.next)?;
            let [length, uphill] = self.measure_step(point, weight);
            let (bend, noise) = self.measure_bend(run, point, weight);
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
                return self.step(run, point, false);
            }
            if !self.curvature.is_finite() {
                return Err(Halt::Finished(Status::Stalled));
            }
        };
        self.momentum.record(uphill);
        swap(&mut self.previous, point);
        swap(point, &mut self.next);
        Ok(())
    }

    /// Sets `next.x` to the proximal gradient step from the extrapolated point.
    fn propose(&mut self, run: &Run<'_>, point: &Point) {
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
        let regularizer = &run.model.regularizer;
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
    fn measure_bend(&self, run: &Run<'_>, point: &Point, weight: f64) -> (f64, f64) {
        let (noise, next) = (DIFFERENCE_NOISE * run.probes.noise(), &self.next);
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
