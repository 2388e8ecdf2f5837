//! Chooses the model for one channel or time point, and solves it.

use ndarray::ArrayD;
use ssnal_operators::{Boundary, convolution};

use super::imaging::Imaging;
use super::ridge::Ridge;
use super::{Basis, Deconvolution, Frame, Psf, Strength, estimate};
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
const LARGEST_POISSON_LAMBDA: f64 = 0.15;
/// The width of the Gaussian that makes a pedestal: in pixels, and at most as a share of the axis.
const PEDESTAL_WIDTH: (f64, f64) = (6.0, 0.125);

pub struct Solved {
    pub image: ArrayD<f64>,
    pub residual: ArrayD<f64>,
    pub frame: Frame,
}

impl Deconvolution {
    pub(super) fn solve_frame(
        &self,
        imaging: &Imaging,
        data: &ArrayD<f64>,
        index: &[usize],
        settings: &Settings,
    ) -> Result<Solved, Error> {
        let in_pixels = self.basis == Basis::Pixels;
        let noise =
            if let Strength::Noise(Some(noise)) = self.strength { noise } else { estimate::noise(data) };
        let nonnegative = self.poisson
            || self.nonnegative.unwrap_or_else(|| in_pixels && !estimate::is_signed(data, noise));
        let background = match self.background {
            Some(background) => background,
            None if self.poisson => estimate::background(data, noise)?.max(0.0),
            None if nonnegative => estimate::background(data, noise)?,
            None if in_pixels => estimate::quantile(data, 0.5),
            None => 0.0,
        };
        let mut signal = data - background;
        let mut image =
            if in_pixels { ArrayD::zeros(data.shape()) } else { self.take_pedestal(&mut signal)? };

        // Near its optimum the Poisson loss is the squared one divided by the count.
        let curvature = if self.poisson { data.mean().unwrap_or(0.0).max(LEAST_COUNT).recip() } else { 1.0 };
        let mut problem = if self.poisson {
            Problem::new(imaging.forward.clone(), data).loss(Poisson::new(background))
        } else {
            Problem::new(imaging.forward.clone(), &signal)
        };
        problem = imaging
            .weights
            .iter()
            .fold(problem.nonnegative(nonnegative).debias(self.debias), Problem::weights);
        problem = match self.strength {
            Strength::Lambda(lambda) => problem.lambda(lambda),
            Strength::LambdaRatio(ratio) => problem.lambda_ratio(ratio),
            Strength::Noise(_) => {
                let threshold = if in_pixels { PIXEL_THRESHOLD } else { TRANSFORM_THRESHOLD };
                let lambda = threshold * noise * self.psf.norm() * curvature;
                problem.lambda(if self.poisson { lambda.min(LARGEST_POISSON_LAMBDA) } else { lambda })
            }
        };
        let residual_of = |x: &ArrayD<f64>| Ok(&signal - imaging.forward.apply_array(x)?);
        let misfit = |x: &ArrayD<f64>| residual_of(x).map(|residual| (residual / noise).pow2().sum());
        let (solution, l2) = Ridge::choose(self, data, curvature)?.solve(problem, misfit, settings)?;

        let x = solution.debiased.as_ref().unwrap_or(&solution.x);
        image += &imaging.scene.apply_array(x)?;
        let residual = residual_of(x)?;
        Ok(Solved {
            image,
            residual,
            frame: Frame { index: index.into(), noise, background, l2, nonnegative, solution },
        })
    }

    /// Returns a smooth first guess at the scene, and takes its image off `signal`. A transform's penalty
    /// then pulls what is barely seen, at the border, towards the grey nearby and not towards black.
    fn take_pedestal(&self, signal: &mut ArrayD<f64>) -> Result<ArrayD<f64>, Error> {
        let shape = signal.shape().to_vec();
        let widths: Vec<f64> =
            shape.iter().map(|&len| PEDESTAL_WIDTH.0.min(PEDESTAL_WIDTH.1 * len as f64)).collect();
        let blur =
            |psf: &Psf| convolution(&shape, psf.values(), self.boundary.unwrap_or(Boundary::Symmetric));
        let pedestal = blur(&Psf::gaussian(&widths)?)?.apply_array(&*signal)?;
        *signal -= &blur(&self.psf)?.apply_array(&pedestal)?;
        Ok(pedestal)
    }
}
