//! Products with a matrix whose entries are drawn again for every call.

use super::entries::Entries;
use super::output;
use crate::error::Result;
use crate::operator::Profile;
use crate::support::parallel::{Rows, share};
use crate::support::shape::shapes;
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator};

/// Entries of a row that are drawn together. Every row starts a new run.
const RUN: usize = 64;
/// Independent sums in a row's product, which hide the latency of an addition.
const SUMS: usize = 16;
/// Columns that meet all rows together in the adjoint: few enough to stay in the nearest cache meanwhile.
const TILE: usize = 16 * RUN;

pub(super) struct Seeded<E> {
    input: [usize; 1],
    output: [usize; 1],
    seed: u64,
    entries: E,
}

impl<E: Entries> Seeded<E> {
    pub(super) fn build(name: &str, [rows, columns]: [usize; 2], seed: u64, entries: E) -> Result<Operator> {
        Operator::build(name, Self { input: [columns], output: [rows], seed, entries }, Profile::sparse(1.0))
    }

    /// The index of the generator's output that holds an entry.
    #[inline(always)]
    fn word_index(&self, row: usize, column: usize) -> u64 {
        (row as u64 * self.input[0].next_multiple_of(RUN) as u64 + column as u64) / E::PER_WORD as u64
    }

    /// The run of entries that starts at this column.
    #[inline(always)]
    fn run(&self, row: usize, column: usize) -> [f64; RUN] {
        let (mut run, first) = ([0.0; RUN], self.word_index(row, column));
        for (index, entries) in (first..).zip(run.chunks_exact_mut(E::PER_WORD)) {
            let word = output(self.seed, index);
            entries.iter_mut().enumerate().for_each(|(k, entry)| *entry = self.entries.entry(word, k));
        }
        run
    }

    #[inline(always)]
    fn row_times(&self, row: usize, x: &[f64]) -> f64 {
        let ((runs, rest), mut sums) = (x.as_chunks::<RUN>(), [0.0; SUMS]);
        for (index, x) in runs.iter().enumerate() {
            let run = self.run(row, index * RUN);
            for (entries, x) in run.as_chunks::<SUMS>().0.iter().zip(x.as_chunks::<SUMS>().0) {
                sums.iter_mut().zip(entries).zip(x).for_each(|((sum, entry), x)| *sum += entry * x);
            }
        }
        let last = self.run(row, runs.len() * RUN);
        sums.iter().sum::<f64>() + rest.iter().zip(last).map(|(x, entry)| entry * x).sum::<f64>()
    }

    /// Adds a multiple of a row's entries, from `column` on, to `x`.
    #[inline(always)]
    fn add_row(&self, (row, column): (usize, usize), factor: f64, x: &mut [f64]) {
        for (index, x) in x.chunks_mut(RUN).enumerate() {
            let run = self.run(row, column + index * RUN);
            x.iter_mut().zip(&run).for_each(|(x, entry)| *x += factor * entry);
        }
    }

    fn factor(&self) -> f64 {
        (self.output[0] as f64).sqrt().recip()
    }

    fn duration(&self) -> f64 {
        E::DURATION * self.output[0] as f64 * self.input[0].next_multiple_of(RUN) as f64
    }

    fn column_duration(&self) -> f64 {
        2.0 * timing::INDEXED * self.output[0] as f64
    }
}

impl<E: Entries> LinearOperator for Seeded<E> {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        share(Rows(y, 1), self.duration(), |first, Rows(y, _)| {
            (first..).zip(y).for_each(|(row, y)| *y = self.factor() * vectorized!(self.row_times(row, x)));
        });
        Ok(())
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        let factor = self.factor();
        share(Rows(x, RUN), self.duration(), |first, Rows(x, _)| {
            for (column, x) in (first * RUN..).step_by(TILE).zip(x.chunks_mut(TILE)) {
                x.fill(0.0);
                vectorized!(for (row, y) in y.iter().enumerate() {
                    self.add_row((row, column), factor * y, x);
                });
            }
        });
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [f64]) -> Result {
        share(Rows(y, 1), self.column_duration() * entries.len() as f64, |first, Rows(y, _)| {
            let factor = self.factor();
            for (row, y) in (first..).zip(y) {
                let term = |&(column, x): &(usize, f64)| {
                    x * self
                        .entries
                        .entry(output(self.seed, self.word_index(row, column)), column % E::PER_WORD)
                };
                *y = factor * entries.iter().map(term).sum::<f64>();
            }
        });
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()).with_column(self.column_duration()))
    }
}
