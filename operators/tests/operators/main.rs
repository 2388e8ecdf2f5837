//! Every operator against a naive twin, under one harness.

mod algebra;
mod basic;
mod convolution;
mod diagnostics;
mod differences;
mod harness;
mod known_answers;
mod normal;
mod nufft;
mod random;
mod refusals;
mod sampling;
mod threads;
mod tomography;
mod transforms;
