//! The running sum.

use crate::error::Result;
use crate::operator::Profile;
use crate::support::shape::{self, shapes};
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator};

/// `y[i] = x[0] + … + x[i]` over the flattened array: the Heaviside basis.
pub fn cumsum(shape: &[usize]) -> Result<Operator> {
    Operator::build("cumsum", RunningSum { shape: shape.to_vec() }, Profile::DENSE)
}

struct RunningSum {
    shape: Vec<usize>,
}

fn accumulate<'a>(pairs: impl Iterator<Item = (&'a f64, &'a mut f64)>) {
    let mut sum = 0.0;
    for (term, out) in pairs {
        sum += term;
        *out = sum;
    }
}

impl LinearOperator for RunningSum {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        accumulate(x.iter().zip(y));
        Ok(())
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        accumulate(y.iter().zip(x).rev());
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(timing::INDEXED * shape::len(&self.shape) as f64))
    }
}
