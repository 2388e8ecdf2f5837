//! What the data tell before any solve: noise, background, sign, and how point-like the scene is.

use ndarray::{ArrayD, Axis, Slice};
use ssnal_operators::{Boundary, convolution};

use super::Psf;
use crate::Error;

/// Differences beyond this many deviations are edges or spikes, not noise.
const NOISE_CLIP: f64 = 4.0;
const MAX_CLIP_ROUNDS: usize = 20;
/// Data without noise are treated as having this share of their own deviation, since no PSF is exact.
const NOISE_FLOOR: f64 = 1e-3;
/// Pixels averaged before looking for the background.
const BACKGROUND_WINDOW: f64 = 25.0;
/// The darkest share of the image, which is taken to be background, and where that share ends in
/// Gaussian noise, in deviations below the mean.
const DARKEST: (f64, f64) = (0.02, 2.05);
/// Data are signed if they go below zero by this many deviations of the noise, and by this share of
/// their peak.
const SIGNED: (f64, f64) = (6.0, 0.25);

/// The deviation of white noise: the clipped root mean square of second differences along every axis,
/// which a blur leaves little signal in.
pub fn noise(data: &ArrayD<f64>) -> f64 {
    let mut rough = data.clone();
    let axes: Vec<Axis> = (0..data.ndim()).map(Axis).filter(|&axis| data.len_of(axis) >= 3).collect();
    for &axis in &axes {
        let shifted = |by: usize| rough.slice_axis(axis, Slice::from(by..data.len_of(axis) - 2 + by));
        rough = (&shifted(0) + &shifted(2) - &shifted(1) * 2.0) / 6_f64.sqrt();
    }
    // Exact zeros come from masked or saturated areas, which have no noise to show.
    let (mut deviation, mut kept) = (f64::INFINITY, 0);
    for _ in 0..MAX_CLIP_ROUNDS {
        let small = rough.iter().filter(|value| **value != 0.0 && value.abs() <= NOISE_CLIP * deviation);
        let (count, energy) =
            small.fold((0, 0.0), |(count, energy), value| (count + 1, energy + value * value));
        deviation = (energy / count.max(1) as f64).sqrt();
        if std::mem::replace(&mut kept, count) == count {
            break;
        }
    }
    // Constant data have no scale of their own, and any threshold gives the same result.
    let spread = Some(data.std(0.0)).filter(|&spread| spread > 0.0).unwrap_or(1.0);
    if axes.is_empty() { NOISE_FLOOR * spread } else { deviation.max(NOISE_FLOOR * spread) }
}

/// The value below which the given share of `values` lies.
pub fn quantile(values: &ArrayD<f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.iter().copied().collect();
    let rank = (share * (values.len() - 1) as f64) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The level of the darkest areas: the median of the local means that noise cannot tell from the lowest.
pub fn background(data: &ArrayD<f64>, noise: f64) -> Result<f64, Error> {
    let side = BACKGROUND_WINDOW.powf(1.0 / data.ndim() as f64).round() as usize;
    // A short trace has short gaps between its events.
    let window: Vec<usize> = data.shape().iter().map(|len| side.min(len.div_ceil(8))).collect();
    let count = window.iter().product::<usize>() as f64;
    let means = convolution(data.shape(), &ArrayD::from_elem(window, 1.0 / count), Boundary::Symmetric)?
        .apply_array(data)?;
    let ceiling = quantile(&means, DARKEST.0) + 2.0 * DARKEST.1 * noise / count.sqrt();
    let dark = means.iter().filter(|&&mean| mean <= ceiling).count();
    Ok(quantile(&means, 0.5 * dark as f64 / means.len() as f64))
}

/// Whether the data swing below zero as a sound or a seismic trace does, and light does not.
pub fn is_signed(data: &ArrayD<f64>, noise: f64) -> bool {
    let (low, high) =
        data.fold((0.0, 0.0), |(low, high): (f64, f64), &value| (low.min(value), high.max(value)));
    -low > SIGNED.0 * noise && -low > SIGNED.1 * high
}

/// About 1 for a scene of separate points and under a half for one of extended objects. It is the image's
/// slope over its variance, or its curvature over its slope, whichever is less, with each relative to the
/// image of a point. Both images are blurred once more first, which takes out most noise.
pub fn pointedness(data: &ArrayD<f64>, psf: &Psf) -> Result<f64, Error> {
    let blur = convolution(data.shape(), psf.values(), Boundary::Symmetric)?;
    let mut point = ArrayD::zeros(data.shape());
    point[data.shape().iter().map(|len| len / 2).collect::<Vec<_>>().as_slice()] = 1.0;
    let sharpness = |image: &ArrayD<f64>| -> Result<[f64; 2], Error> {
        let image = blur.apply_array(image)?;
        let (mut slope, mut laplacian) = (0.0, ArrayD::<f64>::zeros(image.shape()));
        for axis in (0..image.ndim()).map(Axis) {
            let (lower, upper) = (Slice::from(..-1), Slice::from(1..));
            let steps = &image.slice_axis(axis, upper) - &image.slice_axis(axis, lower);
            slope += steps.pow2().sum();
            laplacian.slice_axis_mut(axis, lower).scaled_add(1.0, &steps);
            laplacian.slice_axis_mut(axis, upper).scaled_add(-1.0, &steps);
        }
        Ok([slope / image.var(0.0), laplacian.pow2().sum() / slope])
    };
    let (found, ideal) = (sharpness(data)?, sharpness(&blur.apply_array(&point)?)?);
    let ratio = (found[0] / ideal[0]).min(found[1] / ideal[1]);
    Ok(if ratio.is_nan() { 1.0 } else { ratio })
}
