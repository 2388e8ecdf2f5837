//! The flags that describe a PSF.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use ssnal::{Optics, Preparation, Psf};

use super::{Grid, Model};
use crate::files::{Selection, Spelling};

pub const SOURCE_HELP: &str = "A file; widefield or confocal, with --na and --wavelength; or, with widths in pixels, \
                               gaussian:SIGMA, gaussian:Z,Y,X, airy:FWHM or moffat:FWHM[,BETA]";
/// Moffat's β under ordinary seeing.
const DEFAULT_BETA: f64 = 2.5;
const OPTICS: &str = "A PSF from the optics";
const MEASURED: &str = "A PSF from a file";

/// The value of `--psf`.
#[derive(Clone)]
pub enum Source {
    Gaussian(Vec<f64>),
    Airy(f64),
    Moffat(f64, f64),
    Microscope(fn(f64, f64) -> Optics),
    File(PathBuf),
}

impl Source {
    pub fn path(&self) -> Option<&PathBuf> {
        if let Self::File(path) = self { Some(path) } else { None }
    }
}

impl FromStr for Source {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, numbers) = text.split_once(':').unwrap_or((text, ""));
        let numbers =
            || numbers.split(',').map(|number| number.trim().parse().ok()).collect::<Option<Vec<f64>>>();
        Ok(match (name.to_lowercase().as_str(), numbers().as_deref()) {
            _ if !text.contains(':') && Path::new(text).is_file() => Self::File(text.into()),
            ("gaussian", Some(widths)) => Self::Gaussian(widths.into()),
            ("gaussian", _) => bail!("give widths in pixels, as in gaussian:1.5 or gaussian:2,1.2,1.2"),
            ("airy", Some(&[fwhm])) => Self::Airy(fwhm),
            ("moffat", Some(&[fwhm])) => Self::Moffat(fwhm, DEFAULT_BETA),
            ("moffat", Some(&[fwhm, beta])) => Self::Moffat(fwhm, beta),
            ("airy" | "moffat", _) => {
                bail!("give the full width at half maximum in pixels, as in airy:3, moffat:3 or moffat:3,4.8")
            }
            ("widefield", _) if name == text => Self::Microscope(Optics::widefield),
            ("confocal", _) if name == text => Self::Microscope(Optics::confocal),
            _ => Self::File(text.into()),
        })
    }
}

#[derive(clap::Args)]
pub struct PsfFlags {
    /// The objective's numerical aperture
    #[arg(long, value_name = "NA", help_heading = OPTICS)]
    na: Option<f64>,
    /// The wavelength of emission: one, or one for each channel
    #[arg(long, value_name = "NM", value_delimiter = ',', help_heading = OPTICS)]
    wavelength: Vec<f64>,
    /// The image's pixel size in nanometres: one for Y and X, or one each as Z,Y,X [default: from its file]
    #[arg(long, value_name = "NM", value_delimiter = ',', help_heading = OPTICS)]
    pixel_size: Vec<f64>,
    /// The refractive index of the immersion medium [default: air, water, silicone oil or oil, by the NA]
    #[arg(long, value_name = "N", help_heading = OPTICS)]
    immersion_index: Option<f64>,
    /// The refractive index of the sample [default: that of the immersion medium]
    #[arg(long, value_name = "N", help_heading = OPTICS)]
    sample_index: Option<f64>,
    /// How far the objects lie past the coverslip [default: 0]
    #[arg(long, value_name = "NM", help_heading = OPTICS)]
    depth: Option<f64>,
    /// A confocal's wavelength of excitation: one, or one for each channel [default: that of emission]
    #[arg(long, value_name = "NM", value_delimiter = ',', help_heading = OPTICS)]
    excitation: Vec<f64>,
    /// A confocal's pinhole diameter, in Airy units [default: 1]
    #[arg(long, value_name = "AU", help_heading = OPTICS)]
    pinhole: Option<f64>,
    /// The shape of the computed PSF, as Y,X or Z,Y,X [default: out to a thousandth of its peak]
    #[arg(long, value_name = "N", value_delimiter = ',', help_heading = OPTICS)]
    psf_shape: Vec<usize>,

    /// Take the PSF's peak for its centre, as for a decay that starts at its first sample
    #[arg(long, alias = "center-psf", help_heading = MEASURED)]
    centre_psf: bool,
    /// Mirror the PSF along every axis
    #[arg(long, help_heading = MEASURED)]
    flip_psf: bool,
    /// The camera's offset under the PSF [default: the level of its outskirts, if they are flat]
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true, help_heading = MEASURED)]
    psf_offset: Option<f64>,
    /// The PSF's samples to one pixel: one number, or one for each axis [default: from the two pixel sizes]
    #[arg(long, value_name = "F", value_delimiter = ',', help_heading = MEASURED)]
    pub psf_oversampling: Vec<f64>,
    /// Do nothing to the PSF that is not asked for, but to divide it by its sum
    #[arg(long, help_heading = MEASURED)]
    pub raw_psf: bool,
    /// The PSF changes over the field: the file's planes, or each --psf in turn, fill a grid of this shape row by row
    #[arg(long, value_name = "ROWS,COLUMNS", value_delimiter = ',', help_heading = MEASURED)]
    psf_grid: Vec<usize>,
    /// As --variable, for the PSF's file
    #[arg(long, value_name = "NAME", help_heading = MEASURED)]
    psf_variable: Option<String>,
    /// As --column, for the PSF's file
    #[arg(long, value_name = "NAME|N", value_delimiter = ',', help_heading = MEASURED)]
    psf_column: Vec<String>,
}

