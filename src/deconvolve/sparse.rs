//! The Lasso or elastic net on pixels, wavelets or cosines.

use ndarray::ArrayD;
use ssnal_operators::{Boundary, convolution};

use super::frame::Fit;
use super::imaging::Imaging;
use super::ridge::Ridge;
use super::statistics::filled;
use super::survey::{Observed, Survey};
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

impl Deconvolution {
    /// The defects that were found stay in the fit, and the pixels are weighted only by a noise model that was
    /// given: this model is the one that the options state.
    pub(super) fn fit_sparse(
        &self,
        psf: &Psf,
        imaging: &Imaging,
        observed: &Observed,
        survey: &Survey,
        settings: &Settings,
    ) -> Result<Fit, Error> {
        let in_pixels = self.in_pixels();
        let data = filled(&observed.given).mapv(|value| if value.is_nan() { 0.0 } else { value });
        let mut signal = observed.flattened(&data) - survey.background;
        let mut image =
            if in_pixels { ArrayD::zeros(data.shape()) } else { self.take_pedestal(psf, &mut signal)? };

        let mut weights = observed.given.mapv(|value| f64::from(!value.is_nan()));
        let typical = self.noise.unwrap_or(survey.noise.typical);
        if !self.poisson && (self.gain.is_some() || self.variance.is_some()) {
            weights = weights * typical.powi(2) / observed.variance(&survey.noise);
        }
        let noise = self.noise.unwrap_or(typical * survey.noise.correlation.excess());
        // Near its optimum the Poisson loss is the squared one divided by the count.
        let curvature = if self.poisson { data.mean().unwrap_or(0.0).max(LEAST_COUNT).recip() } else { 1.0 };
        let mut problem = if self.poisson {
            Problem::new(imaging.forward.clone(), &data).loss(Poisson::new(survey.background))
        } else {
            Problem::new(imaging.forward.clone(), &signal)
        };
        problem = weighted(problem, &weights).nonnegative(survey.nonnegative).debias(self.debias);
        problem = imaging.weights.iter().fold(problem, Problem::weights);
        problem = match self.strength {
            Some(Strength::Lambda(lambda)) => problem.lambda(lambda),
            Some(Strength::LambdaRatio(ratio)) => problem.lambda_ratio(ratio),
            None => {
                let threshold = if in_pixels { PIXEL_THRESHOLD } else { TRANSFORM_THRESHOLD };
                let lambda = threshold * noise * psf.norm() * curvature;
                problem.lambda(if self.poisson { lambda.min(LARGEST_POISSON_LAMBDA) } else { lambda })
            }
        };
        let residual_of = |x: &ArrayD<f64>| Ok(&signal - imaging.forward.apply_array(x)?);
        let misfit = |x: &ArrayD<f64>| residual_of(x).map(|r| ((r / noise).pow2() * &weights).sum());
        let (solution, l2) = Ridge::choose(self, psf, &data, curvature)?.solve(problem, misfit, settings)?;

        let x = solution.debiased.as_ref().unwrap_or(&solution.x);
        image += &imaging.scene.apply_array(x)?;
        let residual = residual_of(x)? + 0.0 * &observed.given;
        Ok(Fit { image, residual, l2, tol: settings.tol, solution })
    }

    /// Returns a smooth first guess at the scene, and takes its image off `signal`. A transform's penalty
    /// then pulls what is barely seen, at the border, towards the grey nearby and not towards black.
    fn take_pedestal(&self, psf: &Psf, signal: &mut ArrayD<f64>) -> Result<ArrayD<f64>, Error> {
        let shape = signal.shape().to_vec();
        let widths: Vec<f64> =
            shape.iter().map(|&len| PEDESTAL_WIDTH.0.min(PEDESTAL_WIDTH.1 * len as f64)).collect();
        let blur =
            |psf: &Psf| convolution(&shape, psf.values(), self.boundary.unwrap_or(Boundary::Symmetric));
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
