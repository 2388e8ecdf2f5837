//! The flags that state the model.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ndarray::ArrayD;
use ssnal::operators::Boundary;
use ssnal::{Basis, Deconvolution, Frame, Prior};

use super::axes::Blur;
use crate::console::short;
use crate::files::{Selection, read_array};

#[derive(clap::Args)]
#[command(next_help_heading = "Model")]
pub struct ModelFlags {
    /// points, tv, hessian, wavelet, or several, as in points,hessian; with weights, as the report gives them, it is
    /// fixed [default: chosen from the data]
    #[arg(long, value_name = "PARTS")]
    prior: Option<Prior>,
    /// Multiply the prior's weights: 2 gives a smoother result, and 0.5 a sharper one
    #[arg(long, value_name = "FACTOR", allow_hyphen_values = true)]
    smoothing: Option<f64>,
    /// Axes along which the frames share all that is chosen, such as T for a film that does not flicker
    #[arg(long, value_name = "LETTERS")]
    shared_axes: Option<String>,
    /// What lies past the border; open solves for it
    #[arg(long, default_value = "open", value_parser = ["open", "symmetric", "periodic", "zero"])]
    boundary: String,
    /// Allow no negative values [default: true in the pixel basis, unless the data are signed]
    #[arg(long, value_name = "true|false", num_args = 0..=1, default_missing_value = "true", hide_possible_values = true)]
    nonnegative: Option<bool>,
    /// The level to take off; `estimate`; or `uneven` or `uneven:WIDTH`, for one that changes over WIDTH pixels
    /// [default: estimate in the pixel basis, else 0]
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true)]
    background: Option<String>,

    /// The noise's standard deviation in the darkest areas [default: estimated]
    #[arg(long, value_name = "SIGMA", allow_hyphen_values = true, group = "strength", help_heading = DATA)]
    noise: Option<f64>,
    /// The camera's counts for one photon, which set the shot noise [default: estimated, or 0 with --noise]
    #[arg(long, value_name = "G", allow_hyphen_values = true, help_heading = DATA)]
    gain: Option<f64>,
    /// The variance of each pixel, in place of the noise and the gain
    #[arg(long, value_name = "FILE", help_heading = DATA)]
    variance: Option<PathBuf>,
    /// Treat the values as photon counts, and fit them by the Poisson loss
    #[arg(long, help_heading = DATA)]
    poisson: bool,
    /// Leave out the pixels at which this file is not 0
    #[arg(long, value_name = "FILE", help_heading = DATA)]
    mask: Option<PathBuf>,
    /// Leave out the pixels at or above this level [default: the highest value, if pixels pile up there]
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true, help_heading = DATA)]
    saturation: Option<f64>,

    /// λ as a share of the least λ that gives an empty result [default: λ from the noise]
    #[arg(long, value_name = "R", allow_hyphen_values = true, group = "strength", help_heading = LASSO)]
    lambda_ratio: Option<f64>,
    /// λ itself: larger gives a sparser result
    #[arg(long, value_name = "L", allow_hyphen_values = true, group = "strength", help_heading = LASSO)]
    lambda: Option<f64>,
    /// The quadratic penalty: 0 gives the sharpest points, 0.02 smooth objects [default: from the image]
    #[arg(long, value_name = "MU", allow_hyphen_values = true, help_heading = LASSO)]
    l2: Option<f64>,
    /// What the scene is sparse in: pixels, wavelet, dct, or a wavelet's name such as haar or db4
    #[arg(long, help_heading = LASSO)]
    basis: Option<Basis>,
    /// Refit what was found by least squares, so that fluxes are unbiased
    #[arg(long, help_heading = LASSO)]
    debias: bool,
}

const DATA: &str = "Noise and bad pixels";
const LASSO: &str = "The plain Lasso";

impl ModelFlags {
    pub fn names_the_lasso(&self) -> bool {
        self.lambda.or(self.lambda_ratio).or(self.l2).is_some() || self.basis.is_some() || self.debias
    }

