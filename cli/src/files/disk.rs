//! Values that stay in a file, and are read or written one window at a time.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ndarray::{ArrayD, Dimension, Slice};

use super::read::Stored;
use crate::limits::{checked_len, checked_len_on_disk};

/// Stored axes at the end that have fewer values than this together, as colours do, are read whole.
const SHORTEST_RUN: usize = 16;

/// When an array is too large to be loaded, and where its values go then.
#[derive(Clone, Debug)]
pub struct Spill {
    pub most_loaded: usize,
    /// It should be on a disk: the system's temporary folder may be in memory.
    pub folder: PathBuf,
}

impl Spill {
    /// The number of values in `shape`, and the folder for them if they are too many to load.
    pub fn judge<'a>(spill: Option<&'a Self>, shape: &[usize]) -> Result<(usize, Option<&'a Path>)> {
        let Some(spill) = spill else { return Ok((checked_len(shape)?, None)) };
        let len = checked_len_on_disk(shape)?;
        Ok((len, (len > spill.most_loaded).then_some(&spill.folder)))
    }
}

#[derive(Debug)]
pub struct Disk {
    file: File,
    start: u64,
    stored: Stored,
    /// The array's axes that are longer than one, numbered among themselves, from the slowest in the file on.
    order: Vec<usize>,
}

impl Disk {
    /// Values in `file` from byte `start` on. `order` lists the axes of `shape` from the slowest in the file on.
    pub fn new(
        file: File,
        start: u64,
        stored: Stored,
        shape: &[usize],
        order: impl Iterator<Item = usize>,
    ) -> Self {
        let rank = |axis: usize| shape[..axis].iter().filter(|&&len| len > 1).count();
        Self { file, start, stored, order: order.filter(|&axis| shape[axis] > 1).map(rank).collect() }
    }

    /// Room for floats in a file without a name, which goes when the process does, however that ends.
    pub fn spool(
        folder: &Path,
        is_single: bool,
        shape: &[usize],
        order: impl Iterator<Item = usize>,
    ) -> Result<Self> {
        let file = tempfile::tempfile_in(folder)
            .with_context(|| format!("cannot keep data in {}", folder.display()))?;
        let stored = Stored::new('f', if is_single { 4 } else { 8 }, false).expect("floats have these sizes");
        Ok(Self::new(file, 0, stored, shape, order))
    }

    /// Writes to a spool, from the value with the stored index `at` on.
    pub fn put(&self, at: usize, values: &[f64]) -> Result<()> {
        let bytes: Vec<u8> = match self.stored.size {
            4 => values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
            _ => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
        };
        let written = self.at(at).and_then(|mut file| file.write_all(&bytes));
        written.context("cannot keep the data beside the output; free some space on that disk")
    }

    /// A window of the array, whose `shape` may have gained or lost axes of length one.
    pub fn read(&self, shape: &[usize], window: &[Range<usize>]) -> Result<ArrayD<f64>> {
        let (lens, wanted) = self.as_stored(shape, window);
        let (mut taken, mut run) = (wanted.clone(), 1);
        for (range, &len) in taken.iter_mut().zip(&lens).rev() {
            run *= len;
            if run < SHORTEST_RUN {
                *range = 0..len;
            }
        }
        let mut values = Vec::with_capacity(taken.iter().map(Range::len).product());
        for run in runs(&lens, &taken) {
            self.stored.read(self.at(run.start)?, run.len(), &mut values)?;
        }
        let mut values = ArrayD::from_shape_vec(shape_of(&taken), values)?;
        values.slice_each_axis_inplace(|axis| {
            let (wanted, first) = (&wanted[axis.axis.index()], taken[axis.axis.index()].start);
            Slice::from(wanted.start - first..wanted.end - first)
        });
        let mut back: Vec<usize> = (0..self.order.len()).collect();
        back.sort_by_key(|&place| self.order[place]);
        Ok(values
            .permuted_axes(back)
            .as_standard_layout()
            .into_owned()
            .into_shape_with_order(shape_of(window))?)
    }

    /// The reverse of [`read`](Self::read), for a spool.
    pub fn write(&self, shape: &[usize], window: &[Range<usize>], values: &ArrayD<f64>) -> Result<()> {
        let (lens, stored) = self.as_stored(shape, window);
        let long: Vec<usize> =
            window.iter().zip(shape).filter(|axis| *axis.1 > 1).map(|axis| axis.0.len()).collect();
        let values: Vec<f64> =
            values.to_shape(long)?.permuted_axes(&self.order[..]).iter().copied().collect();
        let mut rest = &values[..];
        runs(&lens, &stored)
            .try_for_each(|run| self.put(run.start, rest.split_off(..run.len()).unwrap_or_default()))
    }

    fn at(&self, index: usize) -> std::io::Result<&File> {
        (&self.file).seek(SeekFrom::Start(self.start + (index * self.stored.size) as u64)).map(|_| &self.file)
    }

    /// The shape and the window along the stored axes.
    fn as_stored(&self, shape: &[usize], window: &[Range<usize>]) -> (Vec<usize>, Vec<Range<usize>>) {
        let long: Vec<usize> = (0..shape.len()).filter(|&axis| shape[axis] > 1).collect();
        self.order.iter().map(|&place| (shape[long[place]], window[long[place]].clone())).unzip()
    }
}

pub fn shape_of(window: &[Range<usize>]) -> Vec<usize> {
    window.iter().map(Range::len).collect()
}

/// The stretches of flat indices that make up a window of a row-major array, in order.
fn runs(shape: &[usize], window: &[Range<usize>]) -> impl Iterator<Item = Range<usize>> {
    let last_cut = (0..shape.len()).rfind(|&axis| window[axis].len() < shape[axis]).unwrap_or(0);
    let len: usize = window[last_cut..].iter().map(Range::len).product();
    ndarray::indices(shape_of(&window[..last_cut])).into_iter().map(move |index| {
        let place = |axis: usize| window[axis].start + index.slice().get(axis).unwrap_or(&0);
        let start = (0..shape.len()).fold(0, |flat, axis| flat * shape[axis] + place(axis));
        start..start + len
    })
}
