//! What every operator builds on: limits, shapes, scratch memory, threads and vector kernels.

pub(crate) mod limits;
pub(crate) mod pages;
pub(crate) mod parallel;
pub(crate) mod quad;
pub(crate) mod scratch;
pub(crate) mod shape;
pub(crate) mod shuffle;
pub(crate) mod simd;
pub(crate) mod sparse;
pub(crate) mod timing;
pub(crate) mod transpose;
