//! Linear maps that exist only as two functions, `apply` and `apply_adjoint`.

mod error;
mod linear_operator;
mod operator;
mod scalar;

pub use error::OperatorError;
pub use linear_operator::{Cost, LinearOperator};
pub use num_complex::Complex64;
pub use operator::Operator;
pub use scalar::Scalar;
