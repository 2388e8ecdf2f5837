//! Keeping some entries of an array.

use std::marker::PhantomData;

use ndarray::{AsArray, Dimension};

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::shape::{self, shapes};
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// The entries of `x` where `mask` is true, in row-major order, as a flat array.
pub fn restriction<'a, T: Scalar, D: Dimension>(mask: impl AsArray<'a, bool, D>) -> Result<Operator<T>> {
    let mask = mask.into();
    checked_len("restriction: the mask", mask.shape())?;
    let indices: Vec<_> = (0..).zip(&mask).filter_map(|(index, &kept)| kept.then_some(index)).collect();
    require!(!indices.is_empty(), "restriction: the mask is false everywhere; keep at least one entry");
    build("restriction", mask.shape(), indices)
}

/// `y[k] = x[indices[k]]`, with indices into the flattened array. Repeats add up in the adjoint.
pub fn selection<T: Scalar>(shape: &[usize], indices: &[usize]) -> Result<Operator<T>> {
    let len = checked_len("selection: the shape", shape)?;
    require!(!indices.is_empty(), "selection: there are no indices; give at least one");
    for &index in indices {
        require!(
            index < len,
            "selection: index {index} is outside an array of {len} entries; indices start at 0"
        );
    }
    build("selection", shape, indices.iter().map(|&index| index as u32).collect())
}

fn build<T: Scalar>(name: &str, shape: &[usize], indices: Vec<u32>) -> Result<Operator<T>> {
    let selection =
        Selection { input: shape.to_vec(), output: [indices.len()], indices, values: PhantomData };
    Operator::build(name, selection, Profile { density: 1.0 / shape::len(shape) as f64, ..Profile::DENSE })
}

struct Selection<T> {
    input: Vec<usize>,
    output: [usize; 1],
    indices: Vec<u32>,
    values: PhantomData<T>,
}

impl<T: Scalar> LinearOperator for Selection<T> {
    type Input = T;
    type Output = T;
    shapes!(input, output);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        y.iter_mut().zip(&self.indices).for_each(|(y, &index)| *y = x[index as usize]);
        Ok(())
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        x.fill(T::default());
        y.iter().zip(&self.indices).for_each(|(&y, &index)| x[index as usize] += y);
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        let clearing = timing::pass::<T>(shape::len(&self.input)) / 2.0;
        Some(Cost::new(timing::INDEXED * self.indices.len() as f64 + clearing))
    }
}
