//! Turns the image of a bead into a PSF.

use ndarray::{Array1, ArrayD, AsArray, Axis, Dimension, Slice, Zip};

use super::{MAX_LEN, Psf, peak_place};
use crate::deconvolve::statistics::{MAD_TO_DEVIATION, local_mean, median};
use crate::error::{Error, require};

/// The fewest samples in the outermost quarter from which an offset is told, and from which noise is.
const FEWEST_OUTER: (usize, usize) = (4, 32);
/// The outskirts are a plateau if their two outer quarters differ by less than these shares of their level and of
/// the peak above it. The wings of a PSF fall by a third or more between them, and a box has no peak.
const FLATNESS: (f64, f64) = (0.1, 0.02);
/// An offset that holds less than this share of the light is left.
const LEAST_OFFSET_SHARE: f64 = 0.01;
/// For white noise, a step of one, two or three samples deviates √2 times as much as a value. Outside this range of that
/// ratio the outskirts are smooth wings or a designed ripple.
const NOISY_STEPS: (f64, f64) = (0.8, 1.7);
/// Light is told from noise at this many deviations of a local mean.
const SIGNIFICANCE: f64 = 3.0;
/// Radii of the local means in which light is looked for. What shows only in the wider one is replaced by it.
const RADII: [usize; 2] = [1, 3];
/// The share of the light that cropping may take from each side.
const CROPPED_TAIL: f64 = 2e-4;
/// Pixel sizes that differ by less than this share are the same.
const SAME_SIZE: f64 = 0.01;

/// How a measured PSF is made ready. By default a camera's offset is taken off, noise and negative values in the
/// outskirts are cleared, and the empty border that this leaves is cropped. A clean PSF is left as it is.
///
/// ```
/// let bead = ndarray::Array1::from_shape_fn(41, |i| 100.0 + 900.0 * (-(i as f64 - 20.0).powi(2) / 8.0).exp());
/// let psf = ssnal::Preparation::default().psf(&bead)?;
/// assert!(psf.notes()[0].contains("offset of 100"));
/// # Ok::<(), ssnal::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Preparation {
    offset: Option<f64>,
    centre: bool,
    flip: bool,
    oversampling: Vec<f64>,
    raw: bool,
}

impl Preparation {
    /// The camera's offset, in place of the level of the outskirts where they are flat.
    pub fn offset(self, offset: f64) -> Self {
        Self { offset: Some(offset), ..self }
    }

    /// Takes the peak for the centre, as [`Psf::centred`] does.
    pub fn centre(self, centre: bool) -> Self {
        Self { centre, ..self }
    }

    /// Mirrors every axis about the centre, for a kernel that was made for correlation.
    pub fn flip(self, flip: bool) -> Self {
        Self { flip, ..self }
    }

    /// How many of the PSF's samples span one pixel of the image: one number for all axes, or one for each.
    pub fn oversampling(self, oversampling: &[f64]) -> Self {
        Self { oversampling: oversampling.into(), ..self }
    }

    /// Takes only the steps that are asked for.
    pub fn raw(self, raw: bool) -> Self {
        Self { raw, ..self }
    }

