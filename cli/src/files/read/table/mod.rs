//! CSV, TSV and columns of text.

mod grid;
mod layout;

use anyhow::{Result, bail, ensure};

use self::grid::{Grid, Row};
use self::layout::{Layout, is_missing, truth};
use super::number::{excerpt, parse_number};
use crate::files::{Array, Decimal, Selection, UNNAMED_AXIS};
use crate::limits::checked_len;

/// Reads the chosen columns: a vector if there is one, else a matrix.
pub fn read(text: &str, selection: &Selection) -> Result<Array> {
    let split = |decimal| Grid::split(text, selection.skip_lines.unwrap_or(0), decimal);
    let mut grid = split(selection.decimal);
    if selection.decimal.is_none() && commas_are_decimal(&grid, selection)? {
        grid = split(Some(Decimal::Comma));
    }
    let layout = Layout::find(&grid, selection)?;
    let columns = layout.columns(selection)?;
    let table = Table { grid: &grid, layout, columns, selection };
    table.check_rows()?;
    table.into_array()
}

/// Whether rows such as `1,5` are one number each. Without a header to tell, the user must.
fn commas_are_decimal(grid: &Grid, selection: &Selection) -> Result<bool> {
    if grid.delimiter != Some(',') {
        return Ok(false);
    }
    let layout = Layout::find(grid, selection)?;
    let is_one_number = |row: &Row| {
        let joined = format!("{},{}", grid.cell(row, 0), grid.cell(row, 1));
        !joined.starts_with(',') && parse_number(&joined, Decimal::Comma).is_some()
    };
    if layout.width() != 2 || layout.names.len() == 2 || !layout.body.iter().all(is_one_number) {
        return Ok(false);
    }
    // No program writes the integer 05.
    let zero_led = |row: &Row| grid.cell(row, 1).len() > 1 && grid.cell(row, 1).starts_with('0');
    let asks_for_second = selection.column.iter().any(|column| column.contains('2'));
    if layout.body.iter().any(zero_led)
        || !layout.preamble.is_empty() && layout.body.iter().any(|row| row.len == 1)
    {
        return Ok(true);
    }
    ensure!(
        asks_for_second,
        "rows such as line {} may be two integers or one number with a decimal comma; use {} for two columns or {} for one",
        layout.body[0].line,
        selection.remedy("decimal", "point"),
        selection.remedy("decimal", "comma")
    );
    Ok(false)
}

struct Table<'a> {
    grid: &'a Grid,
    layout: Layout<'a>,
    columns: Vec<usize>,
    selection: &'a Selection,
}

