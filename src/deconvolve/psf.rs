//! The point spread function.

use ndarray::{ArrayD, AsArray, Axis, Dimension, IxDyn, Slice};

use crate::error::{Error, require};

/// A Gaussian is cut this many standard deviations out, where it is 3·10⁻⁴ of its peak.
const GAUSSIAN_REACH: f64 = 4.0;
/// Samples of a generated Gaussian.
const MAX_GAUSSIAN_LEN: f64 = (1 << 26) as f64;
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
}

impl Psf {
    /// A measured or computed PSF, divided by its sum.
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
        Ok(Self { values: values.as_standard_layout().mapv(|value| value / sum) })
    }

    /// A sampled Gaussian with one standard deviation, in pixels, for each axis. An axis with 0 is not blurred.
    pub fn gaussian(sigmas: &[f64]) -> Result<Self, Error> {
        require!(
            sigmas.iter().all(|&sigma| sigma >= 0.0),
            "a Gaussian PSF needs widths of 0 or more, not {sigmas:?}"
        );
        let radii: Vec<f64> = sigmas.iter().map(|sigma| (GAUSSIAN_REACH * sigma).ceil()).collect();
        require!(
            radii.iter().map(|radius| 2.0 * radius + 1.0).product::<f64>() <= MAX_GAUSSIAN_LEN,
            "a Gaussian PSF of widths {sigmas:?} is over the limit of {MAX_GAUSSIAN_LEN} samples; widths are in pixels"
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
        let (natural, _) = self.unwrapped();
        let lens = natural.shape();
        let peaks: Vec<usize> = peak_place(&natural).iter().map(|place| place.round() as usize).collect();
        let radii: Vec<usize> = peaks.iter().zip(lens).map(|(&peak, len)| peak.max(len - 1 - peak)).collect();
        let mut values = ArrayD::zeros(radii.iter().map(|radius| 2 * radius + 1).collect::<Vec<_>>());
        let place =
            |axis: usize| Slice::from(radii[axis] - peaks[axis]..radii[axis] - peaks[axis] + lens[axis]);
        values.slice_each_axis_mut(|axis| place(axis.axis.index())).assign(&natural);
        Self { values }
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
