//! Keeping some entries of an array, or reordering them.

use std::marker::PhantomData;

use ndarray::{AsArray, Dimension};

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::parallel::{Rows, share};
use crate::support::scratch::filled;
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

/// `y.flat[k] = x.flat[indices[k]]`, where `indices` names every entry once. The shape stays.
pub fn permutation<T: Scalar>(shape: &[usize], indices: &[usize]) -> Result<Operator<T>> {
    let len = checked_len("permutation: the shape", shape)?;
    require!(
        indices.len() == len,
        "permutation: there are {} indices for {len} entries; to keep only some, use selection",
        indices.len()
    );
    let mut inverse = filled(len, u32::MAX)?;
    for (place, &index) in (0..).zip(indices) {
        require!(
            inverse.get(index) == Some(&u32::MAX),
            "permutation: index {index} is repeated or too large; give each of 0 to {} once",
            len - 1
        );
        inverse[index] = place;
    }
    let orders = [indices.iter().map(|&index| index as u32).collect(), inverse];
    let permutation = Permutation { shape: shape.to_vec(), orders, values: PhantomData };
    Operator::build("permutation", permutation, Profile::sparse(1.0 / len as f64))
}

/// `to[k] = from[indices[k]]`.
pub(crate) fn gather<T: Scalar>(from: &[T], indices: &[u32], to: &mut [T]) {
    share(Rows(to, 1), timing::INDEXED * indices.len() as f64, |first, Rows(to, _)| {
        to.iter_mut().zip(&indices[first..]).for_each(|(to, &index)| *to = from[index as usize]);
    });
}

struct Permutation<T> {
    shape: Vec<usize>,
    /// The indices, and their inverse.
    orders: [Vec<u32>; 2],
    values: PhantomData<T>,
}

impl<T: Scalar> LinearOperator for Permutation<T> {
    type Input = T;
    type Output = T;
    shapes!(shape);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        gather(x, &self.orders[0], y);
        Ok(())
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        gather(y, &self.orders[1], x);
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, T)], y: &mut [T]) -> Result {
        y.fill(T::default());
        entries.iter().for_each(|&(index, value)| y[self.orders[1][index] as usize] = value);
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        let len = self.orders[0].len();
        Some(Cost::new(timing::INDEXED * len as f64).with_column(timing::pass::<T>(len) / 2.0))
    }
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
        gather(x, &self.indices, y);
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
