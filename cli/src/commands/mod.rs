//! The subcommands.

pub mod deconvolve;
pub mod inspect;
mod run;
pub mod solve;
