//! Algorithm SSN: semismooth Newton steps on `∇ψ(y) = 0`, equation (22).
//!
//! With `h(z) = ½ ‖z − t‖²_W` and `x⁺(y) = prox_σp(x − σ (Aᵀy − c))`, the subproblem's gradient is
//! `∇ψ(y) = t + W⁻¹y − A x⁺(y)`, and a Newton step solves (24), `(W⁻¹ + σ A U Aᵀ) d = −∇ψ` for a Jacobian `U`
//! of the proximal map.

use super::line_search::step_length;
use super::outer::{Measure, Subproblem};
use crate::linear::System;
use crate::linear::direction::{Direction, Directions};
use crate::math::vector::{add_scaled, distance_squared, dot, norm_squared, sums, update};
use crate::methods::Context;
use crate::model::Point;
use crate::oracle::Step;

/// The dual point, which carries over from one subproblem to the next.
pub(super) struct Dual {
    y: Vec<f64>,
    /// `Aᵀy − c`.
    pullback: Vec<f64>,
    /// `t`.
    target: Vec<f64>,
    weights: Option<Vec<f64>>,
    directions: Directions,
}

impl Dual {
    pub fn new(point: &Point, directions: Directions) -> Self {
        let mut target = point.image.clone();
        add_scaled(&mut target, -1.0, &point.residual);
        let (y, pullback) = (point.residual.clone(), point.gradient.clone());
        Self { y, pullback, target, weights: None, directions }
    }

    /// Takes the loss for its quadratic model at `point`, with the given curvature.
    pub fn linearize(&mut self, point: &Point, weights: Vec<f64>) {
        update(&mut self.target, [&point.image, &point.residual, &weights], |_, [z, slope, w]| z - slope / w);
        self.weights = Some(weights);
    }

    /// Whether the last Newton system was solved by plain conjugate gradients.
    pub fn is_iterative(&self) -> bool {
        self.directions.is_iterative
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
}

/// `ψ` around the multiplier `center`.
pub(super) struct DualSubproblem<'a, 'b> {
    cx: &'a mut Context<'b>,
    dual: &'a mut Dual,
    center: &'a [f64],
    /// `x⁺(y)`, without its gradient.
    pub next: Point,
    /// `∇ψ(y)`.
    gradient: Vec<f64>,
}

impl<'a, 'b> DualSubproblem<'a, 'b> {
    pub fn new(cx: &'a mut Context<'b>, dual: &'a mut Dual, center: &'a Point) -> Self {
        Self { cx, gradient: vec![0.0; dual.y.len()], dual, center: &center.x, next: center.clone() }
    }
}

impl Subproblem for DualSubproblem<'_, '_> {
    fn measure(&mut self, sigma: f64) -> Step<Measure> {
        let Self { cx, dual, center, next, gradient } = self;
        cx.model.regularizer.descend(&mut next.x, center, &dual.pullback, sigma);
        cx.model.update_image(cx.oracle, next)?;
        Ok(Measure {
            error: dual.gradient(&next.image, gradient),
            moved: distance_squared(&next.x, center) / sigma,
        })
    }

    fn newton_step(&mut self, sigma: f64, forcing: f64) -> Step<bool> {
        let Self { cx, dual, center, next: Point { x, .. }, gradient } = self;
        cx.oracle.meter.counts.newton_steps += 1;
        // Step 1: the face of x⁺ gives the Jacobian U, as in (27).
        let face = cx.model.regularizer.face(x);
        let system = System { face: &face, shift: sigma.recip(), weights: dual.weights.as_deref() };
        let Direction { direction, pullback } =
            dual.directions.find(cx.oracle, cx.probes, &system, gradient, forcing)?;

        // Step 2: with Aᵀd at hand, the slope of ψ along d takes no application.
        let first_slope = dot(&direction, gradient);
        let bend = match &dual.weights {
            None => norm_squared(&direction),
            Some(weights) => sums([&direction, weights], |[d, w]| [d * d / w])[0],
        };
        let mut moved = vec![0.0; x.len()];
        let slope = |length: f64| {
            update(&mut moved, [center, &dual.pullback, &pullback], move |_, [x, g, d]| {
                x - sigma * (g + length * d)
            });
            cx.model.regularizer.prox(&mut moved, sigma);
            first_slope + length * bend - sums([&pullback, &moved, x], |[d, moved, x]| [d * (moved - x)])[0]
        };
        let Some(length) = step_length(first_slope, slope) else { return Ok(false) };
        // Step 3.
        add_scaled(&mut dual.y, length, &direction);
        add_scaled(&mut dual.pullback, length, &pullback);
        Ok(true)
    }
}
