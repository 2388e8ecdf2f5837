//! `ssnal deconvolve`.

mod axes;
mod batch;
mod excerpt;
mod file;
mod model;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};

use self::file::{Command, Job};
use self::model::ModelFlags;
use super::psf::{PsfFlags, SOURCE_HELP, Source};
use super::run::{Run, SolverFlags, add_resources, conclude, parse_bytes};
use crate::console::print_report;
use crate::files::Selection;

const LASSO_TOL: f64 = 1e-4;

#[derive(clap::Args)]
pub struct Arguments {
    /// A trace, an image or a volume, with any channels and time points; or several, or a folder of them
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    #[arg(long, value_name = "FILE|MODEL", required = true, help = format!("{SOURCE_HELP}. Repeat it for each channel"))]
    psf: Vec<Source>,
    /// Where the result goes: .tif, .fits, .png, .npy, .csv, .tsv, .txt or .wav; or a folder, for a result from each file
    #[arg(long, short, value_name = "OUT.tif")]
    output: PathBuf,
    /// Draw the input, the result, the residual and the gap's descent; for several files, name a folder
    #[arg(long, value_name = "OUT.png")]
    preview: Option<PathBuf>,
    /// The format of the results in an output folder [default: that of each file, or the nearest one]
    #[arg(long, value_parser = ["tif", "fits", "png", "npy", "csv", "tsv", "txt", "wav"])]
    format: Option<String>,
    /// Leave out the files that have a result in the output folder
    #[arg(long)]
    skip_existing: bool,
    /// The most memory to hold, such as 2G; larger data are solved in tiles [default: most of what is free]
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    memory_limit: Option<usize>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// The relative duality gap to reach [default: 1e-3 for extended light, and else 1e-4]
    #[arg(long, allow_hyphen_values = true)]
    tol: Option<f64>,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    psf_flags: PsfFlags,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    solver: SolverFlags,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let Arguments { images, output, preview, .. } = arguments;
    let is_batch = batch::is_asked_for(arguments);
    ensure!(
        is_batch || arguments.format.is_none() && !arguments.skip_existing,
        "--format and --skip-existing need a folder for the output; end its name with a slash"
    );
    let models = &arguments.psf_flags.models(&arguments.psf)?;
    let jobs = match is_batch {
        true => batch::jobs(arguments)?,
        false => vec![Job { image: images[0].clone(), output: output.clone(), preview: preview.clone() }],
    };
    let tol = arguments.tol.or(arguments.model.names_the_lasso().then_some(LASSO_TOL));
    let Run { result: (mut report, status), seconds, .. } =
        arguments.solver.run(tol, preview.is_some(), |settings, monitor| {
            let command = Command { arguments, models, settings: &settings, monitor, is_batch };
            if is_batch {
                return Ok(batch::run(&command, &jobs));
            }
            let done = command.deconvolve(&jobs[0])?;
            Ok((done.report, conclude(done.status, done.gap)))
        })?;
    if is_batch {
        add_resources(&mut report, seconds);
    }
    print_report(&report, arguments.json)?;
    Ok(status)
}
