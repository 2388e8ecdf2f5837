//! A problem with terms as the saddle point of `Σⱼ (⟨wⱼ, Kⱼ x⟩ − fⱼ*(wⱼ)) − ⟨c, x⟩`, and an iterate on it.
//!
//! The `Kⱼ` are `A`, each term's `L`, and the identity if `x` itself has a penalty or bounds. Each has a step `ρⱼ`.
//! The metric `M = Σ ρⱼ Bⱼ`, with `Bⱼ ⪰ KⱼᵀKⱼ`, is a filter, so two cosine transforms invert it.

mod factors;
mod normal;
mod polish;

use std::sync::Arc;

pub(crate) use factors::Factors;
pub(crate) use normal::Normal;

use crate::math::vector::{add_scaled, dot, norm_squared, update};
use crate::model::summand::Summand;
use crate::oracle::{Door, Meter, Step};
use crate::probe::cosines::Cosines;
use crate::probe::majorant::Majorant;

/// The least eigenvalue of the metric as a share of the largest. Below it the operators see only rounding.
const LEAST_EIGENVALUE: f64 = 1e-13;

/// One `fⱼ(Kⱼ x)`.
#[derive(Clone)]
pub(crate) struct Part {
    /// `K`, or `None` for the identity.
    pub door: Option<Door>,
    pub summand: Summand,
    pub bound: Majorant,
}

impl Part {
    /// `K v`, at the start of `room`.
    pub fn image<'a>(&self, meter: &mut Meter, v: &[f64], room: &'a mut [f64]) -> Step<&'a mut [f64]> {
        let image = &mut room[..self.door.as_ref().map_or(v.len(), Door::rows)];
        match &self.door {
            Some(door) => door.apply(meter, v, image)?,
            None => update(image, [v], |_, [v]| v),
        }
        Ok(image)
    }

    /// `sum += Kᵀw`.
    pub fn add_adjoint(&self, meter: &mut Meter, w: &[f64], sum: &mut [f64], room: &mut [f64]) -> Step {
        let Some(door) = &self.door else {
            add_scaled(sum, 1.0, w);
            return Ok(());
        };
        let room = &mut room[..sum.len()];
        door.adjoint(meter, w, room)?;
        add_scaled(sum, 1.0, room);
        Ok(())
    }
}

/// `M⁻¹`.
pub(crate) struct Metric {
    pub cosines: Arc<Cosines>,
    /// The inverse eigenvalues, or their one value if they are equal.
    gains: Vec<f64>,
}

impl Metric {
    pub fn new(cosines: Arc<Cosines>) -> Self {
        Self { cosines, gains: Vec::new() }
    }

    /// Makes it the inverse of `Σ stepsⱼ Bⱼ`.
    pub fn set(&mut self, parts: &[Part], steps: &[f64]) {
        let weighted = || parts.iter().map(|part| &part.bound).zip(steps);
        let is_filter = weighted().any(|(bound, _)| bound.eigenvalues.is_some());
        self.gains.clear();
        self.gains.resize(
            if is_filter { self.cosines.len() } else { 1 },
            weighted().map(|(b, step)| step * b.floor).sum(),
        );
        for (bound, step) in weighted() {
            bound
                .eigenvalues
                .iter()
                .for_each(|values| add_scaled(&mut self.gains, step * bound.gain, values));
        }
        let least = LEAST_EIGENVALUE * weighted().map(|(bound, step)| step * bound.mean).sum::<f64>();
        update(&mut self.gains, [], move |value, []| if value > least { value.recip() } else { 0.0 });
    }

    /// `v ← factor · M⁻¹ v`.
    pub fn solve(&self, meter: &mut Meter, factor: f64, v: &mut [f64], room: &mut [f64]) -> Step {
        if let [gain] = self.gains[..] {
            update(v, [], move |v, []| factor * gain * v);
            return Ok(());
        }
        let coefficients = &mut room[..v.len()];
        self.cosines.transform(meter, v, coefficients)?;
        update(coefficients, [&self.gains], move |coefficient, [gain]| factor * gain * coefficient);
        self.cosines.transform_back(meter, coefficients, v)
    }
}

