//! The data term `h(z) = Σ wᵢ ℓ(zᵢ, bᵢ)`.

use std::sync::Arc;

use super::losses::Loss;
use super::robust::Robust;
use crate::math::vector::{norm_squared, sums, update};

/// Enough of the secant's curvature to tame the first steps, and too little to slow the last.
const SECANT_SHARE: f64 = 0.2;

/// Data with the loss that compares predictions against them.
#[derive(Clone)]
pub(crate) struct Fit {
    pub data: Arc<[f64]>,
    pub kind: Kind,
    /// `inf h`.
    pub least: f64,
}

#[derive(Clone)]
pub(crate) enum Kind {
    /// The plain squared loss. Its weights go into the operator and the data instead.
    Squared,
    General {
        loss: Arc<dyn Loss>,
        weights: Arc<[f64]>,
    },
    /// A loss for the methods that split the objective. It may have a kink, or complex data.
    Robust(Robust),
}

/// `weight · term()`, where a measurement of no weight counts for nothing even if its term is infinite.
fn weighted(weight: f64, term: impl Fn() -> f64) -> f64 {
    if weight == 0.0 { 0.0 } else { weight * term() }
}

impl Fit {
    /// `½ ‖z − data‖²`.
    pub fn squared(data: Arc<[f64]>) -> Self {
        Self { data, kind: Kind::Squared, least: 0.0 }
    }

    /// `Σ weightsᵢ loss(zᵢ, dataᵢ)`.
    pub fn general(data: Arc<[f64]>, loss: Arc<dyn Loss>, weights: Arc<[f64]>) -> Self {
        let [least] = sums([&data, &weights], |[b, w]| [weighted(w, || -loss.conjugate(0.0, b))]);
        Self { data, kind: Kind::General { loss, weights }, least }
    }

    pub fn robust(data: Arc<[f64]>, loss: Robust) -> Self {
        Self { data, kind: Kind::Robust(loss), least: 0.0 }
    }

    pub fn is_robust(&self) -> bool {
        matches!(self.kind, Kind::Robust(_))
    }

    pub fn is_squared(&self) -> bool {
        matches!(self.kind, Kind::Squared)
    }

    /// `h(z)`, with `∇h(z)` written to `slope`.
    pub fn evaluate(&self, z: &[f64], slope: &mut [f64]) -> f64 {
        match &self.kind {
            Kind::Squared => {
                update(slope, [z, &self.data], |_, [z, b]| z - b);
                0.5 * norm_squared(slope)
            }
            Kind::General { loss, weights } => {
                update(slope, [z, &self.data, weights], |_, [z, b, w]| weighted(w, || loss.slope(z, b)));
                sums([z, &self.data, weights], |[z, b, w]| [weighted(w, || loss.value(z, b))])[0]
            }
            Kind::Robust(loss) => loss.evaluate(z, &self.data, slope),
        }
    }

    /// The largest factor on `y` that is known to keep it within the conjugate's domain.
    pub fn most_scale(&self, y: &[f64]) -> f64 {
        if let Kind::Robust(loss) = &self.kind { loss.most_scale(y) } else { f64::INFINITY }
    }

    /// The diagonal of `∇²h(z)`, or `None` for the identity.
    pub fn curvature(&self, z: &[f64]) -> Option<Vec<f64>> {
        let Kind::General { loss, weights } = &self.kind else { return None };
        let mut diagonal = z.to_vec();
        update(&mut diagonal, [&self.data, weights], |z, [b, w]| weighted(w, || loss.curvature(z, b)));
        Some(diagonal)
    }

    /// [`Self::curvature`], but where that is zero, part of that of the parabola with the same slope and
    /// height. A model without any would step far past the minimum.
    pub fn cautious_curvature(&self, z: &[f64]) -> Option<Vec<f64>> {
        let (Kind::General { loss, weights }, mut diagonal) = (&self.kind, self.curvature(z)?) else {
            return None;
        };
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
        match &self.kind {
            Kind::Robust(loss) => loss.conjugate(y, &self.data, scale),
            Kind::Squared => scale * sums([y, &self.data], move |[y, b]| [y * (0.5 * scale * y + b)])[0],
            Kind::General { loss, weights } => {
                // Dividing by the weight must not round a slope past the end of the conjugate's domain.
                let scale = scale * (1.0 - f64::EPSILON);
                sums([y, &self.data, weights], |[y, b, w]| [weighted(w, || loss.conjugate(scale * y / w, b))])
                    [0]
            }
        }
    }

    /// Whether the value `y` for one measurement makes the conjugate infinite.
    pub fn excludes(&self, index: usize, y: f64) -> bool {
        let Kind::General { loss, weights } = &self.kind else { return false };
        !weighted(weights[index], || loss.conjugate(y / weights[index], self.data[index])).is_finite()
    }

    /// Whether `z` lies in the domain that [`Self::conjugate`] assumes.
    pub fn admits(&self, z: &[f64]) -> bool {
        let Kind::General { loss, weights } = &self.kind else { return true };
        (0..z.len()).all(|i| weights[i] == 0.0 || loss.admits(z[i], self.data[i]))
    }
}
