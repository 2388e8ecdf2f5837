//! The Huber loss.

use super::Loss;

/// `½ r²` where `|r| ≤ δ` and `δ (|r| − ½ δ)` beyond, for `r = z − b`: least squares that resists outliers.
/// The data may be complex.
#[derive(Clone, Copy, Debug)]
pub struct Huber {
    delta: f64,
}

impl Huber {
    /// The loss that turns linear at residuals of `delta`.
    pub fn new(delta: f64) -> Self {
        Self { delta }
    }

    pub(crate) fn delta(self) -> f64 {
        self.delta
    }
}

impl Loss for Huber {
    fn value(&self, z: f64, b: f64) -> f64 {
        let slope = self.slope(z, b);
        slope * (z - b - 0.5 * slope)
    }

    fn slope(&self, z: f64, b: f64) -> f64 {
        (z - b).max(-self.delta).min(self.delta)
    }

    fn curvature(&self, z: f64, b: f64) -> f64 {
        f64::from((z - b).abs() < self.delta)
    }

    fn conjugate(&self, y: f64, b: f64) -> f64 {
        if y.abs() <= self.delta { y * (0.5 * y + b) } else { f64::INFINITY }
    }

    fn validate(&self, _b: f64) -> Result<(), String> {
        if self.delta > 0.0 && self.delta.is_finite() {
            return Ok(());
        }
        Err(format!("the Huber loss has delta = {}; give a positive, finite residual size", self.delta))
    }
}
