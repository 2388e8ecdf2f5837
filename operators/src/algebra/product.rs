//! One operator after another.

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::scratch::{Pool, Scratch, aligned};
use crate::support::sparse::list_nonzeros;
use crate::support::{shape, timing};
use crate::{Cost, LinearOperator, Operator, Scalar};

/// An intermediate array counts as sparse if at most one entry in this many is not zero. Listing more
/// would cost as much as most factors' dense path.
const SPARSE_RATIO: usize = 32;

impl<M: Scalar, Y: Scalar> Operator<M, Y> {
    /// `self · right`: `right` acts first.
    ///
    /// The output of `right` must have the shape of the input of `self`, except that neighbouring axes
    /// of either may be merged, so a flat array meets any grid of its size.
    pub fn product<X: Scalar>(&self, right: &Operator<X, M>) -> Result<Operator<X, Y>> {
        let (taken, given) = (self.input_shape(), right.output_shape());
        require!(
            shape::common(taken, given).is_some(),
            "product: the left factor takes shape {taken:?}, but the right factor gives {given:?}; \
             check the shapes and the order of the factors, or reshape one"
        );
        let (outer, inner) = (self.profile(), right.profile());
        let profile = Profile {
            depth: outer.depth.max(inner.depth) + 1,
            density: (outer.density * inner.density * self.input_len() as f64).min(1.0),
            sparse_path: true,
        };
        let product = Product {
            left: self.clone(),
            right: right.clone(),
            scratch: Scratch::default(),
            lists: Pool::default(),
        };
        Operator::build("product", product, profile)
    }
}

struct Product<X: Scalar, M: Scalar, Y: Scalar> {
    left: Operator<M, Y>,
    right: Operator<X, M>,
    scratch: Scratch,
    lists: Pool<(usize, M)>,
}

impl<X: Scalar, M: Scalar, Y: Scalar> LinearOperator for Product<X, M, Y> {
    type Input = X;
    type Output = Y;

    fn input_shape(&self) -> &[usize] {
        self.right.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.left.output_shape()
    }

    fn apply(&self, x: &[X], y: &mut [Y]) -> Result {
        let mut middle = self.scratch.take(self.left.input_len())?;
        self.right.apply(x, &mut middle)?;
        self.left.apply(&middle, y)
    }

    fn apply_adjoint(&self, y: &[Y], x: &mut [X]) -> Result {
        let mut middle = self.scratch.take(self.left.input_len())?;
        self.left.apply_adjoint(y, &mut middle)?;
        self.right.apply_adjoint(&middle, x)
    }

    fn apply_sparse(&self, entries: &[(usize, X)], y: &mut [Y]) -> Result {
        let mut middle = self.scratch.take(self.left.input_len())?;
        self.right.apply_sparse(entries, &mut middle)?;
        if self.left.profile().sparse_path {
            let list = &mut self.lists.lend().vector;
            if list_nonzeros(&middle, middle.len().div_ceil(SPARSE_RATIO), list) {
                return self.left.apply_sparse(list, y);
            }
        }
        self.left.apply(&middle, y)
    }

    fn apply_normal(&self, x: &[X], out: &mut [X]) -> Result {
        let len = self.left.input_len();
        let mut memory = self.scratch.take(aligned::<M>(len) + len)?;
        let (middle, back) = memory.split_at_mut(aligned::<M>(len));
        self.right.apply(x, &mut middle[..len])?;
        self.left.apply_normal(&middle[..len], back)?;
        self.right.apply_adjoint(back, out)
    }

    fn cost(&self) -> Option<Cost> {
        let (left, right) = (self.left.cost()?, self.right.cost()?);
        let (middle_len, density) = (self.left.input_len(), self.right.profile().density);
        // Each entry past the first adds its share of a full application.
        let left_column = left.application.min(left.column + density * left.application);
        let column = right.column + timing::pass::<M>(middle_len) + left_column;
        let normal = left.normal.map(|normal| normal + 2.0 * right.application);
        Some(Cost { application: left.application + right.application, column, normal })
    }
}
