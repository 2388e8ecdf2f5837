//! CSV, TSV and columns of text.

mod cell;
mod grid;
mod header;
mod layout;
mod sections;

use anyhow::{Context, Result, bail, ensure};

use self::cell::{is_missing, is_text, truth};
use self::grid::{Grid, Row};
use self::layout::{Layout, usual_length};
use self::sections::Section;
use super::number::{excerpt, parse_number};
use crate::files::{Array, Decimal, Labels, Selection, UNNAMED_AXIS};
use crate::limits::checked_len;

/// Reads the chosen columns: a vector if there is one, else a matrix.
pub fn read(text: &str, selection: &Selection) -> Result<Array> {
    let split = |decimal| Grid::split(text, selection.skip_lines.unwrap_or(0), decimal);
    let mut grid = split(selection.decimal);
    if selection.decimal.is_none() && commas_are_decimal(&grid, selection)? {
        grid = split(Some(Decimal::Comma));
    }
    let (sections, note) = sections::choose(&grid, selection)?;
    let mut array = read_section(&grid, sections[0], selection)?;
    for &section in &sections[1..] {
        let line = section.rows[0].line;
        let next =
            read_section(&grid, section, selection).with_context(|| format!("the table at line {line}"))?;
        ensure!(
            next.shape[1..] == array.shape[1..],
            "the table at line {line} has other columns than the first"
        );
        array.shape[0] += next.shape[0];
        array.values.extend(next.values);
        array.labels.axis.extend(next.labels.axis);
    }
    checked_len(&array.shape)?;
    if array.labels.axis.len() != array.shape[0] {
        array.labels.axis.clear();
    }
    array.notes.splice(..0, note);
    Ok(array)
}

fn read_section(grid: &Grid, section: Section, selection: &Selection) -> Result<Array> {
    let layout = Layout::find(grid, section, selection)?;
    let (columns, notes) = layout.columns(selection)?;
    let table = Table { grid, layout, columns, selection };
    table.check_rows()?;
    table.into_array(notes)
}

