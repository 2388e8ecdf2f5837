//! SSNAL for a problem with terms: the proximal method of multipliers, with semismooth Newton steps on `x`.
//!
//! With `wⱼ⁺(x) = prox_{σρⱼfⱼ*}(wⱼ + σρⱼ Kⱼ x)`, the subproblem's gradient is `Σ Kⱼᵀwⱼ⁺(x) − c + τ (x − x̄)`, and a
//! Newton step solves `(τ I + σ Σ ρⱼ Kⱼᵀ Jⱼ Kⱼ) d = −gradient` for Jacobians `Jⱼ` of those proximal maps. Then
//! `w ← w⁺(x)`. The outer loop and the line search are the Lasso's.

use super::line_search::step_length;
use super::outer::{Measure, Outer, Subproblem};
use crate::Route;
use crate::linear::preconditioners::Preconditioner;
use crate::math::dense::STREAMED_COST;
use crate::math::vector::{add_scaled, distance_squared, dot, norm_squared, sums, update};
use crate::methods::saddle::{Factors, Normal, Saddle};
use crate::methods::{Advance, Context, Method};
use crate::model::jacobian::Jacobian;
use crate::oracle::{Meter, Step};

/// `σ` at first, and at most. Beyond that, rounding in `σρ K x` shows in the duals.
const SIGMA: (f64, f64) = (3.0, 1e7);
/// `σ τ` as a share of the metric's mean eigenvalue. It only has to keep the Newton system definite.
const PROXIMITY: f64 = 1e-4;
/// The metric overrates the subproblem's curvature wherever a `Jⱼ` vanishes, so its error counts this many times.
const STRICTNESS: f64 = 100.0;
/// A gradient of up to this many units of rounding counts as zero.
const ROUNDING: f64 = 2.0;
/// Past this many steps a new Newton step does more good than further CG.
const MOST_CG_STEPS: usize = 300;
/// A solve takes about this many Newton steps, each with as much work as this many first-order steps beside its factor.
const TYPICAL_STEPS: (f64, f64) = (30.0, 10.0);
/// A proof is tried once the last iterate's gap seemed within this multiple of the tolerance.
const NEARLY: f64 = 5.0;
/// Steps without progress after which the method is stuck.
const PATIENCE: usize = 20;

pub(crate) struct TermsSsnal {
    outer: Outer,
    factors: Option<Factors>,
    /// Steps in a row that followed no progress.
    idle: usize,
    /// The multipliers, while a proof is moving those of the iterate.
    kept: Option<Vec<Vec<f64>>>,
}

impl TermsSsnal {
    pub fn new() -> Self {
        Self { outer: Outer::new(SIGMA.0, 1.0), factors: None, idle: 0, kept: None }
    }

    /// Undoes what a proof that failed did to the duals.
    pub fn release(&mut self, at: &mut Saddle) {
        if let Some(duals) = self.kept.take() {
            (at.duals, at.is_ripe) = (duals, false);
        }
    }
}

impl Method<Saddle> for TermsSsnal {
    /// Without a factor, CG does no better than first-order steps, so the method suits only problems that allow one.
    fn price(&mut self, cx: &mut Context<'_>, at: &Saddle) -> Step<Option<f64>> {
        let factoring = match &self.factors {
            Some(factors) => factors.cost,
            None => Factors::expected_cost(at, cx.oracle.memory_budget),
        };
        Ok(factoring.map(|factoring| TYPICAL_STEPS.0 * (factoring + TYPICAL_STEPS.1 * at.sweep_cost())))
    }

