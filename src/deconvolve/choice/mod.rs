//! Chooses the prior, its weights and the floor of the scene, by their estimated error on a sample of the data.

mod patches;
mod risk;
mod search;

pub use self::patches::{Activity, draw, least_side, searched_pixels, widest_patch};
use self::risk::Risk;
use self::search::Search;
use super::picture::Picture;
use super::rough::{Helix, Patch, Stage};
use super::survey::{Correlation, Noise, Observed, Survey};
use super::watch::Watch;
use super::{Background, Deconvolution, Prior, Psf};
use crate::{Error, Status};

/// The floor goes at most this many times as far down as the data do. Lower, it only makes room for ringing.
const DEEPEST: f64 = 2.5;
/// Priors are compared as if the noise were at least this share of the light. With less, every prior fits alike, and
/// the estimated error cannot tell speckle from a smooth scene.
const FINEST: f64 = 0.01;
/// Pixels up to which wavelets are tried. They take several times as long as total variation, and gain about 0.2 dB.
const MOST_FOR_WAVELETS: usize = 1 << 20;

/// All that is chosen from the data. It is small, and frames or tiles that share it look alike.
#[derive(Clone, Debug)]
pub struct Choice {
    pub(crate) survey: Survey,
    /// `None` if the options name the plain Lasso.
    pub(crate) prior: Option<Prior>,
    /// What stopped the search early.
    pub cut_short: Option<Status>,
}

impl Choice {
    /// A choice of a prior as its text and numbers, which can be sent to another process.
    pub fn packed(&self) -> (String, [f64; 4], bool) {
        let Survey { noise, nonnegative, background } = &self.survey;
        let prior = self.prior.unwrap_or_default().to_string();
        (prior, [noise.deviation, noise.gain, noise.dark, *background], *nonnegative)
    }

    /// The reverse of [`packed`](Self::packed).
    pub fn unpacked((prior, levels, nonnegative): (String, [f64; 4], bool)) -> Result<Self, Error> {
        let [deviation, gain, dark, background] = levels;
        // The rest of the noise model only serves the choice.
        let noise = Noise {
            deviation,
            gain,
            dark,
            is_plateau: true,
            typical: deviation,
            correlation: Correlation::NONE,
        };
        Ok(Self {
            survey: Survey { noise, nonnegative, background },
            prior: Some(prior.parse()?),
            cut_short: None,
        })
    }

    /// `frames` are samples of one shape from data of this many `pixels`, whose scene gets these `margins`.
    pub(crate) fn new(
        model: &Deconvolution,
        psf: &Psf,
        frames: &[Observed],
        margins: &[(usize, usize)],
        pixels: usize,
        watch: &Watch,
    ) -> Result<Self, Error> {
        let mut survey = Survey::new(model, psf, frames);
        if model.names_the_lasso() {
            return Ok(Self { survey, prior: None, cut_short: None });
        }
        let prior = match model.prior {
            Some(prior) if !prior.is_open => prior,
            parts => {
                let mut picture = Picture::new(model, psf, frames, &survey);
                picture.variance.zip_mut_with(&picture.signal, |variance, light| {
                    *variance = variance.max((FINEST * light).powi(2));
                });
                let (windows, margins) = patches::choose(&picture, frames[0].given.shape(), margins, pixels);
                let patches: Vec<Patch> =
                    windows.iter().map(|window| Patch::new(&picture, window, &margins)).collect();
                let helix = Helix::new(patches[0].signal.shape(), patches.len(), psf);
                let (risk, twins) = Risk::new(&helix, &patches, picture.norm, &survey.noise.correlation);
                let stage = Stage::new(&helix, &picture, [&patches, &twins]);
                let lowest = match model.background {
                    Background::Level(_) | Background::Uneven(_) => 0.0,
                    _ if !survey.nonnegative || survey.noise.is_plateau => 0.0,
                    // Light is not negative, unless an offset was taken off too.
                    _ if model.poisson || survey.background > picture.unit => {
                        -survey.background / picture.unit
                    }
                    _ => f64::NEG_INFINITY,
                };
                let search = Search {
                    stage: &stage,
                    risk: &risk,
                    watch,
                    lowest: lowest.max(
                        DEEPEST * picture.signal.fold(0.0, |low: f64, &value| low.min(value)) / picture.unit,
                    ) as f32,
                    excess: survey.noise.correlation.excess(),
                    tries_wavelets: picture.signal.ndim() < 3 && pixels <= MOST_FOR_WAVELETS,
                    tries_two_layers: !model.poisson,
                };
                let (prior, floor) = search.run(parts)?;
                survey.background += floor * picture.unit;
                if model.poisson {
                    survey.background = survey.background.max(0.0);
                }
                prior.rounded()
            }
        };
        let prior = model.smoothing.map_or(prior, |factor| prior.scaled(factor).rounded());
        Ok(Self { survey, prior: Some(prior), cut_short: watch.stopped_by() })
    }
}
