//! `ssnal completions`.

use std::process::ExitCode;

use anyhow::Result;
use clap_complete::Shell;

use crate::console::print;

#[derive(clap::Args)]
pub struct Arguments {
    /// The shell that the script is for
    shell: Shell,
}

pub fn run(arguments: &Arguments, mut command: clap::Command) -> Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "ssnal", &mut script);
    print(&script)?;
    Ok(ExitCode::SUCCESS)
}
