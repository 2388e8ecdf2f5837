//! The two number types that operators act on.

use std::ops::{Add, AddAssign, Mul};

use num_complex::Complex64;

mod sealed {
    pub trait Sealed {}
    impl Sealed for f64 {}
    impl Sealed for num_complex::Complex64 {}
}

/// `f64` or [`Complex64`]. No other type can implement it.
pub trait Scalar:
    sealed::Sealed
    + bytemuck::Pod
    + Default
    + PartialEq
    + std::fmt::Debug
    + Send
    + Sync
    + From<f64>
    + Add<Output = Self>
    + AddAssign
    + Mul<Output = Self>
{
    /// How many `f64` one value holds: 1 if real, 2 if complex.
    const PARTS: usize;
}

impl Scalar for f64 {
    const PARTS: usize = 1;
}

impl Scalar for Complex64 {
    const PARTS: usize = 2;
}

/// The real numbers that make up `values`: real and imaginary parts alternate if they are complex.
pub(crate) fn parts<T: Scalar>(values: &[T]) -> &[f64] {
    bytemuck::cast_slice(values)
}

/// See [`parts`].
pub(crate) fn parts_mut<T: Scalar>(values: &mut [T]) -> &mut [f64] {
    bytemuck::cast_slice_mut(values)
}

#[inline(always)]
pub(crate) fn conjugate<T: Scalar>(value: T) -> T {
    if T::PARTS == 2 { bytemuck::cast(bytemuck::cast::<T, Complex64>(value).conj()) } else { value }
}

pub(crate) fn is_finite<T: Scalar>(value: T) -> bool {
    parts(&[value]).iter().all(|part| part.is_finite())
}