impl PsfFlags {
    /// One model for all channels, or one for each.
    pub fn models(&self, sources: &[Source]) -> Result<Vec<Model>> {
        let is_optical = sources.iter().any(|source| matches!(source, Source::Microscope(_)));
        let numbers = [self.na, self.immersion_index, self.sample_index, self.depth, self.pinhole];
        let lists = self.wavelength.len() + self.excitation.len() + self.psf_shape.len();
        ensure!(
            is_optical || (numbers.iter().all(Option::is_none) && lists == 0),
            "flags such as --na and --wavelength describe a microscope; they need the PSF widefield or confocal"
        );
        let mut models = Vec::new();
        for source in sources {
            match source {
                Source::Gaussian(widths) => models.push(Model::Gaussian(widths.clone())),
                Source::Airy(fwhm) => models.push(Model::Flat(Psf::airy(*fwhm)?)),
                Source::Moffat(fwhm, beta) => models.push(Model::Flat(Psf::moffat(*fwhm, *beta)?)),
                Source::Microscope(kind) => models.extend(self.microscopes(*kind)?),
                Source::File(path) => {
                    models.extend(Model::read(path, &self.selection(), self.psf_grid.len())?)
                }
            }
        }
        Ok(models)
    }

    /// Joins the PSFs of the models into a grid for each channel, if one is asked for.
    pub fn in_grids(&self, psfs: Vec<Psf>) -> Result<Vec<Psf>> {
        if self.psf_grid.is_empty() {
            return Ok(psfs);
        }
        let cells = self.psf_grid.iter().fold(1, |cells: usize, &len| cells.saturating_mul(len));
        let cells = if psfs.len().is_multiple_of(cells) { cells } else { psfs.len() };
        psfs.chunks(cells).map(|psfs| Ok(Psf::grid(&self.psf_grid, psfs.to_vec())?)).collect()
    }

    fn microscopes(&self, kind: fn(f64, f64) -> Optics) -> Result<Vec<Model>> {
        let na = self.na.filter(|_| !self.wavelength.is_empty());
        let na =
            na.context("a PSF from the optics needs --na and --wavelength, as in --na 1.4 --wavelength 520")?;
        ensure!(
            self.excitation.len() <= 1 || self.excitation.len() == self.wavelength.len(),
            "give --excitation once, or once for each --wavelength"
        );
        let microscope = |(channel, &wavelength): (usize, &f64)| {
            let mut optics = kind(na, wavelength);
            optics = self.immersion_index.into_iter().fold(optics, Optics::immersion_index);
            optics = self.sample_index.into_iter().fold(optics, Optics::sample_index);
            optics = self.depth.into_iter().fold(optics, Optics::depth);
            optics = self.pinhole.into_iter().fold(optics, Optics::pinhole);
            let excitation = self.excitation.get(channel).or(self.excitation.first());
            optics = excitation.into_iter().copied().fold(optics, Optics::excitation);
            let rank = [self.psf_shape.len(), self.pixel_size.len()].into_iter().find(|&rank| rank > 1);
            Model::Microscope(
                if self.psf_shape.is_empty() { optics } else { optics.shape(&self.psf_shape) },
                rank,
            )
        };
        Ok(self.wavelength.iter().enumerate().map(microscope).collect())
    }

    fn selection(&self) -> Selection {
        Selection {
            variable: self.psf_variable.clone(),
            column: self.psf_column.clone(),
            spelling: Spelling::PsfFlag,
            ..Selection::default()
        }
    }

    /// The number of axes of a PSF that nothing else settles.
    pub fn rank(&self) -> usize {
        self.pixel_size.len().max(2)
    }

    /// The grid's pixel size, with that of `--pixel-size` in its place.
    pub fn pixel_size(&self, grid: &Grid) -> Result<Vec<Option<f64>>> {
        let given = &self.pixel_size;
        ensure!(
            given.len() <= 3 && given.iter().all(|size| *size > 0.0 && size.is_finite()),
            "--pixel-size takes positive nanometres: one number for Y and X, or Y,X, or Z,Y,X"
        );
        let from_end = |letter| match letter {
            'Z' => given.len().checked_sub(3),
            'Y' => Some(given.len().saturating_sub(2)),
            _ => given.len().checked_sub(1),
        };
        let size = |(letter, own): (char, &Option<f64>)| {
            from_end(letter).and_then(|at| given.get(at)).copied().or(*own)
        };
        Ok(grid.letters.chars().zip(&grid.pixel_size).map(size).collect())
    }

    pub fn preparation(&self, oversampling: &[f64]) -> Preparation {
        let preparation =
            Preparation::default().centre(self.centre_psf).flip(self.flip_psf).raw(self.raw_psf);
        self.psf_offset.into_iter().fold(preparation.oversampling(oversampling), Preparation::offset)
    }

    pub fn centres(&self) -> bool {
        self.centre_psf
    }
}
