//! `y = Σ head · (Σ x · tail)` over the non-zeros of `x`, with the stored monomials as tails.

use pulp::Simd;

use super::table::{Head, Table};
use crate::error::Result;
use crate::support::parallel::{Rows, share};
use crate::support::scratch::{Pool, Scratch, WIDEST, aligned};
use crate::support::simd::{Term, load_block, sum_terms, vectorized};
use crate::support::timing;

/// Entries gathered before a sweep over the rows.
const BATCH: usize = 8192;
/// The most stored monomials in a head.
const FACTORS: usize = 3;

pub(super) struct Forward {
    heads: Vec<Head<FACTORS>>,
    scratch: Scratch,
    terms: Pool<Term>,
    runs: Pool<Run>,
}

/// A head's factors, and where its terms start in the batch.
type Run = ([usize; FACTORS], usize);

impl Forward {
    pub(super) fn new(heads: Vec<Head<FACTORS>>) -> Self {
        Self { heads, scratch: Scratch::default(), terms: Pool::default(), runs: Pool::default() }
    }

    /// Nanoseconds for one column on its own.
    pub(super) fn column_duration(rows: usize) -> f64 {
        4.0 * timing::ROW + (FACTORS + 1) as f64 * timing::FILTER_TAP * rows as f64
    }

    /// Sets `y` from `(column, x)` entries. It is fastest if their columns ascend.
    pub(super) fn apply(
        &self,
        table: &Table,
        mut entries: impl Iterator<Item = (usize, f64)>,
        y: &mut [f64],
    ) -> Result {
        let sums = &mut *self.scratch.take(aligned::<f64>(y.len()))?;
        let (terms, runs) = (&mut self.terms.lend().vector, &mut self.runs.lend().vector);
        sums.fill(0.0);
        while self.gather(table, entries.by_ref().take(BATCH), terms, runs) {
            let duration = timing::FILTER_TAP * ((terms.len() + FACTORS * runs.len()) * y.len()) as f64;
            share(Rows(sums, WIDEST), duration, |first, Rows(sums, _)| {
                let batch = Batch { values: &table.values[first * WIDEST..], terms, runs };
                vectorized!(|simd| batch.add_to(simd, sums));
            });
        }
        y.copy_from_slice(&sums[..y.len()]);
        Ok(())
    }

    /// Groups neighbouring entries by head, and returns whether there were any.
    fn gather(
        &self,
        table: &Table,
        entries: impl Iterator<Item = (usize, f64)>,
        terms: &mut Vec<Term>,
        runs: &mut Vec<Run>,
    ) -> bool {
        terms.clear();
        runs.clear();
        terms.reserve(BATCH);
        runs.reserve(BATCH);
        let mut current = 0;
        for (column, x) in entries {
            if runs.is_empty() || !self.heads[current].columns().contains(&column) {
                let follows =
                    self.heads.get(current + 1).is_some_and(|next| next.columns().contains(&column));
                current = match follows {
                    true => current + 1,
                    false => self.heads.partition_point(|head| head.first_column <= column) - 1,
                };
                runs.push((self.heads[current].factors, terms.len()));
            }
            let head = &self.heads[current];
            terms.push(((head.first_tail + column - head.first_column) * table.pitch, x));
        }
        !terms.is_empty()
    }
}

struct Batch<'a> {
    values: &'a [f64],
    terms: &'a [Term],
    runs: &'a [Run],
}

impl Batch<'_> {
    #[inline(always)]
    fn add_to<S: Simd>(&self, simd: S, y: &mut [f64]) {
        let done = self.add_blocks::<S, 8>(simd, y, 0);
        let done = self.add_blocks::<S, 4>(simd, y, done);
        let done = self.add_blocks::<S, 2>(simd, y, done);
        self.add_blocks::<S, 1>(simd, y, done);
    }

    /// Adds to `y` from `start` on in blocks of `N` vectors, and returns where it stopped.
    #[inline(always)]
    fn add_blocks<S: Simd, const N: usize>(&self, simd: S, y: &mut [f64], mut start: usize) -> usize {
        for y in y[start..].chunks_exact_mut(N * S::F64_LANES) {
            let (values, mut totals, mut end) =
                (&self.values[start..], load_block::<S, N>(y), self.terms.len());
            for &(factors, first_term) in self.runs.iter().rev() {
                let sums = sum_terms::<S, N>(simd, values, &self.terms[first_term..end]);
                let [a, b, c] = factors;
                let (a, b, c) = (
                    load_block::<S, N>(&values[a..]),
                    load_block::<S, N>(&values[b..]),
                    load_block::<S, N>(&values[c..]),
                );
                for k in 0..N {
                    let head = simd.mul_f64s(simd.mul_f64s(a[k], b[k]), c[k]);
                    totals[k] = simd.mul_add_e_f64s(head, sums[k], totals[k]);
                }
                end = first_term;
            }
            y.copy_from_slice(bytemuck::cast_slice(&totals));
            start += y.len();
        }
        start
    }
}
