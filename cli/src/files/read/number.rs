//! Numbers as people and spreadsheets write them.

use anyhow::{Context, Result};

use crate::files::Decimal;

/// Marks between thousands that can never be a decimal mark.
const SPACERS: [char; 6] = [' ', '\'', '’', '\u{a0}', '\u{202f}', '\u{2009}'];

/// Reads `cell` with the given decimal mark. Thousands may be grouped, strictly in threes.
pub fn parse_number(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, grouping) = match decimal {
        Decimal::Point => ('.', ','),
        Decimal::Comma => (',', '.'),
    };
    if let Ok(value) = cell.parse()
        && !cell.contains(grouping)
    {
        return Some(value);
    }
    // Fortran writes its exponent with a D.
    let cell = cell.replace(['−', '–'], "-").replace(['D', 'd'], "e");
    let unsigned = cell.strip_prefix(['-', '+']).unwrap_or(&cell);
    let sign = &cell[..cell.len() - unsigned.len()];
    let (whole, fraction) = unsigned.split_once(mark).map_or((unsigned, None), |(a, b)| (a, Some(b)));
    let groups: Vec<&str> = whole.split(|letter| letter == grouping || SPACERS.contains(&letter)).collect();
    if let [first, rest @ ..] = groups.as_slice()
        && !rest.is_empty()
    {
        let digits = groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
        let leading = (1..=3).contains(&first.len()) && !first.starts_with('0');
        if !(digits && leading && rest.iter().all(|group| group.len() == 3)) {
            return None;
        }
    }
    let point = if fraction.is_some() { "." } else { "" };
    format!("{sign}{}{point}{}", groups.concat(), fraction.unwrap_or("")).parse().ok()
}

/// Whether `cell` is a number under either decimal mark.
pub fn is_number(cell: &str) -> bool {
    parse_number(cell, Decimal::Point).or_else(|| parse_number(cell, Decimal::Comma)).is_some()
}

/// Reads a number of a format whose decimal mark is the point and which groups no thousands.
pub fn plain_number(word: &str) -> Result<f64> {
    let value = parse_number(word, Decimal::Point).filter(|_| !word.contains(','));
    value.with_context(|| format!("`{}` is not a number with a decimal point", excerpt(word)))
}

/// The start of `text`, short enough for a message.
pub fn excerpt(text: &str) -> String {
    const LENGTH: usize = 40;
    let ellipsis = text.chars().nth(LENGTH).map(|_| '…');
    text.chars().take(LENGTH).chain(ellipsis).collect()
}
