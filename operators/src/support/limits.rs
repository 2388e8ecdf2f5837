//! The largest operators that can be built, and the checks on arguments.

use ndarray::{ArrayView, ArrayView2, Dimension, IntoDimension};

use crate::Scalar;
use crate::error::{Result, require};
use crate::scalar::is_finite;

/// Entries of an array: 16 GiB of `f64`. Indices then fit 32 bits.
pub(crate) const MAX_ENTRIES: usize = 1 << 31;
/// Axes of an array.
pub(crate) const MAX_AXES: usize = 32;
/// Length of one Fourier or cosine transform, whose plan takes several times that in memory.
pub(crate) const MAX_TRANSFORM_LEN: usize = 1 << 26;
/// Operators inside one another. Calls recurse, and this many frames fit any thread's stack.
pub(crate) const MAX_DEPTH: usize = 256;
/// Wavelet levels. No axis can be halved more often.
pub(crate) const MAX_LEVELS: usize = 32;
/// Degree of a polynomial.
pub(crate) const MAX_DEGREE: usize = 64;
/// Columns of a polynomial.
pub(crate) const MAX_MONOMIALS: usize = 1 << 28;

/// The number of entries of `shape`, if an operator may have it. Errors start with `what`.
pub(crate) fn checked_len(what: &str, shape: &[usize]) -> Result<usize> {
    require!(!shape.is_empty(), "{what} has no axes: give at least one");
    require!(shape.len() <= MAX_AXES, "{what} has {} axes, above the limit of {MAX_AXES}", shape.len());
    require!(!shape.contains(&0), "{what} is empty ({shape:?}): every axis needs a length of at least 1");
    let len = super::shape::len(shape);
    require!(len <= MAX_ENTRIES, "{what} is too large ({shape:?}): the limit is {MAX_ENTRIES} entries");
    Ok(len)
}

/// Refuses an array that is empty, too large or not finite.
pub(crate) fn check_values<T: Scalar, D: Dimension>(what: &str, values: &ArrayView<T, D>) -> Result {
    checked_len(what, values.shape())?;
    if !values.fold(true, |finite, &value| finite & is_finite(value)) {
        for (index, &value) in values.indexed_iter() {
            require!(
                is_finite(value),
                "{what} has {value:?} at {:?}: every entry must be finite",
                index.into_dimension().slice()
            );
        }
    }
    Ok(())
}

/// As [`check_values`], for an array that must have two axes.
pub(crate) fn checked_matrix<'a, T: Scalar, D: Dimension>(
    what: &str,
    values: ArrayView<'a, T, D>,
) -> Result<ArrayView2<'a, T>> {
    require!(values.ndim() == 2, "{what} has shape {:?}: it needs two axes", values.shape());
    check_values(what, &values)?;
    Ok(values.into_dimensionality().expect("there are two axes"))
}
