//! Makes a PSF for an image's pixels.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ndarray::{ArrayD, Axis};
use ssnal::{Optics, Psf};

use super::{Grid, PsfFlags};
use crate::console::{say, short};
use crate::files::{Selection, read_array};

/// A peak this many pixels from the centre is reported.
const OFF_CENTRE: f64 = 0.5;

/// One channel's PSF, before the image's pixels are known.
pub enum Model {
    Gaussian(Vec<f64>),
    Flat(Psf),
    /// With its number of axes, if the flags settle it.
    Microscope(Optics, Option<usize>),
    Measured {
        path: PathBuf,
        values: ArrayD<f64>,
        grid: Grid,
    },
}

impl Model {
    /// One for each channel of the file, and for each cell of a grid that has `grid_rank` axes.
    pub fn read(path: &Path, selection: &Selection, grid_rank: usize) -> Result<Vec<Self>> {
        let named = || path.display().to_string();
        let kernel = read_array(path, selection)?.into_dense()?.squeezed();
        kernel.notes.iter().for_each(|note| say("note", format_args!("{}: {note}", path.display())));
        kernel.check_finite().with_context(named)?;
        let channel_axis = kernel.axes.find('C').filter(|_| kernel.shape.len() > 1);
        let space: Vec<usize> = (0..kernel.shape.len()).filter(|&axis| Some(axis) != channel_axis).collect();
        let leading = if grid_rank > 0 { space.len().saturating_sub(grid_rank) } else { 0 };
        let grid = Grid::of(&kernel, &space[leading..]);
        let values = kernel.into_real().with_context(named)?;
        let mut kernels: Vec<ArrayD<f64>> = match channel_axis {
            Some(axis) => values.axis_iter(Axis(axis)).map(|channel| channel.to_owned()).collect(),
            None => vec![values],
        };
        for _ in 0..leading {
            kernels =
                kernels.iter().flat_map(|kernel| kernel.outer_iter()).map(|cell| cell.to_owned()).collect();
        }
        Ok(kernels
            .into_iter()
            .map(|values| Self::Measured { path: path.into(), values, grid: grid.clone() })
            .collect())
    }

    /// Its number of axes, unless it suits any.
    pub fn rank(&self) -> Option<usize> {
        match self {
            Self::Gaussian(widths) => Some(widths.len()).filter(|&rank| rank > 1),
            Self::Flat(psf) => Some(psf.values().ndim()),
            Self::Microscope(_, rank) => *rank,
            Self::Measured { values, .. } => Some(values.ndim()),
        }
    }

    pub fn psf(&self, image: &Grid, flags: &PsfFlags) -> Result<Psf> {
        Ok(match self {
            Self::Gaussian(widths) if widths.len() == 1 => {
                Psf::gaussian(&widths.repeat(image.letters.len()))?
            }
            Self::Gaussian(widths) => Psf::gaussian(widths)?,
            Self::Flat(psf) => psf.clone(),
            Self::Microscope(optics, _) => {
                let sizes: Option<Vec<f64>> = image.pixel_size.iter().copied().collect();
                let sizes = sizes.context(
                    "a PSF from the optics needs the pixel size, which no file gives; state it in nanometres, as in \
                     --pixel-size 65 or, for Z, Y and X, --pixel-size 200,65,65",
                )?;
                let shown: Vec<String> = sizes.iter().map(|&size| short(size, 4)).collect();
                say("note", format_args!("the PSF is computed for pixels of {} nm", shown.join(" × ")));
                optics.psf(&sizes)?
            }
            Self::Measured { path, values, grid } => {
                measured(values, grid, image, flags).with_context(|| path.display().to_string())?
            }
        })
    }

    /// The pixels of the PSF that was made for `image`: a file's own, where nothing changed them.
    pub fn written_grid(&self, mut image: Grid, flags: &PsfFlags) -> Grid {
        if let (Self::Measured { grid, .. }, true) = (self, flags.psf_oversampling.is_empty()) {
            for (size, letter) in image.pixel_size.iter_mut().zip(image.letters.chars()) {
                *size = size.filter(|_| !flags.raw_psf).or(grid.size_along(letter));
            }
        }
        image
    }
}

fn measured(values: &ArrayD<f64>, own: &Grid, image: &Grid, flags: &PsfFlags) -> Result<Psf> {
    let order: Option<Vec<usize>> = image.letters.chars().map(|letter| own.letters.find(letter)).collect();
    let order = order.filter(|order| order.len() == values.ndim());
    let ratio = |letter| Some(image.size_along(letter)? / own.size_along(letter)?);
    let mut oversampling = flags.psf_oversampling.clone();
    if oversampling.is_empty() && order.is_some() && !flags.raw_psf {
        oversampling = image.letters.chars().map(|letter| ratio(letter).unwrap_or(1.0)).collect();
    }
    let values = order.into_iter().fold(values.view(), |values, order| values.permuted_axes(order));
    let psf = flags.preparation(&oversampling).psf(&values)?;
    if psf.notes().is_empty() && (values.sum() - 1.0).abs() > 1e-3 {
        say("note", format_args!("the PSF summed to {} and was normalised to 1", short(values.sum(), 6)));
    }
    let offset = psf.offset();
    if !flags.centres() && offset.iter().any(|offset| offset.abs() >= OFF_CENTRE) {
        say(
            "warning",
            format_args!(
                "the PSF is off-centre: its peak lies {offset:?} pixels from the centre (index length / 2), so the \
                 result is shifted by the opposite; --centre-psf prevents that"
            ),
        );
    }
    Ok(psf)
}
