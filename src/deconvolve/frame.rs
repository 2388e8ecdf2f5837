//! Solves one channel or time point, and judges the fit.

use std::ops::Range;

use ndarray::{ArrayD, Zip};

use super::choice::Choice;
use super::statistics::{present, quantile};
use super::survey::Observed;
use super::watch::Watch;
use super::window::at;
use super::{Deconvolution, Frame, Psf};
use crate::{Error, Solution, Status};

/// The share of the pixels, brightest first, in which a wrong PSF shows most.
const BRIGHTEST: f64 = 0.05;
/// The PSF does not fit if their residual exceeds this many deviations, and this share of their light.
const UNFIT: (f64, f64) = (2.0, 0.03);
/// Light of fewer deviations than this shows nothing of the PSF.
const LEAST_LIGHT: f64 = 2.0;

pub const ALL_LEFT_OUT: &str = "every pixel of this frame is missing, masked or saturated";

/// What a model makes of a frame.
pub struct Fit {
    pub image: ArrayD<f64>,
    /// It is NaN at the pixels that were left out.
    pub residual: ArrayD<f64>,
    pub l2: f64,
    pub tol: f64,
    pub solution: Solution,
}

pub struct Solved {
    pub image: ArrayD<f64>,
    pub residual: ArrayD<f64>,
    pub background: Option<ArrayD<f64>>,
    pub frame: Frame,
}

impl Deconvolution {
    /// The result and its report cover only the `core` of what was observed.
    pub(super) fn solve_frame(
        &self,
        psf: &Psf,
        observed: Observed,
        choice: &Choice,
        core: &[Range<usize>],
        watch: &Watch,
    ) -> Result<Solved, Error> {
        let survey = &choice.survey;
        let Fit { image, residual, l2, tol, mut solution } = match &choice.prior {
            Some(prior) => self.restore(psf, &observed, (survey, prior), watch)?,
            None => self.fit_sparse(psf, &observed, survey, &watch.rest())?,
        };
        // The optimum of a prior that was chosen in haste is not the one that was asked for.
        if let Some(status) = choice.cut_short.filter(|_| solution.status == Status::Converged) {
            solution.status = status;
        }
        let cut = |values: ArrayD<f64>| values.slice_each_axis(at(core)).to_owned();
        let (image, mut residual, variance) =
            (cut(image), cut(residual), cut(observed.variance(&survey.noise)));
        // The fitted light, since the data's own would pick out the largest noise.
        let light = cut(observed.flattened(&observed.trusted)) - survey.background - &residual;
        let left_out = residual.iter().filter(|value| value.is_nan()).count();
        let mut warnings = Vec::new();
        if left_out == residual.len() {
            warnings.push(ALL_LEFT_OUT.into());
        }
        // A large λ, l2 or smoothing leaves a residual by design.
        if l2 == 0.0
            && self.strength.is_none()
            && self.smoothing.is_none_or(|factor| factor <= 1.0)
            && solution.status == Status::Converged
        {
            warnings.extend(unfit_psf(&residual, &variance, &light));
        }
        residual.mapv_inplace(|value| if value.is_nan() { 0.0 } else { value });
        let squares =
            Zip::from(&residual).and(&variance).fold(0.0, |sum, r, variance| sum + r * r / variance);
        let background = observed.uneven.map(|uneven| cut(uneven) + survey.background);
        let frame = Frame {
            index: Vec::new(),
            prior: choice.prior,
            noise: survey.noise.deviation,
            gain: survey.noise.gain,
            background: background.as_ref().and_then(|map| map.mean()).unwrap_or(survey.background),
            l2,
            nonnegative: survey.nonnegative,
            misfit: (squares / (residual.len() - left_out).max(1) as f64).sqrt(),
            left_out,
            notes: [psf.notes(), &observed.notes].concat(),
            warnings,
            tol,
            tiles: 1,
            solution,
        };
        Ok(Solved { image, residual, background, frame })
    }
}

/// A warning, if the residual of the brightest pixels is more than noise.
fn unfit_psf(residual: &ArrayD<f64>, variance: &ArrayD<f64>, light: &ArrayD<f64>) -> Option<String> {
    let least = quantile(present(light), 1.0 - BRIGHTEST);
    let [squares, noise, signal] =
        Zip::from(residual).and(variance).and(light).fold([0.0; 3], |sums, r, variance, light| {
            let counts = *light > least && !r.is_nan();
            if counts { [sums[0] + r * r, sums[1] + variance, sums[2] + light * light] } else { sums }
        });
    let ratio = (squares / noise).sqrt();
    ((signal / noise).sqrt() > LEAST_LIGHT && ratio > UNFIT.0 && (squares / signal).sqrt() > UNFIT.1).then(|| {
        format!(
            "the PSF does not fit: in the brightest areas the residual is {ratio:.1} times the noise; check its \
             width and its pixel size"
        )
    })
}
