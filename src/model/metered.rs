//! The solver's only door to the operator: it counts calls, checks their output and enforces limits.

use std::time::{Duration, Instant};

use ssnal_operators::{Cost, LinearOperator, Operator, OperatorError};

use crate::math::grid::Grid;
use crate::math::vector::all_finite;
use crate::{Error, Progress, Route, Settings, Status};

/// An operator of unknown cost is taken for a Python callback around a few FFTs: this many
/// nanoseconds for a call,
const UNKNOWN_CALL_COST: f64 = 100_000.0;
/// and this many for each entry that goes in or comes out.
const UNKNOWN_ENTRY_COST: f64 = 40.0;
/// Nanoseconds for each such entry in the solver's own passes around a call.
const PASS_COST: f64 = 1.0;
/// Calls held back from the limit, to certify whatever is returned.
const RESERVED_APPLICATIONS: usize = 2;
/// The longest silence towards the callback, so that an interrupt feels immediate.
const CALLBACK_INTERVAL: Duration = Duration::from_millis(50);

/// Why the work ends. Routes pass it up with `?`.
pub(crate) enum Halt {
    Finished(Status),
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<OperatorError> for Halt {
    fn from(error: OperatorError) -> Self {
        Self::Failed(error.into())
    }
}

/// The result of a step after which the solve may be over.
pub(crate) type Step<T = ()> = Result<T, Halt>;

/// The work done so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    pub iterations: usize,
    pub applications: usize,
    pub outer_steps: usize,
    pub newton_steps: usize,
    pub cg_steps: usize,
    pub routes: Vec<Route>,
    /// Estimated nanoseconds. Routes are chosen by this, never by the clock, so a solve repeats exactly.
    pub work: f64,
}

impl Counts {
    pub fn note(&mut self, route: Route) {
        if !self.routes.contains(&route) {
            self.routes.push(route);
        }
    }

    /// Adds the steps, routes and work of a solve whose calls were not applications.
    pub fn absorb_steps(&mut self, inner: &Self) {
        self.outer_steps += inner.outer_steps;
        self.newton_steps += inner.newton_steps;
        self.cg_steps += inner.cg_steps;
        self.work += inner.work;
        inner.routes.iter().for_each(|&route| self.note(route));
    }
}

/// An operator with its counts and limits.
#[derive(Clone)]
pub(crate) struct Metered {
    operator: Operator,
    /// The cost of a call with the solver's passes around it.
    pub cost: Cost,
    pub counts: Counts,
    pub settings: Settings,
    /// Whether limits end the work. They do not while the result is being certified.
    limited: bool,
    progress: Progress,
    started: Instant,
    last_report: Instant,
}

impl Metered {
    pub fn new(operator: Operator, settings: &Settings) -> Self {
        let now = Instant::now();
        Self {
            cost: cost_with_passes(&operator),
            operator,
            counts: Counts::default(),
            settings: settings.clone(),
            limited: true,
            progress: Progress {
                iterations: 0,
                applications: 0,
                objective: f64::INFINITY,
                gap: f64::INFINITY,
                elapsed: Duration::ZERO,
            },
            started: now,
            last_report: now,
        }
    }

    /// Begins a new task on the same operator: new settings, no counts, and the clock at zero.
    pub fn restart(&mut self, settings: &Settings) {
        *self = Self::new(self.operator.clone(), settings);
    }

    /// Another operator under the same settings and the same clock, with counts of its own.
    pub fn sibling(&self, operator: Operator) -> Self {
        Self { started: self.started, ..Self::new(operator, &self.settings) }
    }

    /// A stand-in for part of the operator. Its calls are not applications and its iterates are not
    /// reported, but the time limit and the callback still end it.
    pub fn nested(&self, operator: Operator) -> Self {
        let mut progress = self.progress;
        (progress.iterations, progress.applications) = (self.counts.iterations, self.counts.applications);
        let mut settings = self.settings.clone().max_applications(usize::MAX).max_iterations(usize::MAX);
        (settings.eta_tol, settings.check_adjoint) = (None, false);
        if let Some(callback) = settings.callback.take() {
            settings =
                settings.callback(move |inner| callback(&Progress { elapsed: inner.elapsed, ..progress }));
        }
        Self { cost: cost_with_passes(&operator), operator, counts: Counts::default(), settings, ..*self }
    }

