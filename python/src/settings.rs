//! Settings from a dictionary.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use numpy::PyArray1;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::{Progress, Settings};

use crate::error::{Failure, Result};
use crate::threads::{self, Interrupt};

/// Seconds that stand for no limit, and still leave room for arithmetic on a `Duration`.
const LONGEST_TIME: f64 = 1e12;

/// Settings, and how their solve is run from Python.
pub struct Runner {
    settings: Settings,
    interrupt: Arc<Interrupt>,
}

impl Runner {
    pub fn new(options: &Bound<'_, PyDict>) -> Result<Self> {
        let (mut settings, mut callback, mut shows_x) = (Settings::default(), None, false);
        for (name, value) in options {
            match name.extract()? {
                "tol" => settings = settings.tol(value.extract()?),
                "eta_tol" => settings = settings.eta_tol(value.extract()?),
                "method" => settings = settings.method(value.extract::<&str>()?.parse()?),
                "max_iterations" => settings = settings.max_iterations(value.extract()?),
                "max_applications" => settings = settings.max_applications(value.extract()?),
                "time_limit" => settings = settings.time_limit(duration(value.extract()?)?),
                "memory_budget" => settings = settings.memory_budget(value.extract()?),
                "check_adjoint" => settings = settings.check_adjoint(value.extract()?),
                "callback" => callback = Some(value.unbind()),
                "shows_x" => shows_x = value.extract()?,
                name => return Err(unknown(name).into()),
            }
        }
        let interrupt = Arc::new(Interrupt::new());
        let watched = interrupt.clone();
        let watch = move |progress: &Progress, x: &[f64]| {
            let stop = watched.is_raised()
                || callback.as_ref().is_some_and(|callback| asks_to_stop(callback, progress, x, &watched));
            if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let settings = if shows_x {
            settings.callback_with_x(watch)
        } else {
            settings.callback(move |progress| watch(progress, &[]))
        };
        Ok(Self { settings, interrupt })
    }

    pub fn run<T: Send, E: Into<Failure>>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Settings) -> std::result::Result<T, E> + Send,
    ) -> Result<T> {
        threads::run(py, &self.interrupt, || work(&self.settings).map_err(E::into))
    }
}

fn asks_to_stop(callback: &Py<PyAny>, progress: &Progress, x: &[f64], interrupt: &Interrupt) -> bool {
    let Progress { iterations, applications, objective, gap, elapsed, .. } = *progress;
    let call = |py: Python<'_>| {
        let fields =
            (PyArray1::from_slice(py, x), iterations, applications, objective, gap, elapsed.as_secs_f64());
        callback.bind(py).call1(fields)?.is_truthy()
    };
    interrupt.attempt(call).unwrap_or(true)
}

fn duration(seconds: f64) -> PyResult<Duration> {
    if seconds >= 0.0 {
        Ok(Duration::from_secs_f64(seconds.min(LONGEST_TIME)))
    } else {
        Err(PyValueError::new_err(format!("time_limit is {seconds}; give 0 or more seconds")))
    }
}

pub fn unknown(name: &str) -> PyErr {
    PyTypeError::new_err(format!("unknown option {name:?}"))
}
