//! The stored monomials: those of just under half the degree. Every other is a product of a few.

use std::ops::Range;

use ndarray::ArrayView2;

use super::monomials;
use crate::error::Result;
use crate::support::limits::checked_len;
use crate::support::scratch::{AlignedVec, WIDEST};

/// Monomials of one degree at every row, column-major.
pub(super) struct Table {
    variables: usize,
    degree: usize,
    /// An odd number of cache lines, so that columns do not compete for one cache set. Zeros fill it.
    pub(super) pitch: usize,
    pub(super) values: AlignedVec,
}

/// A product of `N` stored monomials, and the columns that it starts.
#[derive(Clone, Copy)]
pub(super) struct Head<const N: usize> {
    /// Offsets into the table.
    pub(super) factors: [usize; N],
    pub(super) first_tail: usize,
    pub(super) first_column: usize,
    pub(super) run: usize,
}

impl<const N: usize> Head<N> {
    pub(super) fn columns(&self) -> Range<usize> {
        self.first_column..self.first_column + self.run
    }
}

impl Table {
    pub(super) fn new(table: ArrayView2<f64>, degree: usize) -> Result<Self> {
        let (variables, pitch) = (table.ncols() + 1, (table.nrows().div_ceil(WIDEST) | 1) * WIDEST);
        let shape = [monomials::count(variables, degree), pitch];
        let mut values =
            AlignedVec::zeros(checked_len("polynomial: the table of low-degree monomials", &shape)?)?;
        let mut columns = values.chunks_mut(pitch);
        monomials::for_each(variables, degree, |list| {
            let column = &mut columns.next().expect("there is one for each monomial")[..table.nrows()];
            column.fill(1.0);
            for variable in list.iter().filter(|&&variable| variable > 0) {
                column
                    .iter_mut()
                    .zip(table.column(variable - 1))
                    .for_each(|(product, value)| *product *= value);
            }
        });
        Ok(Self { variables, degree, pitch, values })
    }

    /// The heads, in order of columns, if monomials of `degree` are cut before tails of `tail_degree`.
    pub(super) fn heads<const N: usize>(&self, degree: usize, tail_degree: usize) -> Vec<Head<N>> {
        let (mut heads, mut first_column) = (Vec::new(), 0);
        let tails = monomials::count(self.variables, tail_degree);
        monomials::for_each(self.variables, degree - tail_degree, |list| {
            let run = monomials::count(self.variables - list.last().unwrap_or(&0), tail_degree);
            heads.push(Head { factors: self.factors(list), first_tail: tails - run, first_column, run });
            first_column += run;
        });
        heads
    }

    /// Each monomial of `degree` as the offsets of two factors.
    pub(super) fn pairs(&self, degree: usize) -> Vec<[usize; 2]> {
        let mut pairs = Vec::new();
        monomials::for_each(self.variables, degree, |list| pairs.push(self.factors(list)));
        pairs
    }

    fn factors<const N: usize>(&self, list: &[usize]) -> [usize; N] {
        let mut offsets = [0; N];
        for (k, factor) in list.chunks(self.degree).enumerate() {
            offsets[k] = self.pitch * monomials::rank(self.variables, self.degree, factor);
        }
        offsets
    }
}
