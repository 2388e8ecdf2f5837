//! The point spread function.

mod field;
mod measured;
mod optics;
mod radial;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use ndarray::{ArrayD, AsArray, Axis, Dimension, IxDyn, Slice, Zip};

pub use self::measured::Preparation;
pub use self::optics::Optics;
use super::statistics::difference;
use crate::error::{Error, require};

/// A Gaussian is cut this many standard deviations out, where it is 3·10⁻⁴ of its peak.
const GAUSSIAN_REACH: f64 = 4.0;
/// Samples of a generated PSF.
const MAX_LEN: f64 = (1 << 26) as f64;
/// Values that sum to less than this share of their magnitudes have no meaningful flux.
const LEAST_NET_SHARE: f64 = 1e-2;
/// In the test for FFT order, a sample is as high as another if it exceeds this share of it.
const AS_HIGH: f64 = 0.5;

/// The image of a point, normalised to sum to 1 so that a deconvolved flux keeps its units.
///
/// The point lies at index `len / 2` of each axis.
#[derive(Clone, Debug)]
pub struct Psf {
    values: ArrayD<f64>,
    notes: Vec<String>,
    /// The PSFs of a [`grid`](Self::grid).
    cells: Option<Arc<ArrayD<Self>>>,
}

impl Psf {
    /// No blur.
    pub(super) fn point() -> Self {
        Self { values: ArrayD::ones(vec![1]), notes: Vec::new(), cells: None }
    }

