//! The largest operators that can be built, and the checks on arguments.

use ndarray::{ArrayView, ArrayView2, Dimension, IntoDimension};

use crate::Scalar;
use crate::error::{OperatorError, Result, require};
use crate::scalar::is_finite;

/// Entries of an array: 16 GiB of `f64`. Indices then fit 32 bits.
pub(crate) const MAX_ENTRIES: usize = 1 << 31;
/// Axes of an array.
pub(crate) const MAX_AXES: usize = 32;
/// Length of one Fourier or cosine transform, whose plan takes several times that in memory.
pub(crate) const MAX_TRANSFORM_LEN: usize = 1 << 26;
/// Side of an image that is projected. Places along a ray lose one bit for each doubling.
pub(crate) const MAX_PROJECTED_LEN: usize = 1 << 16;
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
    let finite = values.fold(true, |finite, &value| finite & is_finite(value));
    if finite { Ok(()) } else { Err(not_finite(what, values)) }
}

/// The error for an array with an entry that is not finite, which names the first.
pub(crate) fn not_finite<T: Scalar, D: Dimension>(what: &str, values: &ArrayView<T, D>) -> OperatorError {
    let first = values.indexed_iter().find(|(_, value)| !is_finite(**value));
    let place = first.map(|(index, value)| format!("{value:?} at {:?}", index.into_dimension().slice()));
    let place = place.unwrap_or_else(|| "changed while it was read".into());
    OperatorError::Invalid(format!("{what} has {place}: every entry must be finite"))
}

/// Refuses an array that is empty, too large or no matrix.
pub(crate) fn two_axes<'a, T, D: Dimension>(
    what: &str,
    values: ArrayView<'a, T, D>,
) -> Result<ArrayView2<'a, T>> {
    require!(values.ndim() == 2, "{what} has shape {:?}: it needs two axes", values.shape());
    checked_len(what, values.shape())?;
    Ok(values.into_dimensionality().expect("there are two axes"))
}

/// As [`check_values`], for an array that must have two axes.
pub(crate) fn checked_matrix<'a, T: Scalar, D: Dimension>(
    what: &str,
    values: ArrayView<'a, T, D>,
) -> Result<ArrayView2<'a, T>> {
    let values = two_axes(what, values)?;
    check_values(what, &values)?;
    Ok(values)
}
