//! One operator behind a meter: each call is booked, and its output is checked.

use ssnal_operators::{Cost, LinearOperator, Operator, OperatorError};

use super::{Meter, Step};
use crate::Error;
use crate::math::vector::all_finite;

/// An operator of unknown cost is taken for a Python callback around a few FFTs: so many nanoseconds for a
/// call, and so many for each entry that goes in or comes out.
const UNKNOWN_COST: (f64, f64) = (100_000.0, 40.0);
/// Nanoseconds for each such entry in the solver's own passes around a call.
const PASS_COST: f64 = 1.0;

#[derive(Clone)]
pub(crate) struct Door {
    pub(super) operator: Operator,
    /// The cost of a call with the solver's passes around it.
    pub cost: Cost,
    /// Whether its calls are applications.
    is_counted: bool,
}

impl Door {
    /// For the problem's own operator, whose calls are its applications.
    pub fn counted(operator: Operator) -> Self {
        Self { cost: cost_with_passes(&operator), operator, is_counted: true }
    }

    /// For any other operator. Its calls are work, so the time limit and the callback still end them.
    pub fn uncounted(operator: Operator) -> Self {
        Self { is_counted: false, ..Self::counted(operator) }
    }

    pub fn rows(&self) -> usize {
        self.operator.output_shape().iter().product()
    }

    pub fn columns(&self) -> usize {
        self.operator.input_shape().iter().product()
    }

    /// `y = A x`.
    pub fn apply(&self, meter: &mut Meter, x: &[f64], y: &mut [f64]) -> Step {
        self.call(meter, self.cost.application, y, |y| self.operator.apply(x, y))
    }

    /// `x = Aᵀ y`.
    pub fn adjoint(&self, meter: &mut Meter, y: &[f64], x: &mut [f64]) -> Step {
        self.call(meter, self.cost.application, x, |x| self.operator.apply_adjoint(y, x))
    }

    /// `y = A e`, for the unit vector `e` at `index`.
    pub fn column(&self, meter: &mut Meter, index: usize, y: &mut [f64]) -> Step {
        self.call(meter, self.cost.column, y, |y| self.operator.apply_sparse(&[(index, 1.0)], y))
    }

    fn call(
        &self,
        meter: &mut Meter,
        work: f64,
        output: &mut [f64],
        call: impl FnOnce(&mut [f64]) -> Result<(), OperatorError>,
    ) -> Step {
        if self.is_counted { meter.admit(work) } else { meter.spend(work) }?;
        call(output)?;
        if !all_finite(output) {
            return Err(Error::NotFinite { application: meter.counts.applications }.into());
        }
        Ok(())
    }
}

fn cost_with_passes(operator: &Operator) -> Cost {
    let [columns, rows] =
        [operator.input_shape(), operator.output_shape()].map(|shape| shape.iter().product::<usize>() as f64);
    let known = operator.cost().filter(|cost| cost.application.is_finite() && cost.application >= 0.0);
    let cost = known.unwrap_or(Cost::new(UNKNOWN_COST.0 + UNKNOWN_COST.1 * (rows + columns)));
    Cost::new(cost.application + PASS_COST * (rows + columns))
        .with_column(cost.column.min(cost.application).max(0.0) + PASS_COST * rows)
}
