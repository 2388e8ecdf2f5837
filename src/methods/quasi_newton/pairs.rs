//! The last steps `S` with `Y = AᵀA S`, and the model of `AᵀA` that they give.
//!
//! The model is the block BFGS update of `θI`, which is exact on every one of the steps:
//! `B = θI − θ S (SᵀS)⁻¹ Sᵀ + Y (SᵀY)⁻¹ Yᵀ`. With `W = [S Y]` that is `θI − W N⁻¹ Wᵀ`, where
//! `N = diag(SᵀS / θ, −SᵀY)`. The columns of `W` are stored with each step beside its product.

use faer::{Mat, MatRef};

use crate::math::dense::{BLOCKED_COST, STREAMED_COST, add_gram, times};
use crate::math::vector::{dot, update};
use crate::model::face::Face;

/// Added to the diagonal of `N`, as a share of it, since the steps become nearly dependent.
const RIDGE: f64 = 1e-8;

pub(super) struct Pairs {
    len: usize,
    capacity: usize,
    /// `W`, by columns. Each step has unit length.
    values: Vec<f64>,
    /// `SᵀS` in the even rows and columns, and `SᵀY` in the odd ones.
    products: Mat<f64>,
    pushed: usize,
}

impl Pairs {
    /// Room for `capacity` pairs of vectors of `len` entries.
    pub fn new(len: usize, capacity: usize) -> Self {
        Self {
            len,
            capacity,
            values: Vec::new(),
            products: Mat::zeros(2 * capacity, 2 * capacity),
            pushed: 0,
        }
    }

    /// The work of one Newton step on a model of `count` pairs, at a point with `support` of `len` entries non-zero.
    pub fn cost(count: usize, len: usize, support: usize) -> f64 {
        let (width, len, support) = (2.0 * count as f64, len as f64, support as f64);
        STREAMED_COST * width * (3.0 * len + 2.0 * support)
            + BLOCKED_COST * width * width * (0.5 * support + width)
    }

    pub fn count(&self) -> usize {
        self.pushed.min(self.capacity)
    }

    pub fn clear(&mut self) {
        self.pushed = 0;
        self.values.clear();
    }

    /// `W`.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.len, 2 * self.count())
    }

    /// `Wᵀ v`.
    pub fn project(&self, v: &[f64]) -> Vec<f64> {
        times(self.matrix().transpose(), v)
    }

    /// `N`.
    pub fn middle(&self, theta: f64) -> Mat<f64> {
        let width = 2 * self.count();
        Mat::from_fn(width, width, |i, j| {
            let ridge = if i == j { RIDGE } else { 0.0 };
            if i % 2 == 0 {
                (self.products[(i, j)] + ridge) / theta
            } else {
                -self.products[(i, j)] - ridge * theta
            }
        })
    }

    /// `W_Jᵀ (θI + ∇²p)⁻¹ W_J` on the face `J`.
    pub fn gram_on(&self, face: &Face, theta: f64) -> Mat<f64> {
        let roots: Vec<f64> =
            face.diagonal.iter().map(|diagonal| (theta + diagonal).sqrt().recip()).collect();
        // The root of a group's inverse scales by `roots`, and by this share more along the group's direction.
        let along: Vec<f64> = (face.groups.iter())
            .map(|(places, factor)| (1.0 + factor * roots[places.start].powi(2)).sqrt().recip() - 1.0)
            .collect();
        let width = 2 * self.count();
        let mut rows = Vec::with_capacity(face.len() * width);
        for column in self.values.chunks(self.len) {
            let start = rows.len();
            rows.extend(face.indices.iter().zip(&roots).map(|(&i, root)| root * column[i]));
            for ((places, _), along) in face.groups.iter().zip(&along) {
                let (members, direction) =
                    (&mut rows[start..][places.clone()], &face.direction[places.clone()]);
                let change = along * members.iter().zip(direction).map(|(w, u)| w * u).sum::<f64>();
                members.iter_mut().zip(direction).for_each(|(w, u)| *w += change * u);
            }
        }
        let mut gram = Mat::zeros(width, width);
        add_gram(&mut gram, MatRef::from_column_major_slice(&rows, face.len(), width));
        gram
    }

    /// Replaces the oldest pair by `step` and `AᵀA step`, given `projected = Wᵀ step`.
    pub fn push(&mut self, step: &[f64], product: &[f64], projected: &[f64]) {
        let (slot, scale) = (2 * (self.pushed % self.capacity), dot(step, step).sqrt().recip());
        self.pushed += 1;
        self.values.reserve_exact(2 * self.capacity * self.len - self.values.len());
        self.values.resize(2 * self.count() * self.len, 0.0);
        for (column, new) in self.values[slot * self.len..].chunks_mut(self.len).zip([step, product]) {
            update(column, [new], move |_, [new]| scale * new);
        }
        for (other, &value) in projected.iter().enumerate() {
            let own = slot + other % 2;
            (self.products[(own, other)], self.products[(other, own)]) = (scale * value, scale * value);
        }
        self.products[(slot, slot)] = 1.0;
        self.products[(slot + 1, slot + 1)] = scale * scale * dot(step, product);
    }
}
