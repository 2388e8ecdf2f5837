//! The `ssnal` command.

mod commands;
mod console;
mod files;
mod limits;
mod memory;
mod monitor;
mod preview;
mod problem_file;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// The exit status of a run that was refused and wrote nothing. Usage errors share it.
const BAD_INPUT: u8 = 2;

#[global_allocator]
static ALLOCATOR: memory::ExitWhenExhausted = memory::ExitWhenExhausted;

/// Certified sparse solves and deconvolution of files.
///
/// Exit status: 0 converged; 1 stopped early, with the best result written; 2 bad input, with nothing
/// written.
#[derive(Parser)]
#[command(name = "ssnal", version)]
enum Command {
    /// Solve the problem that a TOML file states
    Solve(commands::solve::Arguments),
    /// Deconvolve a trace, an image or a volume
    Deconvolve(Box<commands::deconvolve::Arguments>),
    /// Write a PSF: computed from the optics, or a measured one made ready
    Psf(Box<commands::psf::Arguments>),
    /// Say how a file is read: its shape, axes, type and range
    Inspect(commands::inspect::Arguments),
    /// Print the script with which a shell completes this command
    Completions(commands::completions::Arguments),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Solve(arguments) => commands::solve::run(&arguments),
        Command::Deconvolve(arguments) => commands::deconvolve::run(&arguments),
        Command::Psf(arguments) => commands::psf::run(&arguments),
        Command::Inspect(arguments) => commands::inspect::run(&arguments),
        Command::Completions(arguments) => commands::completions::run(&arguments, Command::command()),
    };
    outcome.unwrap_or_else(|error| {
        console::say("error", format_args!("{error:#}"));
        ExitCode::from(if error.is::<monitor::Abandoned>() { monitor::ABANDONED } else { BAD_INPUT })
    })
}
