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
    /// Primal–dual steps on a problem with terms, in a metric that the cosine transform inverts.
    PrimalDual,
    /// Steps on a fast copy of the operator, which probes showed to be a convolution, a mask or a small matrix.
    StandIn,
    /// A sparse Cholesky factor of the Newton system under terms, as a preconditioner.
    SparseCholesky,
    /// Proximal steps on a limited-memory model of the Gram matrix.
    QuasiNewton,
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
            Self::PrimalDual => "primal_dual",
            Self::StandIn => "stand_in",
            Self::SparseCholesky => "sparse_cholesky",
            Self::QuasiNewton => "quasi_newton",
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
    /// Each [term](crate::Problem::term)'s part of the certificate.
    pub terms: Vec<TermSolution<X>>,
    /// With [`debias`](crate::Problem::debias), the least-squares refit of `x` on its support. It ignores
    /// `l2` and the constraints. Every other field describes `x`.
    pub debiased: Option<ArrayD<X>>,
    /// How the solve ended.
    pub status: Status,
    /// The absolute weight of the penalty. For a constrained form, the one at which the Lasso has the
    /// same solution. Under terms it is that of the penalty on `x` itself, and 0 if there is none.
    pub lambda: f64,
    /// Under terms, the factor by which a search moved every `λ` that was stated. Otherwise it is 1.
    pub factor: f64,
    /// The noise level, given or estimated, if `λ` came from one.
    pub noise: Option<f64>,
    /// The objective at `x`: `‖x‖₁` under `residual_norm`, and `½ ‖A x − b‖²` under `l1_norm`.
    pub objective: f64,
    /// The relative duality gap, a bound on the objective's relative error. It is infinite where `x`
    /// misses a constraint.
    pub gap: f64,
    /// The tolerance that `status` refers to: that of the settings, or the wider one of an operator in single
    /// precision (see [`Settings::tol`](crate::Settings::tol)).
    pub tol: f64,
    /// The relative mismatch of a wrong adjoint that [`check_adjoint`](crate::Settings::check_adjoint) let
    /// pass. Nothing can then be proven, so `gap` is infinite and `x` is only the best that was found.
    pub adjoint_mismatch: Option<f64>,
    /// The paper's residual `‖x − prox(x − Aᴴy)‖ / (1 + ‖x‖ + ‖y‖)` at `y = ∇h(A x)`. Under terms, `y` and
    /// the `Lᴴp` that join `Aᴴy` are those of the certificate.
    pub eta: f64,
    /// The paper's count: the fewest entries that hold 99.9% of `‖x‖₁`.
    pub nnz: usize,
    /// Iterates of every route.
    pub iterations: usize,
    /// Calls of the operator or its adjoint, probes and checks included.
    pub applications: usize,
    /// Calls of the terms' operators or their adjoints, all together.
    pub term_applications: usize,
    /// Multiplier updates of the augmented Lagrangian, and rounds of the working set or windows.
    pub outer_steps: usize,
    /// Newton systems solved, by any means.
    pub newton_steps: usize,
    /// Conjugate gradient steps.
    pub cg_steps: usize,
    /// The parts of the solver that ran, in order of first use.
    pub routes: Vec<Route>,
}

impl Solution {
    /// Counts the work of another solve too.
    pub(crate) fn add_work(&mut self, other: &Self) {
        self.iterations += other.iterations;
        self.applications += other.applications;
        self.term_applications += other.term_applications;
        self.outer_steps += other.outer_steps;
        self.newton_steps += other.newton_steps;
        self.cg_steps += other.cg_steps;
        for route in &other.routes {
            if !self.routes.contains(route) {
                self.routes.push(*route);
            }
        }
    }

    /// Leaves the certificate's figures and the work.
    pub(crate) fn drop_arrays(&mut self) {
        let duals = self.terms.iter_mut().map(|term| &mut term.dual);
        for array in [&mut self.x, &mut self.dual].into_iter().chain(&mut self.debiased).chain(duals) {
            *array = ArrayD::zeros(vec![0]);
        }
    }
}

/// What a solution holds for one term `λ N(L x)`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TermSolution<X = f64> {
    /// Its `λ`, times the solution's [`factor`](Solution::factor).
    pub lambda: f64,
    /// Its dual point `p`, in the shape of `L x`. Each entry or group has a norm of at most `λ` times its weight, and
    /// where `x` has no penalty or bound of its own, `Aᴴy + Σ Lᴴp = 0`. If `L x` is complex and `x` is real, a last
    /// axis holds the real and imaginary parts.
    pub dual: ArrayD<X>,
}
