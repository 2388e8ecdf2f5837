//! The Lasso or elastic net on pixels, wavelets or cosines.

use std::ops::Range;

use ndarray::ArrayD;
use ssnal_operators::{Boundary, LinearOperator};

use super::frame::Fit;
use super::imaging::{Imaging, Unknowns};
use super::ridge::Ridge;
use super::statistics::filled;
use super::survey::{Observed, Survey};
use super::window::{Window, at};
use super::{Deconvolution, Psf, Strength};
use crate::losses::Poisson;
use crate::{Error, Problem, Settings};

/// `λ` in the pixel basis, in deviations of the noise once it is matched with the PSF: a point must be
/// this significant to appear.
const PIXEL_THRESHOLD: f64 = 3.0;
/// The same in the other bases, where the many faint coefficients matter more than a few false ones.
const TRANSFORM_THRESHOLD: f64 = 0.75;
/// Below one count, Poisson noise is no longer bell-shaped and the threshold stops growing.
const LEAST_COUNT: f64 = 1.0;
/// The Poisson loss divides the flux by about `1 + λ`, so an automatic `λ` is held to this.
pub const LARGEST_POISSON_LAMBDA: f64 = 0.15;
/// The width of the Gaussian that makes a pedestal: in pixels, and at most as a share of the axis.
const PEDESTAL_WIDTH: (f64, f64) = (6.0, 0.125);
/// A weight of the penalty that keeps a pixel dark.
const BARRED: f64 = 1e9;

/// A Lasso without its `λ`.
struct Sparse {
    problem: Problem,
    /// The data with their gaps filled, and the same less the background and the pedestal's image.
    data: ArrayD<f64>,
    signal: ArrayD<f64>,
    pedestal: ArrayD<f64>,
    weights: ArrayD<f64>,
}

impl Deconvolution {
    pub(super) fn fit_sparse(
        &self,
        psf: &Psf,
        observed: &Observed,
        survey: &Survey,
        settings: &Settings,
    ) -> Result<Fit, Error> {
        let unknowns = Imaging::new(self, observed.given.shape(), psf)?.unknowns(self, psf)?;
        let Sparse { mut problem, data, signal, pedestal, weights } =
            self.sparse(psf, &unknowns, observed, survey)?;
        let noise = self.noise.unwrap_or(survey.noise.typical * survey.noise.correlation.excess());
        // Near its optimum the Poisson loss is the squared one divided by the count.
        let curvature = if self.poisson { data.mean().unwrap_or(0.0).max(LEAST_COUNT).recip() } else { 1.0 };
        problem = unknowns.weights.iter().fold(problem.debias(self.debias), Problem::weights);
        problem = match self.strength {
            Some(Strength::Lambda(lambda)) => problem.lambda(lambda),
            Some(Strength::LambdaRatio(ratio)) => problem.lambda_ratio(ratio),
            None => {
                let threshold = if self.in_pixels() { PIXEL_THRESHOLD } else { TRANSFORM_THRESHOLD };
                let lambda = threshold * noise * psf.norm() * curvature;
                problem.lambda(if self.poisson { lambda.min(LARGEST_POISSON_LAMBDA) } else { lambda })
            }
        };
        let residual_of = |x: &ArrayD<f64>| Ok(&signal - unknowns.forward.apply_array(x)?);
        let misfit = |x: &ArrayD<f64>| residual_of(x).map(|r| ((r / noise).pow2() * &weights).sum());
        let (solution, l2) = Ridge::choose(self, psf, &data, curvature)?.solve(problem, misfit, settings)?;

        let x = solution.debiased.as_ref().unwrap_or(&solution.x);
        let image = pedestal + unknowns.scene.apply_array(x)?;
        let residual = residual_of(x)? + 0.0 * &observed.given;
        Ok(Fit { image, residual, l2, tol: settings.tol, solution })
    }

