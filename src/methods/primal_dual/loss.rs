//! The loss's side of the steps of one iterate: `Aᵀy` goes out, and `y` ascends along `A v`.
//!
//! For the squared loss a step is `y ← (1 − κ) y + κ (A v − b)`, with `κ = θρ / (1 + ρ)`. So `Aᵀy` can be kept up to
//! date by `AᵀA` alone, and `y` be formed once at the end. That pays if the operator has a shortcut to `AᵀA`. The
//! shortcut only sees `v − x₀`, so its error fades as the iterates settle.

use crate::math::vector::{add_scaled, update};
use crate::methods::saddle::Saddle;
use crate::model::summand::Summand;
use crate::oracle::{Door, Meter, Step};

/// The applications that the steps take beside the shortcut's calls.
const OVERHEAD: f64 = 4.0;

pub(super) enum LossSteps {
    Direct,
    Deferred(Deferred),
}

/// `y = share · y₀ + (1 − share)(A x₀ − b) + A offset`, where `y₀` is the saddle's dual.
pub(super) struct Deferred {
    door: Door,
    /// `x₀`, `A x₀ − b`, and the gradient there.
    start: Vec<f64>,
    residual: Vec<f64>,
    gradient: Vec<f64>,
    share: f64,
    offset: Vec<f64>,
    /// `Aᵀy`.
    pull: Vec<f64>,
    steps_left: usize,
}

impl LossSteps {
    /// For so many steps, after the last of which the saddle has its dual again.
    pub fn new(meter: &mut Meter, at: &Saddle, steps: usize) -> Step<Self> {
        let (Some(door), Summand::Loss(fit)) = (&at.parts[0].door, &at.parts[0].summand) else {
            unreachable!("the loss comes first, and has an operator")
        };
        let affordable = (2.0 * steps as f64 - OVERHEAD) * door.cost.application;
        if !(fit.is_squared() && door.cost.normal.is_some_and(|cost| (steps - 1) as f64 * cost < affordable))
        {
            return Ok(Self::Direct);
        }
        let (mut residual, [mut gradient, mut pull, offset]) =
            (vec![0.0; door.rows()], [(); 3].map(|()| vec![0.0; at.x.len()]));
        door.apply(meter, &at.x, &mut residual)?;
        add_scaled(&mut residual, -1.0, &fit.data);
        door.adjoint(meter, &residual, &mut gradient)?;
        door.adjoint(meter, &at.duals[0], &mut pull)?;
        let (door, start) = (door.clone(), at.x.clone());
        Ok(Self::Deferred(Deferred {
            door,
            start,
            residual,
            gradient,
            share: 1.0,
            offset,
            pull,
            steps_left: steps,
        }))
    }

    /// Sets the saddle's `direction` to `Aᵀy − c`.
    pub fn pull(&self, meter: &mut Meter, at: &mut Saddle) -> Step {
        match (self, &at.parts[0].door) {
            (Self::Deferred(deferred), _) => at.direction.copy_from_slice(&deferred.pull),
            (Self::Direct, door) => door.as_ref().expect("the loss has an operator").adjoint(
                meter,
                &at.duals[0],
                &mut at.direction,
            )?,
        }
        at.linear.iter().for_each(|linear| add_scaled(&mut at.direction, -1.0, linear));
        Ok(())
    }

    /// Takes a step with the saddle's `direction` for `v`, which it may overwrite.
    pub fn ascend(&mut self, meter: &mut Meter, at: &mut Saddle, step: f64, relaxation: f64) -> Step {
        let Self::Deferred(deferred) = self else {
            let image = at.parts[0].image(meter, &at.direction, &mut at.room)?;
            at.parts[0].summand.ascend(&mut at.duals[0], image, step, relaxation);
            return Ok(());
        };
        let Deferred { door, start, residual, gradient, share, offset, pull, steps_left } = deferred;
        let kappa = relaxation * step / (1.0 + step);
        add_scaled(&mut at.direction, -1.0, start);
        update(offset, [&at.direction], move |offset, [v]| offset + kappa * (v - offset));
        (*share, *steps_left) = (*share * (1.0 - kappa), *steps_left - 1);
        if *steps_left > 0 {
            let product = &mut at.room[..start.len()];
            door.normal(meter, &at.direction, product)?;
            update(pull, [product, gradient], move |pull, [product, g]| pull + kappa * (product + g - pull));
        } else {
            let (image, share) = (&mut at.room[..residual.len()], *share);
            door.apply(meter, offset, image)?;
            update(&mut at.duals[0], [residual, image], move |y, [r, image]| r + share * (y - r) + image);
        }
        Ok(())
    }
}
