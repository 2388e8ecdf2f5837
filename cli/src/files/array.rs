//! An array as a file held it, with what the file said about it.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use ndarray::ArrayD;
use ssnal::operators::Complex64;

use super::Disk;
use super::metadata::{Calibration, FitsHeader, Labels};
use super::pages::zeros;
use crate::limits::checked_len;

/// The letter of an axis whose meaning the file does not give.
pub const UNNAMED_AXIS: char = '?';
/// Lines that a transposition reads side by side: few enough to stay in cache, whatever their distance.
const BAND: usize = 8;
/// Values tested together, which lets the test be vectorised.
const BLOCK: usize = 1024;
/// The share by which a step of a trace's axis may differ from the mean without remark.
const UNEVEN: f64 = 0.25;

/// Real or complex values, dense or sparse. Every stored type is widened to `f64`, never rescaled.
#[derive(Clone, Debug, Default)]
pub struct Array {
    pub shape: Vec<usize>,
    /// Row-major, or in the order of `positions`. A complex value takes two: real, then imaginary.
    pub values: Vec<f64>,
    /// Where the values are instead, if the reader was allowed to leave them there.
    pub on_disk: Option<Arc<Disk>>,
    pub complex: bool,
    /// The row and column of each value of a sparse matrix: sorted and distinct.
    pub positions: Option<Vec<(usize, usize)>>,
    /// The stored type, by its NumPy name.
    pub dtype: &'static str,
    pub format: &'static str,
    /// One letter for each axis, out of `TCZYX` and [`UNNAMED_AXIS`].
    pub axes: String,
    pub calibration: Calibration,
    pub labels: Labels,
    pub fits: FitsHeader,
    /// What the reader skipped, filled or assumed, for the user to see.
    pub notes: Vec<String>,
}

impl Array {
    /// A dense real array. One axis is taken for a trace and two for an image.
    pub fn real(shape: Vec<usize>, values: Vec<f64>) -> Self {
        let axes = match shape.len() {
            1 => "X".into(),
            2 => "YX".into(),
            count => UNNAMED_AXIS.to_string().repeat(count),
        };
        Self { shape, values, dtype: "float64", axes, ..Self::default() }
    }