impl Table<'_> {
    /// The chosen cells in row-major order, with their rows and columns.
    fn cells(&self) -> impl Iterator<Item = (&Row, usize, &str)> {
        let rows = self.layout.body.iter();
        rows.flat_map(move |row| {
            self.columns.iter().map(move |&column| (row, column, self.grid.cell(row, column)))
        })
    }

    /// Refuses rows whose cells cannot be matched to columns, and a row of totals.
    fn check_rows(&self) -> Result<()> {
        let body = self.layout.body;
        let mut lengths: Vec<usize> = body.iter().map(|row| row.len).collect();
        let usual = *lengths.select_nth_unstable(body.len() / 2).1;
        // Under a header, the last cells of a row may be empty.
        let expected = self.grid.delimiter.map_or(usual, |_| usual.max(self.layout.names.len()));
        let ragged = |row: &&Row| match self.grid.delimiter {
            None => row.len != expected && row.len > 0,
            Some(_) => row.len > expected && self.selection.fill.is_none(),
        };
        if let Some(row) = body.iter().find(ragged) {
            bail!(
                "line {} has {} cells and other rows have {expected}; mend it, or pass over lines at the top with {}",
                row.line,
                row.len,
                self.selection.remedy("skip-lines", "N")
            );
        }
        let last = &body[body.len() - 1];
        let label = self.grid.cells(last).find(|cell| !cell.is_empty()).unwrap_or("");
        let summary = ["total", "totals", "sum", "mean", "average"]
            .contains(&label.to_lowercase().trim_end_matches(':'));
        ensure!(!summary, "line {} is a summary (`{label}`), not a measurement; delete it", last.line);
        Ok(())
    }

    /// The decimal mark that the numbers show. `1,234` alone shows neither.
    fn decimal(&self) -> Result<Decimal> {
        if let Some(decimal) = self.selection.decimal {
            return Ok(decimal);
        }
        let (mut doubtful, mut chosen) = (None, vec![false; self.layout.width()]);
        self.columns.iter().for_each(|&column| chosen[column] = true);
        for row in self.layout.body {
            for (column, cell) in
                self.grid.cells(row).enumerate().filter(|(_, cell)| cell.contains(['.', ',']))
            {
                match (parse_number(cell, Decimal::Point), parse_number(cell, Decimal::Comma)) {
                    (Some(_), None) => return Ok(Decimal::Point),
                    (None, Some(_)) => return Ok(Decimal::Comma),
                    // Points group thousands only where semicolons separate cells.
                    (Some(_), Some(_)) if cell.contains(',') || self.grid.delimiter == Some(';') => {
                        doubtful = doubtful.or(chosen[column].then_some((row.line, cell)));
                    }
                    _ => {}
                }
            }
        }
        let Some((line, cell)) = doubtful else { return Ok(Decimal::Point) };
        bail!(
            "line {line}: the mark in `{cell}` may be a decimal mark or may group thousands; name the decimal mark with {} or {}",
            self.selection.remedy("decimal", "point"),
            self.selection.remedy("decimal", "comma")
        )
    }

    fn into_array(self) -> Result<Array> {
        let decimal = self.decimal()?;
        let (body, selection) = (self.layout.body, self.selection);
        let mut shape = vec![body.len(), self.columns.len()];
        checked_len(&shape)?;
        let (mut values, mut filled) = (Vec::new(), 0);
        for (row, column, cell) in self.cells() {
            let place = || format!("line {}, column {}", row.line, self.layout.describe(column));
            let number = parse_number(cell, decimal).or_else(|| truth(cell));
            let missing = number.map_or_else(|| is_missing(cell), f64::is_nan);
            values.push(match (number, selection.fill) {
                (_, Some(fill)) if missing => {
                    filled += 1;
                    fill
                }
                (Some(number), _) => number,
                _ if missing => {
                    let state = if cell.is_empty() { "empty".into() } else { format!("`{cell}`") };
                    bail!(
                        "{} is {state}; fill it in, or give such cells a value with {}",
                        place(),
                        selection.remedy("fill", "0")
                    )
                }
                _ => bail!(
                    "{}: `{}` is not a number; mend it, or pass over lines at the top with {}",
                    place(),
                    excerpt(cell),
                    selection.remedy("skip-lines", "N")
                ),
            });
        }

        let mut notes = Vec::new();
        if !self.layout.preamble.is_empty() {
            notes.push(format!("the numbers start at line {}, below a title or header", body[0].line));
        }
        if self.columns.len() > 1 && !self.layout.names.is_empty() {
            notes.push(format!("the columns are {}", self.layout.list(self.columns.iter().copied())));
        }
        if let Some(name) = self.layout.names.get(self.layout.width()).filter(|_| selection.column.is_empty())
        {
            notes.push(format!("the column `{}` has no values and was left out", excerpt(name)));
        }
        let skipped = body[body.len() - 1].line - body[0].line + 1 - body.len();
        notes.extend(
            (skipped > 0).then(|| format!("blank or comment lines skipped among the rows: {skipped}")),
        );
        notes.extend((filled > 0).then(|| format!("missing cells filled: {filled}")));
        // Several columns may be an image, a matrix, or traces beside their times.
        let axes = match (self.columns.len(), selection.column.is_empty()) {
            (1, _) => "X".into(),
            (_, true) => UNNAMED_AXIS.to_string().repeat(2),
            (_, false) => "XC".into(),
        };
        shape.truncate(axes.len());
        Ok(Array { axes, notes, ..Array::real(shape, values) })
    }
}
