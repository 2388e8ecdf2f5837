//! What one cell of a table holds.

use crate::files::read::number::is_number;

pub const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];

/// Whether a cell stands for a value that is not there.
pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 8] = ["", "?", "na", "n/a", "n.a.", "n.d.", "null", "none"];
    SPREADSHEET_ERRORS.contains(&cell) || WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// The value of a true or false cell.
pub fn truth(cell: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|value| value as f64)
}

pub fn is_value(cell: &str) -> bool {
    is_number(cell) || truth(cell).is_some()
}

pub fn is_text(cell: &str) -> bool {
    !is_value(cell) && !is_missing(cell)
}

/// Whether a cell is a date or a time of day.
pub fn is_timestamp(cell: &str) -> bool {
    cell.starts_with(|letter: char| letter.is_ascii_digit())
        && cell.chars().all(|letter| letter.is_ascii_digit() || "-/:.,+ TZAPM".contains(letter))
        && (cell.contains(':') || cell.matches(['-', '/', '.']).count() == 2)
        && !is_number(cell)
}

/// Whether a cell is more likely a number, perhaps mistyped, than a name such as `Cell 1`.
pub fn resembles_number(cell: &str) -> bool {
    let wordless = cell.contains(char::is_numeric) && !cell.contains(char::is_alphabetic);
    is_number(cell)
        || wordless
        || cell.split_whitespace().next_back().is_some_and(|word| word.contains('.') && is_number(word))
}

/// Whether a cell reads like a unit of measurement: `mV`, `cm-1`, `counts/s`, or anything in brackets.
pub fn is_unit(cell: &str) -> bool {
    const SYMBOLS: &str = "s m g l L V A W J K N T Hz Pa eV Da mol M AU Abs OD rad bar Ohm ohm Ω S F C";
    const WORDS: &str = "- % ° °c å a.u. au arb. sec second min minute h hr hour deg degree count cts cps adu \
                         volt ppm db px pixel rfu cm-1 cm^-1 cm⁻¹";
    let is_symbol = |text: &str| SYMBOLS.split(' ').any(|symbol| symbol == text);
    let lower = cell.to_lowercase();
    cell.starts_with(['(', '['])
        || cell.contains('/') && cell.split('/').all(|part| part == "1" || is_unit(part) || part == "z")
        || is_symbol(cell)
        || cell.strip_prefix(['f', 'p', 'n', 'u', 'µ', 'μ', 'm', 'c', 'k', 'M', 'G']).is_some_and(is_symbol)
        || WORDS.split(' ').any(|word| word == lower || Some(word) == lower.strip_suffix('s'))
}
