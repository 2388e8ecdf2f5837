//! An operator made of two Python callables.

use numpy::ndarray::ArrayViewD;
use numpy::{PyArray, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use ssnal::{Operator, OperatorError};

use crate::operator::Number;
use crate::threads::attached;

/// One direction of the operator.
#[derive(FromPyObject)]
pub struct Call(
    /// The user's function.
    Py<PyAny>,
    /// Brings what it returned into canonical form, or raises. Most results need no such call.
    Py<PyAny>,
);

impl Call {
    fn run<T: Number>(&self, shapes: [&[usize]; 2], from: &[T], to: &mut [T]) -> Result<(), OperatorError> {
        let Self(function, convert) = self;
        let from = ArrayViewD::from_shape(shapes[0], from).expect("the handle checks lengths");
        attached(|py| {
            // The argument is a copy, so the function may keep it, change it or return it.
            let result = function.bind(py).call1((PyArray::from_array(py, &from),))?;
            let is_canonical = result.cast::<PyArrayDyn<T>>().is_ok_and(|array| {
                array.is_c_contiguous()
                    && array.is_aligned()
                    && (array.shape() == shapes[1] || array.shape() == [to.len()])
            });
            let result = if is_canonical { result } else { convert.bind(py).call1((result,))? };
            to.copy_from_slice(result.cast::<PyArrayDyn<T>>()?.try_readonly()?.as_slice()?);
            Ok(())
        })
        .map_err(OperatorError::failed)
    }
}

pub fn operator<T: Number>(input: &[usize], output: &[usize], apply: Call, adjoint: Call) -> Operator<T> {
    let (forwards, backwards) = ([input.to_vec(), output.to_vec()], [output.to_vec(), input.to_vec()]);
    Operator::from_fn(
        input,
        output,
        move |x, y| apply.run([&forwards[0], &forwards[1]], x, y),
        move |y, x| adjoint.run([&backwards[0], &backwards[1]], y, x),
    )
}
