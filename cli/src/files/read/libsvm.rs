//! LIBSVM text: a target, then `index:value` for each feature that is not zero.

use anyhow::{Context, Result, ensure};

use super::number::{excerpt, plain_number};
use crate::files::{Array, Selection};

/// Rows looked at to recognise the format.
const SAMPLE: usize = 100;

/// The numbered lines that hold a row, without their comments.
fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or("").trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// Whether a row opens with a number and an `index:value` pair. A table with a column of clock times
/// can look the same, and is told apart by asking for its columns.
pub fn recognises(text: &str, selection: &Selection) -> bool {
    let is_row = |line: &str| {
        let mut words = line.split_whitespace().filter(|word| !word.starts_with("qid:"));
        words.next().is_some_and(|target| plain_number(target).is_ok())
            && words.next().is_some_and(|word| feature(word).is_ok())
    };
    selection.table_option().is_none() && rows(text).take(SAMPLE).any(|(_, line)| is_row(line))
}

/// Reads the features as a sparse matrix, or the variable `targets` as a vector.
pub fn read(text: &str, selection: &Selection) -> Result<Array> {
    let (mut targets, mut entries) = (Vec::new(), Vec::new());
    for (number, line) in rows(text) {
        let (target, features) = row(line).with_context(|| format!("line {number}"))?;
        entries.extend(features.into_iter().map(|(index, value)| (targets.len(), index, value.into())));
        targets.push(target);
    }
    let names = ["features", "targets"].map(String::from);
    if selection.variable.is_some() && selection.choose_variable(&names)? == 1 {
        return Ok(Array::real(vec![targets.len()], targets));
    }
    // Indices start at 1 unless a 0 occurs, as in scikit-learn.
    if entries.iter().all(|entry| entry.1 > 0) {
        entries.iter_mut().for_each(|entry| entry.1 -= 1);
    }
    let columns = entries.iter().map(|entry| entry.1.saturating_add(1)).max().unwrap_or(0);
    let mut features = Array::sparse([targets.len(), columns], entries, false)?;
    if selection.variable.is_none() {
        features.notes.push(format!(
            "these are the features; {} reads the targets",
            selection.remedy("variable", "targets")
        ));
    }
    Ok(features)
}

fn row(line: &str) -> Result<(f64, Vec<(usize, f64)>)> {
    let mut words = line.split_whitespace().filter(|word| !word.starts_with("qid:"));
    let target = plain_number(words.next().unwrap_or(""))?;
    let mut features = words.map(feature).collect::<Result<Vec<_>>>()?;
    features.sort_by_key(|feature| feature.0);
    ensure!(features.windows(2).all(|pair| pair[0].0 != pair[1].0), "a feature's index occurs twice");
    Ok((target, features))
}

fn feature(word: &str) -> Result<(usize, f64)> {
    let pair = word.split_once(':').and_then(|(index, value)| Some((index.parse().ok()?, value)));
    let (index, value) = pair.with_context(|| format!("`{}` is not index:value", excerpt(word)))?;
    Ok((index, plain_number(value)?))
}
