//! The two number types that operators act on.

use num_complex::Complex64;

mod sealed {
    pub trait Sealed {}
    impl Sealed for f64 {}
    impl Sealed for num_complex::Complex64 {}
}

/// `f64` or [`Complex64`]. No other type can implement it.
pub trait Scalar: sealed::Sealed + bytemuck::Pod + Default + PartialEq + std::fmt::Debug + Send + Sync {
    /// How many `f64` one value holds: 1 if real, 2 if complex.
    const PARTS: usize;
}

impl Scalar for f64 {
    const PARTS: usize = 1;
}

impl Scalar for Complex64 {
    const PARTS: usize = 2;
}
