//! The subcommands.

pub mod deconvolve;
pub mod inspect;
pub mod psf;
mod run;
pub mod solve;