pub(crate) struct Saddle {
    /// The loss comes first, then the terms, then the penalty if there is one.
    pub parts: Vec<Part>,
    pub linear: Option<Arc<[f64]>>,
    pub x: Vec<f64>,
    /// The `wⱼ`. Between a method's steps each lies in the domain of its `fⱼ*`.
    pub duals: Vec<Vec<f64>>,
    /// The `ρⱼ`, up to a factor that each method chooses.
    pub steps: Vec<f64>,
    /// For those steps.
    pub metric: Metric,
    /// Whether the duals are as near feasible as the method can cheaply make them, so that a proof may succeed.
    pub is_ripe: bool,
    /// The duals at some earlier time, for whoever is using the iterate.
    pub earlier: Vec<Vec<f64>>,
    /// Room for a vector like `x`,
    pub direction: Vec<f64>,
    /// and for one like `x` or any `Kⱼ x`.
    pub room: Vec<f64>,
}

/// The summands at a feasible point.
pub(crate) struct Values {
    pub loss: f64,
    /// `Σ Nₖ(Lₖ x)`.
    pub terms_norm: f64,
    /// `Σ (fⱼ(Kⱼ x) + fⱼ*(wⱼ) − ⟨wⱼ, Kⱼ x⟩)` over the loss and the terms. It would be the duality gap if the duals
    /// were balanced, that is if `Σ Kⱼᵀwⱼ = c`.
    pub complementarity: f64,
}

impl Saddle {
    pub fn set_steps(&mut self, steps: Vec<f64>) {
        self.metric.set(&self.parts, &steps);
        self.steps = steps;
    }

    /// Sets `direction` to the imbalance `Σ Kⱼᵀwⱼ − c`.
    pub fn find_imbalance(&mut self, meter: &mut Meter) -> Step {
        let door = self.parts[0].door.as_ref().expect("the loss has an operator");
        door.adjoint(meter, &self.duals[0], &mut self.direction)?;
        for (part, w) in self.parts.iter().zip(&self.duals).skip(1) {
            part.add_adjoint(meter, w, &mut self.direction, &mut self.room)?;
        }
        self.linear.iter().for_each(|linear| add_scaled(&mut self.direction, -1.0, linear));
        Ok(())
    }

    /// Sets `direction` to the point near `x` that is offered as the solution, and evaluates it: one call of each
    /// operator. That point meets the bounds, and has the penalty's exact zeros.
    pub fn assess(&mut self, meter: &mut Meter) -> Step<Values> {
        let (last, out) = (self.parts.len() - 1, &mut self.direction);
        match &self.parts[last].summand {
            Summand::Penalty(penalty) => {
                let inverse = self.steps[last].recip();
                update(out, [&self.x, &self.duals[last]], move |_, [x, q]| x + inverse * q);
                penalty.prox(out, inverse);
            }
            _ => update(out, [&self.x], |_, [x]| x),
        }
        let mut values = Values { loss: 0.0, terms_norm: 0.0, complementarity: 0.0 };
        for (part, w) in self.parts.iter().zip(&self.duals).filter(|(part, _)| part.door.is_some()) {
            let image = part.image(meter, out, &mut self.room)?;
            values.complementarity -= dot(w, image);
            match &part.summand {
                Summand::Loss(fit) => {
                    values.loss = fit.evaluate(image, &mut vec![0.0; image.len()]);
                    values.complementarity += values.loss + fit.conjugate(w, 1.0);
                }
                Summand::Norm(norm, lambda) => {
                    let value = norm.value(image);
                    values.terms_norm += value;
                    values.complementarity += lambda * value;
                }
                Summand::Penalty(_) => unreachable!("the penalty has no operator"),
            }
        }
        Ok(values)
    }

    /// `Σ ‖Kⱼ‖ ‖wⱼ‖ + ‖c‖` for these duals, to which the rounding in their imbalance is relative.
    pub fn balance_scale<'a>(&self, duals: impl IntoIterator<Item = &'a Vec<f64>>) -> f64 {
        let sizes =
            self.parts.iter().zip(duals).map(|(part, w)| (part.bound.largest() * norm_squared(w)).sqrt());
        sizes.sum::<f64>() + self.linear.as_ref().map_or(0.0, |c| norm_squared(c).sqrt())
    }

    /// Estimated nanoseconds to apply every operator, its adjoint and the metric.
    pub fn sweep_cost(&self) -> f64 {
        let doors = self.parts.iter().filter_map(|part| part.door.as_ref());
        2.0 * (doors.map(|door| door.cost.application).sum::<f64>()
            + if self.metric.gains.len() > 1 { self.metric.cosines.cost() } else { 0.0 })
    }
}
