//! Numerical building blocks that know nothing of sparse problems.

pub(crate) mod dense;
pub(crate) mod grid;
pub(crate) mod vector;
