//! The handle that a Python `Operator` holds.

use numpy::{Element, IntoPyArray, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use ssnal::operators::{self, AnyOperator, Scalar};
use ssnal::{Complex64, Operator};

use crate::error::Result;
use crate::threads::detached;

/// `f64` or `Complex64`.
pub trait Number: Scalar + Element {}
impl<T: Scalar + Element> Number for T {}

/// A real or a complex array.
#[derive(FromPyObject)]
pub enum Array<'py> {
    Real(PyReadonlyArrayDyn<'py, f64>),
    Complex(PyReadonlyArrayDyn<'py, Complex64>),
}

/// Evaluates one expression on the contents of either variant of `$kind`.
macro_rules! either {
    ($kind:ident, $value:expr, |$inner:ident| $body:expr) => {
        match $value {
            $kind::Real($inner) => $body,
            $kind::Complex($inner) => $body,
        }
    };
}
pub(crate) use either;

#[pyclass(frozen, module = "ssnal._native")]
pub struct Handle(pub AnyOperator);

#[pymethods]
impl Handle {
    #[getter]
    fn input_shape(&self) -> &[usize] {
        self.0.input_shape()
    }

    #[getter]
    fn output_shape(&self) -> &[usize] {
        self.0.output_shape()
    }

    #[getter]
    fn is_complex(&self) -> bool {
        matches!(self.0, AnyOperator::Complex(_))
    }

    /// `A x`, for an `x` that is complex if the operator is.
    fn apply<'py>(&self, py: Python<'py>, x: Array<'py>) -> Result<Bound<'py, PyAny>> {
        match (&self.0, x) {
            (AnyOperator::Real(operator), Array::Real(x)) => apply(py, operator, &x),
            (operator, x) => {
                let x = either!(Array, &x, |x| x.extract()?);
                apply(py, &operator.to_complex(), &x)
            }
        }
    }

    fn adjoint_test(&self, py: Python<'_>) -> Result<f64> {
        detached(py, || Ok(either!(AnyOperator, &self.0, |operator| operators::adjoint_test(operator))?))
    }

    fn norm_estimate(&self, py: Python<'_>) -> Result<f64> {
        detached(py, || Ok(either!(AnyOperator, &self.0, |operator| operators::norm_estimate(operator))?))
    }
}

fn apply<'py, T: Number>(
    py: Python<'py>,
    operator: &Operator<T>,
    x: &PyReadonlyArrayDyn<'py, T>,
) -> Result<Bound<'py, PyAny>> {
    let x = x.as_array();
    Ok(detached(py, || Ok(operator.apply_array(x)?))?.into_pyarray(py).into_any())
}