/// Whether rows such as `1,5` are one number each. Without a header to tell, the user must.
fn commas_are_decimal(grid: &Grid, selection: &Selection) -> Result<bool> {
    if grid.delimiter != Some(',') {
        return Ok(false);
    }
    let layout = Layout::find(grid, sections::choose(grid, selection)?.0[0], selection)?;
    let is_one_number = |row: &Row| {
        let joined = format!("{},{}", grid.cell(row, 0), grid.cell(row, 1));
        !joined.starts_with(',') && parse_number(&joined, Decimal::Comma).is_some()
    };
    // A skipped line, or a comment above a title, may hold a comma by chance.
    let above = layout.preamble.first().map_or(selection.skip_lines.unwrap_or(0) + 1, |row| row.line);
    let header = &layout.header;
    let two_names = header.names.len() == 2 && (header.line >= above || header.is_named_by(selection));
    if layout.width() != 2 || two_names || !layout.body.iter().all(is_one_number) {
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
        let usual = usual_length(body);
        // Under a header, the last cells of a row may be empty.
        let expected = self.grid.delimiter.map_or(usual, |_| usual.max(self.layout.header.names.len()));
        // A remark to the right of the chosen columns may hold the delimiter.
        let reach = self.columns.iter().max().map_or(0, |last| last + 1);
        let ends_in_remark = |row: &Row| {
            let is_remark = |column: usize| {
                self.layout.numeric.get(column) == Some(&false) && is_text(self.grid.cell(row, column))
            };
            row.len > expected && (reach..expected).any(is_remark)
        };
        let ragged = |row: &&Row| match self.grid.delimiter {
            None => row.len != expected && row.len > 0 && !ends_in_remark(row),
            Some(_) => row.len > expected && self.selection.fill.is_none() && !ends_in_remark(row),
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

    /// The decimal mark that the chosen numbers show. `1,234` shows neither, and then the other columns may.
    fn decimal(&self, notes: &mut Vec<String>) -> Result<Decimal> {
        if let Some(decimal) = self.selection.decimal {
            return Ok(decimal);
        }
        let readings = |cell: &str| {
            [Decimal::Point, Decimal::Comma]
                .map(|mark| cell.contains(['.', ',']) && parse_number(cell, mark).is_some())
        };
        let mut doubtful = None;
        for (row, _, cell) in self.cells() {
            match readings(cell) {
                [true, false] => return Ok(Decimal::Point),
                [false, true] => return Ok(Decimal::Comma),
                // Points group thousands only where semicolons separate cells.
                [true, true] if cell.contains(',') || self.grid.delimiter == Some(';') => {
                    doubtful = doubtful.or(Some((row.line, cell)));
                }
                _ => {}
            }
        }
        let numbers = || {
            let cells =
                self.layout.body.iter().flat_map(|row| self.grid.cells(row).zip(&self.layout.numeric));
            cells.filter_map(|(cell, &numeric)| numeric.then_some(cell))
        };
        let Some((line, cell)) = doubtful.or_else(|| {
            // `1.234` is a thousand after all if the rest of the table has decimal commas.
            let (row, _, cell) = self.cells().find(|(_, _, cell)| readings(cell) == [true, true])?;
            numbers().any(|cell| readings(cell) == [false, true]).then_some((row.line, cell))
        }) else {
            return Ok(Decimal::Point);
        };
        let shown = [[true, false], [false, true]].map(|only| numbers().find(|cell| readings(cell) == only));
        if let [Some(other), None] | [None, Some(other)] = shown {
            notes.push(format!(
                "`{cell}` on line {line} was read with the decimal mark of `{other}` in another column"
            ));
            return Ok(if shown[0].is_some() { Decimal::Point } else { Decimal::Comma });
        }
        bail!(
            "line {line}: the mark in `{cell}` may be a decimal mark or may group thousands; name the decimal mark with {} or {}",
            self.selection.remedy("decimal", "point"),
            self.selection.remedy("decimal", "comma")
        )
    }

    fn into_array(self, mut notes: Vec<String>) -> Result<Array> {
        let decimal = self.decimal(&mut notes)?;
        let (body, selection) = (self.layout.body, self.selection);
        let mut shape = vec![body.len(), self.columns.len()];
        checked_len(&shape)?;
        let (mut values, mut filled) = (Vec::new(), 0);
        for (row, column, cell) in self.cells() {
            let place = || format!("line {}, column {}", row.line, self.layout.header.describe(column));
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

        notes.splice(..0, self.layout_notes());
        notes.extend((filled > 0).then(|| format!("missing cells filled: {filled}")));
        // Several columns may be an image, a matrix, or traces beside their times.
        let axes = match (self.columns.len(), selection.column.is_empty()) {
            (1, _) => "X".into(),
            (_, true) => UNNAMED_AXIS.to_string().repeat(2),
            (_, false) => "XC".into(),
        };
        shape.truncate(axes.len());
        Ok(Array { axes, notes, labels: self.labels(), ..Array::real(shape, values) })
    }

    /// What was passed over, and where the names came from.
    fn layout_notes(&self) -> Vec<String> {
        let Layout { body, preamble, header, numeric, .. } = &self.layout;
        let mut notes = Vec::new();
        if !preamble.is_empty() {
            notes.push(format!(
                "the numbers start at line {}, below a title, settings or a header",
                body[0].line
            ));
        }
        if !header.names.is_empty() {
            let columns = header.list(self.columns.iter().copied());
            notes.push(format!("line {} gives the names, and the columns read are {columns}", header.line));
            notes.extend(preamble.iter().filter(|row| row.line > header.line).map(|row| {
                let cells = excerpt(&self.grid.cells(row).collect::<Vec<_>>().join(" "));
                format!("line {} (`{cells}`) was taken for units or remarks, and not for data", row.line)
            }));
        }
        let comments =
            preamble.last().map_or(0, |above| self.grid.asides_between(above.line, body[0].line).len());
        let skipped = comments + body[body.len() - 1].line - body[0].line + 1 - body.len();
        notes.extend(
            (skipped > 0).then(|| format!("blank or comment lines skipped among the rows: {skipped}")),
        );
        // Such a row is more often a setting, a repeated header or a summary than a measurement.
        let has_word =
            |row: &&Row| numeric[0] && !self.columns.contains(&0) && is_text(self.grid.cell(row, 0));
        notes.extend(body.iter().find(has_word).map(|row| {
            format!(
                "line {} was read as data, although it starts with `{}`",
                row.line,
                excerpt(self.grid.cell(row, 0))
            )
        }));
        notes
    }

    /// The names and times that go with the result of a trace, if the user chose no column.
    fn labels(&self) -> Labels {
        let Layout { body, header, .. } = &self.layout;
        let timed = self.layout.is_timed();
        if !self.selection.column.is_empty() || self.columns.len() + usize::from(timed) != 2 {
            return Labels::default();
        }
        let columns = if timed { &[0, 1] } else { &self.columns[..] };
        let names: Vec<String> =
            columns.iter().filter_map(|&column| header.names.get(column).cloned()).collect();
        let times = body.iter().filter(|_| timed).map(|row| self.grid.cell(row, 0).into());
        Labels {
            names: if names.iter().any(|name| is_text(name)) { names } else { Vec::new() },
            axis: times.collect(),
        }
    }
}
