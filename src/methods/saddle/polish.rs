//! Brings the duals near balance without leaving their balls.
//!
//! Scaling a dual point into its ball costs the worst violation times the whole penalty, although only a few entries
//! have it. Projections onto the balance and onto the balls in turn, with Nesterov's momentum, repair those entries
//! where they are, which typically cuts the gap a hundredfold in twenty steps.

use std::mem::swap;

use super::{Part, Saddle};
use crate::math::vector::{add_scaled, update};
use crate::model::fit::{Fit, Kind};
use crate::model::summand::Summand;
use crate::oracle::{Meter, Step};

/// Steps between measurements of the violation.
const STEPS_PER_LOOK: usize = 4;

impl Saddle {
    /// Takes up to `most_steps` steps, until balancing would leave the balls by at most the share `allowed`. The
    /// penalty's dual stays a subgradient near `x`, since moving it where `x` is large would be dear. Returns whether
    /// it got that far.
    pub fn polish(&mut self, meter: &mut Meter, x: &[f64], allowed: f64, most_steps: usize) -> Step<bool> {
        let rooms = self.loss_room(meter, x)?;
        self.earlier.clone_from(&self.duals);
        let mut is_polished = false;
        for step in 1..=most_steps {
            self.find_imbalance(meter)?;
            self.metric.solve(meter, -1.0, &mut self.direction, &mut self.room)?;
            let (mut violation, is_look) = (0.0_f64, step % STEPS_PER_LOOK == 0);
            for ((part, w), &rho) in self.parts.iter().zip(&mut self.duals).zip(&self.steps) {
                let image = part.image(meter, &self.direction, &mut self.room)?;
                match &part.summand {
                    Summand::Norm(norm, lambda) => {
                        if is_look {
                            violation = violation.max(norm.gauge(image) * rho / lambda);
                        }
                        norm.ascend(w, image, rho, 1.0, *lambda);
                    }
                    Summand::Loss(Fit { kind: Kind::Robust(loss), .. }) => loss.shift(w, image, rho),
                    Summand::Loss(_) => match &rooms {
                        Some(rooms) => update(w, [image, rooms], move |y, [z, room]| y + rho * room * z),
                        None => add_scaled(w, rho, image),
                    },
                    penalty => {
                        add_scaled(image, 1.0, x);
                        penalty.ascend(w, image, rho, 1.0);
                    }
                }
            }
            is_polished = is_look && violation <= allowed;
            if is_polished || step == most_steps {
                break;
            }
            let inertia = (step as f64 - 1.0) / (step as f64 + 2.0);
            for (w, earlier) in self.duals.iter_mut().zip(&mut self.earlier) {
                update(earlier, [w], move |old, [new]| new + inertia * (new - old));
                swap(w, earlier);
            }
        }
        self.earlier.clear();
        Ok(is_polished)
    }

    /// The share by which the terms' duals exceed their balls.
    pub fn violation(&self) -> f64 {
        let excess = |(part, w): (&Part, &Vec<f64>)| match &part.summand {
            Summand::Norm(norm, lambda) => norm.gauge(w) / lambda - 1.0,
            _ => 0.0,
        };
        self.parts.iter().zip(&self.duals).map(excess).fold(0.0, f64::max)
    }

    /// For a loss with an edge to its conjugate's domain, how freely each entry of its dual may move: from 1 down to
    /// 0 at the edge, where the loss has no curvature.
    pub fn loss_room(&mut self, meter: &mut Meter, x: &[f64]) -> Step<Option<Vec<f64>>> {
        let part = &self.parts[0];
        let Summand::Loss(Fit { kind: Kind::General { .. }, .. }) = part.summand else { return Ok(None) };
        let image = part.image(meter, x, &mut self.room)?;
        Ok(Some(part.summand.jacobian(&self.duals[0], image, self.steps[0]).diagonal))
    }
}
