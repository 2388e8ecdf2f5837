//! Losses other than the squared one, and the trait for writing your own.

mod absolute;
mod huber;
mod logistic;
mod poisson;
mod poisson_log;
mod prox;

pub use absolute::Absolute;
pub use huber::Huber;
pub use logistic::Logistic;
pub use poisson::Poisson;
pub use poisson_log::PoissonLog;

/// A convex, differentiable loss `ℓ(z, b)` of one prediction `z = (A x)ᵢ` against one real datum `b`.
///
/// It must be bounded below. Outside its domain `value` is `f64::INFINITY`. The certificate is only
/// as true as `conjugate`.
pub trait Loss: Send + Sync {
    /// `ℓ(z, b)`.
    fn value(&self, z: f64, b: f64) -> f64;

    /// `∂ℓ/∂z`.
    fn slope(&self, z: f64, b: f64) -> f64;

    /// `∂²ℓ/∂z²`, from either side at a kink of the slope.
    fn curvature(&self, z: f64, b: f64) -> f64;

    /// `ℓ*(y, b) = sup_z (y z − ℓ(z, b))`, infinite where the supremum is.
    fn conjugate(&self, y: f64, b: f64) -> f64;

    /// The `z` that minimises `step · ℓ(z, b) + ½ (z − v)²`. Problems with terms need it. The provided method finds
    /// it by Newton's method, so a closed form only adds speed.
    fn prox(&self, v: f64, b: f64, step: f64) -> f64 {
        prox::by_newton(self, v, b, step)
    }

    /// Refuses a datum, or the loss's own parameters, with the cause and the remedy.
    fn validate(&self, _b: f64) -> Result<(), String> {
        Ok(())
    }

    /// False where `value` is finite only as an extension past the domain that `conjugate` assumes.
    /// No such point is certified.
    fn admits(&self, _z: f64, _b: f64) -> bool {
        true
    }

    /// Whether the loss is meant for `x ≥ 0` only, which then holds without being asked for.
    fn implies_nonnegative(&self) -> bool {
        false
    }
}

/// `t log t`, with its limit 0 at 0.
fn entropy(t: f64) -> f64 {
    match t {
        0.0 => 0.0,
        _ if t > 0.0 => t * t.ln(),
        _ => f64::INFINITY,
    }
}

fn validate_count(b: f64) -> Result<(), String> {
    if b >= 0.0 {
        Ok(())
    } else {
        Err(format!("a Poisson loss needs counts of 0 or more, not {b}; clip them at 0"))
    }
}
