//! Chooses the model for one channel or time point, and solves it.

use ndarray::ArrayD;

use super::imaging::Imaging;
use super::{Basis, Deconvolution, Frame, Strength, estimate};
use crate::losses::Poisson;
use crate::{Error, Problem, Settings};

/// `λ` in the pixel basis, in deviations of the noise once it is matched with the PSF: a point must be
/// this significant to appear.
const PIXEL_THRESHOLD: f64 = 3.0;
/// The same in the other bases, where the many faint coefficients matter more than a few false ones.
const TRANSFORM_THRESHOLD: f64 = 0.75;
/// `l2 / ‖k‖²` for a smooth scene. It lets the noise come out about as strong as it went in.
const SMOOTH_L2: f64 = 0.4;
/// `l2 / ‖k‖²` in the other bases. It damps lone fine coefficients and cuts the steps tenfold.
const TRANSFORM_L2: f64 = 0.04;
/// The quadratic penalty takes the share `l2` off the flux, so it is held to this.
const LARGEST_L2: f64 = 0.02;
/// A solve takes steps in proportion to `1/√l2`, and below this a smooth scene gains little from them.
const LEAST_SMOOTH_L2: f64 = 5e-4;
/// The pointedness from which a scene counts as smooth, and from which as points alone.
const POINTEDNESS: (f64, f64) = (0.5, 0.95);
/// Below one count, Poisson noise is no longer bell-shaped and the threshold stops growing.
const LEAST_COUNT: f64 = 1.0;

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
        // A transform's penalty should pull towards the mean grey, not towards black.
        let pedestal = if in_pixels { 0.0 } else { data.mean().unwrap_or(0.0) - background };
        let signal = data - (background + pedestal);

        // Near its optimum the Poisson loss is the squared one divided by the count.
        let curvature = if self.poisson { data.mean().unwrap_or(0.0).max(LEAST_COUNT).recip() } else { 1.0 };
        let l2 = self.l2.map_or_else(|| self.automatic_l2(data).map(|l2| l2 * curvature), Ok)?;
        let mut problem = if self.poisson {
            Problem::new(imaging.forward.clone(), data).loss(Poisson::new(background))
        } else {
            Problem::new(imaging.forward.clone(), &signal)
        };
        problem = imaging.weights.iter().fold(problem.nonnegative(nonnegative).l2(l2), Problem::weights);
        problem = match self.strength {
            Strength::Lambda(lambda) => problem.lambda(lambda),
            Strength::LambdaRatio(ratio) => problem.lambda_ratio(ratio),
            Strength::Noise(_) => {
                let threshold = if in_pixels { PIXEL_THRESHOLD } else { TRANSFORM_THRESHOLD };
                problem.lambda(threshold * noise * self.psf.norm() * curvature)
            }
        };
        let solution = problem.debias(self.debias).solve(settings)?;
        let x = solution.debiased.as_ref().unwrap_or(&solution.x);
        Ok(Solved {
            image: imaging.scene.apply_array(x)? + pedestal,
            residual: signal - imaging.forward.apply_array(x)?,
            frame: Frame { index: index.into(), noise, background, l2, nonnegative, solution },
        })
    }

    fn automatic_l2(&self, data: &ArrayD<f64>) -> Result<f64, Error> {
        let energy = self.psf.norm().powi(2);
        if self.basis != Basis::Pixels {
            return Ok((TRANSFORM_L2 * energy).min(LARGEST_L2));
        }
        // A trace is taken for a train of spikes, and a refit needs a sparse support.
        if data.ndim() == 1 || self.debias {
            return Ok(0.0);
        }
        let (smooth, points) = POINTEDNESS;
        let extended =
            ((points - estimate::pointedness(data, &self.psf)?) / (points - smooth)).clamp(0.0, 1.0);
        Ok(extended * (SMOOTH_L2 * energy).clamp(LEAST_SMOOTH_L2, LARGEST_L2))
    }
}
