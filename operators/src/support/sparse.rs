//! Arrays that are mostly zero, as lists of `(index, value)`.

use super::scratch::Scratch;
use super::simd::vectorized;
use crate::Scalar;
use crate::error::Result;
use crate::scalar::parts;

/// Values tested for zero at once: a few vectors' worth.
const RUN: usize = 16;

/// Lists the non-zeros of `values`, or gives up and returns false if there are more than `limit`.
pub(crate) fn list_nonzeros<T: Scalar>(values: &[T], limit: usize, list: &mut Vec<(usize, T)>) -> bool {
    list.clear();
    list.reserve(limit + RUN);
    vectorized!({
        for (run, values) in values.chunks(RUN).enumerate() {
            if parts(values).iter().fold(false, |any, &part| any | (part != 0.0)) {
                list.extend(
                    (run * RUN..).zip(values.iter().copied()).filter(|entry| entry.1 != T::default()),
                );
                if list.len() > limit {
                    return false;
                }
            }
        }
        true
    })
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
