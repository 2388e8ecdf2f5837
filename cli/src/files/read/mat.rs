//! MATLAB's level 5 MAT-file, which `save -v6` and `save -v7` write.
//!
//! The `matfile` crate passes over sparse matrices and structs.

use std::io::{self, Read};

use anyhow::{Context, Result, bail, ensure};
use ssnal::operators::Complex64;

use super::binary::{Stored, complex_name};
use super::source::Source;
use crate::files::{Array, Selection, listed};
use crate::limits::{MAX_EXPANSION, MAX_VALUES, check_claim, checked_len};

const FILE_HEADER: usize = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCT_CLASS: u32 = 2;
const SPARSE_CLASS: u32 = 5;
const OPAQUE_CLASS: u32 = 17;
const COMPLEX_FLAG: u32 = 1 << 11;
const LOGICAL_FLAG: u32 = 1 << 9;
/// The numeric classes, numbered from that of sparse matrices.
const CLASSES: [&str; 11] = [
    "float64", "float64", "float32", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64",
];
/// Entries in the flags, shape or name of a variable. MATLAB's longest name has 2048.
const MAX_FIELD: usize = 4096;
const DAMAGED: &str = "the MAT-file is cut short or damaged; copy or save it again";

pub fn recognises(bytes: &[u8]) -> bool {
    matches!(bytes.get(124..FILE_HEADER), Some([0, 1 | 2, b'I', b'M'] | [1 | 2, 0, b'M', b'I']))
}

/// Reads a variable, or a struct's field such as `run.signal`, from a file that starts with `head`.
pub fn read(mut source: Source, head: &[u8], selection: &Selection) -> Result<Array> {
    ensure!(!head[124..126].contains(&2), DAMAGED);
    let big_endian = head[126] == b'M';
    let (mut names, mut elements) = (Vec::new(), Vec::new());
    let mut start = FILE_HEADER;
    while let Ok(tag) = source.bytes_at(start, 8) {
        let element =
            Element { start, length: 8 + word(&tag[4..], big_endian) as usize, kind: word(&tag, big_endian) };
        let name = element.open(&mut source, big_endian)?.name;
        start += element.length;
        // The nameless variable holds the workspace of MATLAB's objects.
        if !name.is_empty() {
            names.push(name);
            elements.push(element);
        }
    }
    let mut path = selection.variable.iter().flat_map(|name| name.split('.'));
    let outermost = Selection { variable: path.next().map(String::from), ..selection.clone() };
    let variable = elements[outermost.choose_variable(&names)?].open(&mut source, big_endian)?;
    path.try_fold(variable, Variable::into_field)?.into_array(selection)
}

/// Where a variable lies in the file.
struct Element {
    start: usize,
    length: usize,
    kind: u32,
}

impl Element {
    fn open<'a>(&self, source: &'a mut Source, big_endian: bool) -> Result<Variable<'a>> {
        let (source, available): (Box<dyn Read>, _) = if self.kind == COMPRESSED {
            let packed = source.part(self.start + 8, self.length - 8)?;
            (Box::new(flate2::read::ZlibDecoder::new(packed)), self.length * MAX_EXPANSION)
        } else {
            (Box::new(source.part(self.start, self.length)?), self.length)
        };
        Variable::open(Fields { source, available, big_endian, padding: 0 })
    }
}

/// A matrix from compressed sparse columns: row numbers, the start of each column, and the values.
pub fn sparse_columns(
    shape: [usize; 2],
    rows: &[usize],
    starts: &[usize],
    values: &[Complex64],
    complex: bool,
) -> Result<Array> {
    let stored = rows.len().min(values.len());
    ensure!(
        starts.len().checked_sub(1) == Some(shape[1]) && starts.is_sorted() && starts[shape[1]] <= stored,
        DAMAGED
    );
    let mut entries = Vec::new();
    for (column, range) in starts.windows(2).enumerate() {
        entries.extend((range[0]..range[1]).map(|k| (rows[k], column, values[k])));
    }
    Array::sparse(shape, entries, complex)
}

