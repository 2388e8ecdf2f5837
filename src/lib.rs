//! Certified, matrix-free sparse solvers.

pub use ssnal_operators as operators;
