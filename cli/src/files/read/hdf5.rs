//! HDF5, and the MATLAB 7.3 files that are built on it.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use hdf5_reader::error::Error;
use hdf5_reader::group::Group;
use hdf5_reader::{ByteOrder, Dataset, Datatype, FilterRegistry, Hdf5File, OpenOptions};

use super::binary::{Stored, complex_name};
use super::mat::sparse_columns;
use super::source::Source;
use crate::files::{Array, Selection};
use crate::limits::{MAX_NESTING, checked_len};

const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
/// The number of h5py's own compression filter.
const LZF: u16 = 32000;
const DAMAGED: &str = "the HDF5 file is cut short or damaged";

/// The signature follows any block of the user's, where MATLAB puts its own header.
pub fn recognises(head: &[u8]) -> bool {
    [0, 512, 1024, 2048].iter().any(|&at| head.get(at..).is_some_and(|rest| rest.starts_with(MAGIC)))
}

enum Variable {
    Dense(Box<Dataset>),
    /// MATLAB keeps a sparse matrix in a group.
    Sparse(Group),
}

pub fn read(mut source: Source, path: &Path, matlab: bool, selection: &Selection) -> Result<Array> {
    let file = if path.is_file() {
        Hdf5File::open_with_options(path, options())
    } else {
        Hdf5File::from_vec_with_options(source.all()?, options())
    };
    let file = file.context(DAMAGED)?;
    let mut walk = Walk::over(&file, matlab)?;
    let headers = walk.addresses.iter().map(|address| address.saturating_add(file.superblock().base_address));
    let old: Vec<usize> = headers.filter_map(|header| old_layout(&mut source, header as usize)).collect();
    if !old.is_empty() {
        let mut bytes = source.all()?;
        old.into_iter().for_each(|version| bytes[version] = 1);
        walk = Walk::over(&Hdf5File::from_vec_with_options(bytes, options()).context(DAMAGED)?, matlab)?;
    }
    let variable = selection.variable.as_deref().map(|name| name.trim_start_matches('/').into());
    let index = Selection { variable, ..selection.clone() }.choose_variable(&walk.names)?;
    let array = match &walk.variables[index] {
        Variable::Dense(dataset) if matlab => matlab_dense(dataset),
        Variable::Dense(dataset) => dense(dataset),
        Variable::Sparse(group) => matlab_sparse(group),
    };
    array.with_context(|| format!("`{}`", walk.names[index]))
}

fn options() -> OpenOptions {
    let mut filters = FilterRegistry::new();
    let damaged = || Error::DecompressionError("LZF".into());
    filters.register(LZF, Box::new(move |_, packed, _| unpack_lzf(packed).ok_or_else(damaged)));
    OpenOptions::default().with_chunk_cache_bytes(0).with_filter_registry(filters)
}

/// Where a dataset's header gives its layout message the version 2, as HDF5 1.6 and early MATLAB 7.3 did.
/// `hdf5-reader` 0.13 misplaces the fields of that version, which are the same as those of version 1.
fn old_layout(source: &mut Source, header: usize) -> Option<usize> {
    const LAYOUT: u16 = 8;
    let [1, 0, _, _, _, _, _, _, a, b, c, d] = source.bytes_at(header, 12).ok()?[..] else { return None };
    let mut message = header + 16;
    let end = message + u32::from_le_bytes([a, b, c, d]) as usize;
    while message < end {
        let [a, b, c, d, _, _, _, _, version] = source.bytes_at(message, 9).ok()?[..] else { return None };
        if u16::from_le_bytes([a, b]) == LAYOUT {
            return (version == 2).then_some(message + 8);
        }
        message += 8 + usize::from(u16::from_le_bytes([c, d]));
    }
    None
}

/// Gathers the numeric arrays of a file under their full names.
#[derive(Default)]
struct Walk {
    matlab: bool,
    /// The addresses of groups, since links may form a circle.
    visited: HashSet<u64>,
    names: Vec<String>,
    variables: Vec<Variable>,
    /// Where the header of each dataset lies.
    addresses: Vec<u64>,
}

impl Walk {
    fn over(file: &Hdf5File, matlab: bool) -> Result<Self> {
        let mut walk = Self { matlab, ..Self::default() };
        walk.visit(&file.root_group().context(DAMAGED)?, "", 0).context(DAMAGED)?;
        Ok(walk)
    }

    fn visit(&mut self, group: &Group, prefix: &str, depth: usize) -> Result<()> {
        if depth > MAX_NESTING || !self.visited.insert(group.address()) {
            return Ok(());
        }
        let (groups, datasets) = group.members()?;
        self.addresses.extend(datasets.iter().map(Dataset::address));
        for dataset in datasets {
            let class = matlab_class(&dataset);
            let is_numeric = ["double", "single", "logical"].contains(&&*class) || class.contains("int");
            if number_type(dataset.dtype()).is_some() && (is_numeric || !self.matlab) {
                self.names.push(format!("{prefix}{}", dataset.name()));
                self.variables.push(Variable::Dense(dataset.into()));
            }
        }
        for group in groups {
            let name = format!("{prefix}{}", group.name());
            if !self.matlab {
                self.visit(&group, &(name + "/"), depth + 1)?;
            } else if group.attribute("MATLAB_sparse").is_ok() {
                self.addresses.extend(group.datasets()?.iter().map(Dataset::address));
                self.names.push(name);
                self.variables.push(Variable::Sparse(group));
            } else if !name.starts_with('#') {
                self.visit(&group, &(name + "."), depth + 1)?;
            }
        }
        Ok(())
    }
}

