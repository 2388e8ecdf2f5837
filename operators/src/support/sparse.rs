//! Arrays that are mostly zero, as lists of `(index, value)`.

use super::scratch::Scratch;
use crate::Scalar;
use crate::error::Result;
use crate::scalar::parts;

/// Values tested for zero at once: a few vectors' worth.
const RUN: usize = 32;

/// The entries of `values` that are not zero, in order.
pub(crate) fn nonzeros<T: Scalar>(values: &[T]) -> impl Iterator<Item = (usize, T)> {
    let has_any = |run: &[T]| parts(run).iter().fold(0, |bits, part| bits | part.to_bits()) << 1 != 0;
    let runs = values.chunks(RUN).enumerate().filter(move |(_, run)| has_any(run));
    runs.flat_map(|(index, run)| (index * RUN..).zip(run.iter().copied()))
        .filter(|entry| entry.1 != T::default())
}

/// Lists the non-zeros of `values`, or gives up and returns false if there are more than `limit`.
pub(crate) fn list_nonzeros<T: Scalar>(values: &[T], limit: usize, list: &mut Vec<(usize, T)>) -> bool {
    list.clear();
    list.reserve(limit + 1);
    list.extend(nonzeros(values).take(limit + 1));
    list.len() <= limit
}

/// Calls `apply` on the array of `len` values that is zero but for `entries`.
pub(crate) fn densify<X: Scalar>(
    entries: &[(usize, X)],
    len: usize,
    scratch: &Scratch,
    apply: impl FnOnce(&[X]) -> Result,
) -> Result {
    let x = &mut *scratch.take(len)?;
    x.fill(X::default());
    entries.iter().for_each(|&(index, value)| x[index] = value);
    apply(x)
}
