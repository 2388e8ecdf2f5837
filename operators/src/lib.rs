//! Linear maps that exist only as two functions, `apply` and `apply_adjoint`.
//!
//! Free functions such as [`convolution`] and [`wavelet`] build an [`Operator`], and its methods
//! combine operators. [`Operator::from_fn`] and the [`LinearOperator`] trait admit your own.
//!
//! ```
//! use ndarray::array;
//! use ssnal_operators::{Boundary, adjoint_test, convolution, wavelet};
//!
//! let blur = convolution(&[64], &array![0.25, 0.5, 0.25], Boundary::Periodic)?;
//! let a = blur.product(&wavelet(&[64], "db4", 3)?.adjoint())?;
//! assert!(adjoint_test(&a)? < 1e-14);
//! # Ok::<(), ssnal_operators::OperatorError>(())
//! ```

mod algebra;
mod any_operator;
mod basic;
mod convolution;
mod diagnostics;
mod differences;
mod error;
mod fourier;
mod linear_operator;
mod nufft;
mod operator;
mod polynomial;
mod random;
mod scalar;
mod support;
mod tomography;
mod wavelet;

pub use algebra::{block_diagonal, hstack, kronecker, vstack};
pub use any_operator::AnyOperator;
pub use basic::{
    binning, coil_maps, cumsum, diagonal, identity, matrix, mixing, permutation, restriction, selection,
    sparse_matrix,
};
pub use convolution::{Boundary, convolution, crop, pad, varying_convolution, varying_convolution_within};
pub use diagnostics::{adjoint_test, norm_estimate};
pub use differences::{gradient, hessian};
pub use error::OperatorError;
pub use fourier::{dct, fft, fft_along, hadamard, stft, windowed_dct};
pub use linear_operator::{Cost, LinearOperator};
pub use nufft::nufft;
pub use num_complex::Complex64;
pub use operator::Operator;
pub use polynomial::polynomial;
pub use random::{gaussian_matrix, random_permutation, sign_matrix};
pub use scalar::Scalar;
// For the command only. It is no part of the interface.
#[doc(hidden)]
pub use support::pages::prefer_huge_pages as __prefer_huge_pages;
pub use tomography::{fan_beam, radon};
pub use wavelet::{stationary_wavelet, wavelet};

/// Runs the code in the README as a test.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