    /// Runs a few applications that no limit may cut short, since there is nothing to return without them.
    pub fn unlimited<T>(&mut self, work: impl FnOnce(&mut Self) -> Step<T>) -> Result<T, Error> {
        let limited = std::mem::replace(&mut self.limited, false);
        let result = work(self);
        self.limited = limited;
        result.map_err(|halt| match halt {
            Halt::Failed(error) => error,
            Halt::Finished(_) => unreachable!("no limit applies"),
        })
    }

    /// Whether earlier solves have used even the calls that are held back for a certificate.
    pub fn is_exhausted(&self) -> bool {
        self.counts.applications + RESERVED_APPLICATIONS > self.settings.max_applications
    }

    pub fn rows(&self) -> usize {
        self.operator.output_shape().iter().product()
    }

    pub fn columns(&self) -> usize {
        self.operator.input_shape().iter().product()
    }

    pub fn grid(&self) -> Grid {
        Grid::of(self.operator.input_shape())
    }

    /// `y = A x`.
    pub fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Step {
        self.call(self.cost.application, y, |operator, y| operator.apply(x, y))
    }

    /// `x = Aᵀ y`.
    pub fn adjoint(&mut self, y: &[f64], x: &mut [f64]) -> Step {
        self.call(self.cost.application, x, |operator, x| operator.apply_adjoint(y, x))
    }

    /// `y = A e`, for the unit vector `e` at `index`.
    pub fn column(&mut self, index: usize, y: &mut [f64]) -> Step {
        self.call(self.cost.column, y, |operator, y| operator.apply_sparse(&[(index, 1.0)], y))
    }

    /// `AᵀA x`.
    pub fn gram_times(&mut self, x: &[f64]) -> Step<Vec<f64>> {
        let (mut image, mut product) = (vec![0.0; self.rows()], vec![0.0; x.len()]);
        self.apply(x, &mut image)?;
        self.adjoint(&image, &mut product)?;
        Ok(product)
    }

    fn call(
        &mut self,
        cost: f64,
        output: &mut [f64],
        call: impl FnOnce(&Operator, &mut [f64]) -> Result<(), OperatorError>,
    ) -> Step {
        if self.limited && self.counts.applications + RESERVED_APPLICATIONS >= self.settings.max_applications
        {
            return Err(Halt::Finished(Status::ApplicationLimit));
        }
        self.spend(cost)?;
        self.counts.applications += 1;
        call(&self.operator, output)?;
        if !all_finite(output) {
            return Err(Error::NotFinite { application: self.counts.applications }.into());
        }
        Ok(())
    }

    /// Books `work` nanoseconds, and lets the time limit or the callback end the solve.
    pub fn spend(&mut self, work: f64) -> Step {
        self.counts.work += work;
        if !self.limited {
            return Ok(());
        }
        let now = Instant::now();
        if self.settings.time_limit.is_some_and(|limit| now - self.started >= limit) {
            return Err(Halt::Finished(Status::TimeLimit));
        }
        if now - self.last_report >= CALLBACK_INTERVAL {
            self.report(self.progress.objective, self.progress.gap)?;
        }
        Ok(())
    }

    /// Tells the callback about the latest iterate.
    pub fn report(&mut self, objective: f64, gap: f64) -> Step {
        self.last_report = Instant::now();
        let Counts { iterations, applications, .. } = self.counts;
        self.progress =
            Progress { iterations, applications, objective, gap, elapsed: self.started.elapsed() };
        match &self.settings.callback {
            Some(callback) if callback(&self.progress).is_break() => Err(Halt::Finished(Status::Interrupted)),
            _ => Ok(()),
        }
    }
}

fn cost_with_passes(operator: &Operator) -> Cost {
    let [columns, rows] =
        [operator.input_shape(), operator.output_shape()].map(|shape| shape.iter().product::<usize>() as f64);
    let known = operator.cost().filter(|cost| cost.application.is_finite() && cost.application >= 0.0);
    let cost = known.unwrap_or(Cost::new(UNKNOWN_CALL_COST + UNKNOWN_ENTRY_COST * (rows + columns)));
    Cost::new(cost.application + PASS_COST * (rows + columns))
        .with_column(cost.column.min(cost.application).max(0.0) + PASS_COST * rows)
}
