//! How a problem is solved: tolerance, method, limits and progress.

use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::error::{Error, require};

/// The algorithm. All of them end on the same certificate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Starts with first-order steps and moves to whichever Newton route pays.
    #[default]
    Auto,
    /// The semismooth Newton augmented Lagrangian method of Li, Sun and Toh throughout.
    Ssnal,
    /// Accelerated proximal gradient with restarts and an adaptive step.
    Fista,
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "auto" => Ok(Self::Auto),
            "ssnal" => Ok(Self::Ssnal),
            "fista" => Ok(Self::Fista),
            _ => Err(Error::Invalid(format!("unknown method {name:?}; use auto, ssnal or fista"))),
        }
    }
}

/// The state of a running solve, as its callback sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Iterates so far, of every route.
    pub iterations: usize,
    /// Calls of the operator so far.
    pub applications: usize,
    /// The latest iterate's objective; infinite before the first.
    pub objective: f64,
    /// The latest iterate's relative duality gap; infinite before the first.
    pub gap: f64,
    /// Time since the solve began.
    pub elapsed: Duration,
}

pub(crate) type Callback = dyn Fn(&Progress, &[f64]) -> ControlFlow<()> + Send + Sync;

/// Options of a solve. The defaults need no tuning.
///
/// ```
/// let settings = ssnal::Settings::default().tol(1e-9).max_applications(10_000);
/// ```
#[derive(Clone)]
#[must_use]
pub struct Settings {
    pub(crate) tol: f64,
    pub(crate) tol_given: bool,
    pub(crate) eta_tol: Option<f64>,
    pub(crate) method: Method,
    pub(crate) max_iterations: usize,
    pub(crate) max_applications: usize,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) memory_budget: usize,
    pub(crate) check_adjoint: bool,
    pub(crate) callback: Option<Arc<Callback>>,
    /// Whether the callback is given `x`.
    pub(crate) shows_x: bool,
}

/// The adjoint test, the gradient at the start, and the certificate of what is returned.
const FEWEST_APPLICATIONS: usize = 6;

impl Default for Settings {
    fn default() -> Self {
        Self {
            tol: 1e-6,
            tol_given: false,
            eta_tol: None,
            method: Method::Auto,
            max_iterations: 1_000_000,
            max_applications: usize::MAX,
            time_limit: None,
            memory_budget: 512 << 20,
            check_adjoint: true,
            callback: None,
            shows_x: false,
        }
    }
}

impl Settings {
    /// The relative duality gap to reach. Default `1e-6`, but if no tolerance is given and the operator
    /// computes in single precision, whatever its rounding allows counts as converged from `1e-4` down.
    pub fn tol(self, tol: f64) -> Self {
        Self { tol, tol_given: true, ..self }
    }

    /// Also requires the paper's residual [`eta`](crate::Solution::eta) to be this small.
    pub fn eta_tol(self, eta_tol: f64) -> Self {
        Self { eta_tol: Some(eta_tol), ..self }
    }

    /// The algorithm. Default [`Method::Auto`].
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Stops after this many iterates, of any route. Default one million.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Calls the operator at most this often, probes and checks included. At least 6.
    pub fn max_applications(self, max_applications: usize) -> Self {
        Self { max_applications, ..self }
    }

    /// Stops at the first step after this much time.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit: Some(time_limit), ..self }
    }

    /// Bytes for cached columns, Gram matrices and factors, on top of the vectors of the
    /// problem's size. A route that would need more is not taken. Default 512 MiB.
    pub fn memory_budget(self, memory_budget: usize) -> Self {
        Self { memory_budget, ..self }
    }

    /// Whether a wrong adjoint is an error. Default true. Otherwise the solve goes on with it, and proves
    /// nothing: see [`adjoint_mismatch`](crate::Solution::adjoint_mismatch).
    pub fn check_adjoint(self, check_adjoint: bool) -> Self {
        Self { check_adjoint, ..self }
    }

    /// Called after each iterate, and about twenty times a second within long steps.
    /// `ControlFlow::Break` ends the solve with the best `x` so far.
    pub fn callback(self, callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { callback: Some(Arc::new(move |progress, _| callback(progress))), shows_x: false, ..self }
    }

    /// In place of [`Self::callback`], one that is also given the latest iterate's `x`, at the cost of a copy.
    /// It is flat and row-major, has two numbers for a complex entry, and is empty before the first iterate.
    pub fn callback_with_x(
        self,
        callback: impl Fn(&Progress, &[f64]) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { callback: Some(Arc::new(callback)), shows_x: true, ..self }
    }

    /// The same settings, except that the callback's first `Break` holds for every solve that shares them.
    pub(crate) fn with_lasting_stop(&self) -> Self {
        let Some(callback) = self.callback.clone() else { return self.clone() };
        let stopped = AtomicBool::new(false);
        let lasting = self.clone().callback_with_x(move |progress, x| {
            if stopped.load(Ordering::Relaxed) || callback(progress, x).is_break() {
                stopped.store(true, Ordering::Relaxed);
                return ControlFlow::Break(());
            }
            ControlFlow::Continue(())
        });
        Self { shows_x: self.shows_x, ..lasting }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        require!(self.tol > 0.0 && self.tol < 1.0, "tol is {}; give a value between 0 and 1", self.tol);
        require!(self.eta_tol.is_none_or(|eta| eta > 0.0), "eta_tol must be positive");
        require!(
            self.max_applications >= FEWEST_APPLICATIONS,
            "max_applications is {}; the checks and the certificate alone need {FEWEST_APPLICATIONS}",
            self.max_applications
        );
        Ok(())
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings")
            .field("tol", &self.tol)
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}
