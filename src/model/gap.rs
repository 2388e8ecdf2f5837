//! The duality gap.
//!
//! For any `y`, `−h*(y) − p*(c − Aᵀy)` is a lower bound on the optimum. The dual point is the residual
//! `∇h(A x)`, scaled until that bound is finite. The gap is the objective less the bound, over the
//! objective's own size `(h − inf h) + p + |⟨c, x⟩|`, which for the Lasso is the objective.

use super::{Model, Point};
use crate::math::vector::{distance_squared, dot, norm_squared, update};

/// The least share of its radius by which a dual point stays inside the dual ball, for the rounding of one product,
const LEAST_MARGIN: f64 = 16.0 * f64::EPSILON;
/// and the share in a certificate. An operator whose parts cancel rounds far more than its matrix would.
const PROOF_MARGIN: f64 = 1e-12;
/// That margin adds as much to the gap, so it is at most this share of the tolerance.
const MARGIN_OF_TOLERANCE: f64 = 0.01;

/// The share of the dual ball's radius that a certificate to `tol` may use.
pub(crate) fn safe_share(tol: f64) -> f64 {
    1.0 - (MARGIN_OF_TOLERANCE * tol).clamp(LEAST_MARGIN, PROOF_MARGIN)
}

/// How near a point is to the optimum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gap {
    pub objective: f64,
    /// The denominator of the relative gap.
    pub size: f64,
    /// The relative gap. It is infinite if no scaling makes the dual point feasible.
    pub relative: f64,
    /// `relative` where that is finite, and otherwise a guess at it to steer by.
    pub estimate: f64,
    /// The factor that makes the residual a dual point.
    pub scale: f64,
    /// The least `λ` at which the residual needs no scaling.
    pub gauge: f64,
}

impl Model {
    /// The gap of `point` with the dual point along `point.residual`, whose `Aᵀ · − c` is
    /// `point.gradient`. It takes no application.
    ///
    /// It is a proof only if the point is fresh and no unpenalised entry is unbalanced.
    pub fn gap(&self, point: &Point) -> Gap {
        self.gap_within(point, 1.0 - LEAST_MARGIN, 1.0)
    }

    /// [`Self::gap`] with the dual point within `share` of the dual ball's radius, and scaled by at most
    /// `most_scale`. Under terms, `point.gradient` includes their `Lᵀp`.
    pub fn gap_within(&self, point: &Point, share: f64, most_scale: f64) -> Gap {
        let regularizer = &self.regularizer;
        let (penalty, gauge) = regularizer.measure(&point.x, &point.gradient);
        let (penalty, linear) = (penalty + self.lambda() * point.terms_norm, self.linear_term(&point.x));
        let (objective, size) =
            (point.loss - linear + penalty, point.loss - self.fit.least + penalty + linear.abs());
        // Below one unit of rounding a gap proves nothing, and a bound above the objective is no bound.
        let rounding = f64::EPSILON * (size + self.fit.least.abs());
        let relative_to = |bound: f64| match (objective - bound).abs() {
            excess if !excess.is_finite() => f64::INFINITY,
            excess if size > 0.0 => excess.max(rounding) / size,
            excess if excess <= rounding => 0.0,
            _ => f64::INFINITY,
        };
        let radius = regularizer.strength.lambda * regularizer.blocks.slopes().1;
        let mut scale = self.feasible_scale(point, gauge, share * radius).min(most_scale);
        let mut relative = relative_to(self.lower_bound(point, gauge, scale));
        if scale < most_scale && regularizer.strength.l2 > 0.0 {
            let unscaled = relative_to(self.lower_bound(point, gauge, most_scale));
            if unscaled < relative {
                (scale, relative) = (most_scale, unscaled);
            }
        }
        let estimate = if relative.is_finite() { relative } else { (1.0 - radius / gauge).abs().min(1.0) };
        Gap { objective, size, relative, estimate, scale, gauge }
    }

    /// A scale `s` for which `c − s Aᵀy` is in the dual ball. The gauge is convex, so it is enough to
    /// interpolate between `s = 0` and `s = 1`.
    fn feasible_scale(&self, point: &Point, gauge: f64, radius: f64) -> f64 {
        if gauge <= radius || radius.is_nan() {
            return 1.0;
        }
        let at_zero = self.linear.as_ref().map_or(0.0, |linear| {
            let opposite: Vec<f64> = linear.iter().map(|c| -c).collect();
            self.regularizer.measure(&point.x, &opposite).1
        });
        if at_zero < radius { (radius - at_zero) / (gauge - at_zero) } else { 1.0 }
    }

    /// `−h*(s y) − p*(c − s Aᵀy)`.
    fn lower_bound(&self, point: &Point, gauge: f64, scale: f64) -> f64 {
        let (strength, blocks) = (self.regularizer.strength, &self.regularizer.blocks);
        let penalty = match &self.linear {
            None if strength.l2 == 0.0 && blocks.is_norm() && scale * gauge <= strength.lambda => 0.0,
            None => blocks.conjugate(strength, &point.x, &point.gradient, scale),
            Some(linear) => {
                let mut scaled = point.gradient.clone();
                update(&mut scaled, [linear], move |gradient, [c]| scale * gradient - (1.0 - scale) * c);
                blocks.conjugate(strength, &point.x, &scaled, 1.0)
            }
        };
        -self.fit.conjugate(&point.residual, scale) - penalty
    }

    /// `|⟨y, A x⟩ − ⟨Aᵀy, x⟩|` at the point: zero, up to rounding, for a linear operator and its adjoint.
    pub fn asymmetry(&self, point: &Point) -> f64 {
        (dot(&point.residual, &point.image) - dot(&point.gradient, &point.x) - self.linear_term(&point.x))
            .abs()
    }

    /// The paper's relative residual `η = ‖x − prox_p(x − gradient)‖ / (1 + ‖x‖ + ‖∇h(A x)‖)`.
    pub fn eta(&self, point: &Point) -> f64 {
        let mut stepped = vec![0.0; point.x.len()];
        self.regularizer.descend(&mut stepped, &point.x, &point.gradient, 1.0);
        distance_squared(&stepped, &point.x).sqrt()
            / (1.0 + norm_squared(&point.x).sqrt() + norm_squared(&point.residual).sqrt())
    }
}