fn word(bytes: &[u8], big_endian: bool) -> u32 {
    let bytes = [bytes[0], bytes[1], bytes[2], bytes[3]];
    if big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
}

/// A variable whose header has been read and whose values come next.
struct Variable<'a> {
    fields: Fields<'a>,
    flags: u32,
    shape: Vec<usize>,
    name: String,
}

impl<'a> Variable<'a> {
    fn open(mut fields: Fields<'a>) -> Result<Self> {
        let tag = fields.tag()?;
        ensure!(word(&tag, fields.big_endian) == MATRIX, DAMAGED);
        ensure!(tag[4..] != [0; 4], "the array holds no values");
        let flags = *fields.next(MAX_FIELD)?.first().context(DAMAGED)? as u32;
        let shape = if flags & 0xFF == OPAQUE_CLASS { Vec::new() } else { fields.indices(MAX_FIELD)? };
        let name = fields.next(MAX_FIELD)?.into_iter().map(|code| char::from(code as u8)).collect();
        Ok(Self { fields, flags, shape, name })
    }

    /// The names of a struct's fields, whose values then come next.
    fn field_names(&mut self) -> Result<Vec<String>> {
        ensure!(self.flags & 0xFF == STRUCT_CLASS, "`{}` is not a struct, and has no fields", self.name);
        ensure!(
            self.shape.iter().all(|&length| length == 1),
            "`{}` is an array of structs; save one of them in a variable of its own",
            self.name
        );
        let width = self.fields.indices(1)?.pop().filter(|&width| width > 0).context(DAMAGED)?;
        let name = |codes: &[f64]| {
            codes.iter().take_while(|&&code| code != 0.0).map(|&code| char::from(code as u8)).collect()
        };
        Ok(self.fields.next(MAX_FIELD * MAX_FIELD)?.chunks(width).map(name).collect())
    }

    fn into_field(mut self, field: &str) -> Result<Self> {
        let names = self.field_names()?;
        let Some(index) = names.iter().position(|name| name == field) else {
            bail!("the struct `{}` has no field `{field}`; it has {}", self.name, listed(names));
        };
        for _ in 0..index {
            let length = word(&self.fields.tag()?[4..], self.fields.big_endian);
            io::copy(&mut self.fields.source.by_ref().take(length.into()), &mut io::sink())
                .context(DAMAGED)?;
        }
        Ok(Self { name: format!("{}.{field}", self.name), ..Self::open(self.fields)? })
    }

    fn into_array(mut self, selection: &Selection) -> Result<Array> {
        let class = self.flags & 0xFF;
        if class == STRUCT_CLASS {
            let names = self.field_names()?;
            let first = format!("{}.{}", self.name, names.first().context("the struct has no fields")?);
            let remedy = selection.remedy("variable", &first);
            bail!(
                "`{}` is a struct with the fields {}; choose one, as in {remedy}",
                self.name,
                listed(names)
            );
        }
        let Some(&real_type) = class.checked_sub(SPARSE_CLASS).and_then(|index| CLASSES.get(index as usize))
        else {
            bail!("`{}` is a cell, text or object; save a numeric array in a variable of its own", self.name);
        };
        let complex = self.flags & COMPLEX_FLAG != 0;
        let mut array = if class == SPARSE_CLASS { self.sparse(complex)? } else { self.dense(complex)? };
        // Reaching the end of a compressed variable checks its checksum.
        io::copy(&mut self.fields.source.take(self.fields.available as u64), &mut io::sink())
            .context(DAMAGED)?;
        array.dtype = match (complex, self.flags & LOGICAL_FLAG != 0) {
            (true, _) => complex_name(real_type),
            (false, true) => "bool",
            (false, false) => real_type,
        };
        Ok(array)
    }

