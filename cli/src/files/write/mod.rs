//! Writes results: whole or not at all, and never over an input.

mod fits;
mod imagej;
mod output;
mod png;
mod simple;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

pub use self::output::Output;
use super::{Array, Disk};
use crate::limits::checked_len;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Tiff,
    Fits,
    Png,
    Wav,
    Text { delimiter: char },
}

/// A checked destination for an array, in the format that its extension names.
pub struct ArrayOutput {
    output: Output,
    format: Format,
}

impl Format {
    fn of(path: &Path) -> Option<Self> {
        Some(match path.extension()?.to_string_lossy().to_lowercase().as_str() {
            "npy" => Self::Npy,
            "tif" | "tiff" => Self::Tiff,
            "fits" | "fit" | "fts" => Self::Fits,
            "png" => Self::Png,
            "wav" => Self::Wav,
            "csv" => Self::Text { delimiter: ',' },
            "tsv" | "txt" => Self::Text { delimiter: '\t' },
            _ => return None,
        })
    }
}

impl ArrayOutput {
    /// Whether the extension of `path` names a format.
    pub fn knows(path: &Path) -> bool {
        Format::of(path).is_some()
    }

    /// Checks that `path` has a known extension, can be written and is none of `taken`.
    pub fn prepare(path: &Path, taken: &[PathBuf]) -> Result<Self> {
        let Some(format) = Format::of(path) else {
            bail!(
                "{}: the output must end in .npy, .tif, .fits, .png, .csv, .tsv, .txt or .wav",
                path.display()
            );
        };
        Ok(Self { output: Output::prepare(path, taken)?, format })
    }

    pub fn folder(&self) -> &Path {
        self.output.folder()
    }

    /// An array like `input` to gather a result in. It is on disk if that is and the format can be written from there,
    /// with the `slowest` axes first.
    pub fn room_for(&self, input: &Array, slowest: &[usize]) -> Result<Array> {
        let (blank, shape) = (input.blank(&input.shape), &input.shape);
        if input.on_disk.is_none() || !matches!(self.format, Format::Npy | Format::Tiff) {
            let len = checked_len(shape).context("only a .tif or .npy file is written piece by piece")?;
            // Zeros would take no memory until they are written, and the solve must reckon with it.
            return Ok(Array { values: vec![f64::NAN; len], ..blank });
        }
        let order = slowest.iter().copied().chain((0..shape.len()).filter(|axis| !slowest.contains(axis)));
        let spool = Disk::spool(self.folder(), self.format == Format::Tiff, shape, order)?;
        Ok(Array { on_disk: Some(spool.into()), ..blank })
    }

    /// Checks that the format can hold an array with the shape, axes and kind of `like`.
    pub fn check_fits(&self, like: &Array) -> Result<()> {
        let rank = like.shape.iter().filter(|&&length| length > 1).count();
        let check = || {
            ensure!(self.format == Format::Npy || !like.complex, "the result is complex");
            match self.format {
                Format::Npy | Format::Fits => {}
                Format::Png => _ = png::layout(like)?,
                Format::Tiff => _ = imagej::hyperstack_axes(like)?,
                Format::Wav => _ = simple::wav_layout(like)?,
                Format::Text { .. } => ensure!(rank <= 2, "a table has two axes and the result has {rank}"),
            }
            Ok(())
        };
        check()
            .map_err(|cause| anyhow::anyhow!("{}: {cause}; write a .npy file", self.output.path().display()))
    }

    /// Writes `array`. Returns a note for the user if the format made it change scale.
    pub fn write(&self, array: &Array) -> Result<Option<String>> {
        self.check_fits(array)?;
        self.output.write(|file| match self.format {
            Format::Npy => simple::write_npy(file, array).map(|()| None),
            Format::Tiff => imagej::write(file, array).map(|()| None),
            Format::Fits => fits::write(file, array).map(|()| None),
            Format::Png => png::write(file, array).map(Some),
            Format::Wav => simple::write_wav(file, array),
            Format::Text { delimiter } => simple::write_text(file, array, delimiter).map(|()| None),
        })
    }
}

/// `value` as a 32-bit float, unless that would overflow.
fn narrow(value: f64) -> Result<f32> {
    Some(value as f32)
        .filter(|single| !single.is_infinite())
        .with_context(|| format!("{value:e} does not fit a 32-bit float; write a .npy file"))
}
