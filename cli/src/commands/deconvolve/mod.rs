//! `ssnal deconvolve`.

mod axes;
mod model;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use self::axes::Blur;
use self::model::ModelFlags;
use self::report::Frames;
use super::psf::{PsfFlags, SOURCE_HELP, Source};
use super::run::{Run, SolverFlags, add_resources, conclude};
use crate::console::{print_report, say, short};
use crate::files::{ArrayOutput, Selection, read_array};
use crate::preview;

const LASSO_TOL: f64 = 1e-4;

#[derive(clap::Args)]
pub struct Arguments {
    /// A trace, an image or a volume, with any channels and time points
    image: PathBuf,
    #[arg(long, value_name = "FILE|MODEL", required = true, help = format!("{SOURCE_HELP}. Repeat it for each channel"))]
    psf: Vec<Source>,
    /// Where the result goes: .tif, .fits, .png, .npy, .csv, .tsv, .txt or .wav
    #[arg(long, short, value_name = "OUT.tif")]
    output: PathBuf,
    /// Draw the input, the result, the residual and the gap's descent
    #[arg(long, value_name = "OUT.png")]
    preview: Option<PathBuf>,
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
    let mut taken = vec![arguments.image.clone()];
    taken.extend(arguments.psf.iter().filter_map(Source::path).chain(arguments.model.files()).cloned());
    let output = ArrayOutput::prepare(&arguments.output, &taken)?;
    taken.push(arguments.output.clone());
    let preview_output =
        arguments.preview.as_deref().map(|path| preview::prepare(path, &taken)).transpose()?;

    let in_image = || arguments.image.display().to_string();
    let image = read_array(&arguments.image, &arguments.selection)?.into_dense()?;
    image.notes.iter().for_each(|note| say("note", note));
    let stored_shape = image.shape.clone();
    let mut image = image.squeezed();
    let models = arguments.psf_flags.models(&arguments.psf)?;
    let blur = Blur::fit(&mut image, &models, &arguments.psf_flags)?;
    let deconvolution = arguments.model.deconvolution(&blur, &image.axes)?;
    let mut scene = image.blank(&image.shape).unsqueezed(&stored_shape);
    output.check_fits(&scene)?;
    let (axes, calibration) = (image.axes.clone(), image.calibration.clone());
    let data = image.into_real().with_context(in_image)?;

    let work = |settings| Ok(deconvolution.solve(&data, &settings)?);
    let Run { result, seconds, history } = arguments.solver.run(
        arguments.tol.or(arguments.model.names_the_lasso().then_some(LASSO_TOL)),
        preview_output.is_some(),
        work,
    )?;

    scene.values = result.image.iter().copied().collect();
    output.write(&scene)?.iter().for_each(|note| say("note", note));
    let frames =
        Frames { axes: &axes, separate_axes: &blur.separate_axes, model: &arguments.model, result: &result };
    frames.remark();
    let gap = result.frames.iter().map(|frame| frame.solution.gap).fold(0.0, f64::max);
    if let Some(output) = preview_output {
        let aspect = calibration.z.zip(calibration.x).map_or(1.0, |(z, x)| z / x);
        let caption = format!("{} after {} s", result.status, short(seconds, 2));
        let darkest = data.iter().copied().filter(|value| value.is_finite()).fold(f64::INFINITY, f64::min);
        let data = data.mapv(|value| if value.is_finite() { value } else { darkest });
        preview::write(&output, &frames.shown(&data), aspect, &history, &caption)?;
    }
    let mut report = frames.report(gap, arguments.json);
    add_resources(&mut report, seconds);
    print_report(&report, arguments.json)?;
    Ok(conclude(result.status, gap))
}
