//! Runs the built command on files that the tests write themselves.

mod deconvolve;
mod limits;
mod outputs;
mod solve;
mod support;
mod tables;
