//! The face of a point: the entries around which the penalty is smooth.
//!
//! With `J` those entries and `∇²p` the penalty's Hessian on them, the Jacobian of `prox_σp` is
//! `(I + σ ∇²p)⁻¹` on `J` and zero elsewhere. So this is all that a Newton step needs of a penalty.

use std::ops::Range;

use faer::MatMut;

use crate::math::vector::update;

/// The penalty's first and second derivatives on the face. `∇²p` is diagonal plus one rank-one term
/// for each group.
#[derive(Default)]
pub(crate) struct Face {
    /// `J`, with the members of a group side by side.
    pub indices: Vec<usize>,
    /// `∇p` on `J`.
    pub slope: Vec<f64>,
    /// The diagonal part of `∇²p`, constant within a group.
    pub diagonal: Vec<f64>,
    /// Each group's unit vector `u`, side by side like `indices`. Empty without groups.
    pub direction: Vec<f64>,
    /// Each group's places in `indices`, and the factor of its `u uᵀ`.
    pub groups: Vec<(Range<usize>, f64)>,
}

impl Face {
    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// `out += (shift · I + ∇²p) w`.
    pub fn add_product(&self, shift: f64, w: &[f64], out: &mut [f64]) {
        update(out, [w, &self.diagonal], move |out, [w, diagonal]| out + (shift + diagonal) * w);
        for (places, factor) in &self.groups {
            let along = factor * self.along(places, w);
            places.clone().for_each(|k| out[k] += along * self.direction[k]);
        }
    }

    /// `w ← (shift · I + ∇²p)⁻¹ w`, by the Sherman–Morrison formula.
    pub fn solve(&self, shift: f64, w: &mut [f64]) {
        for (places, factor) in &self.groups {
            let along = self.along(places, w) * factor / (shift + self.diagonal[places.start] + factor);
            places.clone().for_each(|k| w[k] -= along * self.direction[k]);
        }
        update(w, [&self.diagonal], move |w, [diagonal]| w / (shift + diagonal));
    }

    /// `matrix += shift · I + ∇²p`.
    pub fn add_to(&self, shift: f64, mut matrix: MatMut<'_, f64>) {
        for (k, diagonal) in self.diagonal.iter().enumerate() {
            matrix[(k, k)] += shift + diagonal;
        }
        for (places, factor) in &self.groups {
            for j in places.clone() {
                places.clone().for_each(|i| matrix[(i, j)] += factor * self.direction[i] * self.direction[j]);
            }
        }
    }

    fn along(&self, places: &Range<usize>, w: &[f64]) -> f64 {
        places.clone().map(|k| self.direction[k] * w[k]).sum()
    }
}
