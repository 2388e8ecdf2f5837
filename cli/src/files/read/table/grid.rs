//! Splits text into rows of cells, finding the delimiter.
//!
//! The `csv` crate cannot split at runs of spaces, as `numpy.savetxt` and Fortran's aligned columns need.

use std::borrow::Cow;

use super::cell::{SPREADSHEET_ERRORS, is_missing, is_text, is_timestamp, is_value};
use crate::files::Decimal;
use crate::files::read::number::{is_number, parse_number};

/// Lines, spread over the file, that vote on the delimiter and on which columns are numeric.
pub const SAMPLE: usize = 200;
/// Lines over which one quoted cell may run.
const MAX_CELL_LINES: usize = 8;

/// The trimmed cells of every row that is not blank.
#[derive(Default)]
pub struct Grid {
    /// All cells end to end, and where each one ends.
    text: String,
    ends: Vec<usize>,
    pub rows: Vec<Row>,
    /// The comments, without their marks, and the lines that the user skipped. A header may be among them.
    pub asides: Vec<Row>,
    /// `None` if runs of spaces separate the cells.
    pub delimiter: Option<char>,
}

/// Where a row's cells are. Empty ones at its end are not counted.
pub struct Row {
    pub line: usize,
    start: usize,
    pub len: usize,
    /// Whether any cell is a number.
    pub has_value: bool,
    /// Whether blank lines or comments lie between this row and the one above.
    pub after_gap: bool,
}

impl Grid {
    /// Splits `text`, whose first `skip` lines hold no data.
    pub fn split(text: &str, skip: usize, decimal: Option<Decimal>) -> Self {
        let mut lines = records(text, skip).filter(|line| !line.text.trim().is_empty()).peekable();
        let mut asides: Vec<Line> =
            std::iter::from_fn(|| lines.next_if(|line| line.number <= skip)).collect();
        // Excel names the delimiter in a first line such as `sep=;`.
        let declared =
            lines.peek().and_then(|line| line.text.trim_matches('"').strip_prefix("sep=")?.chars().next());
        let declared = declared.filter(char::is_ascii).inspect(|_| _ = lines.next());
        let (comments, lines): (Vec<_>, Vec<_>) = lines.partition(|line| comment_text(line.text).is_some());
        asides.extend(comments);

        let mut grid =
            Self { delimiter: declared.or_else(|| find_delimiter(&lines, decimal)), ..Self::default() };
        for line in asides {
            let row = grid.store(line.number, comment_text(line.text).unwrap_or(line.text));
            grid.asides.push(row);
        }
        let mut next = 0;
        for line in lines {
            let row = Row { after_gap: line.number != next, ..grid.store(line.number, line.text) };
            // A lone `""` is how a one-column file writes an empty cell.
            if row.len > 0 || grid.delimiter.is_none() {
                grid.rows.push(row);
                next = line.number + 1 + line.text.matches('\n').count();
            }
        }
        grid
    }

    fn store(&mut self, line: usize, text: &str) -> Row {
        let mut row = Row { line, start: self.ends.len(), len: 0, has_value: false, after_gap: false };
        for (index, cell) in cells(text, self.delimiter).enumerate() {
            let cell = cell
                .trim_matches(|letter: char| letter.is_whitespace() || "\"\u{feff}\u{200b}".contains(letter));
            self.text.push_str(cell);
            self.ends.push(self.text.len());
            if !cell.is_empty() {
                row.len = index + 1;
                row.has_value = row.has_value || is_value(cell);
            }
        }
        row
    }

    /// A cell, which is empty past the row's end.
    pub fn cell(&self, row: &Row, column: usize) -> &str {
        if column >= row.len {
            return "";
        }
        let index = row.start + column;
        &self.text[index.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[index]]
    }

    pub fn cells<'a>(&'a self, row: &'a Row) -> impl Iterator<Item = &'a str> {
        (0..row.len).map(|column| self.cell(row, column))
    }

    /// The asides after line `above` and before line `below`.
    pub fn asides_between(&self, above: usize, below: usize) -> &[Row] {
        let after = &self.asides[self.asides.partition_point(|row| row.line <= above)..];
        &after[..after.partition_point(|row| row.line < below)]
    }

    /// Whether a row opens with a word, as a setting or a labelled measurement does.
    pub fn opens_with_word(&self, row: &Row) -> bool {
        self.cells(row).find(|cell| !cell.is_empty()).is_some_and(|cell| is_text(cell) && !is_timestamp(cell))
    }

    /// For each column, whether numbers are at least as common as text in the rows that have a number.
    pub fn numeric_columns(&self, rows: &[Row]) -> Vec<bool> {
        /// The later rows count for more, because an instrument's settings come first.
        const LATE_WEIGHT: isize = 3;
        let mut votes: Vec<isize> = Vec::new();
        let rows: Vec<&Row> = rows.iter().filter(|row| row.has_value).collect();
        for (index, row) in rows.iter().enumerate().rev().step_by(rows.len().div_ceil(SAMPLE).max(1)) {
            let weight = if index >= rows.len() / 2 { LATE_WEIGHT } else { 1 };
            votes.resize(votes.len().max(row.len), 0);
            for (vote, cell) in votes.iter_mut().zip(self.cells(row)).filter(|(_, cell)| !is_missing(cell)) {
                *vote += if is_value(cell) { weight } else { -weight };
            }
        }
        votes.into_iter().map(|vote| vote >= 0).collect()
    }

    /// The first column that has text in `row` although it is `numeric`.
    pub fn stray_text(&self, row: &Row, numeric: &[bool]) -> Option<usize> {
        (0..row.len).find(|&column| numeric.get(column) != Some(&false) && is_text(self.cell(row, column)))
    }
}

