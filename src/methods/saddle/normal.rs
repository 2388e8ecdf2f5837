//! The normal equations `(shift · I + Σ weightⱼ Kⱼᵀ Jⱼ Kⱼ) u = rhs`, by preconditioned conjugate gradients.

use super::Part;
use crate::Route;
use crate::math::vector::{add_scaled, dot, update};
use crate::model::jacobian::Jacobian;
use crate::oracle::{Meter, Step};

pub(crate) struct Normal<'a> {
    pub parts: &'a [Part],
    pub weights: Vec<f64>,
    /// `None` is the identity.
    pub jacobians: Vec<Option<Jacobian>>,
    pub shift: f64,
}

impl Normal<'_> {
    /// Calls `visit` with each part's number and its `weight · J K u`.
    pub fn for_images(
        &self,
        meter: &mut Meter,
        u: &[f64],
        room: &mut [f64],
        mut visit: impl FnMut(&mut Meter, usize, &[f64]) -> Step,
    ) -> Step {
        for (j, part) in self.parts.iter().enumerate() {
            let (image, weight) = (part.image(meter, u, room)?, self.weights[j]);
            match &self.jacobians[j] {
                Some(jacobian) => jacobian.multiply(weight, image),
                None => update(image, [], move |z, []| weight * z),
            }
            visit(meter, j, image)?;
        }
        Ok(())
    }

    /// Takes at most `most_steps` steps, until `is_enough` accepts the residual or no step is possible. `residual`
    /// comes in as `rhs`. `precondition` and the operators may use `room`.
    pub fn solve(
        &self,
        meter: &mut Meter,
        (residual, room): (&mut [f64], &mut [f64]),
        precondition: impl Fn(&mut Meter, &mut [f64], &mut [f64]) -> Step,
        most_steps: usize,
        mut is_enough: impl FnMut(&[f64]) -> bool,
    ) -> Step<Vec<f64>> {
        meter.note(Route::ConjugateGradient);
        let [mut u, mut direction, mut product, mut spare] =
            std::array::from_fn(|_| vec![0.0; residual.len()]);
        let (mut last_energy, mut least_energy) = (f64::INFINITY, f64::INFINITY);
        for _ in 0..most_steps {
            if is_enough(residual) {
                break;
            }
            spare.copy_from_slice(residual);
            precondition(meter, &mut spare, room)?;
            let energy = dot(residual, &spare);
            // A system that is singular and inconsistent makes the residual grow without end.
            if !energy.is_normal() || f64::EPSILON * energy > least_energy {
                break;
            }
            let memory = energy / last_energy;
            update(&mut direction, [&spare], move |direction, [new]| new + memory * direction);
            (last_energy, least_energy) = (energy, energy.min(least_energy));

            update(&mut product, [&direction], |_, [direction]| self.shift * direction);
            self.for_images(meter, &direction, room, |meter, j, image| {
                self.parts[j].add_adjoint(meter, image, &mut product, &mut spare)
            })?;
            meter.counts.cg_steps += 1;
            let length = energy / dot(&product, &direction);
            if !(length > 0.0 && length * f64::EPSILON < 1.0) {
                break;
            }
            add_scaled(&mut u, length, &direction);
            add_scaled(residual, -length, &product);
        }
        Ok(u)
    }
}
