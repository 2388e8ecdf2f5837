//! `x[head, tail] = Σ y · head · tail`: a matrix product of two half-degree tables, less the part below
//! its staircase, in `2 m n` flops.
//!
//! The tables are never whole in memory. For a block of rows, a group of weighted heads is formed in the
//! second-level cache and one narrow panel of tails after another in the first.

use bytemuck::{cast_slice, cast_slice_mut};

use super::table::{Head, Table};
use crate::error::Result;
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::{Scratch, WIDEST, aligned};
use crate::support::shuffle::Shuffle;
use crate::support::simd::{load, store, vectorized};

/// The most rows in a block. A panel then takes half of a 32 KiB cache.
const BLOCK_ROWS: usize = 256;
/// Heads in a group, which then takes 384 KiB.
const GROUP_HEADS: usize = 192;
/// Heads multiplied with a panel at once. Their sums fill three quarters of the vector registers.
const STEP_HEADS: usize = 3;

pub(super) struct Adjoint {
    /// Those with the most tails first.
    heads: Vec<Head<2>>,
    tails: Vec<[usize; 2]>,
    scratch: Scratch,
}

/// Some rows, and the columns from `first_column` on that their sums are added to.
struct Block<'a> {
    values: &'a [f64],
    y: &'a [f64],
    first_column: usize,
    x: &'a mut [f64],
}

impl Adjoint {
    pub(super) fn new(mut heads: Vec<Head<2>>, tails: Vec<[usize; 2]>) -> Self {
        heads.sort_by_key(|head| head.first_tail);
        Self { heads, tails, scratch: Scratch::default() }
    }

    pub(super) fn apply(&self, table: &Table, duration: f64, y: &[f64], x: &mut [f64]) -> Result {
        let padded = &mut *self.scratch.take(aligned::<f64>(y.len()))?;
        padded[..y.len()].copy_from_slice(y);
        padded[y.len()..].fill(0.0);
        let rows = aligned::<f64>(y.len().div_ceil(y.len().div_ceil(BLOCK_ROWS)));
        let memory = (&self.scratch, rows * (WIDEST + GROUP_HEADS));
        share_with(Rows(x, 1), duration, memory, |first_column, Rows(x, _), work: &mut [f64]| {
            x.fill(0.0);
            let end = first_column + x.len();
            let mut heads =
                self.heads.iter().filter(|head| head.first_column < end && head.columns().end > first_column);
            loop {
                let mut group = [&self.heads[0]; GROUP_HEADS];
                let count = group.iter_mut().zip(&mut heads).map(|(slot, head)| *slot = head).count();
                if count == 0 {
                    break;
                }
                for (index, y) in padded.chunks(rows).enumerate() {
                    let mut block = Block { values: &table.values[index * rows..], y, first_column, x };
                    vectorized!(|simd| block.add_group(simd, &group[..count], &self.tails, work));
                }
            }
        })
    }
}

impl Block<'_> {
    #[inline(always)]
    fn add_group<S: Shuffle>(&mut self, simd: S, heads: &[&Head<2>], tails: &[[usize; 2]], work: &mut [f64]) {
        let lanes = S::F64_LANES;
        let (values, y): (&[S::f64s], &[S::f64s]) = (cast_slice(self.values), cast_slice(self.y));
        let column = |offset: usize| &values[offset / lanes..][..y.len()];
        let (panel, weighted) = cast_slice_mut::<f64, S::f64s>(work).split_at_mut(lanes * y.len());
        for (weighted, head) in weighted.chunks_exact_mut(y.len()).zip(heads) {
            let (a, b) = (column(head.factors[0]), column(head.factors[1]));
            for row in 0..y.len() {
                weighted[row] = simd.mul_f64s(simd.mul_f64s(a[row], b[row]), y[row]);
            }
        }
        // Every run ends at the last tail, so panels are counted from there.
        let (mut end, mut active) = (tails.len(), heads.len());
        while end > heads[0].first_tail {
            for lane in lanes.saturating_sub(end)..lanes {
                let [a, b] = tails[end + lane - lanes];
                for ((panel, &a), &b) in panel.chunks_exact_mut(lanes).zip(column(a)).zip(column(b)) {
                    panel[lane] = simd.mul_f64s(a, b);
                }
            }
            while heads[active - 1].first_tail >= end {
                active -= 1;
            }
            let (steps, rest) = heads[..active].as_chunks::<STEP_HEADS>();
            for (step, heads) in steps.iter().enumerate() {
                self.add_panel(simd, heads, &weighted[step * STEP_HEADS * y.len()..], panel, end);
            }
            for (index, head) in (active - rest.len()..).zip(rest) {
                self.add_panel(simd, &[head], &weighted[index * y.len()..], panel, end);
            }
            end = end.saturating_sub(lanes);
        }
    }

    /// Adds the products of `N` heads with the tails just before `end`.
    #[inline(always)]
    fn add_panel<S: Shuffle, const N: usize>(
        &mut self,
        simd: S,
        heads: &[&Head<2>; N],
        weighted: &[S::f64s],
        panel: &[S::f64s],
        end: usize,
    ) {
        let (lanes, rows) = (S::F64_LANES, panel.len() / S::F64_LANES);
        let weighted: [_; N] = std::array::from_fn(|k| &weighted[k * rows..][..rows]);
        let mut sums = [[simd.splat_f64s(0.0); WIDEST]; N];
        for (row, tails) in (0..rows).zip(panel.chunks_exact(lanes)) {
            for lane in 0..lanes {
                for k in 0..N {
                    sums[k][lane] = simd.mul_add_e_f64s(weighted[k][row], tails[lane], sums[k][lane]);
                }
            }
        }
        let mut totals = [simd.splat_f64s(0.0); N];
        for k in 0..N {
            totals[k] = simd.lane_sums(sums[k]);
        }
        for (head, total) in heads.iter().zip(totals) {
            let stop = head.first_column + end - head.first_tail;
            let start = head.first_column.max(self.first_column);
            if stop >= start + lanes && stop <= self.first_column + self.x.len() {
                let x = &mut self.x[stop - lanes - self.first_column..];
                store::<S>(x, simd.add_f64s(load::<S>(x), total));
            } else {
                for column in
                    start.max(stop.saturating_sub(lanes))..stop.min(self.first_column + self.x.len())
                {
                    self.x[column - self.first_column] +=
                        cast_slice::<_, f64>(&[total])[column + lanes - stop];
                }
            }
        }
    }
}
