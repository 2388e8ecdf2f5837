//! A Cholesky factor that gains and loses one row and column at a time, each for O(r²).
//!
//! The methods are inlined so that they take the instruction set of the loop that calls them.

use crate::math::vector::{short_add_scaled, short_dot};

/// The lower triangular `L` of `L Lᵀ`, by columns.
pub(super) struct Factor {
    values: Vec<f64>,
    /// One over each diagonal entry: a division would sit on the critical path of every solve.
    inverse_diagonal: Vec<f64>,
    /// Rows and columns that there is room for.
    capacity: usize,
}

impl Factor {
    pub fn with_capacity(capacity: usize) -> Self {
        // An odd stride keeps the entries of a row in different cache sets.
        let capacity = capacity | 1;
        Self { values: vec![0.0; capacity * capacity], inverse_diagonal: Vec::new(), capacity }
    }

    pub fn len(&self) -> usize {
        self.inverse_diagonal.len()
    }

    /// Column `j` below the diagonal.
    #[inline(always)]
    fn below(&self, j: usize) -> &[f64] {
        &self.values[j * self.capacity..][j + 1..self.len()]
    }

    /// `v ← L⁻¹ v`.
    #[inline(always)]
    pub fn forward(&self, v: &mut [f64]) {
        for j in 0..self.len() {
            if v[j] != 0.0 {
                let value = v[j] * self.inverse_diagonal[j];
                v[j] = value;
                short_add_scaled(&mut v[j + 1..], -value, self.below(j));
            }
        }
    }

    /// `v ← L⁻ᵀ v`.
    #[inline(always)]
    pub fn backward(&self, v: &mut [f64]) {
        for j in (0..self.len()).rev() {
            v[j] = (v[j] - short_dot(self.below(j), &v[j + 1..])) * self.inverse_diagonal[j];
        }
    }

    /// Appends the row `[row, diagonal]` to `L`.
    #[inline(always)]
    pub fn push(&mut self, row: &[f64], diagonal: f64) {
        let last = self.len();
        if last == self.capacity {
            self.grow();
        }
        for (j, &value) in row.iter().chain([&diagonal]).enumerate() {
            self.values[j * self.capacity + last] = value;
        }
        self.inverse_diagonal.push(diagonal.recip());
    }

    #[cold]
    fn grow(&mut self) {
        let mut grown = Self::with_capacity(self.capacity * 3 / 2 + 1);
        for (new, old) in grown.values.chunks_mut(grown.capacity).zip(self.values.chunks(self.capacity)) {
            new[..old.len()].copy_from_slice(old);
        }
        (self.values, self.capacity) = (grown.values, grown.capacity);
    }

    /// Deletes row and column `gone` of `L Lᵀ`. Givens rotations fold the freed column into those after it.
    #[inline(always)]
    pub fn remove(&mut self, gone: usize, scratch: &mut Vec<f64>) {
        let (len, stride) = (self.len(), self.capacity);
        scratch.clear();
        scratch.extend_from_slice(self.below(gone));
        for j in 0..gone {
            self.values[j * stride..].copy_within(gone + 1..len, gone);
        }
        for j in gone + 1..len {
            let (before, after) = self.values.split_at_mut(j * stride);
            let (new, old) = (&mut before[(j - 1) * stride..][j - 1..len - 1], &after[j..len]);
            let freed = &mut scratch[j - gone - 1..];
            let inverse = (old[0] * old[0] + freed[0] * freed[0]).sqrt().recip();
            let (cos, sin) = (old[0] * inverse, freed[0] * inverse);
            for ((new, &old), freed) in new.iter_mut().zip(old).zip(freed) {
                (*new, *freed) = (cos * old + sin * *freed, cos * *freed - sin * old);
            }
            self.inverse_diagonal[j - 1] = inverse;
        }
        self.inverse_diagonal.pop();
    }
}
