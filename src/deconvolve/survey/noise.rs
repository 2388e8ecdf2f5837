//! Read noise and shot noise, from high differences of the data, which a blur leaves little signal in.

use ndarray::{ArrayD, Zip};

use super::{Correlation, background};
use crate::deconvolve::Psf;
use crate::deconvolve::statistics::{
    clipped_variance, difference, filled, filtered, local_mean, median, present, sampling_step,
};

/// The orders of the differences, summed over the axes: the first that enough pixels allow is taken.
const ORDERS: [usize; 3] = [8, 4, 2];
/// An order is allowed if this share of the pixels have all the neighbours that it needs.
const LEAST_COMPLETE: f64 = 0.2;
/// Data without noise are treated as having this share of their own deviation, since no PSF is exact.
const NOISE_FLOOR: f64 = 1e-3;
/// Noise above this share of that deviation is real: a very bright object must not hide it.
const LEAST_NOISE: f64 = 2e-5;
/// Differences are sorted by level into this many bins, or fewer if a bin would hold less than this many.
const BINS: (usize, usize) = (16, 64);
/// The darkest bin spans this many deviations of a level.
const DARK_RANGE: f64 = 4.0;
/// Neighbouring differences share their pixels, so this many of them count as one.
const OVERLAP: f64 = 5.0;
/// A bin's variance is trusted to no better than this share, since the line is only a model.
const MODEL_ERROR: f64 = 0.05;
/// A gain counts from this many standard errors.
const SIGNIFICANCE: f64 = 3.0;
const FIT_ROUNDS: usize = 8;
/// The variance is at least that of this many photons, below which noise is far from bell-shaped.
const LEAST_COUNT: f64 = 0.25;

/// The variance at a level is `deviation² + gain · (level − dark)`.
#[derive(Clone, Debug)]
pub struct Noise {
    pub deviation: f64,
    pub gain: f64,
    /// The level of the darkest areas.
    pub dark: f64,
    /// Whether that level is an empty background, with much at it and nothing below.
    pub is_plateau: bool,
    /// The deviation at the median level.
    pub typical: f64,
    pub correlation: Correlation,
}

impl Noise {
    /// A `deviation` that is given without a `gain` holds at every level.
    pub fn estimate(data: &ArrayD<f64>, psf: &Psf, deviation: Option<f64>, gain: Option<f64>) -> Self {
        let values = present(data);
        let roughness = Roughness::new(data, psf);
        let correlation = Correlation::estimate(data, psf, &roughness.axes, roughness.order);
        let line = match deviation {
            Some(deviation) if gain.is_none() => Line { level: 0.0, variance: deviation.powi(2), gain: 0.0 },
            _ => roughness.line(correlation.hidden, gain),
        };
        // Constant data have no scale of their own, and any threshold gives the same result.
        let spread = Some(ndarray::aview1(&values).std(0.0)).filter(|&spread| spread > 0.0).unwrap_or(1.0);
        let is_noisy = line.variance.sqrt() > LEAST_NOISE * spread;
        let floor = if is_noisy {
            LEAST_NOISE * spread
        } else {
            deviation.unwrap_or(f64::INFINITY).min(NOISE_FLOOR * spread)
        };
        let at = |level: f64| line.at(level).max(LEAST_COUNT * line.gain.powi(2)).sqrt().max(floor);
        let (dark, is_plateau) = background::darkest(data, |level| at(level) * correlation.excess());
        let dark = if dark.is_nan() { 0.0 } else { dark };
        let deviation = deviation.unwrap_or_else(|| at(dark));
        let typical = (deviation.powi(2) + line.gain * (median(values) - dark).max(0.0)).sqrt();
        Self { deviation, gain: line.gain, dark, is_plateau, typical, correlation }
    }

    /// The variance of each pixel, at the level of its neighbours. A pixel's own value would favour those that
    /// noise has made dark.
    pub fn variance(&self, data: &ArrayD<f64>) -> ArrayD<f64> {
        if self.gain == 0.0 {
            return ArrayD::from_elem(data.shape(), self.deviation.powi(2));
        }
        let (data, radii) = (filled(data), vec![1; data.ndim()]);
        let own = data.shape().iter().map(|&len| if len > 1 { 1.0 / 3.0 } else { 1.0 }).product::<f64>();
        let mut levels = local_mean(&local_mean(&data, &radii), &radii);
        Zip::from(&mut levels).and(&data).for_each(|level, value| {
            let around = (*level - own * value) / (1.0 - own);
            *level = self.deviation.powi(2) + self.gain * (around - self.dark).max(0.0);
        });
        levels
    }
}

/// The variance as a function of the level.
#[derive(Clone, Copy)]
pub struct Line {
    level: f64,
    variance: f64,
    gain: f64,
}

impl Line {
    pub fn at(self, level: f64) -> f64 {
        self.variance + self.gain * (level - self.level)
    }

    /// The same, held to at least the variance of the darkest bin.
    pub fn at_least_darkest(self, level: f64) -> f64 {
        self.at(level.max(self.level)).max(LEAST_COUNT * self.gain.powi(2))
    }
}

/// Differences along the one or two axes that are blurred most.
pub struct Roughness {
    axes: Vec<usize>,
    /// The order along each of them.
    order: usize,
    /// The local level and the difference, by rising level.
    samples: Vec<(f64, f64)>,
}

