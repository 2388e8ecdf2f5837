//! A dense matrix.
//!
//! A product with a large matrix waits on memory, so real entries are stored in the narrowest type that
//! holds every one of them exactly. The arithmetic is in `f64` regardless. In the kernel benchmark, faer takes
//! up to 1.5 times as long on `f64` entries, and about three times as long on small integers.

mod entry;
mod pack;

use bytemuck::{cast, cast_slice, cast_slice_mut};
use ndarray::{AsArray, Dimension};
use pulp::Simd;

use self::entry::Entry;
use self::pack::pack;
use crate::error::Result;
use crate::operator::Profile;
use crate::scalar::{conjugate, parts, parts_mut};
use crate::support::limits::{not_finite, two_axes};
use crate::support::parallel::{Rows, share};
use crate::support::scratch::{Pool, WIDEST};
use crate::support::shape::shapes;
use crate::support::simd::{load, store, vectorized};
use crate::support::sparse::list_nonzeros;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// Columns read side by side, which shares each load of the vector among them.
const GROUP: usize = 8;

/// `y = values · x` for an `m × n` array, which is copied.
pub fn matrix<'a, T: Scalar, D: Dimension>(values: impl AsArray<'a, T, D>) -> Result<Operator<T>> {
    const WHAT: &str = "matrix: `values`";
    let values = two_axes(WHAT, values.into())?;
    if let Some(entries) = pack::<T, i8, 8>(values)? {
        build(values.dim(), entries)
    } else if let Some(entries) = pack::<T, f32, 2>(values)? {
        build(values.dim(), entries)
    } else if let Some(entries) = pack::<T, [T; 1], 1>(values)? {
        build(values.dim(), entries)
    } else {
        Err(not_finite(WHAT, &values))
    }
}

fn build<T: Scalar, E: Entry<T>>((rows, columns): (usize, usize), entries: Vec<E>) -> Result<Operator<T>> {
    let pitch = entries.len() / columns;
    let matrix = Matrix { input: [columns], output: [rows], entries, pitch, lists: Pool::default() };
    Operator::build("matrix", matrix, Profile::sparse(1.0))
}

struct Matrix<T, E> {
    input: [usize; 1],
    output: [usize; 1],
    /// Column-major, with columns `pitch` apart.
    entries: Vec<E>,
    pitch: usize,
    lists: Pool<(usize, T)>,
}

impl<T: Scalar, E: Entry<T>> Matrix<T, E> {
    fn duration(&self, columns: usize) -> f64 {
        let entry =
            (timing::MATRIX_BYTE * size_of::<E>() as f64).max(2.0 * timing::FILTER_TAP * T::PARTS as f64);
        entry * columns as f64 * self.output[0] as f64
    }

    fn column(&self, index: usize) -> &[E] {
        &self.entries[index * self.pitch..][..self.output[0]]
    }

    /// Adds `N` weighted columns, from row `first` on, to `y`.
    #[inline(always)]
    fn add_columns<S: Simd, const N: usize>(
        &self,
        simd: S,
        terms: &[(usize, T); N],
        first: usize,
        y: &mut [T],
    ) {
        let (lanes, len) = (S::F64_LANES / T::PARTS, y.len());
        let columns = terms.map(|(index, _)| &self.column(index)[first..][..len]);
        let whole = len.checked_div(lanes).unwrap_or(0) * lanes;
        let mut weights = [simd.splat_f64s(0.0); N];
        for (weight, term) in weights.iter_mut().zip(terms) {
            cast_slice_mut(std::slice::from_mut(weight))
                .chunks_exact_mut(T::PARTS)
                .for_each(|lane: &mut [f64]| lane.copy_from_slice(parts(&[term.1])));
        }
        for row in (0..whole).step_by(lanes.max(1)) {
            let y = parts_mut(&mut y[row..row + lanes]);
            let mut sum = load::<S>(y);
            for k in 0..N {
                let entries = E::load(simd, &columns[k][row..row + lanes]);
                sum = match T::PARTS {
                    1 => simd.mul_add_e_f64s(entries, weights[k], sum),
                    _ => cast(simd.mul_add_e_c64s(cast(entries), cast(weights[k]), cast(sum))),
                };
            }
            store::<S>(y, sum);
        }
        for row in whole..len {
            (0..N).for_each(|k| y[row] += columns[k][row].widen() * terms[k].1);
        }
    }

    /// The inner products of `N` columns, from column `first` on, with `y`.
    #[inline(always)]
    fn dot_columns<S: Simd, const N: usize>(&self, simd: S, first: usize, y: &[T], x: &mut [T; N]) {
        let lanes = S::F64_LANES / T::PARTS;
        let columns: [_; N] = std::array::from_fn(|k| &self.column(first + k)[..y.len()]);
        let whole = y.len().checked_div(lanes).unwrap_or(0) * lanes;
        let mut sums = [simd.splat_f64s(0.0); N];
        for row in (0..whole).step_by(lanes.max(1)) {
            let y = load::<S>(parts(&y[row..row + lanes]));
            for k in 0..N {
                let entries = E::load(simd, &columns[k][row..row + lanes]);
                sums[k] = match T::PARTS {
                    1 => simd.mul_add_e_f64s(entries, y, sums[k]),
                    _ => cast(simd.conj_mul_add_e_c64s(cast(entries), cast(y), cast(sums[k]))),
                };
            }
        }
        for (k, sum) in sums.into_iter().enumerate() {
            let rest =
                columns[k][whole..].iter().zip(&y[whole..]).map(|(entry, &y)| conjugate(entry.widen()) * y);
            let sum = [sum];
            let lanes =
                cast_slice::<_, f64>(&sum).chunks_exact(T::PARTS).map(|lane| cast_slice::<_, T>(lane)[0]);
            x[k] = lanes.chain(rest).fold(T::default(), |sum, term| sum + term);
        }
    }
}

impl<T: Scalar, E: Entry<T>> LinearOperator for Matrix<T, E> {
    type Input = T;
    type Output = T;
    shapes!(input, output);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        let list = &mut self.lists.lend().vector;
        list_nonzeros(x, x.len(), list);
        self.apply_sparse(list, y)
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        share(Rows(x, GROUP), self.duration(self.input[0]), |first, Rows(x, _)| {
            let (groups, rest) = x.as_chunks_mut::<GROUP>();
            let rest_start = (first + groups.len()) * GROUP;
            for (group, x) in (first..).zip(groups) {
                vectorized!(|simd| self.dot_columns(simd, group * GROUP, y, x));
            }
            for (column, x) in (rest_start..).zip(rest) {
                vectorized!(|simd| self.dot_columns(simd, column, y, std::array::from_mut(x)));
            }
        });
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, T)], y: &mut [T]) -> Result {
        let (groups, rest) = entries.as_chunks::<GROUP>();
        share(Rows(y, WIDEST), self.duration(entries.len()), |first, Rows(y, _)| {
            y.fill(T::default());
            for group in groups {
                vectorized!(|simd| self.add_columns(simd, group, first * WIDEST, y));
            }
            for entry in rest {
                vectorized!(|simd| self.add_columns(simd, &[*entry], first * WIDEST, y));
            }
        });
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        let column = self.duration(1) + timing::pass::<T>(self.output[0]);
        Some(Cost::new(self.duration(self.input[0])).with_column(column))
    }
}
