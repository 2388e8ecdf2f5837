//! Splits text into rows of cells, finding the delimiter.

use crate::files::Decimal;
use crate::files::read::number::{is_number, parse_number};

/// Lines, spread over the file, that vote on the delimiter.
const SAMPLE: usize = 200;
pub const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];

/// The trimmed cells of every row that is neither blank nor a comment.
#[derive(Default)]
pub struct Grid {
    /// All cells end to end, and where each one ends.
    text: String,
    ends: Vec<usize>,
    pub rows: Vec<Row>,
    /// `None` if runs of spaces separate the cells.
    pub delimiter: Option<char>,
    /// The last comment above the first row, where `numpy.savetxt` puts the header.
    pub comment: Vec<String>,
}

/// Where a row's cells are. Empty ones at its end are not counted.
pub struct Row {
    pub line: usize,
    start: usize,
    pub len: usize,
}

impl Grid {
    /// Splits `text` from the line after the first `skip`.
    pub fn split(text: &str, skip: usize, decimal: Option<Decimal>) -> Self {
        let mut lines: Vec<(usize, &str)> = (1..).zip(text.lines()).skip(skip).collect();
        lines.retain(|(_, line)| !line.trim().is_empty());
        // Excel names the delimiter in a first line such as `sep=;`.
        let declared =
            lines.first().and_then(|(_, line)| line.trim_matches('"').strip_prefix("sep=")?.chars().next());
        let declared = declared.filter(char::is_ascii).inspect(|_| _ = lines.remove(0));
        let comment = lines.iter().map_while(|(_, line)| comment_text(line)).last();
        lines.retain(|(_, line)| comment_text(line).is_none());

        let mut grid =
            Self { delimiter: declared.or_else(|| find_delimiter(&lines, decimal)), ..Self::default() };
        grid.comment =
            comment.map_or(Vec::new(), |line| loose_cells(line, grid.delimiter).map(String::from).collect());
        for (number, line) in lines {
            match grid.delimiter {
                Some(delimiter) if line.contains('"') => {
                    grid.push(number, quoted_cells(line, delimiter).iter().map(String::as_str))
                }
                delimiter => grid.push(number, loose_cells(line, delimiter)),
            }
        }
        grid
    }

    fn push<'a>(&mut self, line: usize, cells: impl Iterator<Item = &'a str>) {
        let mut row = Row { line, start: self.ends.len(), len: 0 };
        for (index, cell) in cells.enumerate() {
            let cell = cell
                .trim_matches(|letter: char| letter.is_whitespace() || "\"\u{feff}\u{200b}".contains(letter));
            self.text.push_str(cell);
            self.ends.push(self.text.len());
            if !cell.is_empty() {
                row.len = index + 1;
            }
        }
        // A lone `""` is how a one-column file writes an empty cell.
        if row.len > 0 || self.delimiter.is_none() {
            self.rows.push(row);
        }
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
}

/// The text of a comment line. Spreadsheet errors such as `#N/A` are cells.
fn comment_text(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let text = ["#", "%", "//"].iter().find_map(|mark| line.strip_prefix(mark));
    text.filter(|_| !SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error)))
}

fn loose_cells(line: &str, delimiter: Option<char>) -> impl Iterator<Item = &str> {
    let cells =
        line.split(move |letter| delimiter.map_or(matches!(letter, ' ' | '\t'), |mark| letter == mark));
    cells.map(str::trim).filter(move |cell| delimiter.is_some() || !cell.is_empty())
}

fn quoted_cells(line: &str, delimiter: char) -> Vec<String> {
    let mut cells = vec![String::new()];
    let mut quoted = false;
    for letter in line.chars() {
        match (letter, cells.last_mut()) {
            ('"', _) => quoted = !quoted,
            (_, Some(cell)) if quoted || letter != delimiter => cell.push(letter),
            _ => cells.push(String::new()),
        }
    }
    cells
}

/// The delimiter that most lines with a digit use. A comma comes last, as it may be a decimal mark.
fn find_delimiter(lines: &[(usize, &str)], decimal: Option<Decimal>) -> Option<char> {
    let spread = lines.iter().step_by(lines.len().div_ceil(SAMPLE).max(1)).map(|(_, line)| *line);
    let sample: Vec<&str> =
        spread.filter(|line| line.contains(|letter: char| letter.is_ascii_digit())).collect();
    let outside_quotes = |line: &str, mark: char| line.split('"').step_by(2).any(|part| part.contains(mark));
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
