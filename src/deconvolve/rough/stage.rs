//! The data of a rough solve, in units of the noise.

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::{ArrayD, Slice};

use super::helix::{Helix, Stencil};
use super::kernels::sums;
use crate::Error;
use crate::deconvolve::picture::Picture;
use crate::deconvolve::prior::Transform;
use crate::deconvolve::statistics::filled;
use crate::deconvolve::window::at;

/// Every axis gets this margin at least, so that differences do not join the ends of two rows.
const LEAST_MARGIN: usize = 2;
/// A pixel counts as at least this visible.
const LEAST_COVERAGE: f32 = 0.01;

/// Pixels before and after a patch, along each axis.
pub type Margins = Vec<(usize, usize)>;

/// `margins`, widened to what a stencil needs.
pub fn with_room(margins: &[(usize, usize)], shape: &[usize]) -> Margins {
    let widen = |(&(before, after), &len): (&(usize, usize), &usize)| match before + len + after {
        1 => (0, 0),
        _ => (before.max(LEAST_MARGIN), after.max(LEAST_MARGIN)),
    };
    margins.iter().zip(shape).map(widen).collect()
}

/// A window of a picture, within margins.
#[derive(Clone)]
pub struct Patch {
    /// It is filled in where the weight is 0, and so is the deviation.
    pub signal: ArrayD<f64>,
    pub deviation: ArrayD<f64>,
    pub weights: ArrayD<f64>,
}

impl Patch {
    pub fn new(picture: &Picture, window: &[Range<usize>], margins: &[(usize, usize)]) -> Self {
        let padded = |values: &ArrayD<f64>| {
            let shape: Vec<usize> =
                window.iter().zip(margins).map(|(range, m)| m.0 + range.len() + m.1).collect();
            let mut padded = ArrayD::from_elem(shape, f64::NAN);
            let inside = |axis: usize| Slice::from(margins[axis].0..margins[axis].0 + window[axis].len());
            let part = values.slice_each_axis(at(window));
            padded.slice_each_axis_mut(|axis| inside(axis.axis.index())).assign(&part);
            padded
        };
        let signal = padded(&picture.signal) / picture.unit;
        let variance = padded(&picture.variance) / picture.unit.powi(2);
        let or = |other: f64| move |value: f64| if value.is_nan() { other } else { value };
        Self {
            weights: (0.0 * &signal + variance.recip()).mapv_into(or(0.0)),
            signal: filled(&signal).mapv_into(or(0.0)),
            deviation: filled(&variance).mapv_into(or(1.0)).sqrt(),
        }
    }
}

/// What stays fixed while priors are tried on two problems.
pub struct Stage<'a> {
    pub helix: &'a Helix,
    pub picture: &'a Picture<'a>,
    pub data: Vec<f32>,
    pub weights: Vec<f32>,
    /// 1 where there are data, and else 0.
    pub seen: Vec<f32>,
    /// The reciprocal of the deviation.
    pub precision: Vec<f32>,
    /// The geometric mean of the deviation.
    pub typical: f32,
    stencils: [OnceLock<Stencil>; 3],
    coverage: OnceLock<Vec<f32>>,
}

impl<'a> Stage<'a> {
    pub fn new(helix: &'a Helix, picture: &'a Picture, problems: [&[Patch]; 2]) -> Self {
        let wind = |field: fn(&Patch) -> &ArrayD<f64>, rest| {
            helix.wind(problems.map(|patches| patches.iter().map(field).collect()), rest)
        };
        let weights = wind(|patch| &patch.weights, Some(0.0));
        let seen: Vec<f32> = weights.iter().map(|&weight| f32::from(weight > 0.0)).collect();
        let precision: Vec<f32> = wind(|patch| &patch.deviation, None).iter().map(|d| d.recip()).collect();
        let [logs, count] = sums(&precision, &seen, |precision, seen| [seen * precision.ln(), seen]);
        let (data, typical) = (wind(|patch| &patch.signal, None), (-logs / count.max(1.0)).exp() as f32);
        let (stencils, coverage) = Default::default();
        Self { helix, picture, data, weights, seen, precision, typical, stencils, coverage }
    }

    pub fn stencil(&self, transform: Transform) -> Result<&Stencil, Error> {
        let slot = &self.stencils[transform as usize];
        if let Some(stencil) = slot.get() {
            return Ok(stencil);
        }
        let stencil = self.helix.stencil(transform, &self.picture.spacing)?;
        Ok(slot.get_or_init(|| stencil))
    }

    /// The share of each pixel's light that is recorded.
    pub fn coverage(&self) -> &[f32] {
        self.coverage.get_or_init(|| {
            let shares = self.helix.filtered(self.seen.clone(), |response| response.conj());
            shares.iter().map(|share| share.clamp(LEAST_COVERAGE, 1.0)).collect()
        })
    }
}
