//! What a solve returns.

use std::fmt;

use ndarray::ArrayD;

/// How a solve ended. Every status comes with the best `x` found and its true gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The certificate, computed from the returned `x` with the true operator, meets the tolerance.
    Converged,
    /// No more progress is possible: rounding, in the operator or here, puts the tolerance out of reach.
    Stalled,
    /// [`Settings::max_iterations`](crate::Settings::max_iterations) was reached.
    IterationLimit,
    /// [`Settings::max_applications`](crate::Settings::max_applications) was reached.
    ApplicationLimit,
    /// [`Settings::time_limit`](crate::Settings::time_limit) was reached.
    TimeLimit,
    /// The callback asked to stop.
    Interrupted,
    /// No `x` meets the constraint on the residual.
    Infeasible,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration_limit",
            Self::ApplicationLimit => "application_limit",
            Self::TimeLimit => "time_limit",
            Self::Interrupted => "interrupted",
            Self::Infeasible => "infeasible",
        })
    }
}

impl Status {
    /// Whether a limit or the callback ended the solve, which then ends the task around it too.
    pub(crate) fn is_stop(self) -> bool {
        !matches!(self, Self::Converged | Self::Stalled | Self::Infeasible)
    }
}

/// A part of the solver. Which ones run on a given problem may change between releases.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Accelerated proximal gradient steps.
    FirstOrder,
    /// Newton steps on the face that the signs of `x` define.
    Face,
    /// Solves on a set of probed columns.
    WorkingSet,
    /// Solves on windows of the grid, with a probed Gram matrix.
    Windows,
    /// The semismooth Newton augmented Lagrangian method.
    Ssnal,
    /// Newton systems by an m×m Cholesky factor.
    Cholesky,
    /// Newton systems by an r×r factor and the Woodbury identity.
    Woodbury,
    /// Newton systems by conjugate gradients.
    ConjugateGradient,
    /// The sparse approximate inverse of the probed Gram stencil, as a preconditioner.
    Stencil,
    /// Douglas–Rachford steps, with a probed Gram matrix that a fast transform inverts.
    Splitting,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::FirstOrder => "first_order",
            Self::Face => "face",
            Self::WorkingSet => "working_set",
            Self::Windows => "windows",
            Self::Ssnal => "ssnal",
            Self::Cholesky => "cholesky",
            Self::Woodbury => "woodbury",
            Self::ConjugateGradient => "conjugate_gradient",
            Self::Stencil => "stencil",
            Self::Splitting => "splitting",
        })
    }
}

/// A solution with its certificate and the work it took.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution<X = f64, Y = X> {
    /// The solution, in the operator's input shape.
    pub x: ArrayD<X>,
    /// The dual point of the certificate, in the operator's output shape. For the Lasso it is the
    /// residual `A x − b`, scaled so that `‖Aᴴ y‖∞ ≤ λ`.
    pub dual: ArrayD<Y>,
    /// With [`debias`](crate::Problem::debias), the least-squares refit of `x` on its support. It ignores
    /// `l2` and the constraints. Every other field describes `x`.
    pub debiased: Option<ArrayD<X>>,
    /// How the solve ended.
    pub status: Status,
    /// The absolute weight of the penalty. For a constrained form, the one at which the Lasso has the
    /// same solution.
    pub lambda: f64,
    /// The noise level, given or estimated, if `λ` came from one.
    pub noise: Option<f64>,
    /// The objective at `x`: `‖x‖₁` under `residual_norm`, and `½ ‖A x − b‖²` under `l1_norm`.
    pub objective: f64,
    /// The relative duality gap, a bound on the objective's relative error. It is infinite where `x`
    /// misses a constraint.
    pub gap: f64,
    /// The paper's residual `‖x − prox(x − Aᴴy)‖ / (1 + ‖x‖ + ‖y‖)` at `y = ∇h(A x)`.
    pub eta: f64,
    /// The paper's count: the fewest entries that hold 99.9% of `‖x‖₁`.
    pub nnz: usize,
    /// Iterates of every route.
    pub iterations: usize,
    /// Calls of the operator or its adjoint, probes and checks included.
    pub applications: usize,
    /// Multiplier updates of the augmented Lagrangian, and rounds of the working set or windows.
    pub outer_steps: usize,
    /// Newton systems solved, by any means.
    pub newton_steps: usize,
    /// Conjugate gradient steps.
    pub cg_steps: usize,
    /// The parts of the solver that ran, in order of first use.
    pub routes: Vec<Route>,
}
