//! PSFs that depend only on the distance from the optical axis.

use std::f64::consts::SQRT_2;

use ndarray::Array2;

use super::{MAX_LEN, Psf};
use crate::error::{Error, require};

/// Where `(2 J₁(v) / v)²` falls to a half, and where it first vanishes.
pub(super) const AIRY_HALF: f64 = 1.616_339_948;
pub(super) const AIRY_ZERO: f64 = 3.831_705_970;
/// An Airy pattern is cut this many first-zero radii out, where its rings are 10⁻⁴ of its peak.
pub(super) const AIRY_REACH: f64 = 8.0;
/// A Moffat profile is cut where it has fallen to this share of its peak, or at this many full widths.
const MOFFAT_CUT: (f64, f64) = (1e-5, 12.0);
/// Samples across a full width at half maximum, when the light on a pixel is summed.
const SAMPLES_PER_WIDTH: f64 = 16.0;
/// The most samples along one side of a pixel.
const MOST_SAMPLES: f64 = 64.0;

impl Psf {
    /// The Airy pattern `(2 J₁(v) / v)²` of a round aperture, with this full width at half maximum in pixels.
    /// The light is summed over each pixel.
    pub fn airy(fwhm: f64) -> Result<Self, Error> {
        let scale = 2.0 * AIRY_HALF / fwhm;
        Self::round("an Airy", fwhm, AIRY_REACH * AIRY_ZERO / scale, |radius| {
            let v = (scale * radius).max(f64::EPSILON);
            (2.0 * libm::j1(v) / v).powi(2)
        })
    }

    /// Moffat's profile `(1 + (r / α)²)^−β` of a star seen through the atmosphere, with this full width at half
    /// maximum in pixels. A smaller `beta` gives wider wings. The light is summed over each pixel.
    pub fn moffat(fwhm: f64, beta: f64) -> Result<Self, Error> {
        require!(
            beta > 1.0 && beta.is_finite(),
            "a Moffat PSF needs a beta above 1, not {beta}; 2.5 to 4.8 is usual"
        );
        let fall = |share: f64| (-share.ln() / beta).exp_m1().sqrt();
        let alpha = 0.5 * fwhm / fall(0.5);
        let reach = (alpha * fall(MOFFAT_CUT.0)).min(MOFFAT_CUT.1 * fwhm);
        Self::round("a Moffat", fwhm, reach, |radius| (-beta * (radius / alpha).powi(2).ln_1p()).exp())
    }

    fn round(name: &str, fwhm: f64, reach: f64, profile: impl Fn(f64) -> f64) -> Result<Self, Error> {
        require!(fwhm > 0.0, "{name} PSF needs a positive width, not {fwhm}");
        require!(
            (2.0 * reach + 3.0).powi(2) <= MAX_LEN,
            "{name} PSF of width {fwhm} is over the limit of {MAX_LEN} samples; widths are in pixels"
        );
        Self::new(&on_pixels([2 * reach.ceil() as usize + 1; 2], [1.0; 2], fwhm, profile))
    }
}

/// The mean of `profile(distance from the centre)` over each pixel. It varies little within `width / 16`.
pub(super) fn on_pixels(
    shape: [usize; 2],
    pixel: [f64; 2],
    width: f64,
    profile: impl Fn(f64) -> f64,
) -> Array2<f64> {
    // An odd count has a sample at the centre, which a PSF far narrower than a pixel needs.
    let counts = pixel.map(|size| (SAMPLES_PER_WIDTH * size / width).min(MOST_SAMPLES).ceil() as usize | 1);
    let squares = |axis: usize, index: usize| {
        let count = counts[axis] as f64;
        (0..counts[axis])
            .map(move |k| ((index as f64 + (k as f64 + 0.5) / count - 0.5) * pixel[axis]).powi(2))
    };
    let quadrant = Array2::from_shape_fn(shape.map(|len| len / 2 + 1), |(row, column)| {
        let line = |y: f64| squares(1, column).map(|x| profile((x + y).sqrt())).sum::<f64>();
        squares(0, row).map(line).sum::<f64>() / (counts[0] * counts[1]) as f64
    });
    Array2::from_shape_fn(shape, |(y, x)| quadrant[[y.abs_diff(shape[0] / 2), x.abs_diff(shape[1] / 2)]])
}

/// The furthest that [`on_pixels`] looks from the centre.
pub(super) fn furthest(shape: [usize; 2], pixel: [f64; 2]) -> f64 {
    SQRT_2 * (0..2).map(|axis| (shape[axis] / 2 + 1) as f64 * pixel[axis]).fold(0.0, f64::max)
}
