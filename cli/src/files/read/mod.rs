//! Finds a file's format from its content and reads it.

mod binary;
mod libsvm;
mod mat;
mod matrix_market;
mod npy;
mod number;
mod png;
mod table;
mod tiff;
mod wav;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::pages::reserve;
use super::{Array, Selection, decode_text};
use crate::limits::MAX_FILE_BYTES;

const UNREADABLE: &str = "cannot read the file";

/// Reads the array that `selection` picks from the file at `path`.
pub fn read_array(path: &Path, selection: &Selection) -> Result<Array> {
    let read = || {
        let (mut file, length) = open(path, MAX_FILE_BYTES)?;
        let mut start = Vec::new();
        file.by_ref().take(npy::MAGIC.len() as u64).read_to_end(&mut start).context(UNREADABLE)?;
        let source = start.as_slice().chain(file);
        // The usual format of large arrays needs no copy of the file. A pipe has no length.
        if start == npy::MAGIC && length > 0 {
            return selected("npy", npy::read(source, length as usize)?, selection);
        }
        parse_array(&read_all(source, length, MAX_FILE_BYTES)?, selection)
    };
    read().with_context(|| path.display().to_string())
}

/// The content of a file or pipe of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let (file, length) = open(path, limit)?;
    read_all(file, length, limit)
}

/// A file and its length, which is 0 for a pipe.
fn open(path: &Path, limit: u64) -> Result<(File, u64)> {
    ensure!(!path.is_dir(), "this is a folder; name a file in it");
    let file = File::open(path).context("cannot open the file")?;
    let metadata = file.metadata()?;
    let length = if metadata.is_file() { metadata.len() } else { 0 };
    check_length(length, limit)?;
    Ok((file, length))
}

fn read_all(source: impl Read, expected: u64, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reserve(&mut bytes, expected as usize);
    source.take(limit + 1).read_to_end(&mut bytes).context(UNREADABLE)?;
    check_length(bytes.len() as u64, limit)?;
    Ok(bytes)
}

fn check_length(length: u64, limit: u64) -> Result<()> {
    ensure!(length <= limit, "the file is over the limit of {} MiB", limit >> 20);
    Ok(())
}

/// Reads an array from the content of a file.
pub fn parse_array(bytes: &[u8], selection: &Selection) -> Result<Array> {
    let (format, array) = match bytes {
        [] => bail!("the file is empty"),
        _ if bytes.starts_with(npy::MAGIC) => ("npy", npy::read(bytes, bytes.len())),
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => ("npz", npy::read_archive(bytes, selection)),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => ("tiff", tiff::read(bytes)),
        [0x89, b'P', b'N', b'G', ..] => ("png", png::read(bytes)),
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'A', b'V', b'E', ..] => ("wav", wav::read(bytes)),
        [b'R', b'I', b'F', b'X', ..] | [b'R', b'F', b'6', b'4', ..] if bytes.get(8..12) == Some(b"WAVE") => {
            bail!("RF64 and big-endian WAV are not read; export an ordinary WAV")
        }
        [0xFF, 0xD8, 0xFF, ..] => bail!("JPEG is not read; export the original as TIFF or PNG"),
        [0x1F, 0x8B, ..] | [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] | [0xFD, b'7', b'z', b'X', b'Z', ..] => {
            bail!("the file is compressed with gzip, bzip2 or xz; unpack it first")
        }
        [0x89, b'H', b'D', b'F', ..] => bail!("HDF5 is not read; save the array as .npy or TIFF"),
        _ if mat::recognises(bytes) => ("mat", mat::read(bytes, selection)),
        _ => parse_text(&decode_text(bytes)?, selection),
    };
    selected(format, array?, selection)
}

/// Applies the options that no reader takes, and refuses those that are not for this format.
fn selected(format: &'static str, array: Array, selection: &Selection) -> Result<Array> {
    let mut array = Array { format, ..array };
    if selection.variable.is_some() && !matches!(format, "npz" | "mat" | "libsvm") {
        bail!("a variable was named, and a {format} file has none; leave that option out");
    }
    if let Some(option) = selection.table_option().filter(|_| format != "text") {
        bail!("`{option}` is for text tables, and this is a {format} file; leave that option out");
    }
    if let Some(axes) = selection.named_axes(&array.shape)? {
        array.axes = axes;
    }
    Ok(array)
}

fn parse_text(text: &str, selection: &Selection) -> (&'static str, Result<Array>) {
    if matrix_market::recognises(text) {
        ("matrix market", matrix_market::read(text))
    } else if libsvm::recognises(text, selection) {
        ("libsvm", libsvm::read(text, selection))
    } else {
        ("text", table::read(text, selection))
    }
}
