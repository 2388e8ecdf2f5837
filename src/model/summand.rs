//! The functions `fⱼ` of an objective `Σ fⱼ(Kⱼ x)`, each handled through the proximal map of its conjugate.

use std::sync::Arc;

use super::fit::{Fit, Kind};
use super::group_norm::{GroupNorm, relaxed};
use super::jacobian::Jacobian;
use super::losses::Loss;
use super::penalties::Regularizer;
use crate::math::vector::{add_scaled, update};

#[derive(Clone)]
pub(crate) enum Summand {
    /// The loss, of `A x`.
    Loss(Fit),
    /// A term's norm, of `L x`, and the factor on it.
    Norm(Arc<GroupNorm>, f64),
    /// The penalty and the bounds, of `x` itself.
    Penalty(Regularizer),
}

impl Summand {
    /// `w ← w + relaxation · (prox_{step·f*}(w + step · z) − w)`. It overwrites `z`.
    pub fn ascend(&self, w: &mut [f64], z: &mut [f64], step: f64, relaxation: f64) {
        match self {
            Self::Norm(norm, lambda) => norm.ascend(w, z, step, relaxation, *lambda),
            Self::Loss(Fit { data, kind: Kind::Robust(loss), .. }) => {
                loss.ascend(w, z, data, step, relaxation)
            }
            Self::Loss(Fit { data, kind: Kind::Squared, .. }) => {
                let damping = (1.0 + step).recip();
                update(w, [z, data], move |y, [z, b]| relaxed(y, (y + step * (z - b)) * damping, relaxation));
            }
            Self::Loss(Fit { data, kind: Kind::General { loss, weights }, .. }) => {
                update(w, [z, data, weights], |y, [z, b, weight]| {
                    relaxed(y, dual_prox(&**loss, y + step * z, b, weight, step).0, relaxation)
                });
            }
            Self::Penalty(penalty) => {
                // Moreau's identity: prox_{ρf*}(v) = v − ρ prox_{f/ρ}(v/ρ).
                let inverse = step.recip();
                update(z, [w], move |z, [q]| z + inverse * q);
                update(w, [z], move |q, [v]| relaxed(q, step * v, relaxation));
                penalty.prox(z, inverse);
                add_scaled(w, -relaxation * step, z);
            }
        }
    }

    /// The Jacobian of `prox_{step·f*}` at `w + step · z`.
    pub fn jacobian(&self, w: &[f64], z: &[f64], step: f64) -> Jacobian {
        let mut v = w.to_vec();
        add_scaled(&mut v, step, z);
        match self {
            Self::Norm(norm, lambda) => norm.jacobian(&v, *lambda),
            Self::Loss(Fit { data, kind: Kind::Robust(loss), .. }) => loss.jacobian(v, data, step),
            Self::Loss(Fit { kind: Kind::Squared, .. }) => {
                Jacobian::diagonal(vec![(1.0 + step).recip(); v.len()])
            }
            Self::Loss(Fit { data, kind: Kind::General { loss, weights }, .. }) => {
                update(&mut v, [data, weights], |v, [b, weight]| {
                    let curvature = weight * loss.curvature(dual_prox(&**loss, v, b, weight, step).1, b);
                    if weight > 0.0 { 1.0 - step / (step + curvature) } else { 0.0 }
                });
                Jacobian::diagonal(v)
            }
            Self::Penalty(penalty) => {
                update(&mut v, [], move |v, []| v / step);
                penalty.prox(&mut v, step.recip());
                let (face, mut jacobian) = (penalty.face(&v), Jacobian::diagonal(vec![1.0; v.len()]));
                let share = |curvature: f64| 1.0 - step / (step + curvature);
                face.indices
                    .iter()
                    .zip(&face.diagonal)
                    .for_each(|(&i, &across)| jacobian.diagonal[i] = share(across));
                for (places, factor) in &face.groups {
                    let across = face.diagonal[places.start];
                    let unit = places.clone().map(|k| (face.indices[k], face.direction[k]));
                    jacobian.push_group(unit, share((across + factor).max(0.0)) - share(across));
                }
                jacobian
            }
        }
    }
}

/// `prox_{step·f*}(v)` for `f = weight · ℓ(·, b)`, and the prediction at which it is the slope of `f`.
fn dual_prox(loss: &dyn Loss, v: f64, b: f64, weight: f64, step: f64) -> (f64, f64) {
    if weight == 0.0 {
        return (0.0, v / step);
    }
    let z = loss.prox(v / step, b, weight / step);
    // Moreau's identity holds everywhere, but its rounding could leave the conjugate's domain.
    let (slope, by_identity) = (weight * loss.slope(z, b), v - step * z);
    let agree = (slope - by_identity).abs() <= f64::EPSILON.sqrt() * (v.abs() + slope.abs());
    (if agree && slope.is_finite() { slope } else { by_identity }, z)
}
