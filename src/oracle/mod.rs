//! The solver's only way to a user's operators. A [`Door`] checks the calls of one operator, and a [`Meter`]
//! counts those of all and enforces the limits.

mod door;
mod meter;
pub(crate) mod real_view;

use std::mem::{replace, swap};

use ssnal_operators::{Cost, LinearOperator, Operator, OperatorError};

use crate::math::grid::Grid;
use crate::{Error, Settings, Status};
pub(crate) use door::Door;
pub(crate) use meter::{Counts, Meter};

/// Why the work is cut short. Convergence and stalling are not among the reasons.
#[derive(Debug)]
pub(crate) enum Halt {
    /// A limit was reached, or the callback asked to stop.
    Stopped(Status),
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

/// The result of work that may be cut short.
pub(crate) type Step<T = ()> = Result<T, Halt>;

/// The operator `A` with the meter of its task.
#[derive(Clone)]
pub(crate) struct Oracle {
    door: Door,
    pub meter: Meter,
    /// Bytes for whatever is kept of the operator: columns, Gram matrices and factors.
    pub memory_budget: usize,
}

impl Oracle {
    pub fn new(operator: Operator, settings: &Settings) -> Self {
        Self {
            door: Door::counted(operator),
            meter: Meter::new(settings),
            memory_budget: settings.memory_budget,
        }
    }

    /// Begins a new task on the same operator: new limits, and the clock at zero. The counts run on.
    pub fn restart(&mut self, settings: &Settings) {
        self.meter.counts = replace(&mut self.meter, Meter::new(settings)).counts;
        self.memory_budget = settings.memory_budget;
    }

    /// Another operator under the same limits and the same clock, with counts of its own.
    pub fn sibling(&self, operator: Operator) -> Self {
        Self { door: Door::counted(operator), meter: self.meter.sibling(), memory_budget: self.memory_budget }
    }

    /// Runs `work` with `door` in the place of `A`, on the same meter.
    pub fn through<T>(&mut self, door: &mut Door, work: impl FnOnce(&mut Self) -> T) -> T {
        swap(&mut self.door, door);
        let result = work(self);
        swap(&mut self.door, door);
        result
    }

    /// Runs a few applications that no limit may cut short, since there is nothing to return without them.
    pub fn unlimited<T>(&mut self, work: impl FnOnce(&mut Self) -> Step<T>) -> Result<T, Error> {
        let limited = replace(&mut self.meter.limited, false);
        let result = work(self);
        self.meter.limited = limited;
        result.map_err(|halt| match halt {
            Halt::Failed(error) => error,
            Halt::Stopped(_) => unreachable!("no limit applies"),
        })
    }

    pub fn door(&self) -> &Door {
        &self.door
    }

    pub fn rows(&self) -> usize {
        self.door.rows()
    }

    pub fn columns(&self) -> usize {
        self.door.columns()
    }

    pub fn grid(&self) -> Grid {
        Grid::of(self.door.operator.input_shape())
    }

    /// The cost of a call with the solver's passes around it.
    pub fn cost(&self) -> Cost {
        self.door.cost
    }

    /// Estimated nanoseconds spent so far.
    pub fn work(&self) -> f64 {
        self.meter.counts.work
    }

    /// `y = A x`.
    pub fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Step {
        self.door.apply(&mut self.meter, x, y)
    }

    /// `x = Aᵀ y`.
    pub fn adjoint(&mut self, y: &[f64], x: &mut [f64]) -> Step {
        self.door.adjoint(&mut self.meter, y, x)
    }

    /// `y = A e`, for the unit vector `e` at `index`.
    pub fn column(&mut self, index: usize, y: &mut [f64]) -> Step {
        self.door.column(&mut self.meter, index, y)
    }

    /// `AᵀA x`.
    pub fn gram_times(&mut self, x: &[f64]) -> Step<Vec<f64>> {
        self.door.gram_times(&mut self.meter, x)
    }
}