impl Roughness {
    pub fn new(data: &ArrayD<f64>, psf: &Psf) -> Self {
        let mut axes: Vec<usize> = (0..data.ndim()).filter(|&axis| data.shape()[axis] >= 3).collect();
        axes.sort_by(|&a, &b| psf.sharpness(a).total_cmp(&psf.sharpness(b)));
        axes.truncate(2);
        let count = data.iter().filter(|value| !value.is_nan()).count();
        for order in ORDERS.map(|order| order / axes.len().max(1)).into_iter().filter(|_| !axes.is_empty()) {
            let taps = difference(order);
            // A difference has the variance of its pixels, weighted by the squares of its taps.
            let mean: Vec<f64> = taps.iter().map(|tap| tap * tap).collect();
            let [levels, rough] = [mean, taps].map(|taps| {
                let first = filtered(data.view(), axes[0], &taps, 1);
                axes[1..].iter().fold(first, |values, &axis| filtered(values.view(), axis, &taps, 1))
            });
            let step = sampling_step(&rough);
            let pairs = levels.iter().copied().zip(rough.iter().copied()).step_by(step);
            let mut samples: Vec<(f64, f64)> = pairs.filter(|pair| pair.1.is_finite()).collect();
            if (samples.len() * step) as f64 > LEAST_COMPLETE * count as f64 {
                samples.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
                return Self { axes, order, samples };
            }
        }
        Self { axes: Vec::new(), order: 0, samples: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.samples.len()
    }

    /// The line through the bins' variances, which are first multiplied by `scale`. It is zero without samples.
    pub fn line(&self, scale: f64, gain: Option<f64>) -> Line {
        let bins = self.bins(scale);
        let Some(&Bin { level, variance, .. }) = bins.first() else {
            return Line { level: 0.0, variance: 0.0, gain: gain.unwrap_or(0.0) };
        };
        let all: Vec<f64> = self.samples.iter().map(|sample| sample.1).collect();
        let constant = Line { level, variance: scale * clipped_variance(&all), gain: 0.0 };
        let least = 1e-4 * bins.iter().map(|bin| bin.variance).sum::<f64>() / bins.len() as f64;
        let (mut line, mut significance) = (Line { level, variance, gain: gain.unwrap_or(0.0) }, 0.0);
        for round in 0..FIT_ROUNDS {
            let weight = |bin: &Bin| {
                let expected = if round == 0 { bin.variance } else { line.at_least_darkest(bin.level) };
                let error = expected.max(least) * bin.error;
                // Signal that leaks into a bin lifts it far off the line.
                1.0 / (error.powi(2) + ((bin.variance - expected) / SIGNIFICANCE).powi(2))
            };
            let sum =
                |term: &dyn Fn(&Bin) -> f64| bins.iter().map(|bin| weight(bin) * term(bin)).sum::<f64>();
            let total = sum(&|_| 1.0);
            let (centre, mean) = (sum(&|bin| bin.level) / total, sum(&|bin| bin.variance) / total);
            let spread = sum(&|bin| (bin.level - centre).powi(2));
            let slope = gain.unwrap_or(sum(&|bin| (bin.level - centre) * bin.variance) / spread);
            significance = slope * spread.sqrt();
            line = Line { level, variance: (mean - slope * (centre - level)).max(0.0), gain: slope };
        }
        if gain.is_some() || significance > SIGNIFICANCE { line } else { constant }
    }

    /// How many samples have a level that noise cannot tell from that of the first `count`. In bins of their own,
    /// they would seem to differ in level and not in variance.
    fn darkest(&self, count: usize) -> usize {
        let first: Vec<f64> = self.samples[..count].iter().map(|sample| sample.1).collect();
        let share =
            difference(self.order).iter().map(|tap| tap.powi(4)).sum::<f64>().powi(self.axes.len() as i32);
        let ceiling = self.samples[count / 2].0 + DARK_RANGE * (share * clipped_variance(&first)).sqrt();
        let count = self.samples.partition_point(|sample| sample.0 < ceiling).max(count);
        if self.samples.len() < count + BINS.1 / 2 { self.samples.len() } else { count }
    }

    /// Bins of equal count, with the last one halved again and again: bright pixels are few, and show the gain.
    fn bins(&self, scale: f64) -> Vec<Bin> {
        let (mut bins, mut rest) = (Vec::new(), &self.samples[..]);
        let size = (rest.len() / BINS.0).max(BINS.1);
        while !rest.is_empty() {
            let count = if rest.len() < 2 * BINS.1 { rest.len() } else { size.min(rest.len() / 2) };
            let count = if bins.is_empty() { self.darkest(count) } else { count };
            let bin;
            (bin, rest) = rest.split_at(count);
            bins.push(Bin {
                level: bin.iter().map(|sample| sample.0).sum::<f64>() / count as f64,
                variance: scale * clipped_variance(&bin.iter().map(|sample| sample.1).collect::<Vec<_>>()),
                error: (2.0 * OVERLAP / count as f64).sqrt().hypot(MODEL_ERROR),
            });
        }
        bins
    }
}

struct Bin {
    level: f64,
    variance: f64,
    /// The relative standard error of the variance.
    error: f64,
}
