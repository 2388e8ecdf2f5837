//! The constant level under the scene, and the sign of the data.

use ndarray::{ArrayD, Zip};

use crate::deconvolve::statistics::{local_mean, median, present, quantile};

/// Pixels averaged before looking for the background.
const WINDOW: f64 = 25.0;
/// The darkest share of the image, which is taken to be background, and where that share ends in
/// Gaussian noise, in deviations below the mean.
const DARKEST: (f64, f64) = (0.02, 2.05);
/// The darkest areas are a plateau, an empty background, if they make up this share of the image,
const PLATEAU: f64 = 0.2;
/// and if this share of the image lies no more than this many deviations below them.
const DEEPEST: (f64, f64) = (2e-4, 5.5);
/// Data are signed if they go below zero by this many deviations of the noise, and by this share of
/// their peak.
const SIGNED: (f64, f64) = (6.0, 0.25);

/// The local means in which a background shows, and how many pixels each holds.
pub fn means(data: &ArrayD<f64>) -> (ArrayD<f64>, f64) {
    let side = WINDOW.powf(1.0 / data.ndim() as f64).round() as usize;
    // A short trace has short gaps between its events.
    let radii: Vec<usize> = data.shape().iter().map(|len| side.min(len.div_ceil(8)) / 2).collect();
    let mut means = local_mean(data, &radii);
    // The mean at a missing pixel rests on few others.
    Zip::from(&mut means).and(data).for_each(|mean, value| *mean += 0.0 * value);
    (means, radii.iter().map(|radius| (2 * radius + 1) as f64).product())
}

/// The level of the darkest areas: the median of the local means that noise cannot tell from the lowest. Also
/// returns whether that level is a plateau. `noise` gives the deviation of the equivalent white noise at a level.
pub fn darkest(data: &ArrayD<f64>, noise: impl Fn(f64) -> f64) -> (f64, bool) {
    let (means, count) = means(data);
    let mut means = present(&means);
    let (all, lowest) = (means.len() as f64, quantile(means.clone(), DARKEST.0));
    let (deviation, deepest) = (noise(lowest) / count.sqrt(), quantile(means.clone(), DEEPEST.0));
    means.retain(|&mean| mean <= lowest + 2.0 * DARKEST.1 * deviation);
    let (share, level) = (means.len() as f64 / all, median(means));
    (level, share > PLATEAU && deepest > level - DEEPEST.1 * deviation)
}

/// Whether the data swing below zero as a sound or a seismic trace does, and light does not.
pub fn is_signed(data: &ArrayD<f64>, noise: f64) -> bool {
    let (low, high) =
        data.fold((0.0, 0.0), |(low, high): (f64, f64), &value| (low.min(value), high.max(value)));
    -low > SIGNED.0 * noise && -low > SIGNED.1 * high
}
