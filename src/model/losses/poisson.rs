//! The Poisson loss for photon counts.

use super::{Loss, entropy, validate_count};

/// An expected count this far below zero is rounding in the operator, such as an FFT's.
const ROUNDING_COUNT: f64 = 1e-7;

/// `(z + β) − b log(z + β)` for counts `b ≥ 0` over a background `β ≥ 0`. It implies `x ≥ 0`.
#[derive(Clone, Copy, Debug)]
pub struct Poisson {
    background: f64,
}

impl Poisson {
    /// The loss with `background` counts expected in every measurement.
    pub fn new(background: f64) -> Self {
        Self { background }
    }
}

impl Loss for Poisson {
    fn value(&self, z: f64, b: f64) -> f64 {
        let mean = z + self.background;
        match b {
            0.0 => mean,
            _ if mean > 0.0 => mean - b * mean.ln(),
            _ => f64::INFINITY,
        }
    }

    fn slope(&self, z: f64, b: f64) -> f64 {
        if b == 0.0 { 1.0 } else { 1.0 - b / (z + self.background) }
    }

    fn curvature(&self, z: f64, b: f64) -> f64 {
        if b == 0.0 { 0.0 } else { b / (z + self.background).powi(2) }
    }

    fn conjugate(&self, y: f64, b: f64) -> f64 {
        match b {
            0.0 if y <= 1.0 => -self.background * y,
            _ if y < 1.0 => entropy(b) - b - b * (-y).ln_1p() - self.background * y,
            _ => f64::INFINITY,
        }
    }

    fn prox(&self, v: f64, b: f64, step: f64) -> f64 {
        // The positive root of mean² − shifted · mean − step · b, in the form that does not cancel.
        let shifted = v + self.background - step;
        let root = (shifted * shifted + 4.0 * step * b).sqrt();
        let mean = if shifted >= 0.0 { 0.5 * (shifted + root) } else { 2.0 * step * b / (root - shifted) };
        mean - self.background
    }

    fn validate(&self, b: f64) -> Result<(), String> {
        if self.background >= 0.0 && self.background.is_finite() {
            return validate_count(b);
        }
        Err(format!(
            "the Poisson loss has background = {}; give a finite count of 0 or more",
            self.background
        ))
    }

    fn admits(&self, z: f64, _b: f64) -> bool {
        z + self.background >= -ROUNDING_COUNT
    }

    fn implies_nonnegative(&self) -> bool {
        true
    }
}
