//! A shared handle to any operator.

use std::sync::Arc;

use crate::{Cost, LinearOperator, OperatorError, Scalar};

/// Any [`LinearOperator`] from `X` to `Y`. Clones share the operator.
#[derive(Clone)]
pub struct Operator<X: Scalar = f64, Y: Scalar = X>(Arc<dyn LinearOperator<Input = X, Output = Y>>);

impl<X: Scalar, Y: Scalar> Operator<X, Y> {
    /// Wraps an operator.
    pub fn new(operator: impl LinearOperator<Input = X, Output = Y> + 'static) -> Self {
        Self(Arc::new(operator))
    }
}

impl<X: Scalar, Y: Scalar> LinearOperator for Operator<X, Y> {
    type Input = X;
    type Output = Y;

    fn input_shape(&self) -> &[usize] {
        self.0.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.0.output_shape()
    }

    fn apply(&self, x: &[X], y: &mut [Y]) -> Result<(), OperatorError> {
        self.0.apply(x, y)
    }

    fn apply_adjoint(&self, y: &[Y], x: &mut [X]) -> Result<(), OperatorError> {
        self.0.apply_adjoint(y, x)
    }

    fn apply_sparse(&self, entries: &[(usize, X)], y: &mut [Y]) -> Result<(), OperatorError> {
        self.0.apply_sparse(entries, y)
    }

    fn cost(&self) -> Option<Cost> {
        self.0.cost()
    }
}
