//! The TOML file that states a problem. `docs/problem-file.md` is its reference.

mod keys;
mod model;
mod operator;
mod output;
mod task;
mod term;

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use self::keys::{Keys, Sources};
pub use self::model::{Model, Number};
pub use self::operator::Recipe;
pub use self::output::{Outputs, Part};
pub use self::task::{Target, Task};
pub use self::term::TermRecipe;
use crate::files::{Array, decode_text, read_bytes};
use crate::limits::MAX_PROBLEM_BYTES;

/// The latest version of the format. Files of earlier versions keep their meaning.
const VERSION: usize = 1;

/// The keys of the top level.
fn known_keys() -> Vec<&'static str> {
    [&["version", "data", "operator", "term", "total_variation"], model::KEYS, output::KEYS, task::KEYS]
        .concat()
}

/// A problem with all its arrays read.
pub struct ProblemFile {
    pub operator: Recipe,
    pub terms: Vec<TermRecipe>,
    pub data: Array,
    pub model: Model,
    pub task: Task,
    pub outputs: Outputs,
    /// Every file that it refers to.
    pub inputs: Vec<PathBuf>,
    /// What the readers of those files had to say.
    pub notes: Vec<String>,
}

impl ProblemFile {
    pub fn read(path: &Path) -> Result<Self> {
        read_bytes(path, MAX_PROBLEM_BYTES)
            .and_then(|bytes| Self::parse(&bytes, path.parent().unwrap_or(Path::new(""))))
            .with_context(|| path.display().to_string())
    }

    /// Reads the content of a problem file whose paths are relative to `folder`.
    fn parse(bytes: &[u8], folder: &Path) -> Result<Self> {
        let text = decode_text(bytes).context("a problem file is TOML text")?;
        let table: toml::Table = text.parse().map_err(|error| syntax_error(&text, &error))?;
        let sources = Sources { folder, paths: RefCell::default(), notes: RefCell::default() };
        let keys = Keys { table: &table, sources: &sources };
        let version = keys.count("version")?.unwrap_or(VERSION);
        ensure!(
            (1..=VERSION).contains(&version),
            "the file has version {version} and this ssnal reads version {VERSION}; a later version needs a later ssnal"
        );
        keys.allow(&known_keys())?;
        let (task, operator, model) = (Task::read(keys)?, operator::read(keys)?, Model::read(keys)?);
        let data = keys.need("data", Keys::finite_array)?;
        Ok(Self {
            operator,
            terms: term::read(keys)?,
            data,
            model,
            task,
            outputs: Outputs::read(keys)?,
            inputs: sources.paths.take(),
            notes: sources.notes.take(),
        })
    }
}

/// Says where the TOML is wrong, with the remedy for the usual slips.
fn syntax_error(text: &str, error: &toml::de::Error) -> anyhow::Error {
    let at = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
    let number = text[..at].matches('\n').count();
    let line = text.lines().nth(number).unwrap_or("");
    let decimal_comma =
        |three: &[u8]| three[0].is_ascii_digit() && three[1] == b',' && three[2].is_ascii_digit();
    let remedy = if error.message().contains("recurs") {
        "; lists and parts are nested deeper than the limit"
    } else if line.contains(['“', '”', '‘', '’', '„']) {
        "; use straight quotes"
    } else if line.contains('\\') {
        "; write paths with / or in 'single quotes'"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}', '−', '–']) {
        "; retype the line, which has a special space or dash"
    } else if line.as_bytes().windows(3).any(decimal_comma) && !line.contains('[') {
        "; write numbers with a decimal point"
    } else {
        ""
    };
    let shown: String = line.trim().chars().take(80).collect();
    anyhow!("line {} (`{shown}`): {}{remedy}", number + 1, error.message())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mutations_never_panic() {
        let sample = r#"
            data = [1, 2.5]
            lambda_ratio = 0.1
            groups = [0, 0, 1, 1]
            loss = "huber"
            delta = 2
            [[operator]]
            kind = "hstack"
            parts = [
              { kind = "convolution", shape = [2], kernel = [1, 2], boundary = "zero", scale = 2 },
              { kind = "sparse_matrix", shape = [2, 2], rows = [0], columns = [1], values = [true] },
            ]
            [[operator]]
            kind = "kronecker"
            parts = [{ kind = "matrix", values = [[1, 2], [3, 4]] }, { kind = "selection", shape = 3, indices = [0, 2] }]
        "#;
        let folder = tempfile::tempdir().unwrap();
        crate::files::fuzz::fuzz(&[sample.replace("  ", "").into()], |bytes| {
            ProblemFile::parse(bytes, folder.path()).and_then(|file| (file.operator)()).is_ok()
        });
    }
}
