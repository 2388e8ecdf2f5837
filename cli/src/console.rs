//! Reports go to standard output; notes, warnings and errors to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use anyhow::{Context, Result};
use serde_json::Value;

/// Writes `kind: message` to standard error. A closed stream must not end a solve.
pub fn say(kind: &str, message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{kind}: {}", printable(&message.to_string().replace('\n', " ")));
}

/// `text` with JSON's escapes for whatever a terminal would obey, since a file may have supplied it.
fn printable(text: &str) -> String {
    let reorders = |letter| matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let show = |letter: char| {
        if letter.is_control() || reorders(letter) {
            format!("\\u{:04x}", u32::from(letter))
        } else {
            letter.into()
        }
    };
    text.chars().map(show).collect()
}

/// Prints a report's fields as one JSON object, or as aligned lines for reading.
pub fn print_report(report: &Value, json: bool) -> Result<()> {
    let text = if json { printable(&report.to_string()) + "\n" } else { lines(report) };
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot print the report"),
    }
}

fn lines(report: &Value) -> String {
    let fields = report.as_object().into_iter().flatten();
    let shown: Vec<_> =
        fields.map(|(key, value)| (key, cell(value))).filter(|(_, text)| !text.is_empty()).collect();
    let width = shown.iter().map(|(key, _)| key.len()).max().unwrap_or(0);
    let indent = format!("\n{:width$}  ", "");
    shown.iter().map(|(key, text)| format!("{key:width$}  {}\n", text.replace('\n', &indent))).collect()
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        Value::Number(number) if number.is_f64() => short(number.as_f64().unwrap_or(f64::NAN), 10),
        Value::Array(items) => {
            let separator = if items.iter().any(Value::is_object) { "\n" } else { ", " };
            items.iter().map(cell).collect::<Vec<_>>().join(separator)
        }
        Value::Object(fields) => {
            let shown = fields.iter().filter(|(_, value)| !value.is_null());
            shown.map(|(key, value)| format!("{key} {}", cell(value))).collect::<Vec<_>>().join("  ")
        }
        other => other.to_string(),
    }
}

/// `value` rounded to a number of significant digits, with an exponent only where that is shorter.
pub fn short(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    let plain = rounded == 0.0 || (1e-3..10_f64.powi(digits.max(6) as i32)).contains(&rounded.abs());
    if plain { rounded.to_string() } else { format!("{rounded:e}") }
}
