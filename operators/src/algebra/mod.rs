//! Operators made of other operators.

mod complex;
mod kronecker;
mod product;
mod stack;
mod views;

pub(crate) use complex::by_parts;
pub use kronecker::kronecker;
pub use stack::{block_diagonal, hstack, vstack};

use crate::support::timing;
use crate::{Cost, Scalar};

impl Cost {
    /// This cost and one more pass over `len` values.
    pub(crate) fn with_pass<T: Scalar>(self, len: usize) -> Self {
        let pass = timing::pass::<T>(len);
        Self { application: self.application + pass, column: self.column + pass, ..self }
    }

    /// One `apply_normal`, by the shortcut or else by the two halves.
    pub(crate) fn of_normal(self) -> f64 {
        self.normal.unwrap_or(2.0 * self.application)
    }
}