    fn dense(&mut self, complex: bool) -> Result<Array> {
        let len = checked_len(&self.shape)?;
        check_claim(len, self.fields.available)?;
        let mut values = self.fields.next(len)?;
        if complex {
            values = values.into_iter().zip(self.fields.next(len)?).flat_map(<[f64; 2]>::from).collect();
        }
        let array = Array { complex, ..Array::real(self.shape.clone(), values) };
        ensure!(array.values.len() == len * array.parts(), DAMAGED);
        Ok(array.into_row_major())
    }

    fn sparse(&mut self, complex: bool) -> Result<Array> {
        let shape = <[usize; 2]>::try_from(self.shape.as_slice()).ok().context(DAMAGED)?;
        let rows = self.fields.indices(MAX_VALUES)?;
        let starts = self.fields.indices(MAX_VALUES)?;
        let logical = self.flags & LOGICAL_FLAG != 0;
        let real = self.fields.next_or_bytes(MAX_VALUES, starts.last().copied().filter(|_| logical))?;
        let imaginary = if complex { self.fields.next(MAX_VALUES)? } else { vec![0.0; real.len()] };
        let values: Vec<_> = real.into_iter().zip(imaginary).map(|(re, im)| Complex64::new(re, im)).collect();
        sparse_columns(shape, &rows, &starts, &values, complex)
    }
}

/// The tagged lists of numbers that make up a variable.
struct Fields<'a> {
    source: Box<dyn Read + 'a>,
    /// The most bytes that `source` can yield.
    available: usize,
    big_endian: bool,
    /// Bytes between the last field and the next.
    padding: usize,
}

impl Fields<'_> {
    fn tag(&mut self) -> Result<[u8; 8]> {
        let mut tag = [0; 8];
        self.source.read_exact(&mut tag[..std::mem::take(&mut self.padding)]).context(DAMAGED)?;
        self.source.read_exact(&mut tag).context(DAMAGED)?;
        Ok(tag)
    }

    /// The next field, which may hold up to `most` numbers.
    fn next(&mut self, most: usize) -> Result<Vec<f64>> {
        self.next_or_bytes(most, None)
    }

    /// As [`Self::next`], but a field too short for `needed` numbers holds bytes. MATLAB marks the bytes of
    /// a logical sparse matrix as doubles.
    fn next_or_bytes(&mut self, most: usize, needed: Option<usize>) -> Result<Vec<f64>> {
        let tag = self.tag()?;
        let head = word(&tag, self.big_endian);
        // A field of up to four bytes sits inside its tag.
        let inline = head >> 16 != 0;
        let length = if inline { head >> 16 } else { word(&tag[4..], self.big_endian) } as usize;
        let (kind, size) = match head & 0xFFFF {
            9 if needed.is_some_and(|needed| length / 8 < needed) => ('u', 1),
            1 => ('i', 1),
            2 | 16 => ('u', 1),
            3 => ('i', 2),
            4 => ('u', 2),
            5 => ('i', 4),
            6 => ('u', 4),
            7 => ('f', 4),
            9 => ('f', 8),
            12 => ('i', 8),
            13 => ('u', 8),
            _ => bail!(DAMAGED),
        };
        let stored = Stored::new(kind, size, self.big_endian).context(DAMAGED)?;
        let mut values = Vec::new();
        if inline {
            stored.read(&tag[4..], length / size, &mut values)?;
        } else {
            check_claim(length, self.available)?;
            ensure!(length / size <= most && length.is_multiple_of(size), DAMAGED);
            stored.read(&mut self.source, length / size, &mut values)?;
            self.padding = length.next_multiple_of(8) - length;
        }
        Ok(values)
    }

    fn indices(&mut self, most: usize) -> Result<Vec<usize>> {
        let values = self.next(most)?;
        ensure!(values.iter().all(|&value| value >= 0.0), DAMAGED);
        Ok(values.into_iter().map(|value| value as usize).collect())
    }
}
