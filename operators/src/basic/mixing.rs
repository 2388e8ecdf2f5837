//! Linear combinations of whole arrays.

use ndarray::{ArrayView2, AsArray, Axis, Dimension};

use crate::algebra::by_parts;
use crate::error::Result;
use crate::operator::Profile;
use crate::support::limits::{checked_len, checked_matrix};
use crate::support::parallel::{Rows, share};
use crate::support::shape::{self, shapes};
use crate::support::simd::{Term, weighted_sum};
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// `y[i] = Σⱼ values[i, j] · x[j]` for arrays `x[j]` of the given shape: `values ⊗ I`.
///
/// With `m × n` values, the input has shape `[n, ...shape]` and the output `[m, ...shape]`.
pub fn mixing<'a, T: Scalar, D: Dimension>(
    shape: &[usize],
    values: impl AsArray<'a, T, D>,
) -> Result<Operator<T>> {
    let len = checked_len("mixing: the shape", shape)?;
    by_parts(checked_matrix("mixing: `values`", values.into())?, |values| {
        let mixing = Mixing {
            input: [&[values.ncols()], shape].concat(),
            output: [&[values.nrows()], shape].concat(),
            rows: terms(values, len),
            columns: terms(values.t(), len),
        };
        Operator::build("mixing", mixing, Profile { density: 1.0 / len as f64, ..Profile::DENSE })
    })
}

fn terms(values: ArrayView2<f64>, len: usize) -> Vec<Vec<Term>> {
    let terms_of =
        |row: ndarray::ArrayView1<f64>| row.iter().enumerate().map(|(j, &value)| (j * len, value)).collect();
    values.axis_iter(Axis(0)).map(terms_of).collect()
}

struct Mixing {
    input: Vec<usize>,
    output: Vec<usize>,
    rows: Vec<Vec<Term>>,
    columns: Vec<Vec<Term>>,
}

impl Mixing {
    fn duration(&self) -> f64 {
        timing::STREAM * (self.columns.len() + 1) as f64 * shape::len(&self.output) as f64
    }

    fn mix(&self, mixtures: &[Vec<Term>], from: &[f64], to: &mut [f64]) {
        let len = to.len() / mixtures.len();
        share(Rows(to, len), self.duration(), |first, Rows(to, _)| {
            to.chunks_mut(len).zip(&mixtures[first..]).for_each(|(to, terms)| weighted_sum(to, from, terms));
        });
    }
}

impl LinearOperator for Mixing {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.mix(&self.rows, x, y);
        Ok(())
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.mix(&self.columns, y, x);
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()))
    }
}
