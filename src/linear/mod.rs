//! The restricted Newton system `(shift · I + ∇²p + A_Jᵀ W A_J) w = rhs` and the ways to solve it.
//!
//! `shift` is `1/σ` in the augmented Lagrangian and 0 on the face. `W` is the loss's curvature.

pub(crate) mod cg;
pub(crate) mod direct;
pub(crate) mod direction;
mod factor;
pub(crate) mod pivoting;
pub(crate) mod preconditioners;
#[cfg(test)]
mod tests;

use crate::math::vector::update;
use crate::model::face::Face;

#[derive(Clone, Copy)]
pub(crate) struct System<'a> {
    pub face: &'a Face,
    pub shift: f64,
    /// The diagonal of `W`, or `None` for the identity.
    pub weights: Option<&'a [f64]>,
}

impl System<'_> {
    /// `y ← W y`.
    pub fn weigh(&self, y: &mut [f64]) {
        if let Some(weights) = self.weights {
            update(y, [weights], |y, [weight]| y * weight);
        }
    }
}
