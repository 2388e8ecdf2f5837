//! The logistic loss.

use super::{Loss, entropy};

/// `log(1 + exp(−b z))` for labels `b = ±1`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Logistic;

impl Logistic {
    /// The logistic loss.
    pub fn new() -> Self {
        Self
    }
}

impl Loss for Logistic {
    fn value(&self, z: f64, b: f64) -> f64 {
        (-b * z).max(0.0) + (-z.abs()).exp().ln_1p()
    }

    fn slope(&self, z: f64, b: f64) -> f64 {
        -b / (1.0 + (b * z).exp())
    }

    fn curvature(&self, z: f64, _b: f64) -> f64 {
        let odds = (-z.abs()).exp();
        odds / ((1.0 + odds) * (1.0 + odds))
    }

    fn conjugate(&self, y: f64, b: f64) -> f64 {
        entropy(-b * y) + entropy(1.0 + b * y)
    }

    fn validate(&self, b: f64) -> Result<(), String> {
        if b.abs() == 1.0 {
            return Ok(());
        }
        Err(format!("the logistic loss needs labels of -1 or 1, not {b}; map 0/1 labels with 2b - 1"))
    }
}
