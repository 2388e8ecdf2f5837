//! What can be learned about an operator through `apply` and `apply_adjoint` alone.
//!
//! Nothing here can change an answer: probes only steer, and the certificate uses the true operator.

pub(crate) mod columns;
pub(crate) mod cosines;
pub(crate) mod entries;
pub(crate) mod majorant;
pub(crate) mod norms;
pub(crate) mod patches;
pub(crate) mod sample;
pub(crate) mod spectrum;
pub(crate) mod stand_in;
pub(crate) mod stencil;
pub(crate) mod terms;

use std::sync::Arc;

use crate::error::ROUNDING_MISMATCH;
use crate::math::vector::norm_squared;
use crate::model::Model;
use crate::oracle::{Door, Oracle, Step};
use columns::Columns;
use sample::{Sample, rounding};
use spectrum::Spectrum;
use stencil::Stencil;
use terms::Survey;

/// A stencil with a larger error does not make the operator a blur.
const BLUR_ERROR: f64 = 0.3;

/// What the probes have shown so far. It holds for any data and any `λ`.
#[derive(Clone, Default)]
pub(crate) struct Probes {
    sample: Option<Arc<Sample>>,
    /// The inner `None` records that there is no useful stencil.
    stencil: Option<Option<Arc<Stencil>>>,
    /// The inner `None` records that no transform diagonalises the Gram matrix.
    spectrum: Option<Option<Arc<Spectrum>>>,
    /// The inner `None` records that the columns' norms are alike.
    norms: Option<Option<Arc<[f64]>>>,
    /// `AᵀA v` for `v =` [`Sample::input`].
    noise_response: Option<Arc<[f64]>>,
    /// `Aᵀ1`.
    coverage: Option<Arc<[f64]>>,
    /// The rounding error that the adjoint test showed.
    noise: f64,
    /// The mismatch of an adjoint that is wrong, and that the user has chosen to go on with.
    pub wrong_adjoint: Option<f64>,
    survey: Option<Arc<Survey>>,
    pub columns: Columns,
}

impl Probes {
    /// For an operator whose columns lie on no grid.
    pub fn without_stencil() -> Self {
        Self { stencil: Some(None), ..Self::default() }
    }

    /// For the same operator under other sample weights, of which only the rounding error is known.
    pub fn reweighted(&self) -> Self {
        Self { noise: self.noise, wrong_adjoint: self.wrong_adjoint, ..Self::default() }
    }

    pub fn sample(&mut self, oracle: &mut Oracle) -> Step<Arc<Sample>> {
        remembered(&mut self.sample, || Sample::take(oracle).map(Arc::new))
    }

    /// Refuses a wrong adjoint, and measures the operator's rounding error.
    pub fn test_adjoint(&mut self, oracle: &mut Oracle) -> Step {
        self.noise = self.sample(oracle)?.test_adjoint(oracle)?;
        Ok(())
    }

    /// As [`Self::test_adjoint`], but a wrong adjoint is only noted.
    pub fn measure_adjoint(&mut self, oracle: &mut Oracle) -> Step {
        let mismatch = self.sample(oracle)?.mismatch(oracle)?;
        self.wrong_adjoint = (mismatch > ROUNDING_MISMATCH).then_some(mismatch);
        self.noise = rounding(mismatch);
        Ok(())
    }

    pub fn stencil(&mut self, oracle: &mut Oracle) -> Step<Option<Arc<Stencil>>> {
        if self.stencil.is_none() {
            self.stencil = Some(Stencil::probe(oracle, |oracle| self.noise_response(oracle))?.map(Arc::new));
        }
        Ok(self.known_stencil())
    }

    /// Whether the operator has been probed for a stencil.
    pub fn has_sought_stencil(&self) -> bool {
        self.stencil.is_some()
    }

    fn noise_response(&mut self, oracle: &mut Oracle) -> Step<Arc<[f64]>> {
        let sample = self.sample(oracle)?;
        remembered(&mut self.noise_response, || {
            let mut response = vec![0.0; oracle.columns()];
            oracle.adjoint(&sample.image, &mut response).map(|()| response.into())
        })
    }

