//! The Kronecker product.

use crate::error::Result;
use crate::operator::Profile;
use crate::support::scratch::Scratch;
use crate::support::shape::shapes;
use crate::support::sparse::densify;
use crate::support::timing;
use crate::support::transpose::transpose;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// `left ⊗ right`: `left` acts on the leading axes of `x` and `right` on the trailing ones.
///
/// Each shape is that of `left` followed by that of `right`.
pub fn kronecker<T: Scalar>(left: &Operator<T>, right: &Operator<T>) -> Result<Operator<T>> {
    let (outer, inner) = (left.profile(), right.profile());
    let profile = Profile {
        depth: outer.depth.max(inner.depth) + 1,
        density: outer.density * inner.density,
        sparse_path: true,
    };
    let right_first = left.input_len().saturating_mul(right.output_len())
        <= left.output_len().saturating_mul(right.input_len());
    let (input, output) = (
        [left.input_shape(), right.input_shape()].concat(),
        [left.output_shape(), right.output_shape()].concat(),
    );
    let (left, right) = (left.clone(), right.clone());
    Operator::build(
        "kronecker",
        Kronecker { left, right, right_first, input, output, scratch: Scratch::default() },
        profile,
    )
}

struct Kronecker<T: Scalar> {
    left: Operator<T>,
    right: Operator<T>,
    /// The order with the smaller intermediate array, which is then no larger than the input or output.
    right_first: bool,
    input: Vec<usize>,
    output: Vec<usize>,
    scratch: Scratch,
}

/// One of an operator's maps: `A`, `Aᴴ` or `AᴴA`.
#[derive(Clone, Copy, PartialEq)]
enum Map {
    Forward,
    Adjoint,
    Normal,
}

#[derive(Clone, Copy)]
struct Factor<'a, T: Scalar> {
    operator: &'a Operator<T>,
    map: Map,
}

impl<T: Scalar> Factor<'_, T> {
    fn lengths(self) -> (usize, usize) {
        let (input, output) = (self.operator.input_len(), self.operator.output_len());
        match self.map {
            Map::Forward => (input, output),
            Map::Adjoint => (output, input),
            Map::Normal => (input, input),
        }
    }

    fn on_rows(self, from: &[T], to: &mut [T]) -> Result {
        let call = match self.map {
            Map::Forward => Operator::apply,
            Map::Adjoint => Operator::apply_adjoint,
            Map::Normal => Operator::apply_normal,
        };
        let (from_len, to_len) = self.lengths();
        from.chunks(from_len)
            .zip(to.chunks_mut(to_len))
            .try_for_each(|(from, to)| call(self.operator, from, to))
    }

    fn on_columns(self, from: &[T], to: &mut [T], scratch: &Scratch) -> Result {
        let (from_len, to_len) = self.lengths();
        let columns = from.len() / from_len;
        let mut memory = scratch.take(from.len() + to.len())?;
        let (from_rows, to_rows) = memory.split_at_mut(from.len());
        transpose(from, columns, from_rows, from_len, [from_len, columns]);
        self.on_rows(from_rows, to_rows)?;
        transpose(to_rows, to_len, to, columns, [columns, to_len]);
        Ok(())
    }
}

impl<T: Scalar> Kronecker<T> {
    fn call(&self, map: Map, from: &[T], to: &mut [T]) -> Result {
        let [left, right] = [&self.left, &self.right].map(|operator| Factor { operator, map });
        if self.right_first != (map == Map::Adjoint) {
            let mut middle = self.scratch.take(left.lengths().0 * right.lengths().1)?;
            right.on_rows(from, &mut middle)?;
            left.on_columns(&middle, to, &self.scratch)
        } else {
            let mut middle = self.scratch.take(left.lengths().1 * right.lengths().0)?;
            left.on_columns(from, &mut middle, &self.scratch)?;
            right.on_rows(&middle, to)
        }
    }
}

impl<T: Scalar> LinearOperator for Kronecker<T> {
    type Input = T;
    type Output = T;
    shapes!(input, output);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        self.call(Map::Forward, x, y)
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        self.call(Map::Adjoint, y, x)
    }

    /// One column is the outer product of a column of each factor.
    fn apply_sparse(&self, entries: &[(usize, T)], y: &mut [T]) -> Result {
        let width = self.right.input_len();
        let &[(index, value)] = entries else {
            return densify(entries, self.left.input_len() * width, &self.scratch, |x| self.apply(x, y));
        };
        let mut memory = self.scratch.take(self.left.output_len() + self.right.output_len())?;
        let (left, right) = memory.split_at_mut(self.left.output_len());
        self.left.apply_sparse(&[(index / width, value)], left)?;
        self.right.apply_sparse(&[(index % width, T::from(1.0))], right)?;
        for (row, &factor) in y.chunks_mut(right.len()).zip(&*left) {
            row.iter_mut().zip(&*right).for_each(|(y, &value)| *y = factor * value);
        }
        Ok(())
    }

    fn apply_normal(&self, x: &[T], out: &mut [T]) -> Result {
        self.call(Map::Normal, x, out)
    }

    fn cost(&self) -> Option<Cost> {
        let (left, right) = (self.left.cost()?, self.right.cost()?);
        let (rows, columns) = match self.right_first {
            true => (self.left.input_len(), self.right.output_len()),
            false => (self.left.output_len(), self.right.input_len()),
        };
        let transposes =
            timing::INDEXED * (columns * (self.left.input_len() + self.left.output_len())) as f64;
        let application = rows as f64 * right.application + columns as f64 * left.application + transposes;
        let outer_product = timing::pass::<T>(self.left.output_len() * self.right.output_len());
        let (rows, columns) = (self.left.input_len() as f64, self.right.input_len() as f64);
        let normal = rows * right.of_normal() + columns * (left.of_normal() + 2.0 * timing::INDEXED * rows);
        let shortcut = left.normal.or(right.normal).is_some() && normal < 2.0 * application;
        let column = left.column + right.column + outer_product;
        Some(Cost { application, column, normal: shortcut.then_some(normal) })
    }
}
