//! The counts of a task, with the clock, the limits and the callback that all its operators share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Halt, Step};
use crate::settings::Callback;
use crate::{Progress, Route, Settings, Status};

/// Calls held back from the limit, to certify whatever is returned.
const RESERVED_APPLICATIONS: usize = 2;
/// The longest silence towards the callback, so that an interrupt feels immediate.
const CALLBACK_INTERVAL: Duration = Duration::from_millis(50);

/// The work done so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    pub iterations: usize,
    pub applications: usize,
    pub term_applications: usize,
    pub outer_steps: usize,
    pub newton_steps: usize,
    pub cg_steps: usize,
    pub routes: Vec<Route>,
    /// Estimated nanoseconds. Methods are chosen by this, never by the clock, so a solve repeats exactly.
    pub work: f64,
}

#[derive(Clone)]
pub(crate) struct Meter {
    pub counts: Counts,
    max_iterations: usize,
    max_applications: usize,
    time_limit: Option<Duration>,
    callback: Option<Arc<Callback>>,
    /// Whether limits end the work. They do not while the result is being certified.
    pub(super) limited: bool,
    /// Whether the time limit and the callback do. Without them only the application limit holds.
    pub is_timed: bool,
    /// The objective and gap of the latest iterate.
    latest: (f64, f64),
    /// Its `x`, if the callback wants that.
    x: Option<Vec<f64>>,
    started: Instant,
    last_report: Instant,
}

impl Meter {
    /// Starts the clock.
    pub fn new(settings: &Settings) -> Self {
        let now = Instant::now();
        Self {
            counts: Counts::default(),
            max_iterations: settings.max_iterations,
            max_applications: settings.max_applications,
            time_limit: settings.time_limit,
            callback: settings.callback.clone(),
            limited: true,
            is_timed: true,
            latest: (f64::INFINITY, f64::INFINITY),
            x: settings.shows_x.then(Vec::new),
            started: now,
            last_report: now,
        }
    }

    /// A meter under the same limits and the same clock, with counts of its own.
    pub fn sibling(&self) -> Self {
        Self { counts: Counts::default(), latest: (f64::INFINITY, f64::INFINITY), ..self.clone() }
    }

    /// Records that a part of the solver has run.
    pub fn note(&mut self, route: Route) {
        if !self.counts.routes.contains(&route) {
            self.counts.routes.push(route);
        }
    }

    /// Whether earlier solves have used even the calls that are held back for a certificate.
    pub fn is_exhausted(&self) -> bool {
        self.counts.applications + RESERVED_APPLICATIONS > self.max_applications
    }

    /// Ends the work unless the limit leaves room for `count` more applications.
    pub fn foresee(&self, count: usize) -> Step {
        if self.limited && self.counts.applications + count + RESERVED_APPLICATIONS > self.max_applications {
            return Err(Halt::Stopped(Status::ApplicationLimit));
        }
        Ok(())
    }

    /// Books one application that takes `work`, unless a limit forbids it.
    pub(super) fn admit(&mut self, work: f64) -> Step {
        self.foresee(1)?;
        self.spend(work)?;
        self.counts.applications += 1;
        Ok(())
    }

    /// Books `work` nanoseconds, and lets the time limit or the callback end the solve.
    pub fn spend(&mut self, work: f64) -> Step {
        self.counts.work += work;
        if !(self.limited && self.is_timed) {
            return Ok(());
        }
        let now = Instant::now();
        if self.time_limit.is_some_and(|limit| now - self.started >= limit) {
            return Err(Halt::Stopped(Status::TimeLimit));
        }
        if now - self.last_report >= CALLBACK_INTERVAL { self.call_back() } else { Ok(()) }
    }

    /// Keeps the latest iterate's `x` for the callback.
    pub fn show(&mut self, x: &[f64]) {
        self.x.iter_mut().for_each(|shown| x.clone_into(shown));
    }

    /// Tells the callback about the latest iterate, and lets it or the iteration limit end the solve.
    pub fn report(&mut self, objective: f64, gap: f64) -> Step {
        self.latest = (objective, gap);
        self.call_back()?;
        if self.counts.iterations >= self.max_iterations {
            return Err(Halt::Stopped(Status::IterationLimit));
        }
        Ok(())
    }

    fn call_back(&mut self) -> Step {
        self.last_report = Instant::now();
        let (Counts { iterations, applications, .. }, (objective, gap)) = (&self.counts, self.latest);
        let (iterations, applications, elapsed) = (*iterations, *applications, self.started.elapsed());
        let progress = Progress { iterations, applications, objective, gap, elapsed };
        match &self.callback {
            Some(callback) if callback(&progress, self.x.as_deref().unwrap_or_default()).is_break() => {
                Err(Halt::Stopped(Status::Interrupted))
            }
            _ => Ok(()),
        }
    }
}
