//! An operator whose number type is known only at run time.

use crate::error::Result;
use crate::{Complex64, LinearOperator, Operator};

/// A real or a complex [`Operator`]. Combining the two kinds gives a complex one.
///
/// Each method is that of [`Operator`], or the free function, of the same name.
#[derive(Clone, Debug)]
pub enum AnyOperator {
    /// Real input and output.
    Real(Operator<f64>),
    /// Complex input and output.
    Complex(Operator<Complex64>),
}

/// Evaluates one expression on whichever operator is inside.
macro_rules! either {
    ($any:expr, |$operator:ident| $body:expr) => {
        match $any {
            AnyOperator::Real($operator) => $body,
            AnyOperator::Complex($operator) => $body,
        }
    };
}

impl AnyOperator {
    /// The shape of `x`.
    pub fn input_shape(&self) -> &[usize] {
        either!(self, |operator| operator.input_shape())
    }

    /// The shape of `A x`.
    pub fn output_shape(&self) -> &[usize] {
        either!(self, |operator| operator.output_shape())
    }

    /// The operator on complex arrays.
    pub fn to_complex(&self) -> Operator<Complex64> {
        match self {
            Self::Real(operator) => operator.to_complex(),
            Self::Complex(operator) => operator.clone(),
        }
    }

    /// `self · right`.
    pub fn product(&self, right: &Self) -> Result<Self> {
        combine([self, right], |pair| pair[0].product(&pair[1]), |pair| pair[0].product(&pair[1]))
    }

    /// `self + other`.
    pub fn sum(&self, other: &Self) -> Result<Self> {
        combine([self, other], |pair| pair[0].sum(&pair[1]), |pair| pair[0].sum(&pair[1]))
    }

    /// `factor · self`.
    pub fn scale(&self, factor: f64) -> Result<Self> {
        either!(self, |operator| operator.scale(factor).map(Self::from))
    }

    /// `factor · self`, which is complex.
    pub fn scale_complex(&self, factor: Complex64) -> Result<Self> {
        self.to_complex().scale_complex(factor).map(Self::from)
    }

    /// `selfᴴ`.
    #[must_use]
    pub fn adjoint(&self) -> Self {
        either!(self, |operator| operator.adjoint().into())
    }

    /// `selfᴴ · self`.
    #[must_use]
    pub fn normal(&self) -> Self {
        either!(self, |operator| operator.normal().into())
    }

    /// The same map between arrays of other shapes and the same sizes.
    pub fn reshape(&self, input_shape: &[usize], output_shape: &[usize]) -> Result<Self> {
        either!(self, |operator| operator.reshape(input_shape, output_shape).map(Self::from))
    }

    /// The same map, with only its shapes, `apply` and `apply_adjoint` visible.
    #[must_use]
    pub fn black_box(&self) -> Self {
        either!(self, |operator| operator.black_box().into())
    }

    /// `[A₁ A₂ …]`.
    pub fn hstack(parts: &[Self]) -> Result<Self> {
        combine(parts, crate::hstack, crate::hstack)
    }

    /// `[A₁; A₂; …]`.
    pub fn vstack(parts: &[Self]) -> Result<Self> {
        combine(parts, crate::vstack, crate::vstack)
    }

    /// `diag(A₁, A₂, …)`.
    pub fn block_diagonal(parts: &[Self]) -> Result<Self> {
        combine(parts, crate::block_diagonal, crate::block_diagonal)
    }

    /// `left ⊗ right`.
    pub fn kronecker(left: &Self, right: &Self) -> Result<Self> {
        combine(
            [left, right],
            |pair| crate::kronecker(&pair[0], &pair[1]),
            |pair| crate::kronecker(&pair[0], &pair[1]),
        )
    }
}

/// Combines the parts as real operators if all are real, and as complex ones otherwise.
fn combine<'a>(
    parts: impl IntoIterator<Item = &'a AnyOperator> + Copy,
    real: impl FnOnce(&[Operator<f64>]) -> Result<Operator<f64>>,
    complex: impl FnOnce(&[Operator<Complex64>]) -> Result<Operator<Complex64>>,
) -> Result<AnyOperator> {
    let as_real = |part: &AnyOperator| match part {
        AnyOperator::Real(operator) => Some(operator.clone()),
        AnyOperator::Complex(_) => None,
    };
    Ok(match parts.into_iter().map(as_real).collect::<Option<Vec<_>>>() {
        Some(parts) => real(&parts)?.into(),
        None => complex(&parts.into_iter().map(AnyOperator::to_complex).collect::<Vec<_>>())?.into(),
    })
}

impl From<Operator<f64>> for AnyOperator {
    fn from(operator: Operator<f64>) -> Self {
        Self::Real(operator)
    }
}

impl From<Operator<Complex64>> for AnyOperator {
    fn from(operator: Operator<Complex64>) -> Self {
        Self::Complex(operator)
    }
}
