//! What is solved: `min h(A x) − ⟨c, x⟩ + p(x) + λ Σ Nₖ(Lₖ x)` over real vectors, and how near a point is.

pub(crate) mod face;
pub(crate) mod fit;
pub(crate) mod gap;
pub(crate) mod group_norm;
pub(crate) mod jacobian;
pub mod losses;
pub(crate) mod penalties;
pub(crate) mod robust;
pub(crate) mod summand;
pub(crate) mod terms;

use std::sync::Arc;

use crate::math::vector::{add_scaled, dot, update};
use crate::oracle::{Oracle, Step};
use fit::Fit;
use penalties::Regularizer;
use terms::{Multipliers, Term};

/// The objective, without its operator. Complex values are pairs of reals.
#[derive(Clone)]
pub(crate) struct Model {
    /// `h`.
    pub fit: Fit,
    /// `p`.
    pub regularizer: Regularizer,
    /// `c`.
    pub linear: Option<Arc<[f64]>>,
    /// With any, `λ` is a factor on every penalty, and the weights of `p` hold its own.
    pub terms: Arc<[Term]>,
    /// Reals in an entry of `x`.
    pub parts: usize,
}

/// An iterate with what the operator says about it.
#[derive(Clone, Default)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// `A x`.
    pub image: Vec<f64>,
    /// `∇h(A x)`: for the squared loss, `A x − b`.
    pub residual: Vec<f64>,
    /// `h(A x)`.
    pub loss: f64,
    /// `Aᵀ∇h(A x) − c`.
    pub gradient: Vec<f64>,
    /// Whether `image` came from one call at this `x`, not from a sum of updates.
    pub fresh: bool,
    /// `Σ Nₖ(Lₖ x)`.
    pub terms_norm: f64,
    /// The terms' duals, if a solve ended here.
    pub multipliers: Option<Arc<Multipliers>>,
}

impl Point {
    /// Room for a point; only `x` and `image` are meaningful.
    pub fn zeros(oracle: &Oracle) -> Self {
        let (measurements, unknowns) = (vec![0.0; oracle.rows()], vec![0.0; oracle.columns()]);
        Self {
            x: unknowns.clone(),
            image: measurements.clone(),
            residual: measurements,
            gradient: unknowns,
            fresh: true,
            ..Self::default()
        }
    }
}

impl Model {
    pub fn lambda(&self) -> f64 {
        self.regularizer.strength.lambda
    }

    /// The same model at another `λ`.
    pub fn with_lambda(&self, lambda: f64) -> Self {
        Self { regularizer: self.regularizer.with_lambda(lambda), ..self.clone() }
    }

    /// The same model for other data.
    pub fn with_fit(&self, fit: Fit) -> Self {
        Self { fit, ..self.clone() }
    }

    /// Updates `image`, `residual`, `loss` and `terms_norm` from `x`: one application.
    pub fn update_image(&self, oracle: &mut Oracle, point: &mut Point) -> Step {
        oracle.apply(&point.x, &mut point.image)?;
        point.terms_norm = self.terms_norm(&mut oracle.meter, &point.x)?;
        point.fresh = true;
        self.update_loss(point);
        Ok(())
    }

    /// Updates `residual` and `loss` from `image`.
    pub fn update_loss(&self, point: &mut Point) {
        point.loss = self.fit.evaluate(&point.image, &mut point.residual);
    }

    /// Updates `gradient` from `residual`: one application.
    pub fn update_gradient(&self, oracle: &mut Oracle, point: &mut Point) -> Step {
        oracle.adjoint(&point.residual, &mut point.gradient)?;
        if let Some(linear) = &self.linear {
            add_scaled(&mut point.gradient, -1.0, linear);
        }
        Ok(())
    }

    /// Updates everything from `x`: two applications.
    pub fn update(&self, oracle: &mut Oracle, point: &mut Point) -> Step {
        self.update_image(oracle, point)?;
        self.update_gradient(oracle, point)
    }

    /// Moves `to` back so that it is `share` of the way from `from`, without its gradient. Convexity
    /// keeps it within the constraints, and linearity gives its image.
    pub fn shorten(&self, from: &Point, to: &mut Point, share: f64) {
        update(&mut to.x, [&from.x], move |to, [from]| from + share * (to - from));
        update(&mut to.image, [&from.image], move |to, [from]| from + share * (to - from));
        // This is exact on a line through zero, and otherwise an upper bound.
        to.terms_norm = from.terms_norm + share * (to.terms_norm - from.terms_norm);
        to.fresh = false;
        self.update_loss(to);
    }

    /// Whether the objective is exactly quadratic on each face, so that a Newton step there is exact.
    pub fn is_piecewise_quadratic(&self) -> bool {
        self.fit.is_squared() && self.regularizer.blocks.entrywise().is_some()
    }

    /// `⟨c, x⟩`.
    pub fn linear_term(&self, x: &[f64]) -> f64 {
        self.linear.as_ref().map_or(0.0, |linear| dot(linear, x))
    }

    /// The objective at a point whose `loss` is up to date.
    pub fn objective(&self, point: &Point) -> f64 {
        point.loss - self.linear_term(&point.x)
            + self.regularizer.value(&point.x)
            + self.lambda() * point.terms_norm
    }
}
