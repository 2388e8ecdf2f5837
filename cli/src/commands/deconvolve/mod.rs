//! `ssnal deconvolve`.

mod axes;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use ndarray::{ArrayD, ArrayViewD, Axis};
use serde_json::{Value, json};
use ssnal::operators::Boundary;
use ssnal::{Basis, Deconvolution, Deconvolved, Frame};

use self::axes::{Blur, PsfSource, check_centre};
use super::run::{Run, SolverFlags, add_resources, conclude, describe};
use crate::console::{print_report, say, short};
use crate::files::{ArrayOutput, Selection, Spelling, read_array};
use crate::preview::{self, MAX_SHOWN, Shown};

#[derive(clap::Args)]
pub struct Arguments {
    /// A trace, an image or a volume, with any channels and time points
    image: PathBuf,
    /// A file, or a Gaussian's standard deviations in pixels: one for all axes, or one each as Z,Y,X
    #[arg(long, value_name = "FILE|gaussian:SIGMA")]
    psf: PsfSource,
    /// Take the PSF's peak for its centre, as for a decay that starts at its first sample
    #[arg(long, alias = "center-psf")]
    centre_psf: bool,
    /// Where the result goes: .tif, .npy, .csv, .tsv, .txt or .wav
    #[arg(long, short, value_name = "OUT.tif")]
    output: PathBuf,
    /// Draw the input, the result, the residual and the gap's descent
    #[arg(long, value_name = "OUT.png")]
    preview: Option<PathBuf>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// The relative duality gap to reach
    #[arg(long, default_value = "1e-4", allow_hyphen_values = true)]
    tol: f64,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    selection: Selection,
    /// As --variable, for the PSF's file
    #[arg(long, value_name = "NAME")]
    psf_variable: Option<String>,
    /// As --column, for the PSF's file
    #[arg(long, value_name = "NAME|N", value_delimiter = ',')]
    psf_column: Vec<String>,
    #[command(flatten)]
    solver: SolverFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Model")]
struct ModelFlags {
    /// λ as a share of the least λ that gives an empty result [default: λ from the noise]
    #[arg(long, value_name = "R", allow_hyphen_values = true, group = "strength")]
    lambda_ratio: Option<f64>,
    /// λ itself: larger gives a sparser result
    #[arg(long, value_name = "L", allow_hyphen_values = true, group = "strength")]
    lambda: Option<f64>,
    /// The noise's standard deviation, from which λ is chosen [default: estimated]
    #[arg(long, value_name = "SIGMA", allow_hyphen_values = true, group = "strength")]
    noise: Option<f64>,
    /// The quadratic penalty: 0 gives the sharpest points, 0.02 smooth objects [default: from the image]
    #[arg(long, value_name = "MU", allow_hyphen_values = true)]
    l2: Option<f64>,
    /// What the scene is sparse in: pixels, wavelet, dct, or a wavelet's name such as haar or db4
    #[arg(long, default_value = "pixels")]
    basis: Basis,
    /// What lies past the border; open solves for it
    #[arg(long, default_value = "open", value_parser = ["open", "symmetric", "periodic", "zero"])]
    boundary: String,
    /// Allow no negative values [default: true in the pixel basis, unless the data are signed]
    #[arg(long, value_name = "true|false", num_args = 0..=1, default_missing_value = "true", hide_possible_values = true)]
    nonnegative: Option<bool>,
    /// The constant level to take off, or `estimate` [default: estimate in the pixel basis, else 0]
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true)]
    background: Option<String>,
    /// Treat the values as photon counts with Poisson noise
    #[arg(long)]
    poisson: bool,
    /// Refit what was found by least squares, so that fluxes are unbiased
    #[arg(long)]
    debias: bool,
}

impl ModelFlags {
    fn deconvolution(&self, blur: &Blur) -> Result<Deconvolution> {
        let mut model = Deconvolution::new(blur.psf.clone()).separate_axes(&blur.separate_axes);
        model = model.basis(self.basis.clone()).poisson(self.poisson).debias(self.debias);
        model = self.lambda_ratio.into_iter().fold(model, Deconvolution::lambda_ratio);
        model = self.lambda.into_iter().fold(model, Deconvolution::lambda);
        model = self.noise.into_iter().fold(model, Deconvolution::noise);
        model = self.l2.into_iter().fold(model, Deconvolution::l2);
        model = self.nonnegative.into_iter().fold(model, Deconvolution::nonnegative);
        if self.boundary != "open" {
            model = model.boundary(self.boundary.parse::<Boundary>()?);
        }
        match self.background.as_deref() {
            None => {}
            Some("estimate") => ensure!(
                self.basis == Basis::Pixels,
                "a background is estimated in the pixel basis only; give its level"
            ),
            Some(level) => {
                model =
                    model.background(level.parse().ok().context("--background takes a number or `estimate`")?)
            }
        }
        Ok(model)
    }
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let mut taken = vec![arguments.image.clone()];
    if let PsfSource::File(path) = &arguments.psf {
        taken.push(path.clone());
    }
    let output = ArrayOutput::prepare(&arguments.output, &taken)?;
    taken.push(arguments.output.clone());
    let preview_output =
        arguments.preview.as_deref().map(|path| preview::prepare(path, &taken)).transpose()?;