struct Line<'a> {
    number: usize,
    text: &'a str,
}

/// The lines of `text`. Below the first `skip`, those that a quoted cell joins count as one.
fn records(mut text: &str, skip: usize) -> impl Iterator<Item = Line<'_>> {
    let is_edge = |letter: Option<char>| letter.is_none_or(|letter| ",;\t|".contains(letter));
    let odd_quotes = |line: &str| line.contains('"') && line.matches('"').count() % 2 == 1;
    let mut next = 1;
    std::iter::from_fn(move || {
        let mut lines = text.split_terminator('\n');
        let first = lines.next()?;
        let (number, mut end) = (next, first.len());
        let opens = odd_quotes(first)
            && first.rsplit_once('"').is_some_and(|(before, _)| is_edge(before.chars().next_back()));
        if opens && number > skip && comment_text(first).is_none() {
            let mut reach = end;
            let closing = lines
                .take(MAX_CELL_LINES)
                .inspect(|line| reach += 1 + line.len())
                .find(|line| line.contains('"'));
            if closing
                .and_then(|line| line.split_once('"'))
                .is_some_and(|(_, after)| is_edge(after.chars().next()))
            {
                next += text[..reach].matches('\n').count();
                end = reach;
            }
        }
        let line = Line { number, text: &text[..end] };
        (text, next) = (text.get(end + 1..).unwrap_or(""), next + 1);
        Some(line)
    })
}

/// The text of a comment line. Spreadsheet errors such as `#N/A` are cells.
fn comment_text(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let text = ["#", "%", "//"].iter().find_map(|mark| line.strip_prefix(mark));
    text.filter(|_| !SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error)))
}

/// The cells of a line. A quote protects delimiters only if it opens a cell, so that `5" disc` is plain text.
fn cells(line: &str, delimiter: Option<char>) -> impl Iterator<Item = Cow<'_, str>> {
    let separates = move |letter: char| delimiter.map_or(matches!(letter, ' ' | '\t'), |mark| letter == mark);
    let mut rest = Some(line);
    std::iter::from_fn(move || {
        let text =
            rest?.trim_start_matches(|letter: char| letter.is_whitespace() && Some(letter) != delimiter);
        if text.is_empty() && delimiter.is_none() {
            return None;
        }
        // Where spaces separate the cells, only quotes around words are taken to join them.
        let protected = text.strip_prefix('"').is_some_and(|inner| {
            inner.contains('"') && (delimiter.is_some() || inner.starts_with(char::is_alphabetic))
        });
        let mut quoted = false;
        let end = text.find(|letter| {
            quoted ^= protected && letter == '"';
            !quoted && separates(letter)
        });
        rest = end.map(|end| &text[end + 1..]);
        let cell = &text[..end.unwrap_or(text.len())];
        Some(if protected { cell.replace('"', "").replace('\n', " ").into() } else { cell.into() })
    })
}

/// The delimiter of the lines that hold only numbers, or else of all that hold a digit. An instrument may
/// write more lines of settings than of data, and in another way.
fn find_delimiter(lines: &[Line], decimal: Option<Decimal>) -> Option<char> {
    let spread = lines.iter().step_by(lines.len().div_ceil(SAMPLE).max(1)).map(|line| line.text);
    let sample: Vec<&str> =
        spread.filter(|line| line.contains(|letter: char| letter.is_ascii_digit())).collect();
    let is_wordless =
        |line: &&str| !line.contains(|letter: char| letter.is_alphabetic() && !"eE".contains(letter));
    let wordless: Vec<&str> = sample.iter().copied().filter(is_wordless).collect();
    let telling = wordless.len() > 1 && !wordless.iter().all(|line| is_number(line.trim()));
    telling.then(|| vote(&wordless, decimal)).flatten().or_else(|| vote(&sample, decimal))
}

/// The delimiter that most of the lines use. A comma comes last, as it may be a decimal mark.
fn vote(sample: &[&str], decimal: Option<Decimal>) -> Option<char> {
    // A quote without a partner is an inch mark.
    let outside_quotes = |line: &str, mark: char| {
        let step = if line.matches('"').count() % 2 == 1 { 1 } else { 2 };
        line.split('"').step_by(step).any(|part| part.contains(mark))
    };
    let most_use =
        |mark: char| 2 * sample.iter().filter(|line| outside_quotes(line, mark)).count() > sample.len();
    // Tabs that only align or pad other delimiters' cells are white space.
    let tab_separates = |line: &&&str| {
        line.split('\t').any(|cell| is_number(cell.trim().trim_matches('"'))) && !line.contains(",\t")
    };
    if let Some(mark) = [';', '|'].into_iter().find(|&mark| most_use(mark)) {
        return Some(mark);
    }
    if most_use('\t') && 2 * sample.iter().filter(tab_separates).count() > sample.len() {
        return Some('\t');
    }
    // As in `1,5 2,25`: spaces separate numbers that have decimal commas.
    let spaced = |line: &&&str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let is_decimal = |word: &&str| {
            !word.ends_with(',') && !word.starts_with(',') && parse_number(word, Decimal::Comma).is_some()
        };
        words.len() > 1 && words.iter().all(is_decimal)
    };
    let comma_is_decimal = match decimal {
        Some(Decimal::Comma) => !sample.iter().any(|line| line.contains("\",") || line.contains(",\"")),
        Some(Decimal::Point) => false,
        None => 2 * sample.iter().filter(spaced).count() > sample.len(),
    };
    (most_use(',') && !comma_is_decimal).then_some(',')
}
