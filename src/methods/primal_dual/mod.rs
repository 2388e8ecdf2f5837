//! The primal–dual hybrid gradient method in the metric of a [`Saddle`], with steps that tune themselves.
//!
//! Chambolle and Pock, *A first-order primal–dual algorithm for convex problems with applications to imaging*. Where
//! the metric is exact, this is ADMM. A step is
//!
//! ```text
//! d = M⁻¹(Σ Kⱼᵀwⱼ − c),    w̃ⱼ = prox_{ρⱼfⱼ*}(wⱼ + ρⱼ Kⱼ(x − 2d)),    (x, w) ← (x, w) + θ (−d, w̃ − w).
//! ```
//!
//! Each `ρⱼ` follows the ratio of the distances that `wⱼ` and `Kⱼ x` have lately moved, as the primal weight does in
//! Applegate and others' PDLP. Such steps settle `x` much sooner than the duals, and shorter ones do the opposite.
//! So once `x` seems good enough, all steps are shortened for a while, which readies the duals for a proof.

mod loss;

use self::loss::LossSteps;
use super::saddle::Saddle;
use super::{Advance, Context, Method};
use crate::Route;
use crate::math::vector::{add_scaled, distance_squared, norm_squared, update};
use crate::oracle::{Meter, Step};

/// `θ`. Towards 2 the slow modes get faster, and the fast ones ring.
const RELAXATION: f64 = 1.8;
/// Steps between iterates, each of which takes one more call of every operator.
pub(crate) const STEPS_PER_ITERATE: usize = 10;
/// The most steps of the terms for each of the loss. More save no further applications.
const MOST_INNER_STEPS: usize = 6;
/// The steps are tuned again after this share of the iterates so far,
const EPOCH: f64 = 0.3;
/// by at most this factor at a time.
const MOST_CHANGE: f64 = 8.0;
/// After this many iterates a step falls to no less than this share at a time. What then still moves `x` far is
/// a drift along directions that hardly change the objective.
const SETTLED: (usize, f64) = (6, 0.9);
/// No part weighs less in the metric than this share of another, so that it can come back soon.
const LEAST_SHARE: f64 = 1e-7;
/// The duals are readied when the complementarity and the last change of the objective are this share of the tolerance.
const AIM: f64 = 0.5;
/// That takes this share of the iterates so far, over which the steps fall to this share.
const COOLING: (f64, f64) = (0.4, 0.03);
/// They fall during this share of that time, and then stay.
const FALLING: f64 = 0.67;
/// After a proof that fails, the steps are long again for this share of the iterates, and then fall this much further.
const REHEATING: f64 = 0.05;
const COLDER: f64 = 0.5;
/// They never fall below this share, where `x` would fly off.
const COLDEST: f64 = 1e-4;
/// A proof is near while the gap seems within this multiple of the tolerance, and fewer than so many have failed.
const NEAR_PROOF: (f64, i32) = (10.0, 2);

pub(crate) struct PrimalDual {
    iterates: usize,
    /// The iterate at which the steps are next tuned.
    next_tuning: usize,
    /// `x` when they last were. The duals of that time are in [`Saddle::earlier`].
    earlier_x: Vec<f64>,
    /// The iterate before which the steps stay long.
    cool_from: usize,
    /// Proofs that have failed.
    failures: i32,
    last_objective: f64,
    /// The iterates taken and planned with falling steps.
    cooling: Option<(usize, usize)>,
}

impl PrimalDual {
    pub fn new() -> Self {
        Self {
            iterates: 0,
            next_tuning: 0,
            earlier_x: Vec::new(),
            cooling: None,
            cool_from: 0,
            failures: 0,
            last_objective: 0.0,
        }
    }

    /// Whether it is so near a proof that it should be left to try for one.
    pub fn is_finishing(&self, cx: &Context<'_>) -> bool {
        self.failures < NEAR_PROOF.1 && (self.cooling.is_some() || cx.gap.estimate <= NEAR_PROOF.0 * cx.tol)
    }

