//! The polynomial expansion of a table, without its matrix.

mod monomials;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ndarray::{ArrayView2, AsArray, Dimension};

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::{MAX_DEGREE, MAX_MONOMIALS, checked_len, checked_matrix};
use crate::support::parallel::task_count;
use crate::support::scratch::{Pool, Scratch};
use crate::support::shape::shapes;
use crate::support::simd::vectorized;
use crate::support::sparse::list_nonzeros;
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
    let (head_degree, tail_degree) = (degree / 2, degree - degree / 2);
    checked_len("polynomial: the half-degree table", &[rows, monomials::count(variables, tail_degree)])?;
    let (mut heads, mut tails) = (Vec::new(), Vec::new());
    monomials::for_each(variables, tail_degree, |list| tails.push(list.to_vec()));
    let mut start = 0;
    monomials::for_each(variables, head_degree, |list| {
        let last = list.last().copied().unwrap_or(0);
        heads.push((last, start, list.to_vec()));
        start += monomials::count(variables - last, tail_degree);
    });
    heads.sort();
    let mut starts: Vec<_> = heads.iter().enumerate().map(|(head, &(_, start, _))| (start, head)).collect();
    starts.sort();
    let polynomial = Polynomial {
        input: [columns],
        output: [rows],
        heads: evaluate(table, &heads.iter().map(|head| head.2.clone()).collect::<Vec<_>>()),
        tails: evaluate(table, &tails),
        runs: heads
            .iter()
            .map(|&(last, start, _)| (start, monomials::count(variables - last, tail_degree)))
            .collect(),
        starts,
        scratch: Scratch::default(),
        lists: Pool::default(),
    };
    Operator::build("polynomial", polynomial, Profile::sparse(1.0))
}

fn evaluate(table: ArrayView2<f64>, lists: &[Vec<usize>]) -> Mat<f64> {
    Mat::from_fn(table.nrows(), lists.len(), |row, list| {
        lists[list]
            .iter()
            .filter(|&&variable| variable > 0)
            .map(|variable| table[[row, variable - 1]])
            .product()
    })
}

struct Polynomial {
    input: [usize; 1],
    output: [usize; 1],
    heads: Mat<f64>,
    tails: Mat<f64>,
    /// The first column and the number of columns of each head.
    runs: Vec<(usize, usize)>,
    /// The first column of each head and that head, in order of columns.
    starts: Vec<(usize, usize)>,
    scratch: Scratch,
    lists: Pool<(usize, f64)>,
}

impl Polynomial {
    fn duration(&self) -> f64 {
        timing::PRODUCT_TERM * self.input[0] as f64 * self.output[0] as f64
    }

    /// Calls `visit(heads, tails, their runs)` for each set of heads with the same tails.
    fn for_each_group(
        &self,
        mut visit: impl FnMut(MatRef<f64>, MatRef<f64>, &[(usize, usize)], Par) -> Result,
    ) -> Result {
        let mut first = 0;
        for runs in self.runs.chunk_by(|a, b| a.1 == b.1) {
            let len = runs[0].1;
            let tasks = task_count(timing::PRODUCT_TERM * (self.output[0] * len * runs.len()) as f64);
            let par = if tasks > 1 { Par::rayon(tasks) } else { Par::Seq };
            visit(
                self.heads.subcols(first, runs.len()),
                self.tails.subcols(self.tails.ncols() - len, len),
                runs,
                par,
            )?;
            first += runs.len();
        }
        Ok(())
    }
}

impl LinearOperator for Polynomial {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        let list = &mut self.lists.lend().vector;
        if list_nonzeros(x, x.len() / 8, list) {
            return self.apply_sparse(list, y);
        }
        y.fill(0.0);
        self.for_each_group(|heads, tails, runs, par| {
            let (rows, len) = (y.len(), tails.ncols());
            let mut memory = self.scratch.take((len + rows) * runs.len())?;
            let (block, sums) = memory.split_at_mut(len * runs.len());
            block.chunks_mut(len).zip(runs).for_each(|(to, run)| to.copy_from_slice(&x[run.0..][..len]));
            let block = MatRef::from_column_major_slice(block, len, runs.len());
            matmul(
                MatMut::from_column_major_slice_mut(sums, rows, runs.len()),
                Accum::Replace,
                tails,
                block,
                1.0,
                par,
            );
            for (sums, head) in sums.chunks(rows).zip(heads.col_iter()) {
                y.iter_mut().zip(sums).zip(head.iter()).for_each(|((y, sum), head)| *y += sum * head);
            }
            Ok(())
        })
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.for_each_group(|heads, tails, runs, par| {
            let (rows, len) = (y.len(), tails.ncols());
            let mut memory = self.scratch.take::<f64>((len + rows) * runs.len())?;
            let (block, weighted) = memory.split_at_mut(len * runs.len());
            for (weighted, head) in weighted.chunks_mut(rows).zip(heads.col_iter()) {
                weighted
                    .iter_mut()
                    .zip(y)
                    .zip(head.iter())
                    .for_each(|((weighted, y), head)| *weighted = y * head);
            }
            let weighted = MatRef::from_column_major_slice(weighted, rows, runs.len());
            let product = MatMut::from_column_major_slice_mut(block, len, runs.len());
            matmul(product, Accum::Replace, tails.transpose(), weighted, 1.0, par);
            block.chunks(len).zip(runs).for_each(|(from, run)| x[run.0..][..len].copy_from_slice(from));
            Ok(())
        })
    }

    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [f64]) -> Result {
        y.fill(0.0);
        for &(column, x) in entries {
            let (start, head) = self.starts[self.starts.partition_point(|&(start, _)| start <= column) - 1];
            let tail = self.tails.col_as_slice(self.tails.ncols() - self.runs[head].1 + column - start);
            let head = self.heads.col_as_slice(head);
            vectorized!(y.iter_mut().zip(head).zip(tail).for_each(|((y, head), tail)| *y += x * head * tail));
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()).with_column(2.0 * timing::ROW + timing::pass::<f64>(self.output[0])))
    }
}
