//! `ssnal psf`, and the flags that it shares with `deconvolve`.

mod flags;
mod grid;
mod model;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use serde_json::json;

pub use self::flags::{PsfFlags, SOURCE_HELP, Source};
pub use self::grid::{Grid, SPACE};
pub use self::model::Model;
use crate::console::{print_report, say};
use crate::files::{Array, ArrayOutput, Selection, read_array};

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(value_name = "FILE|MODEL", help = SOURCE_HELP)]
    psf: Source,
    /// Where the PSF goes
    #[arg(long, short, value_name = "OUT.tif")]
    output: PathBuf,
    /// An image whose axes and pixel size the PSF is to have, as in `deconvolve`
    #[arg(long, value_name = "IMAGE")]
    like: Option<PathBuf>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: PsfFlags,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let taken: Vec<PathBuf> = arguments.psf.path().into_iter().chain(&arguments.like).cloned().collect();
    let output = ArrayOutput::prepare(&arguments.output, &taken)?;
    let models = arguments.flags.models(std::slice::from_ref(&arguments.psf))?;
    ensure!(models.len() == 1, "this would make {} PSFs; write one channel's at a time", models.len());
    let rank = models[0].rank();
    let mut grid = match &arguments.like {
        Some(path) => {
            let image = read_array(path, &Selection::default())?.squeezed();
            let space: Vec<usize> =
                image.axes.match_indices(|c| !"CT".contains(c)).map(|axis| axis.0).collect();
            Grid::of(&image, &space[space.len() - rank.unwrap_or(SPACE.len()).min(space.len())..])
        }
        None => Grid::unknown(rank.unwrap_or(arguments.flags.rank())),
    };
    grid.pixel_size = arguments.flags.pixel_size(&grid)?;
    let psf = models[0].psf(&grid, &arguments.flags)?;
    psf.notes().iter().for_each(|note| say("note", note));

    let shape = psf.values().shape();
    let mut array = Array::real(shape.into(), psf.values().iter().copied().collect());
    if shape.len() <= SPACE.len() {
        array.axes = SPACE[SPACE.len() - shape.len()..].into();
    }
    array.calibration = models[0].written_grid(grid, &arguments.flags).calibration();
    output.write(&array)?.iter().for_each(|note| say("note", note));
    print_report(
        &json!({ "shape": shape, "axes": array.axes, "notes": arguments.json.then(|| psf.notes()) }),
        arguments.json,
    )?;
    Ok(ExitCode::SUCCESS)
}
