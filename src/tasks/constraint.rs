//! The certificates of the constrained forms.
//!
//! With `N` the norm in the penalty and `g = N°(Aᵀy)` its dual norm, any `y` gives a lower bound:
//!
//! - `min N(x)` with `‖A x − b‖ ≤ σ` is at least `(−⟨b, y⟩ − σ ‖y‖) / g`;
//! - `min ½ ‖A x − b‖²` with `N(x) ≤ τ` is at least `−⟨b, y⟩ − τ g − ½ ‖y‖²`.
//!
//! The `y` is the dual point of a Lasso solve.

use std::sync::Arc;

use crate::Status;
use crate::engine::certify::Certified;
use crate::engine::session::Outcome;
use crate::math::vector::{dot, norm_squared, update};
use crate::model::gap::safe_share;
use crate::model::{Model, Point};

/// A residual is out of reach once any `x` that meets it is proven this many times larger than both the
/// latest `x` and the size that the data suggest. Rounding rules out an exact proof.
const OUT_OF_REACH: f64 = 1e7;
/// Much weaker columns may still reach it, so the search goes on to this factor for as long as it can.
const FAR_OUT_OF_REACH: f64 = 1e12;
/// The rounding in `⟨b, y⟩` as a share of `‖b‖ ‖y‖`, with room for what balancing leaves.
const PRODUCT_ROUNDING: f64 = 64.0 * f64::EPSILON;

#[derive(Clone, Copy)]
pub(super) enum Constraint {
    /// `‖A x − b‖ ≤ σ`.
    Residual(f64),
    /// `N(x) ≤ τ`.
    Norm(f64),
}

/// A lower bound on the optimum, with the dual point that proves it.
pub(super) struct Bound {
    pub value: f64,
    /// The factor that turned the Lasso's dual point into this one.
    scale: f64,
    dual: Vec<f64>,
}

/// `N(x)`.
pub(super) fn norm(model: &Model, point: &Point) -> f64 {
    model.regularizer.blocks.measure(&point.x, &point.x).0 + point.terms_norm
}

/// `‖A x − b‖`.
pub(super) fn residual(point: &Point) -> f64 {
    (2.0 * point.loss).sqrt()
}

/// A constrained problem, apart from its operator.
pub(super) struct Form {
    pub constraint: Constraint,
    pub model: Model,
    pub tol: f64,
    pub data_norm: f64,
    /// The least `λ` at which `N(x) = 0` solves the Lasso.
    pub lambda_max: f64,
}

impl Form {
    pub fn new(constraint: Constraint, model: &Model, tol: f64, lambda_max: f64) -> Self {
        let data_norm = norm_squared(&model.fit.data).sqrt();
        Self { constraint, model: model.clone(), tol, data_norm, lambda_max }
    }

    /// The bound from a Lasso solve.
    pub fn bound(&self, lasso: &Certified) -> Bound {
        let (mut dual, gauge) = (lasso.dual.clone(), lasso.gap.scale * lasso.gap.gauge);
        let length = norm_squared(&dual).sqrt();
        // Weak duality takes ⟨y, A x⟩ = ⟨Aᵀy, x⟩, so whatever an inexact operator misses it by is not proven.
        let gain = -dot(&self.model.fit.data, &dual) - lasso.gap.scale * lasso.asymmetry;
        // Over a gauge of zero, a gain that is only rounding would prove anything.
        let rounding = PRODUCT_ROUNDING * self.data_norm;
        let (scale, value) = match self.constraint {
            Constraint::Residual(most) if gain > (most + rounding) * length => {
                let gauge = gauge / safe_share(self.tol);
                (if gauge > 0.0 { gauge.recip() } else { 1.0 }, (gain - most * length) / gauge)
            }
            Constraint::Norm(most) if gain > most * gauge => {
                ((gain - most * gauge) / length.powi(2), 0.5 * ((gain - most * gauge) / length).powi(2))
            }
            _ => (0.0, 0.0),
        };
        // An infinite gap means that the dual point is not feasible for the unpenalised entries.
        let (scale, value) = if lasso.gap.relative.is_finite() { (scale, value) } else { (0.0, 0.0) };
        update(&mut dual, [], move |y, []| scale * y);
        Bound { value, scale, dual }
    }

    /// The objective at `point`, and the size that its gap is relative to.
    pub fn objective(&self, point: &Point) -> (f64, f64) {
        match self.constraint {
            Constraint::Residual(_) if self.model.terms.is_empty() => {
                (norm(&self.model, point), norm(&self.model, point))
            }
            // A term that is zero at the optimum is never exactly so at an iterate.
            Constraint::Residual(_) => {
                (norm(&self.model, point), norm(&self.model, point).max(self.tol * self.suggested_norm()))
            }
            // A ball that holds an exact fit has an optimum of zero, to which nothing can be relative.
            Constraint::Norm(_) => (point.loss, point.loss.max(0.5 * self.tol * self.data_norm.powi(2))),
        }
    }

    /// The size of `N(x)` that the data suggest.
    fn suggested_norm(&self) -> f64 {
        if self.lambda_max > 0.0 { self.data_norm.powi(2) / self.lambda_max } else { 0.0 }
    }

    fn is_feasible(&self, point: &Point) -> bool {
        match self.constraint {
            Constraint::Residual(0.0) => residual(point) <= self.tol * self.data_norm,
            Constraint::Residual(most) => residual(point) <= most,
            Constraint::Norm(most) => norm(&self.model, point) <= most,
        }
    }

    /// The relative gap, which is infinite if the point misses the constraint.
    pub fn gap(&self, point: &Point, bound: &Bound) -> f64 {
        let (objective, size) = self.objective(point);
        match self.is_feasible(point) {
            false => f64::INFINITY,
            true if size == 0.0 => 0.0,
            true => ((objective - bound.value) / size).max(f64::EPSILON),
        }
    }

    /// Whether the bound shows that no `x` of a meaningful size meets the constraint. Unless the search is
    /// `at_its_limit`, the size is one that only columns lost in rounding would need.
    pub fn is_out_of_reach(&self, point: &Point, bound: &Bound, at_its_limit: bool) -> bool {
        let factor = if at_its_limit { OUT_OF_REACH } else { FAR_OUT_OF_REACH };
        matches!(self.constraint, Constraint::Residual(_))
            && !self.is_feasible(point)
            && bound.value > factor * norm(&self.model, point).max(self.suggested_norm())
    }

    /// How the search ends at a fresh `point`, if it does, after a solve with this status.
    pub fn ending(&self, point: &Point, bound: &Bound, solved: Status, at_its_limit: bool) -> Option<Status> {
        if self.gap(point, bound) <= self.tol {
            Some(Status::Converged)
        } else if self.is_out_of_reach(point, bound, at_its_limit) {
            Some(Status::Infeasible)
        } else {
            solved.is_stop().then_some(solved)
        }
    }

    /// The last Lasso solve's outcome, restated for this form at `point`.
    pub fn outcome(&self, status: Status, lasso: Outcome, mut point: Point, bound: Bound) -> Outcome {
        let mut gap = lasso.certified.gap;
        (gap.objective, gap.relative) = (self.objective(&point).0, self.gap(&point, &bound));
        if let Some(multipliers) = &mut point.multipliers {
            Arc::make_mut(multipliers).duals.iter_mut().flatten().for_each(|p| *p *= bound.scale);
        }
        Outcome {
            status,
            model: lasso.model,
            certified: Certified { point, dual: bound.dual, gap, ..lasso.certified },
        }
    }
}