    /// The files that the flags name.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.mask.iter().chain(&self.variance)
    }

    /// `axes` has a letter for each of the image's.
    pub fn deconvolution(&self, blur: &Blur, axes: &str) -> Result<Deconvolution> {
        let mut model = match blur.channel_axis {
            Some(axis) => Deconvolution::per_channel(blur.psfs.clone(), axis),
            None => Deconvolution::new(blur.psfs[0].clone()),
        };
        model = model.separate_axes(&blur.separate_axes).shared_axes(&self.shared_axes(blur, axes)?);
        model = model.poisson(self.poisson).debias(self.debias);
        model = self.prior.into_iter().fold(model, Deconvolution::prior);
        model = self.smoothing.into_iter().fold(model, Deconvolution::smoothing);
        model = blur.spacing.iter().fold(model, |model, spacing| model.spacing(spacing));
        model = self.basis.iter().cloned().fold(model, Deconvolution::basis);
        model = self.lambda_ratio.into_iter().fold(model, Deconvolution::lambda_ratio);
        model = self.lambda.into_iter().fold(model, Deconvolution::lambda);
        model = self.l2.into_iter().fold(model, Deconvolution::l2);
        model = self.noise.into_iter().fold(model, Deconvolution::noise);
        model = self.gain.into_iter().fold(model, Deconvolution::gain);
        model = self.saturation.into_iter().fold(model, Deconvolution::saturation);
        model = self.nonnegative.into_iter().fold(model, Deconvolution::nonnegative);
        if let Some(path) = &self.mask {
            model = model.mask(&read_map(path)?.mapv(|value| value != 0.0));
        }
        if let Some(path) = &self.variance {
            model = model.variance(&read_map(path)?);
        }
        if self.boundary != "open" {
            model = model.boundary(self.boundary.parse::<Boundary>()?);
        }
        self.with_background(model)
    }

    /// The flags that repeat what was chosen for a frame. The plain Lasso reports its `lambda` and `l2` instead.
    pub fn repeating(&self, frame: &Frame) -> Option<String> {
        let mut flags = format!("--prior {}", frame.prior?);
        if self.variance.is_none() {
            flags += &format!(" --noise {} --gain {}", short(frame.noise, 5), short(frame.gain, 5));
        }
        let level = short(
            frame.background,
            5 + (frame.background / frame.noise).abs().log10().clamp(0.0, 11.0) as usize,
        );
        let uneven = self.background.as_ref().filter(|text| text.starts_with("uneven"));
        Some(
            flags
                + &format!(" --background {} --nonnegative {}", uneven.unwrap_or(&level), frame.nonnegative),
        )
    }

    fn shared_axes(&self, blur: &Blur, axes: &str) -> Result<Vec<usize>> {
        let place = |letter: char| {
            let axis =
                axes.find(letter.to_ascii_uppercase()).filter(|axis| blur.separate_axes.contains(axis));
            axis.with_context(|| {
                format!(
                    "--shared-axes names {letter}, along which the image (axes {axes}) has no separate frames"
                )
            })
        };
        self.shared_axes.iter().flat_map(|letters| letters.chars()).map(place).collect()
    }

    fn with_background(&self, model: Deconvolution) -> Result<Deconvolution> {
        let number = |text: &str| {
            text.parse().ok().context("--background takes a number, `estimate` or `uneven[:WIDTH]`")
        };
        Ok(match self.background.as_deref() {
            None => model,
            Some("estimate") => {
                ensure!(
                    self.basis.as_ref().is_none_or(|basis| *basis == Basis::Pixels),
                    "a constant background is estimated in the pixel basis only; give its level"
                );
                model
            }
            Some("uneven") => model.uneven_background(None),
            Some(text) => match text.strip_prefix("uneven:") {
                Some(width) => model.uneven_background(Some(number(width)?)),
                None => model.background(number(text)?),
            },
        })
    }
}

fn read_map(path: &Path) -> Result<ArrayD<f64>> {
    let map = read_array(path, &Selection::default())?.into_dense()?.squeezed();
    map.into_real().with_context(|| path.display().to_string())
}
