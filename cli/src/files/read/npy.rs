//! NumPy's .npy, and .npz archives of them.
//!
//! The `npyz` crate has no type for what `numpy.save` writes of a `longdouble` array.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::binary::{Stored, complex_name};
use super::foreign::{ZARR, ZARR_FILES};
use super::source::Source;
use crate::files::{Array, Disk, Selection, Spill};
use crate::limits::{MAX_EXPANSION, check_claim, checked_len};

pub const MAGIC: &[u8; 6] = b"\x93NUMPY";
/// NumPy itself refuses headers over 10,000 bytes.
const MAX_HEADER: usize = 1 << 16;
const DAMAGED: &str = "the .npy header is cut short or damaged; save the array again with numpy.save";

struct Header {
    stored: Stored,
    complex: bool,
    shape: Vec<usize>,
    is_column_major: bool,
    /// The bytes of its text.
    len: usize,
}

impl Header {
    fn read(source: &mut impl Read) -> Result<Self> {
        let header = read_header(source).context(DAMAGED)?;
        let (stored, complex) = number_type(field(&header, "descr").context(DAMAGED)?)?;
        let shape = field(&header, "shape").and_then(shape).context(DAMAGED)?;
        let order = field(&header, "fortran_order").context(DAMAGED)?;
        ensure!(order.starts_with("True") || order.starts_with("False"), DAMAGED);
        Ok(Self { stored, complex, shape, is_column_major: order.starts_with("True"), len: header.len() })
    }
}

/// Reads the .npy file at `path`, or leaves its values there if `selection` says so.
pub fn read_file(mut source: Source, path: &Path, selection: &Selection) -> Result<Array> {
    let (header, length) = (Header::read(&mut source)?, source.len);
    let spill = selection.spill.as_ref().filter(|_| !header.complex && path.is_file());
    let (count, Some(_)) = Spill::judge(spill, &header.shape)? else {
        return read_values(source, header, length);
    };
    let (Header { stored, shape, is_column_major, .. }, start) = (header, source.stream_position()?);
    check_claim(count * stored.size, length - start as usize)?;
    let order = (0..shape.len()).map(|axis| if is_column_major { shape.len() - 1 - axis } else { axis });
    let on_disk = Some(Disk::new(File::open(path)?, start, stored, &shape, order).into());
    Ok(Array { dtype: stored.name, on_disk, ..Array::real(shape, Vec::new()) })
}

/// Reads what follows the header in a stream of at most `length` bytes.
fn read_values(mut source: impl Read, header: Header, length: usize) -> Result<Array> {
    let Header { stored, complex, shape, is_column_major, .. } = header;
    let count = checked_len(&shape)? * (1 + usize::from(complex));
    check_claim(count * stored.size, length.saturating_sub(header.len))?;
    let mut values = Vec::new();
    stored.read(&mut source, count, &mut values)?;
    let mut notes = Vec::from_iter(stored.rounding_note(&values));
    // Reaching the end also makes an archive check its checksum.
    if source.read(&mut [0]).context("the data is damaged; copy or save it again")? > 0 {
        notes.push("the file goes on after its first array, and only that one was read".into());
    }
    let dtype = if complex { complex_name(stored.name) } else { stored.name };
    let array = Array { complex, dtype, notes, ..Array::real(shape, values) };
    Ok(if is_column_major { array.into_row_major() } else { array })
}

/// Reads one member of a .npz archive.
pub fn read_archive(source: Source, selection: &Selection) -> Result<Array> {
    let most = source.len * MAX_EXPANSION;
    let mut archive = zip::ZipArchive::new(source).context("the .npz archive is damaged")?;
    let mut members = Vec::new();
    for name in archive.file_names() {
        let name = name?;
        ensure!(!ZARR_FILES.iter().any(|mark| name.rsplit('/').next() == Some(mark)), ZARR.refusal());
        members.extend(name.strip_suffix(".npy").map(String::from));
    }
    ensure!(!members.is_empty(), "this zip archive holds no .npy array; save a spreadsheet as CSV");
    let mut member = archive.by_name(&format!("{}.npy", members[selection.choose_variable(&members)?]))?;
    let length = member.size().min(most as u64);
    let header = Header::read(&mut member)?;
    read_values(member, header, length as usize)
}

fn read_header(source: &mut impl Read) -> Option<String> {
    let mut start = [0; 8];
    source.read_exact(&mut start).ok()?;
    let width = match start.strip_prefix(MAGIC)? {
        [1, _] => 2,
        [2 | 3, _] => 4,
        _ => return None,
    };
    let mut length = [0; 4];
    source.read_exact(&mut length[..width]).ok()?;
    let mut header = vec![0; Some(u32::from_le_bytes(length) as usize).filter(|&n| n <= MAX_HEADER)?];
    source.read_exact(&mut header).ok()?;
    Some(String::from_utf8_lossy(&header).replace('"', "'"))
}

/// The header from the value of `key` on.
fn field<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    let (_, rest) = header.split_once(&format!("'{key}'"))?;
    Some(rest.trim_start().strip_prefix(':')?.trim_start())
}

fn shape(value: &str) -> Option<Vec<usize>> {
    let (lengths, _) = value.strip_prefix('(')?.split_once(')')?;
    // Python 2 wrote long integers as `3L`.
    let lengths = lengths.split(',').map(|length| length.trim().trim_end_matches('L'));
    lengths.filter(|length| !length.is_empty()).map(|length| length.parse().ok()).collect()
}

/// The type of each part, and whether a value has two.
fn number_type(value: &str) -> Result<(Stored, bool)> {
    let Some((code, _)) = value.strip_prefix('\'').and_then(|rest| rest.split_once('\'')) else {
        bail!("this is a structured array; save one of its numeric fields");
    };
    let big_endian = code.starts_with('>');
    let mut letters = code.trim_start_matches(['<', '>', '|', '=']).chars();
    let parsed = match (letters.next(), letters.as_str().parse::<usize>()) {
        (Some('c'), Ok(size)) => Stored::new('f', size / 2, big_endian).map(|stored| (stored, true)),
        (Some(kind), Ok(size)) => Stored::new(kind, size, big_endian).map(|stored| (stored, false)),
        _ => None,
    };
    parsed.with_context(|| format!("the type `{code}` is not numeric; convert the array with astype(float)"))
}
