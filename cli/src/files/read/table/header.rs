//! Finds the row that names a table's columns, and the columns that the user means.

use anyhow::{Result, bail, ensure};

use super::cell::{is_text, is_unit};
use super::grid::{Grid, Row};
use crate::files::read::number::excerpt;
use crate::files::{Selection, listed};

/// The rows just above the numbers that may hold the names: they, the units and a row of remarks.
const HEADER_ROWS: usize = 3;

/// The names of a table's columns. There are none if it has no header.
#[derive(Default)]
pub struct Header {
    pub names: Vec<String>,
    pub line: usize,
    /// The columns that hold anything.
    pub width: usize,
}

impl Header {
    /// The header among `above`, the rows over a table of `width` columns, or else among its `asides`.
    pub fn find(grid: &Grid, above: &[Row], asides: &[Row], width: usize, selection: &Selection) -> Self {
        let among = |rows: &[Row]| {
            let rows = &rows[rows.len().saturating_sub(HEADER_ROWS)..];
            let header = |row: &Row| Some(Self::of(grid, row, width)).filter(|header| header.fits(grid));
            let units =
                rows.iter().rposition(|row| grid.cells(row).all(|cell| cell.is_empty() || is_unit(cell)));
            let over_units = units.and_then(|units| rows[..units].last()).filter(|row| !row.has_value);
            let mut candidates = over_units.into_iter().chain(rows.iter().rev()).filter_map(header);
            let likeliest = over_units.and_then(header).or_else(|| header(rows.last()?));
            candidates.find(|header| header.is_named_by(selection)).or(likeliest)
        };
        // A comment or a skipped line that is wider than the table is prose, and one of numbers is data.
        let is_header = |header: &Self| {
            header.names.len() == width
                && (header.names.iter().any(|name| is_text(name)) || header.is_named_by(selection))
        };
        let aside = || among(asides).filter(is_header);
        let found = match among(above) {
            Some(header) if header.is_named_by(selection) => Some(header),
            Some(header) => aside().filter(|aside| aside.is_named_by(selection)).or(Some(header)),
            None => aside(),
        };
        found.unwrap_or(Self { width, ..Self::default() })
    }

    /// The cells of `row` as names.
    pub fn of(grid: &Grid, row: &Row, width: usize) -> Self {
        let mut names: Vec<String> = Vec::new();
        // Spaces that separate cells also split a lone column's name, and a name from its unit.
        let split = grid.delimiter.is_none() && row.len > width;
        for cell in grid.cells(row) {
            match names.last_mut() {
                Some(name) if split && (width == 1 || cell.starts_with(['(', '['])) => {
                    *name += &format!(" {cell}")
                }
                _ => names.push(cell.into()),
            }
        }
        Self { names, line: row.line, width }
    }

    fn fits(&self, grid: &Grid) -> bool {
        self.names.len() == self.width || self.names.len() > self.width && grid.delimiter.is_some()
    }

    /// Whether the user asks for a column by one of these names.
    pub fn is_named_by(&self, selection: &Selection) -> bool {
        let by_name = |wanted: &String| self.positions(wanted).is_none() && !self.named(wanted).is_empty();
        self.wishes(selection).iter().any(by_name)
    }

    /// Whether these are names beyond doubt, and not perhaps a row of data or a setting.
    pub fn is_plain(&self) -> bool {
        !self.names.is_empty() && self.names.iter().all(|name| name.is_empty() || is_text(name))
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
        listed(columns.into_iter().map(|column| self.describe(column)))
    }

    /// The columns that the user chose, with a note for each wish that could be a name or a number.
    pub fn chosen(&self, selection: &Selection) -> Result<(Vec<usize>, Vec<String>)> {
        let (mut columns, mut notes) = (Vec::new(), Vec::new());
        for wanted in self.wishes(selection) {
            let named = self.named(&wanted);
            let found = match (self.positions(&wanted), range(&wanted)) {
                (Some(positions), _) => positions,
                (None, Some(_)) if named.is_empty() => {
                    bail!("there is no column {wanted}: they run from 1 to {}", self.width)
                }
                _ if named.is_empty() => {
                    bail!("there is no column `{wanted}`; the columns are {}", self.list(0..self.width))
                }
                _ if named.len() > 1 => {
                    bail!("several columns are called `{wanted}`; give its number: {}", self.list(named))
                }
                _ => named.clone(),
            };
            if range(&wanted).is_some() && !named.is_empty() {
                let taken = self.list(found.iter().copied());
                notes.push(if found == named {
                    format!("`{wanted}` was taken for a name: column {taken}")
                } else {
                    format!(
                        "`{wanted}` was taken for a position: column {taken}, and not {}",
                        self.list(named)
                    )
                });
            }
            columns.extend(found);
        }
        for &column in &columns {
            ensure!(column < self.width, "column {} is empty; choose another", self.describe(column));
        }
        Ok((columns, notes))
    }

    /// What the user asked for. The command line was cut at every comma, so a name that holds one is rejoined.
    fn wishes(&self, selection: &Selection) -> Vec<String> {
        let most = 1 + self.names.iter().map(|name| name.matches(',').count()).max().unwrap_or(0);
        let (mut wishes, mut pieces) = (Vec::new(), &selection.column[..]);
        while !pieces.is_empty() {
            let is_name = |&count: &usize| !self.named(pieces[..count].join(",").trim()).is_empty();
            let count = (2..=most.min(pieces.len())).rev().find(is_name).unwrap_or(1);
            wishes.push(pieces[..count].join(",").trim().into());
            pieces = &pieces[count..];
        }
        wishes
    }

    /// The columns meant by a number or a range, if the table has them.
    fn positions(&self, wanted: &str) -> Option<Vec<usize>> {
        let (first, last) = range(wanted)?;
        (1 <= first && first <= last && last <= self.width.max(self.names.len()))
            .then(|| (first - 1..last).collect())
    }

    /// The columns called `wanted`, in any case if there is none in its own.
    fn named(&self, wanted: &str) -> Vec<usize> {
        let named = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.names.len()).filter(|&column| same(&self.names[column])).collect()
        };
        let (exact, lower) = (named(&|name| name == wanted), wanted.to_lowercase());
        if exact.is_empty() { named(&|name| name.to_lowercase() == lower) } else { exact }
    }
}

fn range(wanted: &str) -> Option<(usize, usize)> {
    let (first, last) = wanted.split_once('-').unwrap_or((wanted, wanted));
    first.parse().ok().zip(last.parse().ok())
}
