//! Matrix Market: coordinate or array, real or complex, with any symmetry.
//!
//! The `sprs` crate refuses the array layout, in which `scipy.io.mmwrite` writes any dense matrix.

use anyhow::{Context, Result, bail, ensure};
use ssnal::operators::Complex64;

use super::number::{excerpt, plain_number};
use crate::files::Array;
use crate::limits::checked_len;

type Entry = (usize, usize, Complex64);

pub fn recognises(text: &str) -> bool {
    text.trim_start().lines().next().is_some_and(|line| line.to_ascii_lowercase().contains("%matrixmarket"))
}

pub fn read(text: &str) -> Result<Array> {
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let banner = Banner::parse(lines.next().map_or("", |(_, line)| line))?;
    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let (number, size) = lines.next().context("the line with the matrix's size is missing")?;
    let (shape, promised) = banner.size(size).with_context(|| format!("line {number}"))?;

    let first_row = |column| banner.mirror.map_or(0, |_| column + usize::from(banner.skew));
    let mut array_order =
        (0..shape[1]).flat_map(|column| (first_row(column)..shape[0]).map(move |row| (row, column)));
    let mut entries = Vec::new();
    for (number, line) in lines {
        ensure!(entries.len() < promised, "line {number}: the header promises only {promised} entries");
        let position = if banner.coordinate { None } else { array_order.next() };
        entries.push(banner.entry(line, position, shape).with_context(|| format!("line {number}"))?);
    }
    ensure!(
        entries.len() == promised,
        "the header claims {promised} entries and the file holds {}: it is cut short",
        entries.len()
    );
    if let Some(mirror) = banner.mirror {
        let off_diagonal = entries.iter().filter(|(row, column, _)| row != column);
        let mirrored: Vec<Entry> =
            off_diagonal.map(|&(row, column, value)| (column, row, mirror(value))).collect();
        let stored: std::collections::HashSet<_> = entries.iter().map(|entry| (entry.0, entry.1)).collect();
        ensure!(
            !mirrored.iter().any(|entry| stored.contains(&(entry.0, entry.1))),
            "a symmetric matrix stores one triangle and this has both; write `general` in the first line"
        );
        entries.extend(mirrored);
    }
    let array = Array { dtype: banner.dtype, ..Array::sparse(shape, entries, banner.parts == 2)? };
    if banner.coordinate { Ok(array) } else { array.into_dense() }
}

/// What the first line declares.
struct Banner {
    coordinate: bool,
    /// Numbers in one value: none for a pattern, two if complex.
    parts: usize,
    dtype: &'static str,
    /// The entry across the diagonal, if only one triangle is stored.
    mirror: Option<fn(Complex64) -> Complex64>,
    skew: bool,
}

impl Banner {
    fn parse(line: &str) -> Result<Self> {
        let line = line.to_ascii_lowercase();
        let [_, "matrix", layout @ ("coordinate" | "array"), field, symmetry] =
            line.split_whitespace().collect::<Vec<_>>()[..]
        else {
            bail!("the first line must read like `%%MatrixMarket matrix coordinate real general`");
        };
        let (parts, dtype) = match field {
            "pattern" if layout == "coordinate" => (0, "bool"),
            "integer" | "unsigned-integer" => (1, "int64"),
            "real" | "double" => (1, "float64"),
            "complex" => (2, "complex128"),
            _ => bail!("the field `{}` is not real, integer, complex or pattern", excerpt(field)),
        };
        let mirror: Option<fn(Complex64) -> Complex64> = match symmetry {
            "general" => None,
            "symmetric" => Some(|value| value),
            "skew-symmetric" => Some(|value| -value),
            "hermitian" => Some(|value| value.conj()),
            _ => bail!("`{}` is not general, symmetric, skew-symmetric or hermitian", excerpt(symmetry)),
        };
        Ok(Self {
            coordinate: layout == "coordinate",
            parts,
            dtype,
            mirror,
            skew: symmetry == "skew-symmetric",
        })
    }

    /// The shape, and the number of entries that follow.
    fn size(&self, line: &str) -> Result<([usize; 2], usize)> {
        let numbers: Option<Vec<usize>> = line.split_whitespace().map(|word| word.parse().ok()).collect();
        let (shape, count) = match (self.coordinate, numbers.as_deref()) {
            (true, Some(&[rows, columns, count])) => ([rows, columns], count),
            (false, Some(&[rows, columns])) => {
                let len = checked_len(&[rows, columns])?;
                let triangle = (len - rows) / 2 + if self.skew { 0 } else { rows };
                ([rows, columns], if self.mirror.is_some() { triangle } else { len })
            }
            _ => bail!("`{}` does not give the rows, columns and (if sparse) entries", excerpt(line)),
        };
        ensure!(self.mirror.is_none() || shape[0] == shape[1], "a symmetric matrix must be square");
        Ok((shape, count))
    }

    /// One entry, which gives its own position unless the layout implies one.
    fn entry(&self, line: &str, position: Option<(usize, usize)>, shape: [usize; 2]) -> Result<Entry> {
        let mut words = line.split_whitespace();
        let mut index = |length: usize| {
            let index = words.next().and_then(|word| word.parse::<usize>().ok()?.checked_sub(1));
            index
                .filter(|&index| index < length)
                .with_context(|| format!("expected an index from 1 to {length}"))
        };
        let (row, column) = match position {
            Some(position) => position,
            None => (index(shape[0])?, index(shape[1])?),
        };
        let mut value = [1.0, 0.0];
        for part in &mut value[..self.parts] {
            *part = plain_number(words.next().context("a value is missing")?)?;
        }
        ensure!(words.next().is_none(), "`{}` has more numbers than one entry", excerpt(line));
        Ok((row, column, Complex64::new(value[0], value[1])))
    }
}