    /// The steps of one iterate, with every `ρⱼ` multiplied by `factor`.
    fn take_steps(meter: &mut Meter, at: &mut Saddle, factor: f64) -> Step {
        // A relaxed step leaves the duals outside their domains, so the last one is plain.
        let relaxations =
            (1..=STEPS_PER_ITERATE).map(|step| if step < STEPS_PER_ITERATE { RELAXATION } else { 1.0 });
        let (inner_steps, mut loss) = (inner_steps(at), LossSteps::new(meter, at, STEPS_PER_ITERATE)?);
        let mut anchor = (inner_steps > 1).then(|| at.x.clone());
        for relaxation in relaxations {
            loss.pull(meter, at)?;
            match &mut anchor {
                Some(anchor) => Self::nest(meter, at, anchor, inner_steps, (factor, relaxation))?,
                None => Self::descend(meter, at, (factor, relaxation))?,
            }
            loss.ascend(meter, at, factor * at.steps[0], relaxation)?;
        }
        Ok(())
    }

    /// Moves `x` against the loss's pull in `direction` and that of the other parts, and then their duals. It leaves
    /// `x − 2d` in `direction`.
    fn descend(meter: &mut Meter, at: &mut Saddle, (factor, relaxation): (f64, f64)) -> Step {
        for (part, w) in at.parts.iter().zip(&at.duals).skip(1) {
            part.add_adjoint(meter, w, &mut at.direction, &mut at.room)?;
        }
        at.metric.solve(meter, factor.recip(), &mut at.direction, &mut at.room)?;
        update(&mut at.x, [&at.direction], move |x, [d]| x - relaxation * d);
        update(&mut at.direction, [&at.x], move |d, [x]| x - (2.0 - relaxation) * d);
        for ((part, w), step) in at.parts.iter().zip(&mut at.duals).zip(&at.steps).skip(1) {
            let image = part.image(meter, &at.direction, &mut at.room)?;
            part.summand.ascend(w, image, factor * step, relaxation);
        }
        Ok(())
    }

    /// Takes `count` such steps for one of the loss's dual, for an `A` that costs far more than they do. They approach
    /// the minimum of `⟨Aᵀy, x⟩ + ½ρ‖x − anchor‖²_B` plus the other summands.
    fn nest(
        meter: &mut Meter,
        at: &mut Saddle,
        anchor: &mut [f64],
        count: usize,
        (factor, relaxation): (f64, f64),
    ) -> Step {
        let (pull, step) = (at.direction.clone(), factor * at.steps[0]);
        for inner in 1..=count {
            update(&mut at.direction, [&at.x, anchor], move |_, [x, anchor]| step * (x - anchor));
            at.parts[0].bound.multiply(meter, &at.metric.cosines, &mut at.direction, &mut at.room)?;
            add_scaled(&mut at.direction, 1.0, &pull);
            Self::descend(meter, at, (factor, if inner < count { RELAXATION } else { 1.0 }))?;
        }
        update(&mut at.direction, [&at.x, anchor], |_, [x, anchor]| 2.0 * x - anchor);
        update(anchor, [&at.x], move |anchor, [x]| anchor + relaxation * (x - anchor));
        Ok(())
    }

    /// Moves each `ρⱼ` halfway, in its logarithm, to `‖Δwⱼ‖ / ‖Δx‖`, with `Δx` measured by the part's bound.
    fn tune(&mut self, meter: &mut Meter, at: &mut Saddle) -> Step {
        update(&mut at.direction, [&at.x, &self.earlier_x], |_, [x, earlier]| x - earlier);
        let coefficients = &mut self.earlier_x;
        at.metric.cosines.transform(meter, &at.direction, coefficients)?;
        let least_change = if self.iterates > SETTLED.0 { SETTLED.1 } else { MOST_CHANGE.recip() };
        let mut steps = at.steps.clone();
        for (j, step) in steps.iter_mut().enumerate() {
            let moved: f64 = at.parts[j].bound.energies(coefficients).iter().sum();
            let change = ((distance_squared(&at.duals[j], &at.earlier[j]) / moved).sqrt() / *step).sqrt();
            if !change.is_nan() {
                *step *= change.clamp(least_change, MOST_CHANGE);
            }
        }
        let heaviest =
            at.parts.iter().zip(&steps).map(|(part, step)| step * part.bound.mean).fold(0.0, f64::max);
        for (part, step) in at.parts.iter().zip(&mut steps).filter(|(part, _)| part.bound.mean > 0.0) {
            *step = step.max(LEAST_SHARE * heaviest / part.bound.mean);
        }
        at.set_steps(steps);
        Ok(())
    }

