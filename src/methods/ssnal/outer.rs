//! The outer loop of Algorithm SSNAL, for any subproblem: when one counts as solved, and how `σ` moves.

use crate::oracle::Step;

/// The largest `σ · L`, with `L` the problem's curvature. Beyond it, rounding in `x − σ Aᵀy` is as large as `x`.
const LARGEST_SIGMA: f64 = 1e13;
/// The factor on `σ` after a subproblem of at most so many Newton steps. After a longer one it stays.
const GROWTH: [(usize, f64); 3] = [(6, 5.0), (12, 2.5), (24, 1.5)];
/// The factor on `σ` after a subproblem that was not solved.
const RETREAT: f64 = 0.2;
/// The tolerances `δ_k` and `ε_k` are constant for this many steps, then summable.
const LENIENT_STEPS: f64 = 30.0;
/// Newton steps after which a subproblem counts as unsolved.
const MOST_STEPS: usize = 60;
/// A Newton system is solved to this share of the gradient.
const FORCING: f64 = 0.1;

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
    largest_sigma: f64,
    /// `k`.
    step: f64,
}

impl Outer {
    /// Starts at `σ = first / curvature`.
    pub fn new(first: f64, curvature: f64) -> Self {
        Self { sigma: first / curvature, largest_sigma: LARGEST_SIGMA / curvature, step: 0.0 }
    }

    /// Step 1: takes Newton steps until (A′) and (B1′) hold, and returns their number if they do. `size` is that
    /// of the objective, which frees `ε_k` of units.
    pub fn minimise(&mut self, subproblem: &mut impl Subproblem, size: f64) -> Step<Option<usize>> {
        self.step += 1.0;
        let delta = (LENIENT_STEPS / self.step).powi(2).min(1.0);
        let size = if size > 0.0 { size } else { f64::INFINITY };
        for steps in 0..=MOST_STEPS {
            let Measure { error, moved } = subproblem.measure(self.sigma)?;
            if error <= delta.powi(2) * moved.min(size) {
                return Ok(Some(steps));
            }
            if steps == MOST_STEPS || !subproblem.newton_step(self.sigma, FORCING)? {
                break;
            }
        }
        Ok(None)
    }

    /// The end of Step 2: sets `σ` for the next subproblem, from what [`Self::minimise`] returned for the last.
    pub fn update_sigma(&mut self, newton_steps: Option<usize>) {
        let growth = match newton_steps {
            Some(taken) => GROWTH.iter().find(|&&(most, _)| taken <= most).map_or(1.0, |&(_, factor)| factor),
            None => RETREAT,
        };
        self.sigma = (growth * self.sigma).min(self.largest_sigma);
    }
}
