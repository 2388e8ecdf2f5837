//! Every operator against a naive twin, under one harness.

mod algebra;
mod basic;
mod convolution;
mod diagnostics;
mod differences;
mod harness;
mod known_answers;
mod refusals;
mod threads;
mod tomography;
mod transforms;
