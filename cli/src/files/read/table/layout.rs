//! Tells a table's title and header from its data, and finds its columns.

use anyhow::{Context, Result, bail, ensure};

use super::grid::{Grid, Row, SPREADSHEET_ERRORS};
use crate::files::Selection;
use crate::files::read::number::{excerpt, is_number};
use crate::limits::checked_len;

/// Rows, spread over the file, that vote on the width and on which columns are numeric.
const SAMPLE: usize = 200;
/// Names listed in a message.
const LISTED: usize = 12;

/// Whether a cell stands for a value that is not there.
pub fn is_missing(cell: &str) -> bool {
    SPREADSHEET_ERRORS.contains(&cell)
        || ["", "?", "na", "n/a", "null", "none"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// The value of a true or false cell.
pub fn truth(cell: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|value| value as f64)
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || truth(cell).is_some()
}

/// Whether a cell is more likely a number, perhaps mistyped, than a name such as `Cell 1`.
fn resembles_number(cell: &str) -> bool {
    let wordless = cell.contains(char::is_numeric) && !cell.contains(char::is_alphabetic);
    is_number(cell)
        || wordless
        || cell.split_whitespace().next_back().is_some_and(|word| word.contains('.') && is_number(word))
}

pub struct Layout<'a> {
    grid: &'a Grid,
    pub body: &'a [Row],
    /// The rows above the data.
    pub preamble: &'a [Row],
    /// The header, or nothing if there is none.
    pub names: Vec<String>,
    /// Whether each column holds numbers.
    numeric: Vec<bool>,
}

impl<'a> Layout<'a> {
    pub fn find(grid: &'a Grid, selection: &Selection) -> Result<Self> {
        let numeric = numeric_columns(grid);
        let is_text = |cell: &str| !is_value(cell) && !is_missing(cell);
        let is_data = |row: &Row| {
            let mut cells =
                grid.cells(row).enumerate().filter(|&(column, _)| numeric.get(column) != Some(&false));
            !cells.any(|(_, cell)| is_text(cell))
        };
        let first = grid.rows.iter().position(|row| is_data(row) && grid.cells(row).any(is_value));
        let first = first.context("the file holds no rows of numbers")?;
        let only_missing = |row: &&Row| grid.cells(row).all(is_missing);
        let first = first - grid.rows[..first].iter().rev().take_while(only_missing).count();
        let (preamble, body) = grid.rows.split_at(first);
        let width = body.iter().map(|row| row.len).max().unwrap_or(0);
        checked_len(&[body.len(), width])?;

        // A row of units may come between the names and the data, so the first full row is taken.
        let block =
            preamble.iter().rev().take_while(|row| row.len == width).take(if width > 1 { 2 } else { 1 });
        let mut names: Vec<String> = match block
            .last()
            .or(preamble.last().filter(|row| row.len > width && grid.delimiter.is_some()))
        {
            Some(header) => grid.cells(header).map(String::from).collect(),
            None if preamble.is_empty() && grid.comment.len() == width => grid.comment.clone(),
            None => Vec::new(),
        };
        if let (1, None, Some(header)) = (width, grid.delimiter, preamble.last()) {
            names = vec![grid.cells(header).collect::<Vec<_>>().join(" ")];
        }
        let numeric = (0..width).map(|column| numeric.get(column) != Some(&false)).collect();
        let layout = Self { grid, body, preamble, names, numeric };
        if selection.skip_lines.is_none() {
            layout.check_first_row(selection)?;
        }
        Ok(layout)
    }

    /// Refuses a row at the top that could be either a header or data.
    fn check_first_row(&self, selection: &Selection) -> Result<()> {
        let skip = |lines: usize| selection.remedy("skip-lines", &lines.to_string());
        let in_numeric_columns =
            |row| self.grid.cells(row).zip(&self.numeric).filter(|cell| *cell.1).map(|cell| cell.0);
        // In a lone column, spaces split a cell such as `ca. 1.5` below the header.
        let is_split = |row: &Row| {
            self.width() == 1
                && self.preamble.len() > 1
                && row.len == 2
                && self.names.iter().any(|name| resembles_number(name))
        };
        if let Some(row) = self.preamble.last()
            && (row.len == self.width() && in_numeric_columns(row).any(resembles_number) || is_split(row))
        {
            bail!(
                "line {} is neither all numbers nor all names; mend it, or if it is a header use {}",
                row.line,
                skip(row.line)
            );
        }
        // pandas numbers its columns from 0 when they have no names.
        let row = &self.body[0];
        let labels = self.grid.cells(row).skip_while(|cell| cell.is_empty());
        let numbered = labels.enumerate().all(|(index, cell)| cell == index.to_string());
        let fractions =
            || self.body.iter().take(SAMPLE).skip(1).all(|row| self.grid.cell(row, 1).contains(['.', ',']));
        if self.preamble.is_empty() && self.body.len() > 1 && row.len > 1 && numbered && fractions() {
            bail!(
                "line {} counts 0, 1, … and may be a header; use {} if it is, or {} if it is data",
                row.line,
                skip(row.line),
                skip(row.line - 1)
            );
        }
        Ok(())
    }