    let in_image = || arguments.image.display().to_string();
    let image = read_array(&arguments.image, &arguments.selection)?.into_dense()?;
    image.notes.iter().for_each(|note| say("note", note));
    image.check_finite().with_context(in_image)?;
    let stored_shape = image.shape.clone();
    let mut image = image.squeezed();
    let psf_selection = Selection {
        variable: arguments.psf_variable.clone(),
        column: arguments.psf_column.clone(),
        spelling: Spelling::PsfFlag,
        ..Selection::default()
    };
    let mut blur = Blur::fit(&mut image, &arguments.psf, &psf_selection)?;
    blur.psf = check_centre(blur.psf, arguments.centre_psf);
    let deconvolution = arguments.model.deconvolution(&blur)?;
    let mut scene = image.blank(&image.shape).unsqueezed(&stored_shape);
    output.check_fits(&scene)?;
    let (axes, calibration) = (image.axes.clone(), image.calibration.clone());
    let data = image.into_real().with_context(in_image)?;

    let work = |settings| Ok(deconvolution.solve(&data, &settings)?);
    let Run { result, seconds, history } =
        arguments.solver.run(arguments.tol, preview_output.is_some(), work)?;

    scene.values = result.image.iter().copied().collect();
    output.write(&scene)?.iter().for_each(|note| say("note", note));
    let frames = Frames { axes: &axes, separate_axes: &blur.separate_axes, result: &result };
    let gap = result.frames.iter().map(|frame| frame.solution.gap).fold(0.0, f64::max);
    if let Some(output) = preview_output {
        let aspect = calibration.z.zip(calibration.x).map_or(1.0, |(z, x)| z / x);
        let caption = format!("{} after {} s", result.status, short(seconds, 2));
        preview::write(&output, &frames.shown(&data), aspect, &history, &caption)?;
    }
    let mut report = frames.report(gap, arguments.json);
    add_resources(&mut report, seconds);
    print_report(&report, arguments.json)?;
    Ok(conclude(result.status, gap))
}

/// A result's channels and time points, with their names.
struct Frames<'a> {
    axes: &'a str,
    separate_axes: &'a [usize],
    result: &'a Deconvolved,
}

impl<'a> Frames<'a> {
    /// Such as `T3 C1`, counting from 1 as ImageJ does.
    fn label(&self, frame: &Frame) -> String {
        let places = self.separate_axes.iter().zip(&frame.index);
        places
            .map(|(&axis, place)| format!("{}{}", &self.axes[axis..=axis], place + 1))
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn shown(&self, data: &'a ArrayD<f64>) -> Vec<Shown<'a>> {
        let show = |frame: &Frame| {
            let cut = |array: &'a ArrayD<f64>| -> ArrayViewD<'a, f64> {
                let places = self.separate_axes.iter().zip(&frame.index).rev();
                places.fold(array.view(), |view, (&axis, &place)| view.index_axis_move(Axis(axis), place))
            };
            Shown {
                label: self.label(frame),
                arrays: [data, &self.result.image, &self.result.residual].map(cut),
            }
        };
        self.result.frames.iter().take(MAX_SHOWN).map(show).collect()
    }

    /// A lone frame's fields stand at the top level too. People get the short form.
    fn report(&self, gap: f64, in_full: bool) -> Value {
        let fields = |frame: &Frame| {
            let mut fields = if in_full { describe(&frame.solution) } else { json!({}) };
            let number = |value: f64| if in_full { json!(value) } else { json!(short(value, 5)) };
            if !self.separate_axes.is_empty() {
                fields["frame"] = json!(self.label(frame));
            }
            let chosen = [
                ("noise", frame.noise),
                ("background", frame.background),
                ("lambda", frame.solution.lambda),
                ("l2", frame.l2),
            ];
            for (key, value) in chosen {
                fields[key] = number(value);
            }
            fields["nonnegative"] = json!(frame.nonnegative);
            fields
        };
        let frames: Vec<Value> = self.result.frames.iter().map(fields).collect();
        let mut report = if let [lone] = &frames[..] { lone.clone() } else { json!({}) };
        if in_full || frames.len() > 1 {
            report["frames"] = json!(frames);
        }
        report["axes"] = json!(self.axes);
        report["status"] = json!(self.result.status.to_string());
        report["gap"] = if in_full { json!(gap) } else { json!(short(gap, 2)) };
        report["applications"] =
            json!(self.result.frames.iter().map(|frame| frame.solution.applications).sum::<usize>());
        report
    }
}