    fn advance(&mut self, cx: &mut Context<'_>, at: &mut Saddle) -> Step<Advance> {
        self.release(at);
        self.idle = if cx.idle > 0 { self.idle + 1 } else { 0 };
        if self.idle > PATIENCE {
            *self = Self { factors: self.factors.take(), ..Self::new() };
            return Ok(Advance::Stuck);
        }
        let (meter, most_bytes) = (&mut cx.oracle.meter, cx.oracle.memory_budget);
        meter.note(Route::Ssnal);
        let factors = match &mut self.factors {
            Some(factors) => factors,
            empty => empty.insert(Factors::probe(meter, at, most_bytes)?),
        };
        let mut subproblem = PrimalSubproblem::new(meter, at, factors)?;
        let newton_steps = self.outer.minimise(&mut subproblem, cx.gap.size)?;
        let PrimalSubproblem { x, duals, is_at_rounding, .. } = subproblem;
        meter.counts.outer_steps += 1;
        // Where rounding hides the gradient from the start, the duals would only drift. A smaller σ shows it again.
        self.outer.update_sigma(newton_steps.filter(|&steps| steps > 0 || !is_at_rounding));
        self.outer.sigma = self.outer.sigma.min(SIGMA.1);
        (at.x, at.is_ripe) = (x, cx.gap.estimate <= NEARLY * cx.tol);
        if newton_steps.is_some() {
            at.duals = duals;
        }
        self.kept = at.is_ripe.then(|| at.duals.clone());
        at.earlier.clear();
        Ok(Advance::Moved)
    }
}

/// The subproblem around the iterate `at`.
struct PrimalSubproblem<'a> {
    meter: &'a mut Meter,
    at: &'a mut Saddle,
    factors: &'a mut Factors,
    x: Vec<f64>,
    /// Each `Kⱼ x`, and each `wⱼ⁺(x)` as it was last measured.
    images: Vec<Vec<f64>>,
    duals: Vec<Vec<f64>>,
    gradient: Vec<f64>,
    /// The Newton decrement over the squared gradient at the last step. Before the first, nothing bounds it.
    softness: f64,
    /// Whether the gradient, as it was last measured, is no more than rounding.
    is_at_rounding: bool,
}

impl<'a> PrimalSubproblem<'a> {
    fn new(meter: &'a mut Meter, at: &'a mut Saddle, factors: &'a mut Factors) -> Step<Self> {
        let x = at.x.clone();
        let images = images(meter, at, &x)?;
        Ok(Self {
            duals: at.duals.clone(),
            gradient: x.clone(),
            softness: f64::INFINITY,
            is_at_rounding: false,
            meter,
            at,
            factors,
            x,
            images,
        })
    }

    /// `τ`.
    fn proximity(&self, sigma: f64) -> f64 {
        PROXIMITY
            * self.at.parts.iter().zip(&self.at.steps).map(|(part, step)| step * part.bound.mean).sum::<f64>()
            / sigma
    }
}

fn images(meter: &mut Meter, at: &mut Saddle, v: &[f64]) -> Step<Vec<Vec<f64>>> {
    at.parts.iter().map(|part| part.image(meter, v, &mut at.room).map(|image| image.to_vec())).collect()
}

