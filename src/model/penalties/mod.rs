//! The penalty `p(x) = λ · (a sum over entries or groups) + (μ/2) ‖x‖²`, with its constraints.

pub(crate) mod entrywise;
pub(crate) mod groups;
pub(crate) mod modulus;
pub(crate) mod radial;

use std::sync::Arc;

use super::face::Face;
use crate::math::vector::{norm_squared, update};
use entrywise::{Entry, Entrywise};

/// Beyond any bound that data can have, and still safe to square.
const FAR: f64 = 1e120;

/// A convex, increasing function `φ(t)` of a magnitude `t ≥ 0`, with `φ(0) = 0`.
///
/// The penalty is `λ Σ w φ(t)`, where `t` is an entry's absolute value or a group's norm. The Lasso has
/// `φ(t) = t`. The certificate is only as true as `conjugate`.
pub trait Penalty: Send + Sync {
    /// `φ(t)`.
    fn value(&self, t: f64) -> f64;

    /// `φ′(t)`. It is also asked for at 0, from the right, and at `f64::INFINITY`, as a limit.
    fn slope(&self, t: f64) -> f64;

    /// `φ″(t)` for `t > 0`, from either side at a kink of the slope.
    fn curvature(&self, t: f64) -> f64;

    /// The `t ≥ 0` that minimises `step · φ(t) + ½ (t − v)²`, for `v ≥ 0`.
    fn prox(&self, v: f64, step: f64) -> f64;

    /// `φ*(s) = sup_t (s t − φ(t))` for `s ≥ 0`, infinite where the supremum is.
    fn conjugate(&self, s: f64) -> f64;
}

/// `λ` and `μ`.
#[derive(Clone, Copy)]
pub(crate) struct Strength {
    pub lambda: f64,
    pub l2: f64,
}

/// The blocks that a penalty sums over: single entries, or groups.
pub(crate) trait Blocks: Send + Sync {
    /// The sum that `λ` multiplies, and the least `λ` at which `−gradient` is within the dual ball.
    /// Unpenalised entries, and entries held by a bound, do not count towards the second.
    fn measure(&self, x: &[f64], gradient: &[f64]) -> (f64, f64);

    /// `v ← argmin step · p(x) + ½ ‖x − v‖²`.
    fn prox(&self, strength: Strength, v: &mut [f64], step: f64);

    /// `p*(−scale · gradient)`. Where that is infinite only through an unpenalised entry, the entry
    /// gives the first-order estimate `|xᵢ · gradientᵢ|`: see [`Self::unbalanced`].
    fn conjugate(&self, strength: Strength, x: &[f64], gradient: &[f64], scale: f64) -> f64;

    /// The unpenalised entries whose gradient must vanish for the conjugate to be finite at `μ = 0`.
    fn unbalanced(&self, x: &[f64], gradient: &[f64]) -> Vec<usize>;

    fn face(&self, strength: Strength, x: &[f64]) -> Face;

    /// Stops the entries of `moved` that left the face on their way from `start`, at its edge. Both
    /// are ordered like the face. Returns how many were stopped.
    fn clip(&self, face: &Face, start: &[f64], moved: &mut [f64]) -> usize;

    /// The smallest set of whole groups that holds `indices`, sorted.
    fn close(&self, indices: Vec<usize>) -> Vec<usize>;

    /// The same penalty on a closed set of entries alone, numbered in the order given.
    fn restrict(&self, indices: &[usize]) -> Arc<dyn Blocks>;

    /// True only if the conjugate at `μ = 0` is zero throughout the dual ball, which saves computing it.
    fn is_norm(&self) -> bool;

    /// `φ′(0)` and `φ′(∞)`.
    fn slopes(&self) -> (f64, f64) {
        (1.0, 1.0)
    }

    /// The penalty as a piecewise linear function of each entry, if it is one.
    fn entrywise(&self) -> Option<&Entrywise> {
        None
    }
}

/// The whole penalty `p`.
#[derive(Clone)]
pub(crate) struct Regularizer {
    pub strength: Strength,
    pub blocks: Arc<dyn Blocks>,
}

impl Regularizer {
    pub fn with_lambda(&self, lambda: f64) -> Self {
        Self { strength: Strength { lambda, ..self.strength }, blocks: self.blocks.clone() }
    }

    /// `p(x)`, and the least `λ` at which `−gradient` is within the dual ball.
    pub fn measure(&self, x: &[f64], gradient: &[f64]) -> (f64, f64) {
        let Strength { lambda, l2 } = self.strength;
        let (sum, gauge) = self.blocks.measure(x, gradient);
        (lambda * sum + if l2 > 0.0 { 0.5 * l2 * norm_squared(x) } else { 0.0 }, gauge)
    }

    /// `p(x)` for an `x` that meets the constraints.
    pub fn value(&self, x: &[f64]) -> f64 {
        self.measure(x, x).0
    }

    /// `v ← prox_{step·p}(v)`.
    pub fn prox(&self, v: &mut [f64], step: f64) {
        self.blocks.prox(self.strength, v, step);
    }

    /// `out = prox_{step·p}(x − step · gradient)`.
    pub fn descend(&self, out: &mut [f64], x: &[f64], gradient: &[f64], step: f64) {
        update(out, [x, gradient], move |_, [x, gradient]| x - step * gradient);
        self.prox(out, step);
    }

    /// Whether `p` is zero everywhere.
    pub fn is_absent(&self) -> bool {
        let free = Entry { weight: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY };
        self.strength.l2 == 0.0
            && matches!(self.blocks.entrywise(), Some(&Entrywise::Uniform(entry)) if entry == free)
    }

    fn unbalanced(&self, x: &[f64], gradient: &[f64]) -> Vec<usize> {
        if self.strength.l2 > 0.0 { Vec::new() } else { self.blocks.unbalanced(x, gradient) }
    }

    /// The norm of `gradient` on the entries where neither a penalty nor a bound resists it. Unless that is zero, the
    /// conjugate is infinite.
    pub fn imbalance(&self, gradient: &[f64]) -> f64 {
        if self.is_absent() {
            return norm_squared(gradient).sqrt();
        }
        let mut farthest: Vec<f64> = gradient.iter().map(|slope| -FAR.copysign(*slope)).collect();
        self.prox(&mut farthest, 0.0);
        self.unbalanced(&farthest, gradient).iter().map(|&i| gradient[i].powi(2)).sum::<f64>().sqrt()
    }

    /// How freely each entry of the subgradient `q` at `x` may move, from 0 to 1, unless all may. A scaling brings a
    /// penalised entry back into its ball, but an unpenalised one must stay zero or, at a bound, keep its sign.
    pub fn room(&self, x: &[f64], q: &[f64]) -> Option<Vec<f64>> {
        let (mut room, mut has_open) = (vec![1.0; x.len()], false);
        let mut gradient = vec![0.0; x.len()];
        let largest = q.iter().fold(f64::MIN_POSITIVE, |most, q| q.abs().max(most));
        for sign in [1.0, -1.0] {
            gradient.fill(sign);
            for i in self.unbalanced(x, &gradient) {
                // An entry that is listed for both signs is held by neither bound.
                room[i] =
                    if q[i] * sign > 0.0 && room[i] == 1.0 { (q[i].abs() / largest).min(0.5) } else { 0.0 };
                has_open = true;
            }
        }
        has_open.then_some(room)
    }

    pub fn face(&self, x: &[f64]) -> Face {
        self.blocks.face(self.strength, x)
    }
}