    pub fn width(&self) -> usize {
        self.numeric.len()
    }

    /// A column as a message names it.
    pub fn describe(&self, column: usize) -> String {
        match self.names.get(column).filter(|name| !name.is_empty()) {
            Some(name) => format!("{} ({})", column + 1, excerpt(name)),
            None => (column + 1).to_string(),
        }
    }

    /// The first few of `columns`, for a message.
    pub fn list(&self, columns: impl IntoIterator<Item = usize>) -> String {
        let mut columns = columns.into_iter();
        let mut listed: Vec<String> =
            columns.by_ref().take(LISTED).map(|column| self.describe(column)).collect();
        listed.extend(columns.next().map(|_| "…".into()));
        listed.join(", ")
    }

    /// The columns that the user chose, or else all that hold anything.
    pub fn columns(&self, selection: &Selection) -> Result<Vec<usize>> {
        if !selection.column.is_empty() {
            let chosen = selection.column.iter().map(|wanted| self.resolve(wanted.trim()));
            return Ok(chosen.collect::<Result<Vec<_>>>()?.concat());
        }
        let is_margin = |&column: &usize| {
            self.names.get(column).is_none_or(String::is_empty)
                && self.body.iter().all(|row| self.grid.cell(row, column).is_empty())
        };
        let columns: Vec<usize> = (0..self.width()).skip_while(is_margin).collect();
        if let Some(&text) = columns.iter().find(|&&column| !self.numeric[column]) {
            bail!(
                "column {} holds text such as `{}`; choose from the columns {} with {}",
                self.describe(text),
                excerpt(self.grid.cell(&self.body[0], text)),
                self.list(columns.iter().copied().filter(|&column| self.numeric[column])),
                selection.remedy("column", "NAME")
            );
        }
        Ok(columns)
    }

    /// The columns meant by a number, a range or a name.
    fn resolve(&self, wanted: &str) -> Result<Vec<usize>> {
        let (first, last) = wanted.split_once('-').unwrap_or((wanted, wanted));
        if let (Ok(first), Ok(last)) = (first.parse::<usize>(), last.parse::<usize>()) {
            let width = self.width();
            ensure!(
                1 <= first && first <= last && last <= width,
                "there is no column {wanted}: they run from 1 to {width}"
            );
            return Ok((first - 1..last).collect());
        }
        let named = |same: fn(&str, &str) -> bool| -> Vec<usize> {
            (0..self.names.len()).filter(|&column| same(&self.names[column], wanted)).collect()
        };
        let mut found = named(|a, b| a == b);
        if found.is_empty() {
            found = named(|a, b| a.to_lowercase() == b.to_lowercase());
        }
        ensure!(
            !found.is_empty(),
            "there is no column `{wanted}`; the columns are {}",
            self.list(0..self.width())
        );
        ensure!(
            found.len() == 1,
            "several columns are called `{wanted}`; give its number: {}",
            self.list(found)
        );
        Ok(found)
    }
}

/// For each column, whether numbers are at least as common as text in the rows that have a number.
fn numeric_columns(grid: &Grid) -> Vec<bool> {
    let mut votes: Vec<isize> = Vec::new();
    let rows: Vec<&Row> = grid.rows.iter().filter(|row| grid.cells(row).any(is_value)).collect();
    for row in rows.iter().rev().step_by(rows.len().div_ceil(SAMPLE).max(1)) {
        votes.resize(votes.len().max(row.len), 0);
        for (vote, cell) in votes.iter_mut().zip(grid.cells(row)).filter(|(_, cell)| !is_missing(cell)) {
            *vote += if is_value(cell) { 1 } else { -1 };
        }
    }
    votes.into_iter().map(|vote| vote >= 0).collect()
}
