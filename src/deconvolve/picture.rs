//! A frame as the priors see it.

use ndarray::ArrayD;

use super::survey::{Observed, Survey, joined};
use super::{Deconvolution, Psf};

/// Noise is taken to be at least this share of the peak, which single precision can still resolve.
const LEAST_NOISE: f64 = 1e-5;

pub struct Picture<'a> {
    pub psf: &'a Psf,
    /// `‖k‖₂`.
    pub norm: f64,
    /// The data less their background, with NaN at the pixels that are left out.
    pub signal: ArrayD<f64>,
    pub variance: ArrayD<f64>,
    /// The deviation of the noise in the darkest areas.
    pub unit: f64,
    pub nonnegative: bool,
    /// The distance between pixels along each axis, relative to the least.
    pub spacing: Vec<f64>,
}

impl<'a> Picture<'a> {
    /// Several frames are joined along their first axis.
    pub fn new(model: &Deconvolution, psf: &'a Psf, frames: &[Observed], survey: &Survey) -> Self {
        let signal =
            joined(frames.iter().map(|frame| frame.flattened(&frame.trusted)), psf) - survey.background;
        let least = LEAST_NOISE * signal.fold(0.0, |peak: f64, value| peak.max(value.abs()));
        let variance = joined(frames.iter().map(|frame| frame.variance(&survey.noise)), psf);
        let spacing = model.spacing.clone().unwrap_or_else(|| vec![1.0; signal.ndim()]);
        let finest = spacing.iter().copied().fold(f64::INFINITY, f64::min);
        Self {
            psf,
            norm: psf.norm(),
            signal,
            variance: variance
                .mapv_into(|variance| if variance < least * least { least * least } else { variance }),
            unit: survey.noise.deviation.max(least),
            nonnegative: survey.nonnegative,
            spacing: spacing.iter().map(|distance| distance / finest).collect(),
        }
    }
}
