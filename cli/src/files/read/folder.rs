//! A folder of slices: one file for each, stacked in the natural order of their names.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::read_file;
use super::sink::Sink;
use crate::files::{Array, Selection, UNNAMED_AXIS, listed};

const EXTENSIONS: [&str; 12] =
    ["tif", "tiff", "png", "jpg", "jpeg", "fits", "fit", "fts", "fz", "npy", "dcm", "ima"];

/// A file's name as words and the numbers between them, so that `z9` sorts before `z10`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Name {
    words: Vec<String>,
    numbers: Vec<u128>,
    text: String,
}

impl Name {
    fn new(text: String) -> Self {
        let is_digit = |letter: char| letter.is_ascii_digit();
        let mut words: Vec<String> =
            text.split(is_digit).filter(|word| !word.is_empty()).map(str::to_lowercase).collect();
        words.splice(..0, text.starts_with(is_digit).then(String::new));
        let digits = text.split(|letter| !is_digit(letter)).filter(|digits| !digits.is_empty());
        Self { words, numbers: digits.map(|digits| digits.parse().unwrap_or(u128::MAX)).collect(), text }
    }

    /// The axis that the word before a number stands for, as in `z007` or `slice_7`.
    fn axis(&self, field: usize) -> char {
        let word = self.words[field].trim_end_matches(['_', '-', ' ', '.']);
        match word.rsplit(|letter: char| !letter.is_alphabetic()).next().unwrap_or("") {
            "z" | "slice" => 'Z',
            "t" | "time" | "frame" => 'T',
            "c" | "ch" | "channel" => 'C',
            _ => UNNAMED_AXIS,
        }
    }
}

pub fn read(folder: &Path, selection: &Selection) -> Result<Array> {
    let (names, mut notes) = slices(folder, selection)?;
    let whole = Selection { spill: None, ..selection.clone() };
    let slice = |name: &Name| read_file(&folder.join(&name.text), &whole).with_context(|| name.text.clone());
    let mut stack = slice(&names[0])?.into_dense()?;
    let (slice_shape, mut axes) = (stack.shape.clone(), String::new());
    let outer = outer_axes(&names, &mut notes);
    for &(letter, _) in &outer {
        axes.push(if axes.contains(letter) || stack.axes.contains(letter) { UNNAMED_AXIS } else { letter });
    }
    stack.axes.insert_str(0, &axes);
    stack.shape.splice(..0, outer.iter().map(|axis| axis.1));
    let reals: Vec<usize> = stack.shape.iter().copied().chain(stack.complex.then_some(2)).collect();
    let mut sink = Sink::new(selection.spill.as_ref().filter(|_| !stack.complex), &reals, stack.dtype)?;
    sink.put(0, &stack.values)?;
    for (place, name) in names.iter().enumerate().skip(1) {
        let next = slice(name)?.into_dense()?;
        ensure!(
            (&next.shape, next.dtype) == (&slice_shape, stack.dtype),
            "{} is {} of shape {:?}, and {} is {} of shape {slice_shape:?}; keep one stack in the folder",
            name.text,
            next.dtype,
            next.shape,
            names[0].text,
            stack.dtype
        );
        sink.put(place * next.values.len(), &next.values)?;
    }
    notes.push(format!(
        "{} files were stacked, from {} to {}",
        names.len(),
        names[0].text,
        names[names.len() - 1].text
    ));
    stack.notes.extend(notes);
    Ok(sink.fill(stack))
}

/// The folder's slices in order, and a note on the files that are none.
fn slices(folder: &Path, selection: &Selection) -> Result<(Vec<Name>, Vec<String>)> {
    let mut files = Vec::new();
    for entry in folder.read_dir().context("cannot open the folder")? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        files.extend((!name.starts_with('.') && entry.path().is_file()).then(|| Name::new(name)));
    }
    files.sort();
    let is_slice = |name: &Name| {
        name.text
            .rsplit_once('.')
            .is_some_and(|(_, extension)| EXTENSIONS.contains(&&*extension.to_lowercase()))
    };
    let (names, others): (Vec<Name>, Vec<Name>) = files.into_iter().partition(is_slice);
    if names.is_empty() {
        // DICOM's slices often have no extension, and their refusal says more than the one below.
        if let Some(first) = others.first() {
            read_file(&folder.join(&first.text), selection)
                .with_context(|| format!("the folder holds no slices, only files such as {}", first.text))?;
        }
        bail!("the folder holds no TIFF, PNG, JPEG, FITS or .npy slices; name a file in it");
    }
    let series: Vec<&[Name]> =
        names.chunk_by(|a, b| a.words == b.words && a.numbers.len() == b.numbers.len()).collect();
    ensure!(
        series.len() == 1
            || series.len() == names.len() && names.iter().all(|name| name.text.len() == names[0].text.len()),
        "the folder holds several series ({}); keep one in a folder of its own, or name a file",
        listed(series.iter().map(|series| series[0].text.clone()))
    );
    let note = format!(
        "files that are no slices were left out: {}",
        listed(others.iter().map(|name| name.text.clone()))
    );
    Ok((names, Vec::from_iter((!others.is_empty()).then_some(note))))
}

/// An axis for each number that varies in the names, if they run over a whole grid. Else there is one axis.
fn outer_axes(names: &[Name], notes: &mut Vec<String>) -> Vec<(char, usize)> {
    let mut axes = Vec::new();
    for field in 0..names[0].numbers.len() {
        let numbers: BTreeSet<u128> =
            names.iter().filter_map(|name| name.numbers.get(field).copied()).collect();
        let numbers = Vec::from_iter(numbers);
        if numbers.len() > 1 {
            axes.push((names[0].axis(field), numbers.len()));
        }
        let step = numbers.windows(2).map(|pair| pair[1] - pair[0]).min();
        if let Some(pair) = numbers.windows(2).find(|pair| Some(pair[1] - pair[0]) != step) {
            notes.push(format!(
                "the numbers in the names jump from {} to {}, so a file may be missing",
                pair[0], pair[1]
            ));
        }
    }
    let cells = axes.iter().try_fold(1_usize, |cells, axis| cells.checked_mul(axis.1));
    if cells == Some(names.len()) && !axes.is_empty() { axes } else { vec![(UNNAMED_AXIS, names.len())] }
}
