//! The data term `h(z) = Σ wᵢ ℓ(zᵢ, bᵢ)`.

use std::sync::Arc;

use super::losses::Loss;
use crate::math::vector::{norm_squared, sums, update};

/// Enough of the secant's curvature to tame the first steps, and too little to slow the last.
const SECANT_SHARE: f64 = 0.2;

/// Data with the loss that compares predictions against them.
#[derive(Clone)]
pub(crate) struct Fit {
    pub data: Arc<[f64]>,
    /// `None` is the plain squared loss. Its weights go into the operator and the data instead.
    general: Option<General>,
    /// `inf h`.
    pub least: f64,
}

#[derive(Clone)]
struct General {
    loss: Arc<dyn Loss>,
    weights: Arc<[f64]>,
}

/// `weight · term()`, where a measurement of no weight counts for nothing even if its term is infinite.
fn weighted(weight: f64, term: impl Fn() -> f64) -> f64 {
    if weight == 0.0 { 0.0 } else { weight * term() }
}

impl Fit {
    /// `½ ‖z − data‖²`.
    pub fn squared(data: Arc<[f64]>) -> Self {
        Self { data, general: None, least: 0.0 }
    }

    /// `Σ weightsᵢ loss(zᵢ, dataᵢ)`.
    pub fn general(data: Arc<[f64]>, loss: Arc<dyn Loss>, weights: Arc<[f64]>) -> Self {
        let [least] = sums([&data, &weights], |[b, w]| [weighted(w, || -loss.conjugate(0.0, b))]);
        Self { data, general: Some(General { loss, weights }), least }
    }

    pub fn is_squared(&self) -> bool {
        self.general.is_none()
    }

    /// `h(z)`, with `∇h(z)` written to `slope`.
    pub fn evaluate(&self, z: &[f64], slope: &mut [f64]) -> f64 {
        self.slope(z, slope);
        match &self.general {
            None => 0.5 * norm_squared(slope),
            Some(General { loss, weights }) => {
                sums([z, &self.data, weights], |[z, b, w]| [weighted(w, || loss.value(z, b))])[0]
            }
        }
    }

    fn slope(&self, z: &[f64], slope: &mut [f64]) {
        match &self.general {
            None => update(slope, [z, &self.data], |_, [z, b]| z - b),
            Some(General { loss, weights }) => {
                update(slope, [z, &self.data, weights], |_, [z, b, w]| weighted(w, || loss.slope(z, b)));
            }
        }
    }

    /// The diagonal of `∇²h(z)`, or `None` for the identity.
    pub fn curvature(&self, z: &[f64]) -> Option<Vec<f64>> {
        let General { loss, weights } = self.general.as_ref()?;
        let mut diagonal = z.to_vec();
        update(&mut diagonal, [&self.data, weights], |z, [b, w]| weighted(w, || loss.curvature(z, b)));
        Some(diagonal)
    }

    /// [`Self::curvature`], but where that is zero, part of that of the parabola with the same slope and
    /// height. A model without any would step far past the minimum.
    pub fn cautious_curvature(&self, z: &[f64]) -> Option<Vec<f64>> {
        let (General { loss, weights }, mut diagonal) = (self.general.as_ref()?, self.curvature(z)?);
        update(&mut diagonal, [z, &self.data, weights], |curvature, [z, b, w]| match curvature {
            0.0 if w > 0.0 => {
                let height = loss.value(z, b) + loss.conjugate(0.0, b);
                let (slope, measurable) = (loss.slope(z, b), f64::EPSILON.sqrt() * z.abs());
                if height > measurable * slope.abs() {
                    SECANT_SHARE * 0.5 * w * slope * slope / height
                } else {
                    0.0
                }
            }
            _ => curvature,
        });
        Some(diagonal)
    }

    /// `h*(scale · y)`.
    pub fn conjugate(&self, y: &[f64], scale: f64) -> f64 {
        match &self.general {
            None => scale * sums([y, &self.data], move |[y, b]| [y * (0.5 * scale * y + b)])[0],
            Some(General { loss, weights }) => {
                // Dividing by the weight must not round a slope past the end of the conjugate's domain.
                let scale = scale * (1.0 - f64::EPSILON);
                sums([y, &self.data, weights], |[y, b, w]| [weighted(w, || loss.conjugate(scale * y / w, b))])
                    [0]
            }
        }
    }

    /// Whether `z` lies in the domain that [`Self::conjugate`] assumes.
    pub fn admits(&self, z: &[f64]) -> bool {
        self.general.as_ref().is_none_or(|General { loss, weights }| {
            (0..z.len()).all(|i| weights[i] == 0.0 || loss.admits(z[i], self.data[i]))
        })
    }
}
