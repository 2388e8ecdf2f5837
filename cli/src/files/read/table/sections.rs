//! Finds the tables of a file that holds several, and the one that is meant.

use std::ops::Range;

use anyhow::{Result, bail, ensure};

use super::cell::{is_text, is_value, resembles_number};
use super::grid::{Grid, Row};
use crate::files::read::number::{excerpt, parse_number};
use crate::files::{Decimal, Selection, listed};

/// Labelled rows under a header are a table of their own if they are this many and outnumber the next one's.
const MAX_SETTINGS: usize = 50;

/// One table, with whatever stands above it.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    /// Titles, settings and names.
    pub heading: &'a [Row],
    /// The rows from the first number on. The first few may yet turn out to be settings or names.
    pub rows: &'a [Row],
    /// The last line of the table above, or 0.
    pub above: usize,
}

/// The tables to read: one, unless the user asks for all. With them comes a note if there are others.
pub fn choose<'a>(grid: &'a Grid, selection: &Selection) -> Result<(Vec<Section<'a>>, Option<String>)> {
    let sections = find(grid);
    ensure!(!sections.is_empty(), "the file holds no rows of numbers");
    let count = sections.len();
    let lines = |section: &Section| {
        let first = section.heading.first().unwrap_or(&section.rows[0]);
        let opening = excerpt(&grid.cells(first).collect::<Vec<_>>().join(" "));
        format!("from line {} (`{opening}`)", first.line)
    };
    let tables =
        || listed(sections.iter().zip(1..).map(|(section, number)| format!("{number} {}", lines(section))));
    let has_the_names = |section: &Section| {
        let names = || section.heading.iter().flat_map(|row| grid.cells(row)).filter(|cell| is_text(cell));
        let whole = selection.column.join(",");
        let is_named = |wanted: &String| names().any(|name| name.eq_ignore_ascii_case(wanted.trim()));
        is_named(&whole) || selection.column.iter().any(is_named)
    };
    let index = match selection.variable.as_deref() {
        Some("all") => return Ok((sections, (count > 1).then(|| format!("{count} tables were joined")))),
        Some(wanted) => match wanted.parse::<usize>() {
            Ok(number) if (1..=count).contains(&number) => number - 1,
            _ => bail!(
                "there is no table `{wanted}`; the tables are {}, and a column is chosen with {}",
                tables(),
                selection.remedy("column", "NAME")
            ),
        },
        None if count == 1 => 0,
        // A name settles it only if the next table is set apart, and so is not the same one after a bad row.
        None => match (0..count).filter(|&index| has_the_names(&sections[index])).collect::<Vec<_>>()[..] {
            [index] if sections.get(index + 1).is_none_or(is_set_apart) => index,
            _ => bail!(
                "the file holds {count} tables: {}; choose one with {}, join them with {}, or mend the line \
                 that parts them",
                tables(),
                selection.remedy("variable", "1"),
                selection.remedy("variable", "all")
            ),
        },
    };
    let note =
        (count > 1).then(|| format!("table {} of {count} was read, {}", index + 1, lines(&sections[index])));
    Ok((vec![sections[index]], note))
}

fn is_set_apart(section: &Section) -> bool {
    section.heading.first().is_some_and(|row| row.after_gap)
}

fn find(grid: &Grid) -> Vec<Section<'_>> {
    let rows = &grid.rows[..];
    // Spectrometers close their data with a line such as `>>>>>End Spectral Data<<<<<`.
    let is_end = |row: &Row| {
        let mut words = grid.cells(row).flat_map(|cell| cell.split(|letter: char| !letter.is_alphabetic()));
        !row.has_value
            && words.find(|word| !word.is_empty()).is_some_and(|word| word.eq_ignore_ascii_case("end"))
    };
    let rows = &rows[..rows.len() - usize::from(rows.last().is_some_and(is_end))];

    let mut bodies: Vec<Range<usize>> = Vec::new();
    for run in runs(grid, rows).into_iter().rev() {
        let has_header =
            run.start > 0 && rows[run.start - 1].len > 1 && rows[run.start - 1].len == rows[run.start].len;
        let next = bodies.last().map(|next| &rows[next.clone()]);
        if !next.is_some_and(|next| are_settings(grid, &rows[run.clone()], has_header, next)) {
            // Words below the numbers of a table that is not the last open the next one.
            let last = rows[run.clone()].iter().rposition(|row| !grid.opens_with_word(row));
            let end = last.filter(|_| next.is_some()).map_or(run.end, |last| run.start + last + 1);
            bodies.extend(split_at_gaps(grid, rows, run.start..end).into_iter().rev());
        }
    }
    let mut start = 0_usize;
    let section = |body: Range<usize>| {
        let above = start.checked_sub(1).map_or(0, |last| rows[last].line);
        let heading = &rows[std::mem::replace(&mut start, body.end)..body.start];
        Section { heading, rows: &rows[body], above }
    };
    bodies.into_iter().rev().map(section).collect()
}

