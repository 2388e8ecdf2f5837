//! Finds a file's format from its content and reads it.

mod binary;
mod fits;
mod folder;
mod foreign;
mod guard;
mod hdf5;
mod jpeg;
mod libsvm;
mod mat;
mod matrix_market;
mod npy;
mod number;
mod png;
mod sink;
mod source;
mod table;
mod tiff;
mod wav;

use std::io::{Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;

pub use self::binary::Stored;
use self::guard::guarded;
use self::source::{Source, check_length};
use super::{Array, Selection, decode_text};
use crate::limits::MAX_FILE_BYTES;

/// The bytes at a file's start that tell its format.
const HEAD: usize = 4096;
/// The formats whose files may hold several arrays.
const CONTAINERS: [&str; 7] = ["npz", "mat", "hdf5", "fits", "tiff", "libsvm", "text"];

/// Reads the array that `selection` picks from the file or the folder of slices at `path`.
pub fn read_array(path: &Path, selection: &Selection) -> Result<Array> {
    let read = || {
        foreign::check_path(path)?;
        let array = if path.is_dir() { folder::read(path, selection) } else { read_file(path, selection) };
        selected(array?, selection)
    };
    read().with_context(|| path.display().to_string())
}

/// The content of a file or pipe of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut source = Source::open(path, limit)?;
    check_length(source.len as u64, limit)?;
    source.all()
}

/// Reads an array from the content of a file.
#[cfg(test)]
pub fn parse_array(bytes: &[u8], selection: &Selection) -> Result<Array> {
    selected(read_source(Source::drain(bytes, MAX_FILE_BYTES)?, Path::new(""), selection)?, selection)
}

fn read_file(path: &Path, selection: &Selection) -> Result<Array> {
    read_source(Source::open(path, MAX_FILE_BYTES)?, path, selection)
}

fn read_source(mut source: Source, path: &Path, selection: &Selection) -> Result<Array> {
    let length = source.len;
    let head = &source.bytes_at(0, length.min(HEAD))?[..];
    source.rewind()?;
    let is_tiff = matches!(head, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]);
    if selection.spill.is_none() || !(is_tiff || head.starts_with(npy::MAGIC)) {
        check_length(length as u64, MAX_FILE_BYTES)?;
    }
    let (format, array) = match head {
        [] => bail!("the file is empty"),
        _ if head.starts_with(npy::MAGIC) => ("npy", npy::read_file(source, path, selection)),
        _ if head.starts_with(fits::MAGIC) => ("fits", guarded("FITS", || fits::read(source, selection))),
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => ("npz", npy::read_archive(source, selection)),
        _ if is_tiff => {
            // The preamble of a DICOM file may be a TIFF header, which need not lead to an image.
            let read = tiff::read(source, selection);
            ("tiff", read.or_else(|error| foreign::check_binary(head, Path::new("")).and(Err(error))))
        }
        [0x89, b'P', b'N', b'G', ..] => ("png", png::read(source)),
        [0xFF, 0xD8, 0xFF, ..] => ("jpeg", guarded("JPEG", || jpeg::read(source))),
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'A', b'V', b'E', ..] => ("wav", wav::read(source)),
        [b'R', b'I', b'F', b'X', ..] | [b'R', b'F', b'6', b'4', ..] if head.get(8..12) == Some(b"WAVE") => {
            bail!("RF64 and big-endian WAV are not read; export an ordinary WAV")
        }
        [0x1F, 0x8B, ..] => return read_source(unpacked_fits(source)?, Path::new(""), selection),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] | [0xFD, b'7', b'z', b'X', b'Z', ..] => {
            bail!("the file is compressed with bzip2 or xz; unpack it first")
        }
        _ if hdf5::recognises(head) => {
            let matlab = head.starts_with(b"MATLAB");
            (
                if matlab { "mat" } else { "hdf5" },
                guarded("HDF5", || hdf5::read(source, path, matlab, selection)),
            )
        }
        _ if mat::recognises(head) => ("mat", mat::read(source, head, selection)),
        _ => {
            if decode_text(head).is_err() {
                foreign::check_binary(head, path)?;
            }
            let text = decode_text(&source.all()?)?;
            foreign::check_text(&text)?;
            parse_text(&text, selection)
        }
    };
    Ok(Array { format, ..array? })
}

/// The content of a gzipped FITS file, as archives serve them. Any other content is refused.
fn unpacked_fits(source: Source) -> Result<Source> {
    let (mut decoder, mut head) = (MultiGzDecoder::new(source), Vec::new());
    let read = decoder.by_ref().take(HEAD as u64).read_to_end(&mut head);
    foreign::check_binary(&head, Path::new(""))?;
    ensure!(
        read.is_ok() && head.starts_with(fits::MAGIC),
        "the file is compressed with gzip; unpack it first"
    );
    Source::drain(head.as_slice().chain(decoder), MAX_FILE_BYTES)
}

/// Applies the options that no reader takes, and refuses those that are not for this format.
fn selected(mut array: Array, selection: &Selection) -> Result<Array> {
    let format = array.format;
    if selection.variable.is_some() && !CONTAINERS.contains(&format) {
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
