//! The subcommands.

pub mod completions;
pub mod deconvolve;
pub mod inspect;
pub mod psf;
mod run;
pub mod solve;
