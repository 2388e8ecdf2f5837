//! Columns of the operator, probed once each, with their Gram matrix.

use std::collections::HashMap;

use faer::{Mat, MatRef};

use crate::math::dense::{BLOCKED_COST, multiply};
use crate::oracle::{Oracle, Step};

/// Gram-sized matrices alive at once: the cached one, its successor, a solver's copy and its factor.
const GRAM_COPIES: usize = 4;

/// A cache of columns, each in a numbered slot.
#[derive(Clone)]
pub(crate) struct Columns {
    /// The column in each slot.
    indices: Vec<usize>,
    slots: HashMap<usize, usize>,
    /// The columns one after another.
    values: Vec<f64>,
    /// The Gram matrix of the first slots. It catches up when it is asked for.
    gram: Mat<f64>,
}

impl Default for Columns {
    fn default() -> Self {
        Self { indices: Vec::new(), slots: HashMap::new(), values: Vec::new(), gram: Mat::new() }
    }
}

impl Columns {
    /// Whether `count` columns fit the memory budget, with or without their Gram matrix.
    pub fn fit(oracle: &Oracle, count: usize, with_gram: bool) -> bool {
        let side = if with_gram { count } else { oracle.rows() };
        // The factor of two is for a solver's gathered copy.
        let numbers =
            2.0 * (oracle.rows() as f64) * count as f64 + GRAM_COPIES as f64 * (side as f64).powi(2);
        numbers * size_of::<f64>() as f64 <= oracle.memory_budget as f64
    }

    /// The cached columns' indices, by slot.
    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    pub fn contains(&self, index: usize) -> bool {
        self.slots.contains_key(&index)
    }

    /// The slots of columns that are cached.
    pub fn slots(&self, indices: &[usize]) -> Vec<usize> {
        indices.iter().map(|index| self.slots[index]).collect()
    }

    /// How many of `indices` are not cached.
    pub fn missing(&self, indices: &[usize]) -> usize {
        indices.iter().filter(|&&index| !self.contains(index)).count()
    }

    /// Probes those of `indices` that are not cached: one application each.
    pub fn fetch(&mut self, oracle: &mut Oracle, indices: &[usize]) -> Step {
        let rows = oracle.rows();
        for &index in indices {
            if !self.contains(index) {
                let start = self.indices.len() * rows;
                self.values.resize(start + rows, 0.0);
                oracle.column(index, &mut self.values[start..])?;
                self.slots.insert(index, self.indices.len());
                self.indices.push(index);
            }
        }
        Ok(())
    }

    /// Forgets every column that is not among `indices`.
    pub fn keep_only(&mut self, oracle: &Oracle, indices: &[usize]) {
        let rows = oracle.rows();
        let mut kept: Vec<usize> =
            indices.iter().filter_map(|index| self.slots.get(index).copied()).collect();
        kept.sort_unstable();
        kept.dedup();
        for (slot, &old) in kept.iter().enumerate() {
            self.values.copy_within(old * rows..(old + 1) * rows, slot * rows);
        }
        self.values.truncate(kept.len() * rows);
        self.indices = kept.iter().map(|&old| self.indices[old]).collect();
        self.slots = self.indices.iter().copied().zip(0..).collect();
        let known = kept.partition_point(|&old| old < self.gram.nrows());
        self.gram = Mat::from_fn(known, known, |i, j| self.gram[(kept[i], kept[j])]);
    }

    /// The columns one after another, by slot.
    pub fn values(&self, rows: usize) -> &[f64] {
        &self.values[..rows * self.indices.len()]
    }

    /// The columns as a matrix, by slot.
    pub fn matrix(&self, rows: usize) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(self.values(rows), rows, self.indices.len())
    }

    /// The cost of bringing the Gram matrix up to date after `added` more columns.
    pub fn gram_cost(&self, oracle: &Oracle, added: usize) -> f64 {
        let count = self.indices.len() + added;
        BLOCKED_COST * oracle.rows() as f64 * count as f64 * (count - self.gram.nrows()) as f64
    }

    /// The Gram matrix, by slot.
    pub fn gram(&mut self, oracle: &mut Oracle) -> Step<&Mat<f64>> {
        let (known, count) = (self.gram.nrows(), self.indices.len());
        if known < count {
            oracle.meter.spend(self.gram_cost(oracle, 0))?;
            let mut gram = Mat::zeros(count, count);
            let matrix = self.matrix(oracle.rows());
            let (mut old, mut new) = gram.as_mut().split_at_col_mut(known);
            multiply(new.as_mut(), matrix.transpose(), matrix.subcols(known, count - known));
            old.as_mut().subrows_mut(0, known).copy_from(&self.gram);
            old.subrows_mut(known, count - known).copy_from(new.as_ref().subrows(0, known).transpose());
            self.gram = gram;
        }
        Ok(&self.gram)
    }
}