    /// A sparse matrix from `(row, column, value)` in any order. Repeated positions add up.
    pub fn sparse(
        shape: [usize; 2],
        mut entries: Vec<(usize, usize, Complex64)>,
        complex: bool,
    ) -> Result<Self> {
        for length in shape {
            checked_len(&[length])?;
        }
        entries.sort_by_key(|&(row, column, _)| (row, column));
        let (mut positions, mut values) = (Vec::new(), Vec::new());
        for repeats in entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (row, column, _) = repeats[0];
            ensure!(row < shape[0] && column < shape[1], "an entry lies outside the shape {shape:?}");
            let sum: Complex64 = repeats.iter().map(|entry| entry.2).sum();
            positions.push((row, column));
            values.push(sum.re);
            values.extend(complex.then_some(sum.im));
        }
        let dtype = if complex { "complex128" } else { "float64" };
        Ok(Self { positions: Some(positions), complex, dtype, ..Self::real(shape.into(), values) })
    }

    /// An array of `shape` with no values yet. If that is this one's shape, it has all its metadata.
    pub fn blank(&self, shape: &[usize]) -> Self {
        let blank = Self::real(shape.into(), Vec::new());
        if shape != self.shape {
            return blank;
        }
        let (axes, calibration) = (self.axes.clone(), self.calibration.clone());
        let (labels, fits) = (self.labels.clone(), self.fits.clone());
        Self { axes, calibration, labels, fits, dtype: self.dtype, format: self.format, ..blank }
    }

    /// Whether this is a table of two columns whose first runs one way, as times and wavelengths do.
    fn has_axis_column(&self) -> bool {
        if (self.format, self.shape.get(1)) != ("text", Some(&2)) || self.axes.contains(char::is_alphabetic) {
            return false;
        }
        let rows = self.values.as_chunks::<2>().0;
        let steps = || rows.windows(2).map(|pair| pair[1][0] - pair[0][0]);
        // Times that were rounded may repeat, but most must not.
        let runs = |sign: f64| {
            steps().all(|step| step * sign >= 0.0)
                && 2 * steps().filter(|&step| step != 0.0).count() >= rows.len()
        };
        runs(1.0) || runs(-1.0)
    }

    /// Turns such a table into the trace of its second column, and keeps the first for the output. Returns a
    /// note on that, or `None` for any other array.
    pub fn take_axis_column(&mut self) -> Option<&'static str> {
        if !self.has_axis_column() {
            return None;
        }
        let (axis, signal): (Vec<f64>, _) =
            self.values.as_chunks().0.iter().map(|&[place, value]| (place, value)).unzip();
        let mean = (axis[axis.len() - 1] - axis[0]) / (axis.len() - 1) as f64;
        let uneven = axis.windows(2).any(|pair| ((pair[1] - pair[0]) / mean - 1.0).abs() > UNEVEN);
        self.labels.axis =
            axis.iter().map(|place| format!("{place:?}").trim_end_matches(".0").into()).collect();
        (self.shape, self.axes, self.values) = (vec![axis.len()], "X".into(), signal);
        Some(if uneven {
            "the first column is taken for the signal's axis; its steps are uneven, and the samples are treated \
             as evenly spaced"
        } else {
            "the first column is taken for the signal's axis"
        })
    }

    /// How many `f64` one value takes.
    pub fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// The same array with every zero stored.
    pub fn into_dense(mut self) -> Result<Self> {
        if let Some(positions) = self.positions.take() {
            let parts = self.parts();
            let mut dense = zeros(checked_len(&self.shape)? * parts);
            for ((row, column), value) in positions.into_iter().zip(self.values.chunks(parts)) {
                dense[(row * self.shape[1] + column) * parts..][..parts].copy_from_slice(value);
            }
            self.values = dense;
        }
        Ok(self)
    }

    pub fn check_real(&self) -> Result<()> {
        ensure!(!self.complex, "the values are complex, and only real ones can be used here");
        Ok(())
    }

    /// The values as a real `ndarray`.
    pub fn into_real(self) -> Result<ArrayD<f64>> {
        self.check_real()?;
        let dense = self.into_dense()?;
        Ok(ArrayD::from_shape_vec(dense.shape, dense.values)?)
    }

    /// The values as a complex `ndarray`.
    pub fn into_complex(self) -> Result<ArrayD<Complex64>> {
        let dense = self.into_dense()?;
        let values = dense.numbers().collect();
        Ok(ArrayD::from_shape_vec(dense.shape, values)?)
    }

    /// The stored values, each as a complex number.
    pub fn numbers(&self) -> impl Iterator<Item = Complex64> {
        self.values.chunks(self.parts()).map(|parts| Complex64::new(parts[0], *parts.get(1).unwrap_or(&0.0)))
    }

    /// Reorders column-major values, as Fortran and MATLAB store them.
    pub fn into_row_major(mut self) -> Self {
        let shape: Vec<usize> = self.shape.iter().copied().filter(|&length| length > 1).collect();
        self.values = if self.complex {
            reordered::<2>(self.values, &shape)
        } else {
            reordered::<1>(self.values, &shape)
        };
        self
    }

    /// Drops the axes of length one, but keeps at least one axis.
    pub fn squeezed(mut self) -> Self {
        let kept = self.axes.chars().zip(self.shape.iter().copied()).filter(|&(_, length)| length > 1);
        (self.axes, self.shape) = kept.unzip();
        if self.shape.is_empty() {
            (self.axes, self.shape) = ("X".into(), vec![1]);
        }
        self
    }

    /// Puts back the axes of length one that `shape` had before [`Self::squeezed`].
    pub fn unsqueezed(self, shape: &[usize]) -> Self {
        // A trace that has given up its axis column is smaller than what was stored.
        if shape.iter().product::<usize>() != self.shape.iter().product::<usize>() {
            return self;
        }
        let mut letters = self.axes.chars();
        let mut letter = |length| if length > 1 { letters.next() } else { None };
        let axes = shape.iter().map(|&length| letter(length).unwrap_or(UNNAMED_AXIS)).collect();
        Self { shape: shape.into(), axes, ..self }
    }

    /// Refuses NaN and infinity, saying where the first one is.
    pub fn check_finite(&self) -> Result<()> {
        let finite = |block: &&[f64]| block.iter().fold(true, |finite, value| finite & value.is_finite());
        let passed: usize = self.values.chunks(BLOCK).take_while(finite).map(<[f64]>::len).sum();
        let first = (passed..self.values.len()).find(|&at| !self.values[at].is_finite());
        let Some(first) = first else { return Ok(()) };
        let mut flat = first / self.parts();
        let mut index = vec![0; self.shape.len()];
        if let Some(positions) = &self.positions {
            index = vec![positions[flat].0, positions[flat].1];
        } else {
            for (index, length) in index.iter_mut().zip(&self.shape).rev() {
                (*index, flat) = (flat % length, flat / length);
            }
        }
        bail!("the value at index {index:?} is {}; every value must be finite", self.values[first])
    }
}

/// Column-major values of `PARTS` numbers each, in row-major order.
fn reordered<const PARTS: usize>(stored: Vec<f64>, shape: &[usize]) -> Vec<f64> {
    let &[first, ref middle @ .., last] = shape else { return stored };
    let mut values = zeros(stored.len());
    let (from, to) = (stored.as_chunks::<PARTS>().0, values.as_chunks_mut::<PARTS>().0);
    let planes: usize = middle.iter().product();
    for plane in 0..planes {
        let digit = |(source, rest), &length: &usize| (source * length + rest % length, rest / length);
        let (source, _) = middle.iter().rev().fold((0, plane), digit);
        for left in (0..last).step_by(BAND) {
            for row in 0..first {
                let start = (row * planes + plane) * last;
                for column in left..last.min(left + BAND) {
                    to[start + column] = from[(column * planes + source) * first + row];
                }
            }
        }
    }
    values
}