    /// These values, divided by their sum. For the image of a bead, see [`Preparation`].
    pub fn new<'a, D: Dimension>(values: impl AsArray<'a, f64, D>) -> Result<Self, Error> {
        let values = values.into().into_dyn();
        require!(values.ndim() > 0 && !values.is_empty(), "the PSF is empty");
        let (sum, magnitude) = (values.sum(), values.fold(0.0, |sum, value| sum + value.abs()));
        require!(magnitude.is_finite(), "the PSF holds NaN or infinity; every value must be finite");
        require!(
            sum > LEAST_NET_SHARE * magnitude,
            "the PSF sums to {sum:.3e} and cannot be normalised to 1; for a kernel without flux, solve a problem \
             with a convolution operator"
        );
        Ok(Self {
            values: values.as_standard_layout().mapv(|value| value / sum),
            notes: Vec::new(),
            cells: None,
        })
    }

    /// A sampled Gaussian with one standard deviation, in pixels, for each axis. An axis with 0 is not blurred.
    pub fn gaussian(sigmas: &[f64]) -> Result<Self, Error> {
        require!(
            sigmas.iter().all(|&sigma| sigma >= 0.0),
            "a Gaussian PSF needs widths of 0 or more, not {sigmas:?}"
        );
        let radii: Vec<f64> = sigmas.iter().map(|sigma| (GAUSSIAN_REACH * sigma).ceil()).collect();
        require!(
            radii.iter().map(|radius| 2.0 * radius + 1.0).product::<f64>() <= MAX_LEN,
            "a Gaussian PSF of widths {sigmas:?} is over the limit of {MAX_LEN} samples; widths are in pixels"
        );
        let shape: Vec<usize> = radii.iter().map(|&radius| 2 * radius as usize + 1).collect();
        Self::new(&ArrayD::from_shape_fn(shape, |index| {
            let offsets = (0..sigmas.len()).map(|axis| (index[axis] as f64 - radii[axis], sigmas[axis]));
            let squared: f64 =
                offsets.filter(|pair| pair.0 != 0.0).map(|(offset, sigma)| (offset / sigma).powi(2)).sum();
            (-0.5 * squared).exp()
        }))
    }

    /// The normalised values.
    pub fn values(&self) -> &ArrayD<f64> {
        &self.values
    }

    /// What a [`Preparation`] did to the values, one sentence for each step.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// How far the peak lies from index `len / 2` on each axis, in pixels. A result is shifted by the opposite.
    pub fn offset(&self) -> Vec<f64> {
        let (values, turns) = self.unwrapped();
        let offset = |(axis, place): (usize, f64)| place - (turns[axis] + values.shape()[axis] / 2) as f64;
        peak_place(&values).into_iter().enumerate().map(offset).collect()
    }

    /// The same PSF, padded with zeros so that its peak lies at the centre, to the nearest pixel. An axis in
    /// FFT order, which starts at the peak and wraps around, is put in natural order first.
    #[must_use]
    pub fn centred(&self) -> Self {
        if let Some(cells) = &self.cells {
            return Self::of_cells(cells.map(Self::centred));
        }
        let (natural, _) = self.unwrapped();
        let lens = natural.shape();
        let peaks: Vec<usize> = peak_place(&natural).iter().map(|place| place.round() as usize).collect();
        let radii: Vec<usize> = peaks.iter().zip(lens).map(|(&peak, len)| peak.max(len - 1 - peak)).collect();
        let mut values = ArrayD::zeros(radii.iter().map(|radius| 2 * radius + 1).collect::<Vec<_>>());
        let place =
            |axis: usize| Slice::from(radii[axis] - peaks[axis]..radii[axis] - peaks[axis] + lens[axis]);
        values.slice_each_axis_mut(|axis| place(axis.axis.index())).assign(&natural);
        Self { values, notes: self.notes.clone(), cells: None }
    }

    /// The values in natural order, and how far each axis was rolled for that.
    fn unwrapped(&self) -> (ArrayD<f64>, Vec<usize>) {
        let (mut values, mut turns) = (self.values.clone(), vec![0; self.values.ndim()]);
        for axis in (0..values.ndim()).filter(|&axis| is_in_fft_order(&self.profile(axis))) {
            let len = values.shape()[axis];
            turns[axis] = len / 2;
            let sources: Vec<usize> = (0..len).map(|index| (index + len - len / 2) % len).collect();
            values = values.select(Axis(axis), &sources);
        }
        (values, turns)
    }

    /// The sum of magnitudes at each index along `axis`.
    fn profile(&self, axis: usize) -> Vec<f64> {
        let slices = self.values.axis_iter(Axis(axis));
        slices.map(|slice| slice.fold(0.0, |sum, value| sum + value.abs())).collect()
    }

    /// `‖k‖₂`: the factor by which blurring shrinks white noise.
    pub(super) fn norm(&self) -> f64 {
        self.values.fold(0.0, |sum, value| sum + value * value).sqrt()
    }

    /// The values within a border of zeros.
    pub(super) fn padded(&self, border: usize) -> ArrayD<f64> {
        let mut values =
            ArrayD::zeros(self.values.shape().iter().map(|len| len + 2 * border).collect::<Vec<_>>());
        values.slice_each_axis_mut(|axis| Slice::from(border..axis.len - border)).assign(&self.values);
        values
    }

    /// The share of the PSF's energy that a filter along `axis` passes, with its taps `step` apart.
    pub(super) fn passed(&self, axis: usize, taps: &[f64], step: usize) -> f64 {
        let overlap = |lag: usize| {
            let len = self.values.shape()[axis];
            let part =
                |start: usize| self.values.slice_axis(Axis(axis), Slice::from(start..start + len - lag));
            if lag < len { Zip::from(part(0)).and(part(lag)).fold(0.0, |sum, a, b| sum + a * b) } else { 0.0 }
        };
        let product = |lag: usize| taps.iter().zip(&taps[lag..]).map(|(a, b)| a * b).sum::<f64>();
        let sides: f64 = (1..taps.len()).map(|lag| product(lag) * overlap(lag * step)).sum();
        (product(0) + 2.0 * sides / overlap(0)).max(0.0)
    }

    /// Near 0 along an axis that is much blurred, and 1 along one that is not.
    pub(super) fn sharpness(&self, axis: usize) -> f64 {
        self.passed(axis, &difference(4), 1)
    }

    /// The same PSF without negative values, under which counts could be negative.
    pub(super) fn clipped(&self) -> Result<Self, Error> {
        if let Some(cells) = &self.cells {
            return Self::grid(
                cells.shape(),
                cells.iter().map(Self::clipped).collect::<Result<Vec<_>, _>>()?,
            );
        }
        if self.values.iter().all(|&value| value >= 0.0) {
            return Ok(self.clone());
        }
        let mut notes = self.notes.clone();
        notes.push("the PSF's negative values were set to 0, since counts cannot be negative".into());
        Ok(Self { notes, ..Self::new(&self.values.mapv(|value| value.max(0.0)))? })
    }

    /// How many pixels light travels up and down `axis`, but for the share `tail` on each side.
    pub(super) fn reach(&self, axis: usize, tail: f64) -> (usize, usize) {
        let profile = self.profile(axis);
        let allowed = tail * profile.iter().sum::<f64>();
        let kept = |inwards: &mut dyn Iterator<Item = &f64>| {
            let mut mass = 0.0;
            inwards
                .skip_while(|&value| {
                    mass += value;
                    mass <= allowed
                })
                .count()
        };
        let centre = profile.len() / 2;
        (kept(&mut profile[centre + 1..].iter().rev()), kept(&mut profile[..centre].iter()))
    }
}

/// The mean index of the largest values.
fn peak_place(values: &ArrayD<f64>) -> Vec<f64> {
    let peak = values.fold(0.0, |peak: f64, &value| peak.max(value));
    let peaks: Vec<IxDyn> =
        values.indexed_iter().filter(|entry| *entry.1 == peak).map(|entry| entry.0).collect();
    let mean = |axis: usize| peaks.iter().map(|index| index[axis] as f64).sum::<f64>() / peaks.len() as f64;
    (0..values.ndim()).map(mean).collect()
}

/// Whether a profile starts at its peak, and falls to both sides of it once its ends are joined. A decay starts
/// at its peak too, but ends low.
fn is_in_fft_order(profile: &[f64]) -> bool {
    let &[first, second, .., last] = profile else { return false };
    let is_as_high = |sample: f64, other: f64| sample > AS_HIGH * other;
    profile.iter().all(|&sample| sample <= first)
        && is_as_high(last, second)
        && !is_as_high(profile[profile.len() / 2], last)
}
