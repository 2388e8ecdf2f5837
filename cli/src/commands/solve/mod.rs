//! `ssnal solve`.

mod job;
mod rendering;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use ssnal::Settings;
use ssnal::operators::AnyOperator;

use self::job::Job;
use self::rendering::{Rendering, Sketch};
use super::run::{Run, SolverFlags, add_resources, conclude};
use crate::console::{print_report, say};
use crate::files::{ArrayOutput, Output};
use crate::monitor::write_history;
use crate::preview;
use crate::problem_file::{ProblemFile, Target};

#[derive(clap::Args)]
pub struct Arguments {
    /// The problem file
    #[arg(value_name = "PROBLEM.toml")]
    problem: PathBuf,
    /// Where x goes: .npy, .tif, .fits, .png, .csv, .tsv, .txt or .wav
    #[arg(long, short, value_name = "X.npy")]
    output: PathBuf,
    /// λ as a share of the least λ at which x = 0 is optimal, in place of the file's
    #[arg(long, value_name = "R", allow_hyphen_values = true, conflicts_with = "lambda")]
    lambda_ratio: Option<f64>,
    /// λ itself, in place of the file's
    #[arg(long, value_name = "L", allow_hyphen_values = true)]
    lambda: Option<f64>,
    /// The relative duality gap to reach
    #[arg(long, default_value = "1e-6", allow_hyphen_values = true)]
    tol: f64,
    /// Also require the paper's residual η to be this small
    #[arg(long, value_name = "TOL")]
    eta_tol: Option<f64>,
    /// Show the solver only the shapes, apply and apply_adjoint, as for your own operator
    #[arg(long)]
    black_box: bool,
    /// Whether to test the adjoint first
    #[arg(long, value_name = "true|false", default_value_t = true, action = clap::ArgAction::Set, hide_possible_values = true)]
    check_adjoint: bool,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// Write the seconds, applications, objective and gap of each step
    #[arg(long, value_name = "FILE.csv")]
    history: Option<PathBuf>,
    /// Draw the data, the result, the residual and the gap
    #[arg(long, value_name = "OUT.png")]
    preview: Option<PathBuf>,
    #[command(flatten)]
    solver: SolverFlags,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let ProblemFile { operator, terms, data, model, task, outputs, mut inputs, notes } =
        ProblemFile::read(&arguments.problem)?;
    notes.iter().for_each(|note| say("note", note));
    let flagged = arguments.lambda.map(Target::Lambda).or(arguments.lambda_ratio.map(Target::LambdaRatio));
    let target = flagged
        .or(task.target)
        .or((!terms.is_empty()).then_some(Target::Lambda(task.lambda.unwrap_or(0.0))))
        .context("λ is not set; give `lambda` or `lambda_ratio` in the file or as a flag")?;
    inputs.push(arguments.problem.clone());
    let output = ArrayOutput::prepare(&arguments.output, &inputs)?;
    inputs.push(arguments.output.clone());
    let history_output =
        arguments.history.as_deref().map(|path| Output::prepare(path, &inputs)).transpose()?;
    inputs.extend(arguments.history.clone());
    let preview_output =
        arguments.preview.as_deref().map(|path| preview::prepare(path, &inputs)).transpose()?;

    let work = |settings: Settings, _: &_| {
        let settings = arguments
            .eta_tol
            .into_iter()
            .fold(settings.check_adjoint(arguments.check_adjoint), Settings::eta_tol);
        let operator = operator().with_context(|| arguments.problem.display().to_string())?;
        let terms = terms.into_iter().map(|build| build(arguments.black_box)).collect::<Result<_>>();
        let terms = terms.with_context(|| arguments.problem.display().to_string())?;
        let written = outputs.operator.map(|build| build()).transpose().context("`output`");
        let written = written.with_context(|| arguments.problem.display().to_string())?;
        let sketch =
            preview_output.is_some().then(|| Sketch::new(&operator, &written, outputs.synthesis, &data));
        let (sketch, rendering) = (sketch.transpose()?, Rendering { operator: written, part: outputs.part });
        let job = Job {
            data,
            model,
            terms,
            lambda: task.lambda,
            target,
            batch: task.batch,
            settings,
            output: &output,
            rendering: &rendering,
        };
        let answer = match if arguments.black_box { operator.black_box() } else { operator } {
            AnyOperator::Real(operator) if !job.data.complex => job.solve(operator),
            operator if job.model.real => job.solve(operator.to_complex().real_input()),
            operator => job.solve(operator.to_complex()),
        }?;
        Ok((answer, rendering, sketch))
    };
    let Run { result: (mut answer, rendering, sketch), seconds, history } =
        arguments.solver.run(arguments.tol, history_output.is_some() || preview_output.is_some(), work)?;

    let drawn = preview_output.zip(sketch).map(|(output, sketch)| (output, sketch, answer.x.clone()));
    output.write(&rendering.fill(answer.blank, answer.x)?)?.iter().for_each(|note| say("note", note));
    if let Some((output, sketch, x)) = drawn {
        sketch.write(&output, &x, &history, &answer.status.to_string())?;
    }
    history_output.map_or(Ok(()), |output| write_history(&output, &history))?;
    add_resources(&mut answer.report, seconds);
    print_report(&answer.report, arguments.json)?;
    Ok(conclude(answer.status, answer.gap))
}