    /// The least `λ` at which no pixel of `core` is lit in an empty scene.
    pub(super) fn pull(
        &self,
        psf: &Psf,
        observed: &Observed,
        survey: &Survey,
        core: &[Range<usize>],
    ) -> Result<f64, Error> {
        let imaging = Imaging::new(self, observed.given.shape(), psf)?;
        let unknowns = imaging.unknowns(self, psf)?;
        let mut weights = ArrayD::from_elem(unknowns.forward.input_shape(), BARRED);
        // At the border of the frame a core takes in the margin.
        let with_margin = |((core, (before, after)), len): ((&Range<usize>, &(usize, usize)), &usize)| {
            let start = if core.start == 0 { 0 } else { before + core.start };
            start..before + core.end + if core.end == *len { *after } else { 0 }
        };
        let own: Window =
            core.iter().zip(&imaging.margins).zip(observed.given.shape()).map(with_margin).collect();
        weights.slice_each_axis_mut(at(&own)).fill(1.0);
        let weights = unknowns.weights.iter().fold(weights, |weights, roots| weights * roots);
        let problem = self.sparse(psf, &unknowns, observed, survey)?.problem;
        Ok(problem.weights(&weights).lambda_ratio(1.0).solve(&Settings::default())?.lambda)
    }

    /// The defects that were found stay in the fit, and the pixels are weighted only by a noise model that was
    /// given: this model is the one that the options state.
    fn sparse(
        &self,
        psf: &Psf,
        unknowns: &Unknowns,
        observed: &Observed,
        survey: &Survey,
    ) -> Result<Sparse, Error> {
        let data = filled(&observed.given).mapv(|value| if value.is_nan() { 0.0 } else { value });
        let mut signal = observed.flattened(&data) - survey.background;
        let pedestal = if self.in_pixels() {
            ArrayD::zeros(data.shape())
        } else {
            self.take_pedestal(psf, &mut signal)?
        };
        let mut weights = observed.given.mapv(|value| f64::from(!value.is_nan()));
        if !self.poisson && (self.gain.is_some() || observed.variance.is_some()) {
            let typical = self.noise.unwrap_or(survey.noise.typical);
            weights = weights * typical.powi(2) / observed.variance(&survey.noise);
        }
        let problem = if self.poisson {
            Problem::new(unknowns.forward.clone(), &data).loss(Poisson::new(survey.background))
        } else {
            Problem::new(unknowns.forward.clone(), &signal)
        };
        let problem = weighted(problem, &weights).nonnegative(survey.nonnegative);
        Ok(Sparse { problem, data, signal, pedestal, weights })
    }

    /// Returns a smooth first guess at the scene, and takes its image off `signal`. A transform's penalty
    /// then pulls what is barely seen, at the border, towards the grey nearby and not towards black.
    fn take_pedestal(&self, psf: &Psf, signal: &mut ArrayD<f64>) -> Result<ArrayD<f64>, Error> {
        let shape = signal.shape().to_vec();
        let widths: Vec<f64> =
            shape.iter().map(|&len| PEDESTAL_WIDTH.0.min(PEDESTAL_WIDTH.1 * len as f64)).collect();
        let blur = |psf: &Psf| psf.blur(&shape, None, self.boundary.unwrap_or(Boundary::Symmetric));
        let pedestal = blur(&Psf::gaussian(&widths)?)?.apply_array(&*signal)?;
        *signal -= &blur(psf)?.apply_array(&pedestal)?;
        Ok(pedestal)
    }
}

/// `problem` with these sample weights. Equal ones are left out, which keeps the solver's fastest routes open. A
/// frame with no pixel left is fitted to its filler.
pub fn weighted(problem: Problem, weights: &ArrayD<f64>) -> Problem {
    let is_plain = [0.0, 1.0].iter().any(|plain| weights.iter().all(|weight| weight == plain));
    if is_plain { problem } else { problem.sample_weight(weights) }
}
