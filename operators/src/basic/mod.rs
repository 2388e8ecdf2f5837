//! Operators given by their entries, and other elementary ones.

mod cumsum;
mod diagonal;
mod matrix;
mod mixing;
mod selection;
mod sparse_matrix;

pub use cumsum::cumsum;
pub use diagonal::{diagonal, identity};
pub use matrix::matrix;
pub use mixing::mixing;
pub use selection::{restriction, selection};
pub use sparse_matrix::sparse_matrix;