    /// The prepared PSF. Its [`notes`](Psf::notes) say what was done.
    pub fn psf<'a, D: Dimension>(&self, values: impl AsArray<'a, f64, D>) -> Result<Psf, Error> {
        let values = values.into().into_dyn().as_standard_layout().into_owned();
        if values.ndim() == 0 || values.is_empty() || !values.iter().all(|value| value.is_finite()) {
            return Psf::new(&values);
        }
        require!(self.offset.is_none_or(f64::is_finite), "the PSF's offset must be finite");
        let factors = self.factors(values.shape())?;
        let mut psf = Psf { values, notes: Vec::new(), cells: None };
        let cleaned = self.clean(&mut psf);
        let offset = psf.offset();
        if self.centre && offset.iter().any(|offset| offset.abs() >= 0.5) {
            psf = psf.centred();
            psf.notes.push(format!(
                "the PSF was centred to the nearest pixel: its peak lay {offset:?} pixels from index length / 2"
            ));
        }
        if self.flip {
            psf.values = flipped(&psf.values);
            psf.notes.push("the PSF was flipped along every axis".into());
        }
        let coarse = |axis: &usize| (factors[*axis] - 1.0).abs() > SAME_SIZE;
        let axes: Vec<usize> = (0..factors.len()).filter(coarse).collect();
        if !axes.is_empty() {
            psf.values =
                axes.iter().fold(psf.values, |values, &axis| resampled(&values, axis, factors[axis]));
            psf.notes.push(format!("the PSF was resampled: {factors:.3?} of its samples span a pixel"));
        }
        if cleaned || !axes.is_empty() {
            crop(&mut psf);
        }
        Ok(Psf { notes: psf.notes, ..Psf::new(&psf.values)? })
    }

    fn factors(&self, shape: &[usize]) -> Result<Vec<f64>, Error> {
        let factors = match self.oversampling[..] {
            [] => vec![1.0; shape.len()],
            [factor] => vec![factor; shape.len()],
            _ => self.oversampling.clone(),
        };
        require!(
            factors.len() == shape.len() && factors.iter().all(|factor| *factor > 0.0 && factor.is_finite()),
            "the PSF's oversampling is {factors:?}; give one positive number, or one for each of its {} axes",
            shape.len()
        );
        let len: f64 =
            shape.iter().zip(&factors).map(|(&len, factor)| len as f64 / factor.min(1.0)).product();
        require!(
            self.oversampling.is_empty() || len <= MAX_LEN,
            "an oversampling of {factors:?} would make the PSF larger than {MAX_LEN} samples"
        );
        Ok(factors)
    }

    /// Takes off the offset and clears the noise. Returns whether it changed anything.
    fn clean(&self, psf: &mut Psf) -> bool {
        let outskirts = (!self.raw).then(|| Outskirts::of(&psf.unwrapped().0)).flatten();
        let found = outskirts.as_ref().and_then(|outskirts| outskirts.offset);
        let offset = self.offset.or(found).unwrap_or(0.0);
        if offset != 0.0 {
            psf.values -= offset;
            let shown: f64 = format!("{offset:.3e}").parse().unwrap_or(offset);
            psf.notes.push(format!("an offset of {shown} was taken off the PSF"));
        }
        let negative = psf.values.iter().filter(|&&value| value < 0.0).count();
        match outskirts.and_then(|outskirts| outskirts.noise) {
            Some(noise) if negative > 0 => {
                psf.values = without_noise(&psf.values, noise);
                psf.notes
                    .push(format!("the PSF was cleared of its noise, and of {negative} negative values"));
                true
            }
            _ => offset != 0.0,
        }
    }
}

/// What the samples furthest from the peak show.
struct Outskirts {
    offset: Option<f64>,
    /// The deviation of their noise.
    noise: Option<f64>,
}

impl Outskirts {
    fn of(values: &ArrayD<f64>) -> Option<Self> {
        let (shape, peak) = (values.shape(), peak_place(values));
        let distance = |index: &[usize]| -> f64 {
            (0..shape.len())
                .map(|axis| ((index[axis] as f64 - peak[axis]) / shape[axis] as f64).powi(2))
                .sum()
        };
        let mut order: Vec<(f64, usize)> = values
            .indexed_iter()
            .enumerate()
            .map(|(at, (index, _))| (-distance(index.slice()), at))
            .collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (flat, quarter) = (values.as_standard_layout(), order.len() / 4);
        let flat = flat.as_slice()?;
        if quarter < FEWEST_OUTER.0 {
            return None;
        }
        let over = |ring: usize, value: &dyn Fn(usize) -> f64| {
            median(order[ring * quarter..][..quarter].iter().map(|entry| value(entry.1)).collect())
        };
        let (level, inner) = (over(0, &|at| flat[at]), over(1, &|at| flat[at]));
        let spread = over(0, &|at| (flat[at] - level).abs());
        let step =
            |lag: usize| over(0, &|at| (flat[at] - flat[if at < lag { at + lag } else { at - lag }]).abs());
        let is_noisy = quarter >= FEWEST_OUTER.1
            && (1..=3).all(|lag| (NOISY_STEPS.0..NOISY_STEPS.1).contains(&(step(lag) / spread)));
        let height = flat.iter().fold(0.0, |height: f64, value| height.max(value - level));
        let is_offset = (inner - level).abs() < (FLATNESS.0 * level.abs()).min(FLATNESS.1 * height)
            && level.abs() * flat.len() as f64 > LEAST_OFFSET_SHARE * values.sum().abs();
        Some(Self {
            offset: is_offset.then_some(level),
            noise: is_noisy.then_some(MAD_TO_DEVIATION * spread),
        })
    }
}

