//! What the data tell before any solve: which pixels to trust, and their noise, background and sign.

mod background;
mod correlation;
mod defects;
mod noise;
mod uneven;

use ndarray::{ArrayD, Axis, concatenate};

pub use self::correlation::Correlation;
use self::defects::Defects;
pub use self::noise::Noise;
pub use self::uneven::{Surface, SurfaceFit};
use super::statistics::{median, present};
use super::{Background, Deconvolution, Psf};

/// One channel or time point, made ready.
pub struct Observed {
    /// The data as given, with NaN where they are missing, masked or at the stated saturation.
    pub given: ArrayD<f64>,
    /// The same, with NaN also at the defects that were found.
    pub trusted: ArrayD<f64>,
    /// The level at which the data were found to saturate.
    pub saturation: Option<f64>,
    /// The variance of each pixel, if it was given.
    pub variance: Option<ArrayD<f64>>,
    /// An uneven background, if one was asked for.
    pub uneven: Option<ArrayD<f64>>,
    pub notes: Vec<String>,
}

impl Observed {
    /// `given` is in standard order, with NaN where the options leave a pixel out.
    pub fn new(
        model: &Deconvolution,
        psf: &Psf,
        given: ArrayD<f64>,
        variance: Option<ArrayD<f64>>,
        uneven: Option<ArrayD<f64>>,
    ) -> Self {
        let Defects { trusted, saturation, notes } = defects::find(&given, psf, model.saturation.is_none());
        Self { given, trusted, saturation, variance, uneven, notes }
    }

    /// `values` less the uneven background.
    pub fn flattened(&self, values: &ArrayD<f64>) -> ArrayD<f64> {
        self.uneven.as_ref().map_or_else(|| values.clone(), |uneven| values - uneven)
    }

    /// The variance of each pixel, given or from the noise model. It is positive and finite.
    pub fn variance(&self, noise: &Noise) -> ArrayD<f64> {
        let Some(given) = &self.variance else { return noise.variance(&self.trusted) };
        given.mapv(|variance| if variance.is_finite() { variance } else { noise.deviation.powi(2) })
    }
}

/// The levels of one frame, or those that several share.
#[derive(Clone, Debug)]
pub struct Survey {
    pub noise: Noise,
    pub nonnegative: bool,
    /// The constant under the scene, once any uneven background is off.
    pub background: f64,
}

impl Survey {
    pub fn new(model: &Deconvolution, psf: &Psf, frames: &[Observed]) -> Self {
        let trusted = joined(frames.iter().map(|frame| frame.trusted.clone()), psf);
        let mut noise =
            Noise::estimate(&trusted, psf, model.noise, model.gain.or(model.poisson.then_some(1.0)));
        let variances = frames.iter().filter_map(|frame| frame.variance.as_ref()).flat_map(present);
        let typical = median(variances.filter(|variance| variance.is_finite()).collect()).sqrt();
        if typical > 0.0 {
            noise = Noise { deviation: typical, typical, gain: 0.0, ..noise };
        }
        let is_uneven = matches!(model.background, Background::Uneven(_));
        let flat =
            if is_uneven { joined(frames.iter().map(|f| f.flattened(&f.trusted)), psf) } else { trusted };
        let in_pixels = model.in_pixels();
        let nonnegative = model.poisson
            || model
                .nonnegative
                .unwrap_or_else(|| in_pixels && !background::is_signed(&flat, noise.deviation));
        let background = match model.background {
            Background::Level(level) => level,
            _ if is_uneven || !in_pixels => 0.0,
            _ if model.poisson => noise.dark.max(0.0),
            _ if nonnegative => noise.dark,
            _ => median(present(&flat)),
        };
        Self { noise, nonnegative, background: if background.is_nan() { 0.0 } else { background } }
    }
}

/// Frames of one shape, joined along their first axis with enough missing values between them to keep them apart.
pub fn joined(frames: impl Iterator<Item = ArrayD<f64>>, psf: &Psf) -> ArrayD<f64> {
    let mut frames: Vec<ArrayD<f64>> = frames.collect();
    if frames.len() == 1 {
        return frames.remove(0);
    }
    let mut shape = frames[0].shape().to_vec();
    shape[0] = gap(&shape, psf);
    let gap = ArrayD::from_elem(shape, f64::NAN);
    let parts: Vec<_> = frames.iter().flat_map(|frame| [gap.view(), frame.view()]).skip(1).collect();
    concatenate(Axis(0), &parts).expect("the frames have one shape").as_standard_layout().into_owned()
}

/// The length of the missing stretch between two [`joined`] frames of this shape.
pub fn gap(shape: &[usize], psf: &Psf) -> usize {
    shape[0].min(psf.values().shape()[0])
}
