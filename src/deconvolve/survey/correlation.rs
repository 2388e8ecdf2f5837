//! Noise that interpolation or a filter has made alike in neighbouring pixels.
//!
//! A high difference along one axis removes a blurred scene. What is left shows the noise's correlation along
//! another axis, in how second differences grow with their step.

use std::f64::consts::PI;

use ndarray::{ArrayD, Slice};

use crate::deconvolve::Psf;
use crate::deconvolve::statistics::{clipped_variance, difference, filtered, local_mean, present};

/// Pixels this far apart are taken to be independent.
const RANGE: usize = 4;
/// The side of the central window that is looked at, by the number of axes.
const SIDES: [usize; 3] = [1 << 16, 320, 64];
/// A correlation counts from this value, plus this many over the root of the number of pixels.
const LEAST: (f64, f64) = (0.15, 4.0);
/// The most of the noise that the scene may explain, were it as rough as noise before the blur.
const MOST_LEAKAGE: f64 = 0.25;
/// The least share of the variance that a coarse difference is taken to owe to the scene.
const LEAST_SCENE: f64 = 0.1;
/// Where more than this share of the differences is zero, the data are lone counts and show no correlation.
const MOST_SILENT: f64 = 0.05;
/// The order of the difference that removes the scene.
const HIGH_ORDER: usize = 6;
/// Frequencies at which the spectrum's root is taken.
const FREQUENCIES: usize = 32;

#[derive(Clone, Debug)]
pub struct Correlation {
    /// For each axis that has any, the taps that turn white noise into this one.
    filters: Vec<(usize, Vec<f64>)>,
    /// The variance of a pixel over that which the differences show.
    pub hidden: f64,
}

impl Correlation {
    pub const NONE: Self = Self { filters: Vec::new(), hidden: 1.0 };

    /// `axes` are the most blurred ones, along which the noise was measured by differences of this `order`.
    pub fn estimate(data: &ArrayD<f64>, psf: &Psf, axes: &[usize], order: usize) -> Self {
        let side = SIDES[data.ndim().min(SIDES.len()) - 1];
        let window = data.slice_each_axis(|axis| {
            let start = axis.len.saturating_sub(side) / 2;
            Slice::from(start..axis.len.min(start + side))
        });
        let mut found = Self::NONE;
        let (second, high) = (difference(2), difference(HIGH_ORDER));
        for axis in (0..data.ndim()).filter(|&axis| window.shape()[axis] > 6 * RANGE && !axes.is_empty()) {
            let across = axes.iter().copied().find(|&other| other != axis);
            let without_scene = |taps: &[f64], step| match across {
                Some(other) => filtered(window.view(), other, taps, step),
                None => window.to_owned(),
            };
            let variance = |values: &ArrayD<f64>, taps: &[f64], step| {
                clipped_variance(&present(&filtered(values.view(), axis, taps, step)))
            };
            let fine = without_scene(&high, 1);
            if fine.iter().filter(|&&value| value == 0.0).count() as f64 > MOST_SILENT * fine.len() as f64 {
                continue;
            }
            let even = evened(&fine);
            let by_step: Vec<f64> = (1..=RANGE).map(|step| variance(&even, &second, step)).collect();
            let total = by_step[RANGE - 1];
            // A second difference has the variance 1 − (4/3) ρ(step) + (1/3) ρ(2 step).
            let mut rho = [0.0; 2 * RANGE];
            for step in (1..RANGE).rev() {
                rho[step] = 0.75 * (1.0 - by_step[step - 1] / total + rho[2 * step] / 3.0);
            }
            let least = LEAST.0 + LEAST.1 / (fine.len() as f64).sqrt();
            if rho[1].is_nan() || rho[1] < least {
                continue;
            }
            let passed = |taps: &[f64], step, along| {
                psf.passed(axis, &second, along) * across.map_or(1.0, |other| psf.passed(other, taps, step))
            };
            let ratio = passed(&high, 1, RANGE) / passed(&second, 2, 2 * RANGE);
            let coarse = variance(&without_scene(&second, 2), &second, 2 * RANGE);
            let noise = variance(&fine, &second, RANGE);
            let scene = (coarse - noise).max(LEAST_SCENE * noise);
            if ratio * scene < MOST_LEAKAGE * (1.0 - ratio) * noise {
                rho.iter_mut().filter(|rho| rho.abs() < 0.5 * least).for_each(|rho| *rho = 0.0);
                found.filters.push((axis, root(&rho[1..RANGE])));
                if axes.contains(&axis) {
                    found.hidden *=
                        (total / variance(&even, &difference(order), 1).max(1e-6 * total)).max(1.0);
                }
            }
        }
        found
    }

    /// Noise of variance 1 with this correlation.
    pub fn noise(&self, shape: &[usize], random: &mut fastrand::Rng) -> ArrayD<f64> {
        let mut wider = shape.to_vec();
        self.filters.iter().for_each(|(axis, taps)| wider[*axis] += taps.len() - 1);
        let white = ArrayD::from_shape_simple_fn(wider, || if random.bool() { 1.0 } else { -1.0 });
        self.filters.iter().fold(white, |noise, (axis, taps)| filtered(noise.view(), *axis, taps, 1))
    }

    /// How much more a wide mean deviates than under white noise.
    pub fn excess(&self) -> f64 {
        self.filters.iter().map(|(_, taps)| taps.iter().sum::<f64>().max(1.0)).product()
    }
}

/// `values` over their local root mean square. Where the noise is uneven, a long step would else reach more of it.
fn evened(values: &ArrayD<f64>) -> ArrayD<f64> {
    let radii = vec![if values.ndim() == 1 { 8 * RANGE } else { RANGE }; values.ndim()];
    values / local_mean(&local_mean(&values.pow2(), &radii), &radii).sqrt()
}

/// Symmetric taps of unit norm whose autocorrelation is about `rho`, given from step 1 on.
fn root(rho: &[f64]) -> Vec<f64> {
    let tap = |offset: f64| -> f64 {
        let wave = |frequency: f64| {
            let ripple: f64 =
                rho.iter().zip(1..).map(|(rho, k)| rho * (frequency * f64::from(k)).cos()).sum();
            (1.0 + 2.0 * ripple).max(0.0).sqrt() * (frequency * offset).cos()
        };
        (0..FREQUENCIES).map(|k| wave(PI * (k as f64 + 0.5) / FREQUENCIES as f64)).sum()
    };
    let taps: Vec<f64> = (0..=2 * RANGE).map(|j| tap(j as f64 - RANGE as f64)).collect();
    let norm = taps.iter().map(|tap| tap * tap).sum::<f64>().sqrt();
    taps.iter().map(|tap| tap / norm).collect()
}