/// Clipping alone would turn the noise of the outskirts into a veil that can hold more light than the bead.
fn without_noise(values: &ArrayD<f64>, noise: f64) -> ArrayD<f64> {
    let [(near, near_least), (wide, wide_least)] = RADII.map(|radius| {
        let count: usize = values.shape().iter().map(|&len| len.min(2 * radius + 1)).product();
        (local_mean(values, &vec![radius; values.ndim()]), SIGNIFICANCE * noise / (count as f64).sqrt())
    });
    Zip::from(values).and(&near).and(&wide).map_collect(|&value, &near, &wide| {
        if near > near_least && wide > wide_least {
            value.max(0.0)
        } else if wide > wide_least {
            wide.min(near_least)
        } else {
            0.0
        }
    })
}

fn flipped(values: &ArrayD<f64>) -> ArrayD<f64> {
    // An even axis has one more sample before its centre than after.
    let mut odd = ArrayD::zeros(values.shape().iter().map(|len| len | 1).collect::<Vec<_>>());
    odd.slice_each_axis_mut(|axis| Slice::from(..values.len_of(axis.axis))).assign(values);
    odd.slice_each_axis(|_| Slice::new(0, None, -1)).as_standard_layout().into_owned()
}

/// The light on pixels that are `factor` samples wide, from a cubic through the running sum, which keeps the flux.
fn resampled(values: &ArrayD<f64>, axis: usize, factor: f64) -> ArrayD<f64> {
    let len = values.shape()[axis];
    let (centre, radius) = ((len / 2) as f64 + 0.5, (((len / 2) as f64 + 0.5) / factor - 0.5).ceil());
    let mut shape = values.shape().to_vec();
    shape[axis] = 2 * radius as usize + 1;
    let mut result = ArrayD::zeros(shape);
    let least = if values.iter().all(|&value| value >= 0.0) { 0.0 } else { f64::NEG_INFINITY };
    Zip::from(result.lanes_mut(Axis(axis))).and(values.lanes(Axis(axis))).for_each(|mut pixels, samples| {
        let mut sums: Array1<f64> = [0.0].into_iter().chain(samples.iter().copied()).collect();
        sums.accumulate_axis_inplace(Axis(0), |before, sum| *sum += before);
        let up_to = |pixel: f64| {
            let edge = (centre + (pixel - radius - 0.5) * factor).clamp(0.0, len as f64);
            let [a, b, c, d] = [0, 1, 2, 3].map(|k| sums[(edge as usize + k).saturating_sub(1).min(len)]);
            let t = edge.fract();
            (1.0 + t) * (2.0 - t) * ((1.0 - t) * b + t * c) / 2.0
                - t * (1.0 - t) * ((2.0 - t) * a + (1.0 + t) * d) / 6.0
        };
        for (index, pixel) in pixels.iter_mut().enumerate() {
            *pixel = (up_to(index as f64 + 1.0) - up_to(index as f64)).max(least);
        }
    });
    result
}

/// Cuts off the border that holds next to no light, and keeps the centre.
fn crop(psf: &mut Psf) {
    let shape = psf.values.shape().to_vec();
    let kept = psf.values.slice_each_axis(|axis| {
        let ((after, before), centre) = (psf.reach(axis.axis.index(), CROPPED_TAIL), axis.len / 2);
        let radius = before.max(after);
        Slice::from(centre - radius..axis.len.min(centre + radius + 1))
    });
    if kept.shape() != shape {
        psf.notes.push(format!("the PSF was cropped from {shape:?} to {:?}", kept.shape()));
        psf.values = kept.to_owned();
    }
}
