//! Operators given by their entries, and other elementary ones.

mod binning;
mod coil_maps;
mod cumsum;
mod diagonal;
mod matrix;
mod mixing;
mod selection;
mod sparse_matrix;

pub use binning::binning;
pub use coil_maps::coil_maps;
pub use cumsum::cumsum;
pub use diagonal::{diagonal, identity};
pub use matrix::matrix;
pub use mixing::mixing;
pub(crate) use selection::gather;
pub use selection::{permutation, restriction, selection};
pub use sparse_matrix::sparse_matrix;
