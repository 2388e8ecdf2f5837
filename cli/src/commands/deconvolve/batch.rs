//! Deconvolves several files into a folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use ssnal::Status;

use super::Arguments;
use super::file::{Command, Job};
use crate::commands::psf::Source;
use crate::commands::run::{STOPPED_EARLY, warn_unless_converged};
use crate::console::{say, speak_of};
use crate::files::ArrayOutput;
use crate::monitor::{ABANDONED, Abandoned};

/// What the files of a folder end in if they hold data, and what their results do.
const FORMATS: [(&[&str], &str); 7] = [
    (&["tif", "tiff", "btf", "stk", "png", "jpg", "jpeg"], "tif"),
    (&["fits", "fit", "fts", "fz"], "fits"),
    (&["npy", "npz", "mat", "h5", "hdf5"], "npy"),
    (&["csv"], "csv"),
    (&["tsv"], "tsv"),
    (&["txt"], "txt"),
    (&["wav"], "wav"),
];
/// The fields of a file's report that people are shown.
const BRIEF: [&str; 4] = ["status", "prior", "gap", "seconds"];

/// Whether the output is meant as a folder.
pub fn is_asked_for(Arguments { images, output, .. }: &Arguments) -> bool {
    let ends_in_separator = output.to_string_lossy().ends_with(std::path::is_separator);
    let has_many = images.len() > 1 || images[0].is_dir() && output.extension().is_none();
    has_many || ends_in_separator || output.is_dir() && !ArrayOutput::knows(output)
}

fn result_format(image: &Path) -> Option<&'static str> {
    let name = image.file_name()?.to_string_lossy().to_lowercase();
    let (_, extension) = name.strip_suffix(".gz").unwrap_or(&name).rsplit_once('.')?;
    FORMATS.iter().find(|format| format.0.contains(&extension)).map(|format| format.1)
}

/// A job for each file that is named or lies in a folder that is. It makes the folders for their results.
pub fn jobs(arguments: &Arguments) -> Result<Vec<Job>> {
    let Arguments { output, preview, format, .. } = arguments;
    let helpers: Vec<&PathBuf> =
        arguments.psf.iter().filter_map(Source::path).chain(arguments.model.files()).collect();
    let mut images = Vec::new();
    for path in &arguments.images {
        if !path.is_dir() {
            images.push(path.clone());
            continue;
        }
        let entries = path.read_dir().with_context(|| format!("cannot open {}", path.display()))?;
        let mut files: Vec<PathBuf> = entries.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        let is_hidden =
            |file: &Path| file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let is_helper =
            |file: &Path| helpers.iter().any(|other| same_file::is_same_file(file, other).unwrap_or(false));
        files.retain(|file| file.is_file() && !is_hidden(file) && !is_helper(file));
        for other in files.extract_if(.., |file| result_format(file).is_none()) {
            say(
                "note",
                format_args!("{} is left out for its extension; name it to have it read", other.display()),
            );
        }
        ensure!(!files.is_empty(), "{} holds no file of a known format; name the files", path.display());
        files.sort();
        images.extend(files);
    }
    let job = |image: PathBuf| {
        let stem = image.file_stem().unwrap_or_default().to_string_lossy();
        let stem = [".ome", ".fits"].iter().find_map(|inner| stem.strip_suffix(inner)).unwrap_or(&stem);
        let name = |extension: &str| format!("{stem}.{extension}");
        let extension = format.as_deref().or(result_format(&image)).unwrap_or("tif");
        let preview = preview.as_ref().map(|folder| folder.join(name("preview.png")));
        Job { output: output.join(name(extension)), preview, image }
    };
    let jobs: Vec<Job> = images.into_iter().map(job).collect();
    let mut sources = BTreeMap::new();
    for Job { image, output, .. } in &jobs {
        if let Some(other) = sources.insert(output, image) {
            let [other, image, output] = [other, image, output].map(|path| path.display());
            anyhow::bail!(
                "{other} and {image} would both be written to {output}; rename one, or run them apart"
            );
        }
    }
    for folder in [output].into_iter().chain(preview) {
        let name = folder.display();
        ensure!(
            folder.is_dir() || !ArrayOutput::knows(folder),
            "several files need a folder, and {name} names a file"
        );
        let holds =
            |job: &Job| same_file::is_same_file(job.image.with_file_name("."), folder).unwrap_or(false);
        ensure!(!jobs.iter().any(holds), "this run reads the files in {name}; choose another folder");
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {name}"))?;
    }
    Ok(jobs)
}

/// Goes on past a bad file, and stops at Ctrl-C. Returns the report and the exit status.
pub fn run(command: &Command, jobs: &[Job]) -> (Value, ExitCode) {
    let (mut files, mut counts) = (Vec::new(), BTreeMap::<&str, usize>::new());
    for (place, job) in jobs.iter().enumerate() {
        command.monitor.begin_file(place, jobs.len());
        speak_of(Some(&job.image));
        let (kind, fields) = outcome(command, job);
        speak_of(None);
        let mut file = json!({"image": job.image.to_string_lossy()});
        if command.arguments.json {
            file["output"] = json!(job.output.to_string_lossy());
        }
        let is_shown =
            |field: &(&String, &Value)| command.arguments.json || BRIEF.contains(&field.0.as_str());
        fields
            .as_object()
            .into_iter()
            .flatten()
            .filter(is_shown)
            .for_each(|(key, value)| file[key] = value.clone());
        files.push(file);
        *counts.entry(kind).or_default() += 1;
    }
    let count = |kind| counts.get(kind).copied().unwrap_or(0);
    let mut report = json!({"files": files});
    for kind in ["converged", "stopped_early", "skipped", "failed", "not_done"] {
        report[kind] =
            if command.arguments.json || count(kind) > 0 { json!(count(kind)) } else { Value::Null };
    }
    let status = match count("failed") {
        _ if count("not_done") > 0 => ABANDONED,
        failed if failed == jobs.len() => crate::BAD_INPUT,
        failed if failed + count("stopped_early") > 0 => STOPPED_EARLY,
        _ => 0,
    };
    (report, ExitCode::from(status))
}

/// What became of a file, and the fields of its report.
fn outcome(command: &Command, job: &Job) -> (&'static str, Value) {
    let bare = |kind| (kind, json!({"status": kind}));
    if command.arguments.skip_existing && job.output.is_file() {
        return bare("skipped");
    }
    if command.monitor.is_interrupted() {
        return bare("not_done");
    }
    match command.deconvolve(job) {
        Ok(done) => {
            warn_unless_converged(done.status, done.gap);
            (if done.status == Status::Converged { "converged" } else { "stopped_early" }, done.report)
        }
        Err(error) if error.is::<Abandoned>() => bare("not_done"),
        Err(error) => {
            say("error", format_args!("{error:#}"));
            ("failed", json!({"status": "failed", "error": format!("{error:#}")}))
        }
    }
}
