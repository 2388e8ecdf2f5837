//! The terms `λ Σₖ Nₖ(Lₖ x)` of a model. Each term's own `λₖ` is in the weights of its norm.

use std::sync::Arc;

use super::Model;
use super::group_norm::GroupNorm;
use crate::oracle::{Door, Meter, Step};

pub(crate) struct Term {
    /// `L`.
    pub door: Door,
    /// `N`.
    pub norm: Arc<GroupNorm>,
    /// The dual to start from, if the user gave one.
    pub start: Option<Arc<[f64]>>,
    /// `λₖ`, the shape of the dual, and any weights that went into the rows of `L`: what its report needs.
    pub lambda: f64,
    pub shape: Vec<usize>,
    pub row_scales: Option<Arc<[f64]>>,
}

/// What a solve with terms leaves for the next one to start from.
#[derive(Clone)]
pub(crate) struct Multipliers {
    /// One for each term.
    pub duals: Vec<Vec<f64>>,
    /// That of a loss with a bounded slope, which `x` alone does not determine at a kink.
    pub loss: Option<Vec<f64>>,
    /// The `λ` that they belong to.
    pub lambda: f64,
    /// The step sizes that the solve had arrived at, if any.
    pub steps: Vec<f64>,
}

impl Model {
    /// Whether it needs the methods that keep a dual point for each summand of the objective.
    pub fn needs_splitting(&self) -> bool {
        !self.terms.is_empty() || self.fit.is_robust()
    }

    /// `Σₖ Nₖ(Lₖ x)`.
    pub fn terms_norm(&self, meter: &mut Meter, x: &[f64]) -> Step<f64> {
        self.terms.iter().try_fold(0.0, |sum, Term { door, norm, .. }| {
            let mut image = vec![0.0; door.rows()];
            door.apply(meter, x, &mut image)?;
            Ok(sum + norm.value(&image))
        })
    }
}
