//! The inner loop of SSNAL: a semismooth Newton method on the dual subproblem.
//!
//! With `h(z) = ½ ‖z − t‖²_W` and `x⁺(y) = prox_σp(x − σ (Aᵀy − c))`, the subproblem's gradient is
//! `∇ψ(y) = t + W⁻¹y − A x⁺(y)`, and a Newton step solves `(W⁻¹ + σ A U Aᵀ) d = −∇ψ` for a Jacobian `U`
//! of the proximal map.

use super::line_search::step_length;
use super::run::Run;
use crate::math::vector::{add_scaled, distance_squared, dot, norm_squared, sums, update};
use crate::model::Point;
use crate::model::metered::Step;
use crate::system::System;
use crate::system::direction::Directions;

/// Newton steps after which a subproblem counts as unsolved.
const MOST_STEPS: usize = 60;

/// The dual point, which carries over from one subproblem to the next.
pub(super) struct Subproblem {
    pub sigma: f64,
    y: Vec<f64>,
    /// `Aᵀy − c`.
    pullback: Vec<f64>,
    /// `t`.
    target: Vec<f64>,
    weights: Option<Vec<f64>>,
    directions: Directions,
}

impl Subproblem {
    pub fn new(point: &Point, sigma: f64) -> Self {
        let mut target = point.image.clone();
        add_scaled(&mut target, -1.0, &point.residual);
        let (y, pullback) = (point.residual.clone(), point.gradient.clone());
        Self { sigma, y, pullback, target, weights: None, directions: Directions::default() }
    }

    /// Takes the loss for its quadratic model at `point`, with the given curvature.
    pub fn linearize(&mut self, point: &Point, weights: Vec<f64>) {
        update(&mut self.target, [&point.image, &point.residual, &weights], |_, [z, slope, w]| z - slope / w);
        self.weights = Some(weights);
    }

    /// Minimises `ψ` around `center` until the paper's criteria hold:
    /// (A′) `‖∇ψ‖ ≤ ε_k / √σ` and (B1′) `‖∇ψ‖ ≤ δ_k ‖x⁺ − x‖ / √σ`, where `δ_k = leniency`, and `ε_k` is
    /// `δ_k √σ` times the root of the objective's size, which frees it of units.
    ///
    /// Returns `x⁺` without its gradient, and the number of steps if the criteria were met.
    pub fn solve(
        &mut self,
        run: &mut Run<'_>,
        center: &Point,
        leniency: f64,
    ) -> Step<(Point, Option<usize>)> {
        let (mut next, mut gradient) = (center.clone(), vec![0.0; self.y.len()]);
        let size = if run.latest.size > 0.0 { run.latest.size } else { f64::INFINITY };
        for steps in 0..=MOST_STEPS {
            run.model.regularizer.descend(&mut next.x, &center.x, &self.pullback, self.sigma);
            run.model.update_image(run.operator, &mut next)?;
            let error = self.gradient(&next.image, &mut gradient);
            let moved = distance_squared(&next.x, &center.x) / self.sigma;
            if error <= leniency.powi(2) * moved.min(size) {
                return Ok((next, Some(steps)));
            }
            if steps == MOST_STEPS || !self.step(run, &center.x, &next.x, &gradient)? {
                break;
            }
        }
        Ok((next, None))
    }

    /// Writes `∇ψ` given `A x⁺`, and returns `‖∇ψ‖²_W`.
    fn gradient(&self, image: &[f64], out: &mut [f64]) -> f64 {
        let Some(weights) = &self.weights else {
            update(out, [&self.target, &self.y, image], |_, [t, y, z]| y - (z - t));
            return norm_squared(out);
        };
        update(out, [&self.target, &self.y, image, weights], |_, [t, y, z, w]| y / w - (z - t));
        sums([out, weights], |[g, w]| [w * g * g])[0]
    }

    /// One Newton step with its line search, where `x = x⁺(y)`. Returns false if it finds no descent.
    fn step(&mut self, run: &mut Run<'_>, center: &[f64], x: &[f64], gradient: &[f64]) -> Step<bool> {
        run.operator.counts.newton_steps += 1;
        let face = run.model.regularizer.face(x);
        let system = System { face: &face, shift: self.sigma.recip(), weights: self.weights.as_deref() };
        let direction = self.directions.find(run.operator, run.probes, &system, gradient)?;
        let mut pullback = vec![0.0; x.len()];
        run.operator.adjoint(&direction, &mut pullback)?;

        // With Aᵀd at hand, the slope of ψ along d takes no application.
        let first_slope = dot(&direction, gradient);
        let bend = match &self.weights {
            None => norm_squared(&direction),
            Some(weights) => sums([&direction, weights], |[d, w]| [d * d / w])[0],
        };
        let (mut moved, sigma) = (vec![0.0; x.len()], self.sigma);
        let slope = |length: f64| {
            update(&mut moved, [center, &self.pullback, &pullback], move |_, [x, g, d]| {
                x - sigma * (g + length * d)
            });
            run.model.regularizer.prox(&mut moved, sigma);
            first_slope + length * bend - sums([&pullback, &moved, x], |[d, moved, x]| [d * (moved - x)])[0]
        };
        let Some(length) = step_length(first_slope, slope) else { return Ok(false) };
        add_scaled(&mut self.y, length, &direction);
        add_scaled(&mut self.pullback, length, &pullback);
        Ok(true)
    }
}
