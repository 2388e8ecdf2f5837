//! A matrix given by its non-zero entries.
//!
//! In the kernel benchmark, faer's product takes about 1.4 times as long.

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::scalar::{conjugate, is_finite};
use crate::support::limits::checked_len;
use crate::support::parallel::{Rows, share};
use crate::support::scratch::filled;
use crate::support::shape::shapes;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// The matrix of shape `[rows, columns]` with the given `(row, column, value)` entries. Entries in the
/// same place add up.
pub fn sparse_matrix<T: Scalar>(shape: [usize; 2], triplets: &[(usize, usize, T)]) -> Result<Operator<T>> {
    let [rows, columns] = shape;
    checked_len("sparse_matrix: a column", &[rows])?;
    checked_len("sparse_matrix: a row", &[columns])?;
    for &(row, column, value) in triplets {
        require!(
            row < rows && column < columns,
            "sparse_matrix: entry ({row}, {column}) is outside the shape {shape:?}; indices start at 0"
        );
        require!(
            is_finite(value),
            "sparse_matrix: entry ({row}, {column}) is {value:?}; every entry must be finite"
        );
    }
    let matrix = SparseMatrix {
        input: [columns],
        output: [rows],
        by_row: Compressed::new(rows, triplets.iter().copied())?,
        by_column: Compressed::new(
            columns,
            triplets.iter().map(|&(row, column, value)| (column, row, value)),
        )?,
    };
    let density = triplets.len() as f64 / (rows as f64 * columns as f64);
    Operator::build("sparse_matrix", matrix, Profile::sparse(density.min(1.0)))
}

/// Entries grouped by row, or by column. Holding both lets threads share either product.
struct Compressed<T> {
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<T>,
}

impl<T: Scalar> Compressed<T> {
    fn new(
        lines: usize,
        triplets: impl DoubleEndedIterator<Item = (usize, usize, T)> + Clone,
    ) -> Result<Self> {
        let mut starts = filled(lines + 1, 0)?;
        triplets.clone().for_each(|(line, ..)| starts[line] += 1);
        (0..lines).for_each(|line| starts[line + 1] += starts[line]);
        let (mut indices, mut values) = (filled(starts[lines], 0)?, filled(starts[lines], T::default())?);
        for (line, index, value) in triplets.rev() {
            starts[line] -= 1;
            (indices[starts[line]], values[starts[line]]) = (index as u32, value);
        }
        Ok(Self { starts, indices, values })
    }

    fn line(&self, line: usize) -> impl Iterator<Item = (usize, T)> {
        let range = self.starts[line]..self.starts[line + 1];
        self.indices[range.clone()]
            .iter()
            .zip(&self.values[range])
            .map(|(&index, &value)| (index as usize, value))
    }

    fn duration(&self) -> f64 {
        timing::INDEXED * (self.values.len() * T::PARTS + self.starts.len()) as f64
    }

    fn multiply(&self, from: &[T], to: &mut [T], map: impl Fn(T) -> T + Sync) {
        share(Rows(to, 1), self.duration(), |first, Rows(to, _)| {
            for (line, to) in (first..).zip(to) {
                *to =
                    self.line(line).fold(T::default(), |sum, (index, value)| sum + map(value) * from[index]);
            }
        });
    }
}

struct SparseMatrix<T> {
    input: [usize; 1],
    output: [usize; 1],
    by_row: Compressed<T>,
    by_column: Compressed<T>,
}

impl<T: Scalar> LinearOperator for SparseMatrix<T> {
    type Input = T;
    type Output = T;
    shapes!(input, output);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        self.by_row.multiply(x, y, |value| value);
        Ok(())
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        self.by_column.multiply(y, x, conjugate);
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, T)], y: &mut [T]) -> Result {
        y.fill(T::default());
        for &(column, x) in entries {
            self.by_column.line(column).for_each(|(row, value)| y[row] += value * x);
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        let column =
            self.by_column.duration() / self.input[0] as f64 + timing::pass::<T>(self.output[0]) / 2.0;
        Some(Cost::new(self.by_row.duration().max(self.by_column.duration())).with_column(column))
    }
}
