//! One operator behind a meter: each call is booked, and its output is checked.

use ssnal_operators::{Cost, LinearOperator, Operator, OperatorError};

use super::{Meter, Step};
use crate::error::{Error, require};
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
    tally: Tally,
}

/// What a door's calls count as, beside work.
#[derive(Clone, Copy, PartialEq)]
enum Tally {
    Applications,
    TermApplications,
    Nothing,
}

impl Door {
    /// For the problem's own operator, whose calls are its applications.
    pub fn counted(operator: Operator) -> Self {
        Self { cost: cost_with_passes(&operator), operator, tally: Tally::Applications }
    }

    /// For any other operator. Its calls are work, so the time limit and the callback still end them.
    pub fn uncounted(operator: Operator) -> Self {
        Self { tally: Tally::Nothing, ..Self::counted(operator) }
    }

    /// For a term's operator, whose calls are counted apart.
    pub fn of_term(operator: Operator) -> Self {
        Self { tally: Tally::TermApplications, ..Self::counted(operator) }
    }

    /// Whether its calls are applications.
    pub fn is_counted(&self) -> bool {
        self.tally == Tally::Applications
    }

    pub fn input_shape(&self) -> &[usize] {
        self.operator.input_shape()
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

    /// `out = AᵀA x` by the operator's shortcut, which may be less exact than its halves. It counts as both of them.
    pub fn normal(&self, meter: &mut Meter, x: &[f64], out: &mut [f64]) -> Step {
        let half = self.cost.normal.map_or(self.cost.application, |cost| 0.5 * cost);
        self.call(meter, half, &mut [], |_| Ok(()))?;
        self.call(meter, half, out, |out| self.operator.apply_normal(x, out))
    }

    /// `AᵀA x`.
    pub fn gram_times(&self, meter: &mut Meter, x: &[f64]) -> Step<Vec<f64>> {
        let (mut image, mut product) = (vec![0.0; self.rows()], vec![0.0; x.len()]);
        self.apply(meter, x, &mut image)?;
        self.adjoint(meter, &image, &mut product)?;
        Ok(product)
    }

    fn call(
        &self,
        meter: &mut Meter,
        work: f64,
        output: &mut [f64],
        call: impl FnOnce(&mut [f64]) -> Result<(), OperatorError>,
    ) -> Step {
        if self.is_counted() { meter.admit(work) } else { meter.spend(work) }?;
        meter.counts.term_applications += usize::from(self.tally == Tally::TermApplications);
        call(output)?;
        if !all_finite(output) {
            require!(
                self.tally != Tally::TermApplications,
                "a term's operator returned NaN or infinity; check it, and the data's scale"
            );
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
    let with_passes = Cost::new(cost.application + PASS_COST * (rows + columns))
        .with_column(cost.column.min(cost.application).max(0.0) + PASS_COST * rows);
    let normal = cost.normal.filter(|&normal| normal >= 0.0);
    normal.map_or(with_passes, |normal| with_passes.with_normal(normal + PASS_COST * 2.0 * columns))
}
