//! Operators that act on each entry alone.

use ndarray::{AsArray, Dimension};

use crate::error::Result;
use crate::operator::Profile;
use crate::scalar::conjugate;
use crate::support::limits::check_values;
use crate::support::parallel::{Rows, share};
use crate::support::shape::{self, shapes};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// `y = x`.
pub fn identity<T: Scalar>(shape: &[usize]) -> Result<Operator<T>> {
    build("identity", shape, None)
}

/// `y[i] = values[i] · x[i]`, on arrays of the shape of `values`.
pub fn diagonal<'a, T: Scalar, D: Dimension>(values: impl AsArray<'a, T, D>) -> Result<Operator<T>> {
    let values = values.into();
    check_values("diagonal: `values`", &values)?;
    build("diagonal", values.shape(), Some(values.iter().copied().collect()))
}

fn build<T: Scalar>(name: &str, shape: &[usize], values: Option<Vec<T>>) -> Result<Operator<T>> {
    Operator::build(
        name,
        Diagonal { shape: shape.to_vec(), values },
        Profile::sparse(1.0 / shape::len(shape) as f64),
    )
}

struct Diagonal<T> {
    shape: Vec<usize>,
    /// All ones if absent.
    values: Option<Vec<T>>,
}

impl<T: Scalar> Diagonal<T> {
    fn multiply(&self, from: &[T], to: &mut [T], map: impl Fn(T) -> T + Sync) {
        share(Rows(to, 1), timing::pass::<T>(from.len()), |first, Rows(to, _)| match &self.values {
            None => to.copy_from_slice(&from[first..][..to.len()]),
            Some(values) => vectorized!(for ((to, &from), &value) in
                to.iter_mut().zip(&from[first..]).zip(&values[first..])
            {
                *to = map(value) * from;
            }),
        });
    }
}

impl<T: Scalar> LinearOperator for Diagonal<T> {
    type Input = T;
    type Output = T;
    shapes!(shape);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        self.multiply(x, y, |value| value);
        Ok(())
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        self.multiply(y, x, conjugate);
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, T)], y: &mut [T]) -> Result {
        y.fill(T::default());
        for &(index, x) in entries {
            y[index] = self.values.as_ref().map_or(x, |values| values[index] * x);
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        let pass = timing::pass::<T>(shape::len(&self.shape));
        Some(Cost::new(pass).with_column(pass / 2.0))
    }
}
