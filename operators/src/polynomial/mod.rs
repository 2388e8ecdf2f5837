//! The polynomial expansion of a table, without its matrix.

mod adjoint;
mod forward;
mod monomials;
mod table;

use ndarray::{AsArray, Dimension, s};

use self::adjoint::Adjoint;
use self::forward::Forward;
use self::table::Table;
use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::{MAX_DEGREE, MAX_MONOMIALS, checked_matrix};
use crate::support::shape::shapes;
use crate::support::sparse::nonzeros;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator};

/// The matrix whose columns are all monomials of the columns of `table` up to `degree`.
///
/// The constant comes first, and the order is that of scikit-learn's `PolynomialFeatures`. A table of
/// `m × d` values gives `m` rows and `C(d + degree, degree)` columns, which are never stored.
pub fn polynomial<'a, D: Dimension>(table: impl AsArray<'a, f64, D>, degree: usize) -> Result<Operator> {
    let table = checked_matrix("polynomial: the table", table.into())?;
    require!(degree <= MAX_DEGREE, "polynomial: degree {degree} is above the limit of {MAX_DEGREE}");
    let (rows, variables) = (table.nrows(), table.ncols() + 1);
    let columns = monomials::count(variables, degree);
    require!(
        columns <= MAX_MONOMIALS,
        "polynomial: degree {degree} in {} variables gives more than the limit of {MAX_MONOMIALS} columns; \
         lower the degree",
        table.ncols()
    );
    let largest = table.fold(0.0_f64, |largest, value| largest.max(value.abs()));
    require!(
        largest.powi(degree as i32).is_finite(),
        "polynomial: {largest:e} to the power {degree} overflows; scale the table or lower the degree"
    );
    // The constant alone is also the first-degree expansion of no variables.
    let (table, degree) = if degree == 0 { (table.slice_move(s![.., ..0]), 1) } else { (table, degree) };
    let half = degree.div_ceil(2);
    let stored = (half - 1).max(1);
    let table = Table::new(table, stored)?;
    let forward = Forward::new(table.heads(degree, stored));
    let adjoint = Adjoint::new(table.heads(degree, half), table.pairs(half));
    let polynomial = Polynomial { input: [columns], output: [rows], table, forward, adjoint };
    Operator::build("polynomial", polynomial, Profile::sparse(1.0))
}

struct Polynomial {
    input: [usize; 1],
    output: [usize; 1],
    table: Table,
    forward: Forward,
    adjoint: Adjoint,
}

impl Polynomial {
    fn duration(&self) -> f64 {
        timing::PRODUCT_TERM * self.input[0] as f64 * self.table.pitch as f64
    }
}

impl LinearOperator for Polynomial {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.forward.apply(&self.table, nonzeros(x), y)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.adjoint.apply(&self.table, self.duration(), y, x)
    }

    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [f64]) -> Result {
        self.forward.apply(&self.table, entries.iter().copied(), y)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()).with_column(Forward::column_duration(self.output[0])))
    }
}