    /// Tests the inexact bounds along the next step, where a direction that they miss would be growing.
    fn test_bounds(meter: &mut Meter, at: &mut Saddle) -> Step {
        at.find_imbalance(meter)?;
        at.metric.solve(meter, 1.0, &mut at.direction, &mut at.room)?;
        let mut coefficients = vec![0.0; at.x.len()];
        at.metric.cosines.transform(meter, &at.direction, &mut coefficients)?;
        for part in at.parts.iter_mut().filter(|part| !part.bound.is_exact) {
            let energy = norm_squared(part.image(meter, &at.direction, &mut at.room)?);
            part.bound.cover(&coefficients, energy);
        }
        at.metric.set(&at.parts, &at.steps);
        Ok(())
    }
}

/// As many steps of the terms as cost about what one of the loss does.
fn inner_steps(at: &Saddle) -> usize {
    let mut costs = at.parts.iter().filter_map(|part| part.door.as_ref()).map(|door| door.cost.application);
    let (loss, terms) = (costs.next().unwrap_or(0.0), costs.sum::<f64>());
    if terms == 0.0 {
        1
    } else {
        ((loss / (terms + 2.0 * at.metric.cosines.cost())) as usize).min(MOST_INNER_STEPS)
    }
}

impl Method<Saddle> for PrimalDual {
    fn price(&mut self, _: &mut Context<'_>, _: &Saddle) -> Step<Option<f64>> {
        Ok(Some(0.0))
    }

    fn advance(&mut self, cx: &mut Context<'_>, at: &mut Saddle) -> Step<Advance> {
        let meter = &mut cx.oracle.meter;
        meter.note(Route::PrimalDual);
        if std::mem::take(&mut at.is_ripe) && self.cooling.take().is_some() {
            self.failures += 1;
            self.cool_from = self.iterates + (REHEATING * self.iterates as f64) as usize;
        }
        // Where x no longer improves, as under rounding, the duals are readied all the same.
        let change = (cx.gap.objective - std::mem::replace(&mut self.last_objective, cx.gap.objective)).abs();
        let is_settled = cx.gap.estimate.max(change / cx.gap.size) <= AIM * cx.tol
            || cx.idle > self.iterates / 2 + SETTLED.0;
        if self.cooling.is_none() && self.iterates > self.cool_from && is_settled {
            self.cooling = Some((0, (COOLING.0 * self.iterates as f64).ceil() as usize));
        }
        if cx.idle > 0 && cx.idle.is_power_of_two() && at.parts.iter().any(|part| !part.bound.is_exact) {
            Self::test_bounds(meter, at)?;
        }
        if self.cooling.is_none() && (self.iterates >= self.next_tuning || at.earlier.is_empty()) {
            if !at.earlier.is_empty() && !self.earlier_x.is_empty() {
                self.tune(meter, at)?;
            }
            self.earlier_x.clone_from(&at.x);
            at.earlier.clone_from(&at.duals);
            self.next_tuning = self.iterates + 1.max((EPOCH * self.iterates as f64) as usize);
        }
        let mut factor = 1.0;
        if let Some((taken, planned)) = &mut self.cooling {
            *taken += 1;
            factor = (COOLING.1 * COLDER.powi(self.failures))
                .max(COLDEST)
                .powf((*taken as f64 / *planned as f64 / FALLING).min(1.0));
            at.is_ripe = taken >= planned;
        }
        Self::take_steps(meter, at, factor)?;
        self.iterates += 1;
        Ok(Advance::Moved)
    }
}