impl Subproblem for PrimalSubproblem<'_> {
    fn measure(&mut self, sigma: f64) -> Step<Measure> {
        let tau = self.proximity(sigma);
        let Self { meter, at, x, images, duals, gradient, .. } = self;
        update(gradient, [x, &at.x], move |_, [x, center]| tau * (x - center));
        at.linear.iter().for_each(|linear| add_scaled(gradient, -1.0, linear));
        let mut moved = tau * distance_squared(x, &at.x);
        for (j, part) in at.parts.iter().enumerate() {
            let (step, image) = (sigma * at.steps[j], &mut at.room[..images[j].len()]);
            duals[j].copy_from_slice(&at.duals[j]);
            image.copy_from_slice(&images[j]);
            part.summand.ascend(&mut duals[j], image, step, 1.0);
            moved += distance_squared(&duals[j], &at.duals[j]) / step;
            part.add_adjoint(meter, &duals[j], gradient, &mut at.room)?;
        }
        at.direction.copy_from_slice(gradient);
        at.metric.solve(meter, sigma.recip(), &mut at.direction, &mut at.room)?;
        let error = STRICTNESS * dot(gradient, &at.direction);
        // Rounding in each K x reaches the gradient through σρ, and no step can lower that.
        let stiffness: f64 =
            at.parts.iter().zip(&at.steps).map(|(part, step)| step * part.bound.largest()).sum();
        let rounding =
            f64::EPSILON * (at.balance_scale(&*duals) + sigma * stiffness * norm_squared(x).sqrt());
        let square = norm_squared(gradient);
        self.is_at_rounding = square.sqrt() <= ROUNDING * rounding;
        let error = if self.is_at_rounding { 0.0 } else { error.max(self.softness * square) };
        Ok(Measure { error, moved })
    }

    fn newton_step(&mut self, sigma: f64, forcing: f64) -> Step<bool> {
        let tau = self.proximity(sigma);
        let Self { meter, at, factors, x, duals, gradient, .. } = self;
        meter.counts.newton_steps += 1;
        let weights: Vec<f64> = at.steps.iter().map(|step| sigma * step).collect();
        let jacobian =
            |j: usize| Some(at.parts[j].summand.jacobian(&at.duals[j], &self.images[j], weights[j]));
        let system = Normal {
            parts: &at.parts,
            jacobians: (0..weights.len()).map(jacobian).collect(),
            weights,
            shift: tau,
        };
        let factor = factors.factor(meter, &system)?;
        if factor.is_none() {
            let typical = |(weight, jacobian): (&f64, &Option<Jacobian>)| {
                weight * jacobian.as_ref().map_or(1.0, Jacobian::mean).max(sigma.recip())
            };
            at.metric.set(
                &at.parts,
                &system.weights.iter().zip(&system.jacobians).map(typical).collect::<Vec<_>>(),
            );
        }
        let precondition = |meter: &mut Meter, v: &mut [f64], room: &mut [f64]| match &factor {
            Some(factor) => meter.spend(factor.cost()).map(|()| factor.apply(v)),
            None => at.metric.solve(meter, 1.0, v, room),
        };
        update(&mut at.direction, [gradient], |_, [gradient]| -gradient);
        let enough = forcing.powi(2) * norm_squared(gradient);
        let is_enough = |residual: &[f64]| norm_squared(residual) <= enough;
        let solved =
            system.solve(meter, (&mut at.direction, &mut at.room), precondition, MOST_CG_STEPS, is_enough);
        if factor.is_none() {
            at.metric.set(&at.parts, &at.steps);
        }
        let (direction, weights) = (solved?, system.weights);

        // With each K d at hand, the slope along d takes no application.
        let (changes, first_slope) = (images(meter, at, &direction)?, dot(&direction, gradient));
        let (bend, mut moved, mut trials) = (tau * norm_squared(&direction), Vec::new(), 0.0);
        let slope = |length: f64| {
            trials += 1.0;
            let rise = |(j, change): (usize, &Vec<f64>)| {
                let image = &mut at.room[..change.len()];
                update(image, [&self.images[j], change], move |_, [z, change]| z + length * change);
                moved.clone_from(&at.duals[j]);
                at.parts[j].summand.ascend(&mut moved, image, weights[j], 1.0);
                sums([change, &moved, &duals[j]], |[change, moved, w]| [change * (moved - w)])[0]
            };
            first_slope + length * bend + changes.iter().enumerate().map(rise).sum::<f64>()
        };
        let length = step_length(first_slope, slope);
        meter.spend(trials * 10.0 * STREAMED_COST * changes.iter().map(Vec::len).sum::<usize>() as f64)?;
        self.softness = -first_slope / norm_squared(gradient);
        let Some(length) = length else { return Ok(false) };
        add_scaled(x, length, &direction);
        self.images.iter_mut().zip(&changes).for_each(|(image, change)| add_scaled(image, length, change));
        Ok(true)
    }
}
