//! Tells a table's title, settings and header from its data, and finds its columns.

use anyhow::{Context, Result, bail};

use super::cell::{is_missing, is_text, is_timestamp, resembles_number};
use super::grid::{Grid, Row, SAMPLE};
use super::header::Header;
use super::sections::Section;
use crate::files::Selection;
use crate::files::read::number::excerpt;
use crate::limits::checked_len;

pub struct Layout<'a> {
    grid: &'a Grid,
    pub body: &'a [Row],
    /// The rows above the data.
    pub preamble: &'a [Row],
    pub header: Header,
    /// Whether each column holds numbers.
    pub numeric: Vec<bool>,
}

/// The median number of cells in some rows.
pub fn usual_length(rows: &[Row]) -> usize {
    let mut lengths: Vec<usize> = rows.iter().map(|row| row.len).collect();
    *lengths.select_nth_unstable(rows.len() / 2).1
}

impl<'a> Layout<'a> {
    pub fn find(grid: &'a Grid, section: Section<'a>, selection: &Selection) -> Result<Self> {
        let start = grid.rows.partition_point(|row| row.line <= section.above);
        let rows = &grid.rows[start..][..section.heading.len() + section.rows.len()];
        let mut numeric = grid.numeric_columns(section.rows);
        let usual = usual_length(section.rows);
        let header_over = |first: usize, width: usize| {
            let asides = grid.asides_between(section.above, rows[first].line);
            let find = |width| Header::find(grid, &rows[..first], asides, width, selection);
            // A remark that holds the delimiter makes its row longer than the header.
            let found = Some(find(width)).filter(|header| !header.names.is_empty() || usual == 1);
            Header { width, ..found.unwrap_or_else(|| find(usual.min(width))) }
        };

        // Among times of day, as among numbers, a word in the first column marks a setting.
        let timed = rows.last().is_some_and(|last| is_timestamp(grid.cell(last, 0)));
        let is_setting = |row: &Row| {
            timed && !grid.cell(row, 0).starts_with(char::is_numeric) && grid.opens_with_word(row)
        };
        let clean = rows
            .iter()
            .position(|row| row.has_value && grid.stray_text(row, &numeric).is_none() && !is_setting(row));
        // A column of remarks may pass for numeric, and then no row is clean.
        let mut first = clean
            .or((!selection.column.is_empty()).then_some(section.heading.len()))
            .context("the file holds no rows of numbers")?;
        let width = rows[first..].iter().map(|row| row.len).max().unwrap_or(0);
        // Rows with a flaw are data too if they open with a number, or stand right under the names.
        let is_measurement = |index: usize| {
            let row = &rows[index];
            let under_names = || header_over(index, width).is_plain();
            let has_chosen_numbers = || {
                let columns = header_over(index, width).chosen(selection).unwrap_or_default().0;
                !columns.is_empty() && columns.iter().all(|&column| !is_text(grid.cell(row, column)))
            };
            if Header::of(grid, row, width).is_named_by(selection) {
                false
            } else if grid.opens_with_word(row) {
                row.len == width && under_names() && has_chosen_numbers()
            } else if grid.delimiter.is_some() {
                row.len == width || under_names()
            } else {
                row.len >= width && (selection.skip_lines.is_some() || under_names())
            }
        };
        first = (section.heading.len()..first).find(|&index| is_measurement(index)).unwrap_or(first);
        // Rows with no number yet are data if they stand under the names, or hold nothing but gaps.
        let is_gap =
            |row: &Row| !row.has_value && row.len <= width && grid.stray_text(row, &numeric).is_none();
        let gaps = rows[..first].iter().rev().take_while(|row| is_gap(row)).count();
        let is_marked = |row: &&Row| is_gap(row) && grid.cells(row).last().is_none_or(is_missing);
        first -= if gaps > 0
            && gaps < first
            && Header::of(grid, &rows[first - gaps - 1], width).names.len() >= width
        {
            gaps
        } else {
            rows[..first].iter().rev().take_while(is_marked).count()
        };

        let (preamble, body) = rows.split_at(first);
        let width = body.iter().map(|row| row.len).max().unwrap_or(0);
        checked_len(&[body.len(), width])?;
        numeric.resize(width, true);
        let layout = Self { grid, body, preamble, header: header_over(first, width), numeric };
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
                && Header::of(self.grid, row, 1).names.iter().any(|name| resembles_number(name))
        };
        if let Some(row) = self.preamble.last()
            && !(self.header.line == row.line && self.header.is_named_by(selection))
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

    /// Whether the table is one signal beside its dates or times of day.
    pub fn is_timed(&self) -> bool {
        self.numeric == [false, true] && self.body.iter().all(|row| is_timestamp(self.grid.cell(row, 0)))
    }

    /// The columns that the user chose, or else all that hold anything, with notes on the choice.
    pub fn columns(&self, selection: &Selection) -> Result<(Vec<usize>, Vec<String>)> {
        let header = &self.header;
        if !selection.column.is_empty() {
            return header.chosen(selection);
        }
        if self.is_timed() {
            return Ok((
                vec![1],
                vec![format!("column {} holds the times of the signal", header.describe(0))],
            ));
        }
        let is_margin = |&column: &usize| {
            header.names.get(column).is_none_or(String::is_empty)
                && self.body.iter().all(|row| self.grid.cell(row, column).is_empty())
        };
        let columns: Vec<usize> = (0..self.width()).skip_while(is_margin).collect();
        if let Some(&text) = columns.iter().find(|&&column| !self.numeric[column]) {
            bail!(
                "column {} holds text such as `{}`; choose from the columns {} with {}",
                header.describe(text),
                excerpt(self.grid.cell(&self.body[0], text)),
                header.list(columns.iter().copied().filter(|&column| self.numeric[column])),
                selection.remedy("column", "NAME")
            );
        }
        let empty = header.names.get(self.width());
        let note = empty.map(|name| format!("the column `{}` has no values and was left out", excerpt(name)));
        Ok((columns, Vec::from_iter(note)))
    }
}
