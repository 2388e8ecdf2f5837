//! The losses that depend only on the modulus of a real or complex residual: squared, Huber and absolute.
//!
//! All three have the conjugate `⟨y, b⟩ + softness · ‖y‖² / 2w` on the ball `|y| ≤ w · bound`.

use std::sync::Arc;

use super::group_norm::{GroupNorm, Layout, relaxed};
use super::jacobian::Jacobian;
use crate::math::vector::{larger, sums, update};

/// Which of the three it is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// The largest slope.
    pub bound: f64,
    /// 1 if the loss starts as a parabola, and 0 if it has a kink.
    pub softness: f64,
}

impl Shape {
    pub const SQUARED: Self = Self { bound: f64::INFINITY, softness: 1.0 };
    pub const ABSOLUTE: Self = Self { bound: 1.0, softness: 0.0 };

    pub fn huber(delta: f64) -> Self {
        Self { bound: delta, softness: 1.0 }
    }
}

#[derive(Clone)]
pub(crate) struct Robust {
    shape: Shape,
    /// Reals in a measurement.
    parts: usize,
    /// The weight of each real.
    weights: Arc<[f64]>,
    /// The ball that bounded slopes lie in.
    ball: Option<Arc<GroupNorm>>,
}

impl Robust {
    /// For measurements of `parts` reals, each with its weight.
    pub fn new(shape: Shape, parts: usize, weights: &Arc<[f64]>) -> Self {
        let layout = Layout::Bands { bands: 1, groups: weights.len(), run: parts };
        let ball = shape.bound.is_finite().then(|| Arc::new(GroupNorm::new(layout, weights.to_vec())));
        let repeated = || weights.iter().flat_map(|&weight| std::iter::repeat_n(weight, parts)).collect();
        Self { shape, parts, weights: if parts == 1 { weights.clone() } else { repeated() }, ball }
    }

    /// `h(z)`, with a subgradient written to `slope`.
    pub fn evaluate(&self, z: &[f64], data: &[f64], slope: &mut [f64]) -> f64 {
        if self.ball.is_none() {
            update(slope, [z, data, &self.weights], |_, [z, b, w]| w * (z - b));
            return 0.5 * sums([slope, z, data], |[y, z, b]| [y * (z - b)])[0];
        }
        update(slope, [z, data], |_, [z, b]| z - b);
        let Shape { bound, softness } = self.shape;
        let measurement = |(residual, &weight): (&mut [f64], &f64)| {
            let modulus = residual.iter().map(|part| part * part).sum::<f64>().sqrt();
            let steepness = if modulus < softness * bound { modulus } else { bound };
            residual
                .iter_mut()
                .for_each(|part| *part = weight * steepness * (*part / modulus.max(f64::MIN_POSITIVE)));
            weight * steepness * (modulus - 0.5 * softness * steepness)
        };
        slope.chunks_mut(self.parts).zip(self.weights.iter().step_by(self.parts)).map(measurement).sum()
    }

    /// `h*(scale · y)`, for a `scale` of at most [`Self::most_scale`].
    pub fn conjugate(&self, y: &[f64], data: &[f64], scale: f64) -> f64 {
        let half = 0.5 * self.shape.softness * scale;
        scale
            * sums([y, data, &self.weights], move |[y, b, w]| {
                [if y == 0.0 { 0.0 } else { y * (b + half * y / w) }]
            })[0]
    }

    /// The largest factor on `y` that keeps it within its ball.
    pub fn most_scale(&self, y: &[f64]) -> f64 {
        self.ball.as_ref().map_or(f64::INFINITY, |ball| self.shape.bound / ball.gauge(y))
    }

    /// `y ← y + step · z`, kept within the conjugate's domain.
    pub fn shift(&self, y: &mut [f64], z: &[f64], step: f64) {
        match &self.ball {
            Some(ball) => ball.ascend(y, z, step, 1.0, self.shape.bound),
            None => update(y, [z, &self.weights], move |y, [z, w]| if w > 0.0 { y + step * z } else { 0.0 }),
        }
    }

    /// 1 on the measurements that have a weight and 0 on the others, unless all have one.
    pub fn support(&self) -> Option<Vec<f64>> {
        self.weights
            .contains(&0.0)
            .then(|| self.weights.iter().map(|&weight| f64::from(weight > 0.0)).collect())
    }

    /// `y ← y + relaxation · (prox_{step·h*}(y + step · z) − y)`. It overwrites `z`.
    pub fn ascend(&self, y: &mut [f64], z: &mut [f64], data: &[f64], step: f64, relaxation: f64) {
        let damping = self.damping(step);
        let unbounded = move |y: f64, z: f64, b: f64, w: f64| (y + step * (z - b)) * damping(w);
        let Some(ball) = &self.ball else {
            return update(y, [z, data, &self.weights], move |y, [z, b, w]| {
                relaxed(y, unbounded(y, z, b, w), relaxation)
            });
        };
        update(z, [y, data, &self.weights], move |z, [y, b, w]| unbounded(y, z, b, w) - y);
        ball.ascend(y, z, 1.0, relaxation, self.shape.bound);
    }

    /// The Jacobian of `prox_{step·h*}` at `v`.
    pub fn jacobian(&self, mut v: Vec<f64>, data: &[f64], step: f64) -> Jacobian {
        let dampings: Vec<f64> = self.weights.iter().copied().map(self.damping(step)).collect();
        let Some(ball) = &self.ball else { return Jacobian::diagonal(dampings) };
        update(&mut v, [data, &dampings], move |v, [b, damping]| (v - step * b) * damping);
        let mut jacobian = ball.jacobian(&v, self.shape.bound);
        jacobian.scale(&dampings);
        jacobian
    }

    /// The slope of that proximal map within the ball, as a function of the weight.
    fn damping(&self, step: f64) -> impl Fn(f64) -> f64 + Copy + Sync + use<> {
        let stiffness = step * self.shape.softness;
        move |weight| weight / larger(weight + stiffness, f64::MIN_POSITIVE)
    }
}
