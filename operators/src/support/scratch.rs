//! Working memory that is allocated once and lent to each call.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, PoisonError};

use bytemuck::Pod;

use super::pages::prefer_huge_pages;
use crate::error::{OperatorError, Result};

/// Bytes of a cache line, and of the widest vector.
const CACHE_LINE: usize = 64;
/// Values in the widest vector.
pub(crate) const WIDEST: usize = CACHE_LINE / size_of::<f64>();

/// Spare vectors. The lock is held only to take or return one, so calls may overlap and nest.
#[derive(Default)]
pub(crate) struct Pool<T>(Mutex<Vec<Vec<T>>>);

impl<T> Pool<T> {
    /// A vector as its last user left it.
    pub(crate) fn lend(&self) -> Loan<'_, T> {
        let vector = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop().unwrap_or_default();
        Loan { pool: self, vector }
    }
}

/// Returns its vector to the pool when dropped.
pub(crate) struct Loan<'a, T> {
    pool: &'a Pool<T>,
    pub(crate) vector: Vec<T>,
}

impl<T> Drop for Loan<'_, T> {
    fn drop(&mut self) {
        self.pool.0.lock().unwrap_or_else(PoisonError::into_inner).push(std::mem::take(&mut self.vector));
    }
}

/// A pool of buffers for any plain number type.
#[derive(Default)]
pub(crate) struct Scratch(Pool<f64>);

impl Scratch {
    /// `len` arbitrary values that start on a cache line.
    pub(crate) fn take<T: Pod>(&self, len: usize) -> Result<Buffer<'_, T>> {
        let mut loan = self.0.lend();
        let words = (len * size_of::<T>()).div_ceil(size_of::<f64>());
        let padded = words + WIDEST;
        if loan.vector.len() < padded {
            loan.vector = zeroed(padded)?;
        }
        let start = first_aligned(&loan.vector);
        Ok(Buffer { loan, words: start..start + words, values: PhantomData })
    }
}

/// A slice borrowed from [`Scratch`].
pub(crate) struct Buffer<'a, T> {
    loan: Loan<'a, f64>,
    words: std::ops::Range<usize>,
    values: PhantomData<T>,
}

impl<T: Pod> Deref for Buffer<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.loan.vector[self.words.clone()])
    }
}

impl<T: Pod> DerefMut for Buffer<'_, T> {
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.loan.vector[self.words.clone()])
    }
}

/// Values that start on a cache line.
pub(crate) struct AlignedVec(Vec<f64>);

impl AlignedVec {
    pub(crate) fn zeros(len: usize) -> Result<Self> {
        let mut vector = filled(len + WIDEST, 0.0)?;
        vector.truncate(first_aligned(&vector) + len);
        Ok(Self(vector))
    }
}

impl Deref for AlignedVec {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0[first_aligned(&self.0)..]
    }
}

impl DerefMut for AlignedVec {
    fn deref_mut(&mut self) -> &mut [f64] {
        let start = first_aligned(&self.0);
        &mut self.0[start..]
    }
}

fn first_aligned(values: &[f64]) -> usize {
    values.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<f64>()
}

/// `vec![value; len]`, with an error in place of an abort if memory runs out.
pub(crate) fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, len)?;
    prefer_huge_pages(&mut vector);
    vector.resize(len, value);
    Ok(vector)
}

/// Makes room for `len` more values, with an error in place of an abort if memory runs out.
pub(crate) fn reserve<T>(vector: &mut Vec<T>, len: usize) -> Result {
    vector.try_reserve_exact(len).map_err(|_| out_of_memory::<T>(len))
}

/// As [`filled`] with zeros, but a large vector takes its memory only when and where it is written.
pub(crate) fn zeroed<T: Pod>(len: usize) -> Result<Vec<T>> {
    let mut vector = bytemuck::try_zeroed_vec(len).map_err(|()| out_of_memory::<T>(len))?;
    prefer_huge_pages(&mut vector);
    Ok(vector)
}

fn out_of_memory<T>(len: usize) -> OperatorError {
    let size = len.saturating_mul(size_of::<T>()) >> 20;
    OperatorError::Invalid(format!("out of memory: the operator needs {size} MiB more; use a smaller shape"))
}

/// The least length of at least `len` values that fills whole cache lines.
pub(crate) fn aligned<T>(len: usize) -> usize {
    len.next_multiple_of(CACHE_LINE / size_of::<T>())
}
