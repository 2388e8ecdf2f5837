//! What `solve` and `deconvolve` share: the solver's flags, the thread pool and the report.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use ssnal::{Method, Progress, Settings, Solution, Status};

use crate::console::{say, short};
use crate::limits::MAX_THREADS;
use crate::monitor::Monitor;

/// The exit status of a run that wrote its best result without converging.
pub const STOPPED_EARLY: u8 = 1;

/// The gap at which the progress bar is full, where the library chooses the tolerance.
const BAR_TOL: f64 = 1e-3;

#[derive(clap::Args)]
#[command(next_help_heading = "Solver")]
pub struct SolverFlags {
    /// auto; ssnal, the paper's algorithm throughout; or fista, the first-order method alone
    #[arg(long, default_value = "auto")]
    method: Method,
    /// Stop after this many seconds and write the best result so far
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    time_limit: Option<Duration>,
    /// Stop after this many iterates
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,
    /// Call the operator at most this often
    #[arg(long, value_name = "N")]
    max_applications: Option<usize>,
    /// Memory for cached columns and factors, such as 512M or 4G [default: 512M]
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    memory_budget: Option<usize>,
    /// Worker threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=i64::from(MAX_THREADS)))]
    threads: Option<u16>,
}

/// What a timed piece of work returned.
pub struct Run<T> {
    pub result: T,
    pub seconds: f64,
    pub history: Vec<Progress>,
}

impl SolverFlags {
    /// Times `work` on the thread pool, with settings that show progress and heed Ctrl-C.
    pub fn run<T: Send>(
        &self,
        tol: impl Into<Option<f64>>,
        keep_history: bool,
        work: impl FnOnce(Settings, &Monitor) -> Result<T> + Send,
    ) -> Result<Run<T>> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).build();
        let pool = pool.context("cannot start the threads; lower --threads")?;
        let tol = tol.into();
        let monitor = Monitor::start(tol.unwrap_or(BAR_TOL), keep_history)?;
        let observer = monitor.clone();
        let mut settings =
            Settings::default().method(self.method).callback(move |progress| observer.observe(progress));
        settings = tol.into_iter().fold(settings, Settings::tol);
        settings = self.time_limit.into_iter().fold(settings, Settings::time_limit);
        settings = self.max_iterations.into_iter().fold(settings, Settings::max_iterations);
        settings = self.max_applications.into_iter().fold(settings, Settings::max_applications);
        settings = self.memory_budget.into_iter().fold(settings, Settings::memory_budget);
        let (result, seconds) = pool.install(|| {
            let start = Instant::now();
            (work(settings, &monitor), start.elapsed().as_secs_f64())
        });
        let history = monitor.finish();
        Ok(Run { result: result?, seconds, history })
    }
}

fn parse_seconds(text: &str) -> Result<Duration> {
    Duration::try_from_secs_f64(text.parse()?).context("give a number of seconds, 0 or more")
}

pub fn parse_bytes(text: &str) -> Result<usize> {
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let shift = match unit.to_uppercase().trim_end_matches(['B', 'I']) {
        "" => 0,
        "K" => 10,
        "M" => 20,
        "G" => 30,
        _ => bail!("the unit must be K, M or G"),
    };
    let number = number.trim().parse().ok().filter(|&number: &f64| number >= 0.0);
    Ok((number.context("give a size such as 512M")? * f64::from(1 << shift)) as usize)
}

/// A solution's certificate and work.
pub fn describe<X, Y>(solution: &Solution<X, Y>) -> Value {
    let mut report = json!({
        "status": solution.status.to_string(),
        "lambda": solution.lambda,
        "objective": solution.objective,
        "gap": solution.gap,
        "eta": solution.eta,
        "nnz": solution.nnz,
        "applications": solution.applications,
        "iterations": solution.iterations,
        "outer_steps": solution.outer_steps,
        "newton_steps": solution.newton_steps,
        "cg_steps": solution.cg_steps,
        "routes": solution.routes.iter().map(ToString::to_string).collect::<Vec<_>>(),
    });
    if !solution.terms.is_empty() {
        report["factor"] = json!(solution.factor);
        report["term_lambdas"] = solution.terms.iter().map(|term| term.lambda).collect();
        report["term_applications"] = json!(solution.term_applications);
    }
    if let Some(mismatch) = solution.adjoint_mismatch {
        report["adjoint_mismatch"] = json!(mismatch);
        say("warning", "the adjoint is not exact, so the gap is not a certificate");
    }
    if let Some(noise) = solution.noise {
        report["noise"] = json!(noise);
    }
    report
}

/// Adds what the whole run took to a report.
pub fn add_resources(report: &mut Value, seconds: f64) {
    report["seconds"] = json!((seconds * 1e6).round() / 1e6);
    report["peak_memory"] = json!(crate::memory::peak_bytes());
}

/// The exit status, with a warning if the result is not converged.
pub fn conclude(status: Status, gap: f64) -> ExitCode {
    warn_unless_converged(status, gap);
    if status == Status::Converged { ExitCode::SUCCESS } else { ExitCode::from(STOPPED_EARLY) }
}

pub fn warn_unless_converged(status: Status, gap: f64) {
    let remedy = match status {
        Status::Converged => return,
        Status::Stalled => "; rounding or an inexact adjoint allows no more, so ask for a larger --tol",
        Status::Infeasible => "; no x fits the data that closely",
        _ => "",
    };
    say(
        "warning",
        format_args!(
            "not converged ({status}): the best result so far was written, with a gap of {}{remedy}",
            short(gap, 2)
        ),
    );
}
