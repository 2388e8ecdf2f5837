//! The Poisson loss with a logarithmic link.

use super::{Loss, entropy, validate_count};

/// `exp(z) − b z` for counts `b ≥ 0`: Poisson regression.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PoissonLog;

impl PoissonLog {
    /// The Poisson loss with a logarithmic link.
    pub fn new() -> Self {
        Self
    }
}

impl Loss for PoissonLog {
    fn value(&self, z: f64, b: f64) -> f64 {
        z.exp() - b * z
    }

    fn slope(&self, z: f64, b: f64) -> f64 {
        z.exp() - b
    }

    fn curvature(&self, z: f64, _b: f64) -> f64 {
        z.exp()
    }

    fn conjugate(&self, y: f64, b: f64) -> f64 {
        entropy(y + b) - (y + b)
    }

    fn validate(&self, b: f64) -> Result<(), String> {
        validate_count(b)
    }
}