fn matlab_class(dataset: &Dataset) -> String {
    dataset.attribute("MATLAB_class").and_then(|class| class.read_string()).unwrap_or_default()
}

/// The type of each part, and whether a value has two.
fn number_type(datatype: &Datatype) -> Option<(Stored, bool)> {
    let real = |kind, size: &u8, order: &ByteOrder| {
        Some((Stored::new(kind, (*size).into(), *order == ByteOrder::BigEndian)?, false))
    };
    match datatype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            real(if *signed { 'i' } else { 'u' }, size, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => real('f', size, byte_order),
        // This is how h5py stores booleans.
        Datatype::Enum { members, .. } if members.iter().map(|member| &member.name).eq(["FALSE", "TRUE"]) => {
            real('b', &1, &ByteOrder::LittleEndian)
        }
        Datatype::Compound { size, fields } => {
            let [re, im] = &fields[..] else { return None };
            let ((part, false), (other, false)) = (number_type(&re.datatype)?, number_type(&im.datatype)?)
            else {
                return None;
            };
            let named = re.name.starts_with(['r', 'R']) && im.name.starts_with(['i', 'I']);
            let packed =
                [re.byte_offset, im.byte_offset, *size] == [0, 1, 2].map(|parts| parts * part.size as u32);
            (named && packed && part.name == other.name).then_some((part, true))
        }
        _ => None,
    }
}

fn dense(dataset: &Dataset) -> Result<Array> {
    let (stored, complex) = number_type(dataset.dtype()).context("the values are not numbers")?;
    let shape: Vec<usize> = dataset.shape().iter().map(|&length| length as usize).collect();
    let count = checked_len(&shape)? * (1 + usize::from(complex));
    let bytes = match dataset.read_raw_bytes() {
        Err(Error::UnsupportedFilter(filter)) => {
            bail!("the compression filter {filter} is not read; repack the file with `h5repack -f GZIP=4`")
        }
        // The crate's errors repeat their causes.
        Err(error) => {
            bail!("the values cannot be read ({error}); if h5py opens them, save them with numpy.save")
        }
        Ok(bytes) => bytes,
    };
    let mut values = Vec::new();
    stored.read(bytes.as_slice(), count, &mut values)?;
    let mut notes = Vec::from_iter(stored.rounding_note(&values));
    for name in ["scale_factor", "add_offset", "_FillValue"]
        .into_iter()
        .filter(|name| dataset.attribute(name).is_ok())
    {
        notes.push(format!("the attribute `{name}` was not applied; the stored values were read"));
    }
    let dtype = if complex { complex_name(stored.name) } else { stored.name };
    Ok(Array { complex, dtype, notes, ..Array::real(shape, values) })
}

/// MATLAB stores the axes in reverse, and in place of an empty array its shape.
fn matlab_dense(dataset: &Dataset) -> Result<Array> {
    ensure!(dataset.attribute("MATLAB_empty").is_err(), "the array holds no values");
    let mut array = dense(dataset)?;
    array.shape.reverse();
    if matlab_class(dataset) == "logical" {
        array.dtype = "bool";
    }
    Ok(array.into_row_major())
}

fn matlab_sparse(group: &Group) -> Result<Array> {
    let part = |name| dense(&group.dataset(name)?);
    let indices =
        |name| part(name).map(|array| array.values.iter().map(|&index| index as usize).collect::<Vec<_>>());
    let starts = indices("jc")?;
    let shape = [group.attribute("MATLAB_sparse")?.read_as_f64()? as usize, starts.len() - 1];
    // A matrix of zeros has neither rows nor values.
    let (rows, values) =
        if starts[shape[1]] == 0 { Default::default() } else { (indices("ir")?, part("data")?) };
    sparse_columns(shape, &rows, &starts, &values.numbers().collect::<Vec<_>>(), values.complex)
}

/// Undoes LZF: runs of literal bytes, and copies from up to 8 KiB back. The one crate for it is deprecated.
fn unpack_lzf(mut packed: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    while let Some(&control) = packed.split_off_first() {
        let (mut length, low) = (usize::from(control >> 5), usize::from(control & 31));
        if length == 0 {
            bytes.extend(packed.split_off(..=low)?);
            continue;
        }
        if length == 7 {
            length += usize::from(*packed.split_off_first()?);
        }
        let start = bytes.len().checked_sub((low << 8 | usize::from(*packed.split_off_first()?)) + 1)?;
        (start..start + length + 2).for_each(|at| bytes.push(bytes[at]));
    }
    Some(bytes)
}
