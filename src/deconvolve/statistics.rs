//! Robust statistics and small filters. NaN stands for a missing value throughout.

use ndarray::{ArrayD, ArrayViewD, Axis, Slice, Zip};

/// The deviation of Gaussian noise over its median absolute value.
pub const MAD_TO_DEVIATION: f64 = 1.482_602_218_5;
/// Values beyond this many deviations are edges or spikes, not noise.
const CLIP: f64 = 4.0;
const CLIP_ROUNDS: usize = 12;
/// A quantile is taken from about this many values at most.
const MOST_SORTED: usize = 1 << 18;

/// The value below which the given share of `values` lies, or NaN if there are none.
pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
    *values.select_nth_unstable_by((share * last as f64) as usize, f64::total_cmp).1
}

pub fn median(values: Vec<f64>) -> f64 {
    quantile(values, 0.5)
}

/// The values that are not missing, or an even sample of very many.
pub fn present(values: &ArrayD<f64>) -> Vec<f64> {
    values.iter().step_by(sampling_step(values)).copied().filter(|value| !value.is_nan()).collect()
}

/// A step through `values` that leaves enough for any statistic, and does not keep to a few columns.
pub fn sampling_step(values: &ArrayD<f64>) -> usize {
    let is_coprime =
        |step: usize| (2..=step).all(|n| !step.is_multiple_of(n) || !values.len().is_multiple_of(n));
    (values.len().div_ceil(MOST_SORTED).max(1)..).find(|&step| is_coprime(step)).unwrap_or(1)
}

/// The variance of noise about zero, unmoved by a minority of large values, and true also of a few counts.
pub fn clipped_variance(values: &[f64]) -> f64 {
    let mut limit = (CLIP * quantile(values.iter().map(|value| value.abs()).collect(), 0.75)).powi(2);
    let (mut variance, mut kept) = (f64::NAN, 0);
    for _ in 0..CLIP_ROUNDS {
        let small = values.iter().map(|value| value * value).filter(|&square| square <= limit);
        let (count, energy) = small.fold((0, 0.0), |(count, energy), square| (count + 1, energy + square));
        variance = energy / count as f64;
        limit = CLIP * CLIP * variance;
        if std::mem::replace(&mut kept, count) == count {
            break;
        }
    }
    variance
}

/// `Σⱼ taps[j] · values[i + j · step]` along an axis, wherever the taps fit.
pub fn filtered(values: ArrayViewD<f64>, axis: usize, taps: &[f64], step: usize) -> ArrayD<f64> {
    let len = values.shape()[axis].saturating_sub((taps.len() - 1) * step);
    let shifted = |by: usize| values.slice_axis(Axis(axis), Slice::from(by..by + len));
    let mut result = &shifted(0) * taps[0];
    for (j, &tap) in taps.iter().enumerate().skip(1).filter(|_| len > 0) {
        result.scaled_add(tap, &shifted(j * step));
    }
    result
}

/// The taps of a difference of this order, scaled to keep the variance of white noise.
pub fn difference(order: usize) -> Vec<f64> {
    let next =
        |tap: &mut f64, k: usize| Some(std::mem::replace(tap, -*tap * (order - k) as f64 / (k + 1) as f64));
    let taps: Vec<f64> = (0..=order).scan(1.0, next).collect();
    let norm = taps.iter().map(|tap| tap * tap).sum::<f64>().sqrt();
    taps.iter().map(|tap| tap / norm).collect()
}

/// The mean of the values present within `radii` of each place.
pub fn local_mean(values: &ArrayD<f64>, radii: &[usize]) -> ArrayD<f64> {
    let sum = |values: ArrayD<f64>| {
        radii.iter().enumerate().fold(values, |values, (axis, &radius)| {
            let mut sums = values.clone();
            for by in 1..(radius + 1).min(values.shape()[axis]) {
                let (lower, upper) = (Slice::from(..-(by as isize)), Slice::from(by..));
                for (to, from) in [(lower, upper), (upper, lower)] {
                    let from = values.slice_axis(Axis(axis), from);
                    sums.slice_axis_mut(Axis(axis), to).zip_mut_with(&from, |sum, value| *sum += value);
                }
            }
            sums
        })
    };
    let (sums, counts) = rayon::join(
        || sum(values.mapv(|value| if value.is_nan() { 0.0 } else { value })),
        || sum(values.mapv(|value| f64::from(!value.is_nan()))),
    );
    sums / counts
}

/// `values` with each missing one replaced by a mean of the nearest that are present.
pub fn filled(values: &ArrayD<f64>) -> ArrayD<f64> {
    let mut result = values.clone();
    if values.len() == 1 || !values.iter().any(|value| value.is_nan()) {
        return result;
    }
    let means = local_mean(values, &vec![1; values.ndim()]);
    let coarse = filled(&means.slice_each_axis(|_| Slice::new(0, None, 2)).to_owned());
    let doubled = (0..values.ndim()).fold(coarse, |coarse, axis| {
        coarse.select(Axis(axis), &(0..values.shape()[axis]).map(|index| index / 2).collect::<Vec<_>>())
    });
    Zip::from(&mut result).and(&means).and(&doubled).for_each(|value, &near, &far| {
        *value = [*value, near].into_iter().find(|value| !value.is_nan()).unwrap_or(far);
    });
    result
}