    /// The mean square of the `min(m, n)` largest eigenvalues of `AᵀA`, over the square of their mean. It is 1 for
    /// orthonormal rows or columns, and at most 2 for a random matrix.
    pub fn stiffness(&mut self, oracle: &mut Oracle) -> Step<f64> {
        let (sample, response) = (self.sample(oracle)?, self.noise_response(oracle)?);
        let mean = sample.mean_norm * oracle.columns() as f64 / oracle.rows().min(oracle.columns()) as f64;
        Ok(norm_squared(&response) / norm_squared(&sample.image) / mean)
    }

    /// The Gram matrix's spectrum, if there is a stencil already and it shows one.
    pub fn spectrum(&mut self) -> Step<Option<Arc<Spectrum>>> {
        let Some(stencil) = self.plain_stencil() else { return Ok(None) };
        remembered(&mut self.spectrum, || Ok(Spectrum::of(&stencil)?.map(Arc::new)))
    }

    /// Whether there is a stencil, and [`Self::spectrum`] has not failed on it.
    pub fn may_have_spectrum(&self) -> bool {
        self.plain_stencil().is_some() && !matches!(self.spectrum, Some(None))
    }

    /// Smoothed estimates of the columns' squared norms, if they differ enough to matter.
    pub fn uneven_norms(&mut self, oracle: &mut Oracle) -> Step<Option<Arc<[f64]>>> {
        remembered(&mut self.norms, || Ok(norms::estimate_if_uneven(oracle)?.map(Arc::from)))
    }

    /// Factors `s` with `AᵀW A ≈ diag(s) AᵀA diag(s)` for a blur: one application.
    pub fn column_scales(&mut self, oracle: &mut Oracle, weights: &[f64]) -> Step<Vec<f64>> {
        let coverage = remembered(&mut self.coverage, || {
            let mut coverage = vec![0.0; oracle.columns()];
            oracle.adjoint(&vec![1.0; weights.len()], &mut coverage).map(|()| coverage.into())
        })?;
        norms::root_mean_weights(oracle, &coverage, weights)
    }

    /// What a solve with terms needs to know of its operators.
    pub fn survey(&mut self, oracle: &mut Oracle, model: &Model) -> Step<Arc<Survey>> {
        let sample = self.sample(oracle)?;
        remembered(&mut self.survey, || Survey::take(oracle, model, &sample).map(Arc::new))
    }

    /// Refuses a term whose adjoint is wrong, and takes note of its rounding error.
    pub fn test_term(&mut self, oracle: &mut Oracle, door: &Door) -> Step {
        let noise = oracle.through(&mut door.clone(), |oracle| Sample::take(oracle)?.test_adjoint(oracle))?;
        self.noise = self.noise.max(noise);
        Ok(())
    }

    /// The stencil, if it has been probed already and is of use.
    pub fn known_stencil(&self) -> Option<Arc<Stencil>> {
        self.stencil.clone().flatten()
    }

    /// The known stencil, unless it has several layers.
    pub fn plain_stencil(&self) -> Option<Arc<Stencil>> {
        self.known_stencil().filter(|stencil| stencil.has_one_layer())
    }

    /// Whether a stencil has been found that makes the operator a blur.
    pub fn is_blur(&self) -> bool {
        self.known_stencil().is_some_and(|stencil| stencil.error < BLUR_ERROR)
    }

    /// The norms, if they have been probed already and are uneven.
    pub fn known_norms(&self) -> Option<Arc<[f64]>> {
        self.norms.clone().flatten()
    }

    /// The relative rounding error of a call, as far as the adjoint test showed it.
    pub fn noise(&self) -> f64 {
        self.noise.max(f64::EPSILON)
    }

    /// The relative error of a gradient, from rounding or from a wrong adjoint.
    pub fn error(&self) -> f64 {
        self.wrong_adjoint.unwrap_or(self.noise())
    }
}

fn remembered<T: Clone>(slot: &mut Option<T>, probe: impl FnOnce() -> Step<T>) -> Step<T> {
    match slot {
        Some(known) => Ok(known.clone()),
        None => Ok(slot.insert(probe()?).clone()),
    }
}
