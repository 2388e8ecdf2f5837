//! Reports go to standard output; notes, warnings and errors to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use serde_json::Value;

static BAR: OnceLock<ProgressBar> = OnceLock::new();
/// The file that remarks are about, as their prefix.
static SUBJECT: Mutex<String> = Mutex::new(String::new());

/// No holder of a lock leaves its value half changed.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on remarks go above this bar.
pub fn keep_clear_of(bar: &ProgressBar) {
    BAR.get_or_init(|| bar.clone());
}

/// From now on remarks name this file.
pub fn speak_of(file: Option<&Path>) {
    *locked(&SUBJECT) = file.map(|file| format!("{}: ", file.display())).unwrap_or_default();
}

/// Writes `kind: message` to standard error. A closed stream must not end a solve.
pub fn say(kind: &str, message: impl Display) {
    let (subject, message) = (locked(&SUBJECT).clone(), message.to_string());
    let line = subject.clone() + message.strip_prefix(&subject).unwrap_or(&message);
    let write = || _ = writeln!(std::io::stderr(), "{kind}: {}", printable(&line.replace('\n', " ")));
    BAR.get().map_or_else(write, |bar| bar.suspend(write));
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
    print(text.as_bytes())
}

/// Writes to standard output, whose reader may have gone.
pub fn print(bytes: &[u8]) -> Result<()> {
    match std::io::stdout().write_all(bytes) {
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
