//! Certified, matrix-free solvers for the Lasso and related sparse problems.
//!
//! State a [`Problem`] with any [`LinearOperator`], solve it with [`Settings`], and read the [`Solution`].

mod deconvolve;
mod engine;
mod error;
mod linear;
mod math;
mod methods;
mod model;
mod oracle;
mod probe;
mod problem;
mod settings;
mod solution;
mod tasks;

#[doc(hidden)]
pub use deconvolve::steps as __steps;
pub use deconvolve::{Basis, Deconvolution, Deconvolved, Frame, Optics, Piece, Preparation, Prior, Psf};
pub use error::Error;
pub use model::losses;
pub use model::penalties::Penalty;
pub use ndarray;
pub use problem::{Problem, Term};
pub use settings::{Method, Progress, Settings};
pub use solution::{Route, Solution, Status, TermSolution};
pub use ssnal_operators as operators;
pub use ssnal_operators::{Complex64, LinearOperator, Operator, OperatorError};
pub use tasks::{BatchItem, CrossValidation, Folds, Lambdas, Prepared};

/// Runs the code in the manual as tests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/models.md")]
    struct Models;
    #[doc = include_str!("../docs/operators.md")]
    struct Operators;
    #[doc = include_str!("../docs/rust.md")]
    struct Rust;
    #[doc = include_str!("../docs/terms.md")]
    struct Terms;
}