/// The runs of rows that start with a number and that no row of names interrupts.
fn runs(grid: &Grid, rows: &[Row]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut previous: Option<usize> = None;
    for (index, row) in rows.iter().enumerate().filter(|(_, row)| row.has_value) {
        let names = previous.and_then(|previous| {
            let names_a_number = |between: &Row| {
                grid.cells(between).enumerate().any(|(column, cell)| {
                    is_text(cell)
                        && !resembles_number(cell)
                        && [&rows[previous], row].iter().any(|near| is_value(grid.cell(near, column)))
                })
            };
            (previous + 1..index).find(|&between| names_a_number(&rows[between]))
        });
        if let (Some(names), Some(run)) = (names, runs.last_mut()) {
            run.end = names;
        }
        if names.is_some() || previous.is_none() {
            runs.push(index..rows.len());
        }
        previous = Some(index);
    }
    runs
}

/// Whether `rows` are an instrument's settings above the table `next`: each has text where that has numbers.
fn are_settings(grid: &Grid, rows: &[Row], has_header: bool, next: &[Row]) -> bool {
    let numeric = grid.numeric_columns(next);
    let is_setting = |row: &Row| {
        grid.stray_text(row, &numeric).is_some() && (!has_header || rows.len() == 1)
            || grid.opens_with_word(row) && !next.last().is_some_and(|last| grid.opens_with_word(last))
    };
    rows.iter().filter(|row| row.has_value).all(is_setting)
        && (!has_header || rows.len() < next.len().max(MAX_SETTINGS))
}

/// Cuts a run at the blank lines and comments that part tables, and not merely rows.
fn split_at_gaps(grid: &Grid, rows: &[Row], run: Range<usize>) -> Vec<Range<usize>> {
    let starts: Vec<usize> =
        run.clone().filter(|&index| index == run.start || rows[index].after_gap).collect();
    let ends = starts.iter().copied().skip(1).chain([run.end]);
    let blocks: Vec<Range<usize>> = starts.iter().zip(ends).map(|(&start, end)| start..end).collect();
    let is_table = |block: &Range<usize>| {
        rows[block.clone()].iter().any(|row| row.has_value && !grid.opens_with_word(row))
    };
    // The frames of a stack, or the scans of a map.
    let regular =
        blocks.len() > 2 && blocks.iter().all(|block| block.len() > 1 && block.len() == blocks[0].len());
    // The comment above a block, but for its digits: `# scan 1` and `# scan 2` are the same.
    let caption = |block: &Range<usize>| {
        let above = block.start.checked_sub(1).map_or(0, |above| rows[above].line);
        let comment = grid.asides_between(above, rows[block.start].line).last()?;
        Some(
            grid.cells(comment)
                .flat_map(str::chars)
                .filter(|letter| letter.is_alphabetic())
                .collect::<String>(),
        )
    };
    let first_caption = caption(&blocks[0]).filter(|caption| !caption.is_empty());
    let mut tables = vec![blocks[0].clone()];
    let mut holds_table = is_table(&blocks[0]);
    for pair in blocks.windows(2) {
        let (before, after) = (&rows[pair[0].clone()], &rows[pair[1].clone()]);
        let width = |block: &[Row]| block.iter().all(|row| row.len == block[0].len).then_some(block[0].len);
        let reshaped =
            before.len().min(after.len()) > 1 && width(before).zip(width(after)).is_some_and(|(a, b)| a != b);
        let parted = regular
            || reshaped
            || restarts(grid, before, after)
            || first_caption.is_some() && caption(&pair[1]) == first_caption;
        match tables.last_mut() {
            Some(table) if !(parted && holds_table && is_table(&pair[1])) => table.end = pair[1].end,
            _ => tables.push(pair[1].clone()),
        }
        holds_table = holds_table || is_table(&pair[1]);
    }
    tables
}

/// Whether the first column is an axis that runs one way in both blocks and goes back between them.
fn restarts(grid: &Grid, before: &[Row], after: &[Row]) -> bool {
    let place = |row: &Row| {
        let cell = Some(grid.cell(row, 0)).filter(|_| row.len > 1)?;
        parse_number(cell, Decimal::Point).or_else(|| parse_number(cell, Decimal::Comma))
    };
    let places = |block: &[Row]| block.iter().filter_map(place).collect::<Vec<f64>>();
    let (before, after) = (places(before), places(after));
    let ([first, .., last], [again, _, ..]) = (&before[..], &after[..]) else { return false };
    let runs_on = |places: &[f64]| places.windows(2).all(|pair| (pair[1] - pair[0]) * (last - first) > 0.0);
    // Two rows are in order by chance.
    runs_on(&before) && runs_on(&after) && !runs_on(&[*last, *again]) && (before.len() > 2 || again == first)
}
