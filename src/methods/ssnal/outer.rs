//! The outer loop of Algorithm SSNAL, for any subproblem: when one counts as solved, and how `σ` moves.

use crate::oracle::Step;

/// The largest `σ · L`, with `L` the problem's curvature. Beyond it, rounding in `x − σ Aᵀy` is as large as `x`.
const LARGEST_SIGMA: f64 = 1e13;
/// The factor on `σ`, and the Newton steps of a subproblem beyond which it is less.
const GROWTH: (f64, f64) = (5.0, 4.0);
/// The factor on `σ` after a subproblem that was not solved.
const RETREAT: f64 = 0.2;
/// `δ_k` starts at the first, and is summable since it falls with `(1 + k / second)⁻²`.
const DELTA: (f64, f64) = (1.0, 100.0);
/// `δ′_k / δ_k`, in units where `L = 1`. Criterion (B2′) is the stricter once `σ · L` exceeds its square.
const DELTA_PRIME: f64 = 1e4;
/// Newton steps after which a subproblem counts as unsolved: in all, and without gain at the level of rounding.
const MOST_STEPS: (usize, usize) = (60, 3);
/// `η̄` and `τ` of Algorithm SSN.
const ETA: f64 = 0.3;
const TAU: f64 = 0.1;

/// The subproblem (18) around one multiplier, with an inner iterate of its own.
pub(crate) trait Subproblem {
    /// Evaluates the inner iterate.
    fn measure(&mut self, sigma: f64) -> Step<Measure>;

    /// One Newton step from the iterate just measured, with the system (24) solved to `forcing` times the norm
    /// of the gradient. Returns false if it finds no descent.
    fn newton_step(&mut self, sigma: f64, forcing: f64) -> Step<bool>;
}

/// The two sides of the stopping criteria, both in the units of the objective.
pub(crate) struct Measure {
    /// `‖∇ψ‖² / α_h`, or another bound on twice the subproblem's error.
    pub error: f64,
    /// `‖x⁺ − x‖² / σ`, for the multiplier `x⁺` that the inner iterate gives.
    pub moved: f64,
}

pub(crate) struct Outer {
    pub sigma: f64,
    /// `L`.
    curvature: f64,
    /// `k`.
    step: f64,
}

impl Outer {
    /// Starts at `σ = first / curvature`.
    pub fn new(first: f64, curvature: f64) -> Self {
        Self { sigma: first / curvature, curvature, step: 0.0 }
    }

    /// Step 1: takes Newton steps until (A′), (B1′) and (B2′) hold, and returns their number if they do. `size` is that
    /// of the objective, which frees `ε_k` and the inner tolerance of units.
    pub fn minimise(&mut self, subproblem: &mut impl Subproblem, size: f64) -> Step<Option<usize>> {
        let delta = DELTA.0 * (1.0 + self.step / DELTA.1).powi(-2);
        self.step += 1.0;
        let size = if size > 0.0 { size } else { f64::INFINITY };
        let (mut least, mut futile) = (f64::INFINITY, 0);
        for steps in 0..=MOST_STEPS.0 {
            let Measure { error, moved } = subproblem.measure(self.sigma)?;
            // The squares of their right-hand sides, over δ_k².
            let (a, b1, b2) = (size, moved, DELTA_PRIME.powi(2) * moved / (self.sigma * self.curvature));
            if error <= delta.powi(2) * a.min(b1).min(b2) {
                return Ok(Some(steps));
            }
            // An error that the objective cannot resolve, and that does not fall, is rounding.
            futile += usize::from(error < f64::EPSILON * size && error >= least);
            least = least.min(error);
            let forcing = ETA.min((error / size).powf(0.5 * TAU).max(f64::EPSILON));
            if steps == MOST_STEPS.0
                || futile == MOST_STEPS.1
                || !subproblem.newton_step(self.sigma, forcing)?
            {
                break;
            }
        }
        Ok(None)
    }

    /// [`Self::update_sigma_by`] the usual [`GROWTH`].
    pub fn update_sigma(&mut self, newton_steps: Option<usize>) {
        self.update_sigma_by(newton_steps, GROWTH);
    }

    /// The end of Step 2: sets `σ` for the next subproblem, from what [`Self::minimise`] returned for the last.
    /// It grows by the factor `most` after up to `easy` Newton steps, and by ever less after more.
    pub fn update_sigma_by(&mut self, newton_steps: Option<usize>, (most, easy): (f64, f64)) {
        let growth = match newton_steps {
            Some(taken) => most.powf((easy / taken as f64).min(1.0)),
            None => RETREAT,
        };
        self.sigma = (growth * self.sigma).min(LARGEST_SIGMA / self.curvature);
    }
}
