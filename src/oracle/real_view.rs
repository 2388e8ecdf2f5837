//! Any operator as a map between real vectors, which is all the solver handles.

use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use ssnal_operators::{Cost, LinearOperator, Operator, OperatorError, Scalar};

use crate::math::vector::update;

/// `operator` with each complex value seen as two reals along a last axis.
pub(crate) fn real_view<X: Scalar, Y: Scalar>(operator: Operator<X, Y>) -> Operator {
    let with_parts =
        |shape: &[usize], parts| shape.iter().copied().chain((parts > 1).then_some(parts)).collect();
    Operator::new(RealView {
        input_shape: with_parts(operator.input_shape(), X::PARTS),
        output_shape: with_parts(operator.output_shape(), Y::PARTS),
        operator,
    })
}

struct RealView<X: Scalar, Y: Scalar> {
    operator: Operator<X, Y>,
    input_shape: Vec<usize>,
    output_shape: Vec<usize>,
}

impl<X: Scalar, Y: Scalar> LinearOperator for RealView<X, Y> {
    type Input = f64;
    type Output = f64;

    fn input_shape(&self) -> &[usize] {
        &self.input_shape
    }

    fn output_shape(&self) -> &[usize] {
        &self.output_shape
    }

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result<(), OperatorError> {
        self.operator.apply(cast_slice(x), cast_slice_mut(y))
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result<(), OperatorError> {
        self.operator.apply_adjoint(cast_slice(y), cast_slice_mut(x))
    }

    fn apply_normal(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.operator.apply_normal(cast_slice(x), cast_slice_mut(out))
    }

    /// The entries must be sorted, so that the two parts of a complex value meet.
    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [f64]) -> Result<(), OperatorError> {
        let joined = entries.chunk_by(|a, b| a.0 / X::PARTS == b.0 / X::PARTS).map(|parts| {
            let mut value = [X::default()];
            for &(index, part) in parts {
                cast_slice_mut::<X, f64>(&mut value)[index % X::PARTS] = part;
            }
            (parts[0].0 / X::PARTS, value[0])
        });
        self.operator.apply_sparse(&joined.collect::<Vec<_>>(), cast_slice_mut(y))
    }

    fn cost(&self) -> Option<Cost> {
        self.operator.cost()
    }
}

/// `diag(scales) · operator`, which turns a weighted squared loss into a plain one.
pub(crate) fn with_scaled_rows(operator: Operator, scales: Arc<[f64]>) -> Operator {
    Operator::new(ScaledRows { operator, scales })
}

struct ScaledRows {
    operator: Operator,
    scales: Arc<[f64]>,
}

impl ScaledRows {
    fn scale(&self, y: &mut [f64]) {
        update(y, [&self.scales], |y, [scale]| y * scale);
    }
}

impl LinearOperator for ScaledRows {
    type Input = f64;
    type Output = f64;

    fn input_shape(&self) -> &[usize] {
        self.operator.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.operator.output_shape()
    }

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result<(), OperatorError> {
        self.operator.apply(x, y).map(|()| self.scale(y))
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result<(), OperatorError> {
        let mut scaled = y.to_vec();
        self.scale(&mut scaled);
        self.operator.apply_adjoint(&scaled, x)
    }

    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [f64]) -> Result<(), OperatorError> {
        self.operator.apply_sparse(entries, y).map(|()| self.scale(y))
    }

    /// The scales hide any shortcut to `AᵀA`.
    fn cost(&self) -> Option<Cost> {
        self.operator.cost().map(|cost| Cost::new(cost.application).with_column(cost.column))
    }
}
