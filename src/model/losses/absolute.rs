//! The absolute loss.

use super::Loss;

/// `|z − b|`, for impulse noise and other gross errors. The data may be complex.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Absolute;

impl Absolute {
    /// The absolute loss.
    pub fn new() -> Self {
        Self
    }
}

impl Loss for Absolute {
    fn value(&self, z: f64, b: f64) -> f64 {
        (z - b).abs()
    }

    fn slope(&self, z: f64, b: f64) -> f64 {
        f64::from(z > b) - f64::from(z < b)
    }

    fn curvature(&self, _z: f64, _b: f64) -> f64 {
        0.0
    }

    fn conjugate(&self, y: f64, b: f64) -> f64 {
        if y.abs() <= 1.0 { y * b } else { f64::INFINITY }
    }

    fn prox(&self, v: f64, b: f64, step: f64) -> f64 {
        v - (v - b).clamp(-step, step)
    }
}
