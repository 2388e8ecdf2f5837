//! The options that settle what a file leaves open.

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};

use super::Spill;

/// Choices listed in a message.
const LISTED: usize = 24;

/// Which array of a file to read, and how.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading the file")]
pub struct Selection {
    /// Which of a file's several arrays: a variable, dataset or FITS extension, or the number of a TIFF series or a table
    #[arg(long, value_name = "NAME")]
    pub variable: Option<String>,
    /// Columns of a text table: header names, numbers from 1, or ranges such as 2-5
    #[arg(long, value_name = "NAME|N", value_delimiter = ',')]
    pub column: Vec<String>,
    /// One letter for each axis, slowest first: Z, Y and X are space, C is channels, T is time
    #[arg(long, value_name = "LETTERS")]
    pub axes: Option<String>,
    /// The decimal mark of a text table [default: found from the numbers]
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The value of an empty or NA cell in a text table [default: such a cell is an error]
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    pub fill: Option<f64>,
    /// Lines to pass over at the top of a text table [default: found from the text]
    #[arg(long, value_name = "N")]
    pub skip_lines: Option<usize>,
    #[arg(skip)]
    pub spelling: Spelling,
    /// Lets a large TIFF, .npy file or folder of slices stay on disk.
    #[arg(skip)]
    pub spill: Option<Spill>,
}

/// What separates the whole part of a number from its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

/// How the user writes these options, so that a message names the one to use.
#[derive(Clone, Copy, Debug, Default)]
pub enum Spelling {
    #[default]
    Flag,
    PsfFlag,
    Key,
}

impl Selection {
    /// The option `name` set to `value`, as the user would write it.
    pub fn remedy(&self, name: &str, value: &str) -> String {
        match self.spelling {
            Spelling::Flag => format!("`--{name} {value}`"),
            Spelling::PsfFlag => format!("`--psf-{name} {value}`"),
            Spelling::Key => {
                let quote = if matches!(name, "fill" | "skip-lines") { "" } else { "\"" };
                format!("`{{ file = \"…\", {} = {quote}{value}{quote} }}`", name.replace('-', "_"))
            }
        }
    }

    /// Which of a file's named arrays is meant. A lone one needs no name.
    pub fn choose_variable(&self, names: &[String]) -> Result<usize> {
        ensure!(!names.is_empty(), "the file holds no array");
        let listed = listed(names.iter().cloned());
        match &self.variable {
            None if names.len() == 1 => Ok(0),
            None => bail!(
                "the file holds several arrays ({listed}); choose one, as in {}",
                self.remedy("variable", &names[0])
            ),
            Some(wanted) => match names.iter().position(|name| name == wanted) {
                Some(index) => Ok(index),
                None => bail!("there is no variable `{wanted}`; the file holds {listed}"),
            },
        }
    }

    /// The first option given that only a text table can honour.
    pub fn table_option(&self) -> Option<&'static str> {
        let given = [
            (!self.column.is_empty(), "column"),
            (self.decimal.is_some(), "decimal"),
            (self.fill.is_some(), "fill"),
            (self.skip_lines.is_some(), "skip-lines"),
        ];
        given.into_iter().find_map(|(given, name)| given.then_some(name))
    }

    /// The axes that the user named, checked against `shape`.
    pub fn named_axes(&self, shape: &[usize]) -> Result<Option<String>> {
        let Some(axes) = self.axes.as_deref().map(str::to_ascii_uppercase) else { return Ok(None) };
        ensure!(
            axes.chars().all(|letter| "TCZYX".contains(letter) && axes.matches(letter).count() == 1),
            "the axes `{axes}` must be distinct letters out of T, C, Z, Y and X"
        );
        ensure!(axes.len() == shape.len(), "the axes `{axes}` need one letter for each axis of {shape:?}");
        Ok(Some(axes))
    }
}

/// The first few of `choices`, for a message.
pub fn listed(choices: impl IntoIterator<Item = String>) -> String {
    let mut choices = choices.into_iter();
    let mut listed: Vec<String> = choices.by_ref().take(LISTED).collect();
    listed.extend(choices.next().map(|_| "…".into()));
    listed.join(", ")
}
