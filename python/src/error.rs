//! Rust errors as Python exceptions.

use pyo3::PyErr;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use ssnal::{Error, OperatorError};

/// An error on its way to Python.
pub struct Failure(pub PyErr);

pub type Result<T> = std::result::Result<T, Failure>;

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}

impl From<OperatorError> for Failure {
    fn from(error: OperatorError) -> Self {
        Self(match error {
            OperatorError::Failed(cause) => match cause.downcast::<PyErr>() {
                Ok(raised) => *raised,
                Err(cause) => PyRuntimeError::new_err(cause.to_string()),
            },
            invalid => PyValueError::new_err(invalid.to_string()),
        })
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Operator(error) => error.into(),
            invalid => Self(PyValueError::new_err(invalid.to_string())),
        }
    }
}
