//! Chooses `l2`. Extended objects break into dots without it, and close points merge with it.

use std::time::Instant;

use ndarray::{ArrayD, Axis, Slice};
use ssnal_operators::{Boundary, convolution};

use super::{Deconvolution, Psf};
use crate::{Error, Problem, Settings, Solution, Status};

/// `l2 / ‖k‖²` for a smooth scene. It lets the noise come out about as strong as it went in.
const SMOOTH: f64 = 0.4;
/// `l2 / ‖k‖²` in wavelets and cosines. It damps lone fine coefficients and saves most of the steps.
const TRANSFORM: f64 = 0.04;
/// The penalty takes the share `l2` off the flux, so it is held to this.
const LARGEST: f64 = 0.02;
/// A solve takes steps in proportion to `1/√l2`, and below this a smooth scene gains little from them.
const LEAST_SMOOTH: f64 = 5e-4;
/// The pointedness from which a scene counts as smooth, and from which as points alone.
const POINTEDNESS: (f64, f64) = (0.5, 0.95);
/// Between the two, `l2` is divided by this factor, at most this often.
const RELAXATION: (f64, usize) = (4.0, 5);
/// The fall in misfit, in noise variances for each lit pixel, that justifies a division: Akaike's price
/// of a parameter.
const PRICE: f64 = 2.0;

pub struct Ridge {
    l2: f64,
    /// How often `l2` may be lowered.
    relaxations: usize,
}

impl Ridge {
    /// `curvature` is that of the loss, relative to the squared one.
    pub fn choose(
        model: &Deconvolution,
        psf: &Psf,
        data: &ArrayD<f64>,
        curvature: f64,
    ) -> Result<Self, Error> {
        let (energy, (smooth, points)) = (psf.norm().powi(2), POINTEDNESS);
        let fixed = |l2| Self { l2, relaxations: 0 };
        Ok(match model.l2 {
            Some(l2) => fixed(l2),
            None if !model.in_pixels() => fixed((TRANSFORM * energy).min(LARGEST)),
            // A trace is taken for a train of spikes, and a refit needs a sparse support.
            None if data.ndim() == 1 || model.debias => fixed(0.0),
            None => {
                let extended = ((points - pointedness(data, psf)?) / (points - smooth)).clamp(0.0, 1.0);
                let l2 = extended * (SMOOTH * energy).clamp(LEAST_SMOOTH, LARGEST) * curvature;
                Self { l2, relaxations: if extended > 0.0 && extended < 1.0 { RELAXATION.1 } else { 0 } }
            }
        })
    }

    /// Solves `problem`, lowering `l2` for as long as `misfit` falls by more than fitting the noise explains.
    /// Returns the solution, which counts the work of all solves, and its `l2`.
    pub fn solve(
        self,
        problem: Problem,
        misfit: impl Fn(&ArrayD<f64>) -> Result<f64, Error>,
        settings: &Settings,
    ) -> Result<(Solution, f64), Error> {
        let (start, mut l2) = (Instant::now(), self.l2);
        let mut best = problem.clone().l2(l2).solve(settings)?;
        for _ in 0..self.relaxations {
            let mut rest = settings.clone();
            rest.time_limit = rest.time_limit.map(|limit| limit.saturating_sub(start.elapsed()));
            rest.max_iterations = rest.max_iterations.saturating_sub(best.iterations);
            rest.max_applications = rest.max_applications.saturating_sub(best.applications);
            if best.status != Status::Converged || rest.validate().is_err() {
                break;
            }
            let trial = problem.clone().l2(l2 / RELAXATION.0).x0(&best.x).solve(&rest)?;
            let lit = trial.x.iter().filter(|&&value| value != 0.0).count();
            // A stopped trial is kept, so that the status says that the search did not finish.
            let better = trial.status.is_stop()
                || trial.status == Status::Converged
                    && misfit(&best.x)? - misfit(&trial.x)? > PRICE * lit as f64;
            if !better {
                best.add_work(&trial);
                break;
            }
            let earlier = std::mem::replace(&mut best, trial);
            best.add_work(&earlier);
            l2 /= RELAXATION.0;
        }
        Ok((best, l2))
    }
}

/// About 1 for a scene of separate points and under a half for one of extended objects. It is the image's
/// slope over its variance, or its curvature over its slope, whichever is less, with each relative to the
/// image of a point. Both images are blurred once more first, which takes out most noise.
fn pointedness(data: &ArrayD<f64>, psf: &Psf) -> Result<f64, Error> {
    let blur = convolution(data.shape(), psf.values(), Boundary::Symmetric)?;
    let mut point = ArrayD::zeros(data.shape());
    point[data.shape().iter().map(|len| len / 2).collect::<Vec<_>>().as_slice()] = 1.0;
    let sharpness = |image: &ArrayD<f64>| -> Result<[f64; 2], Error> {
        let image = blur.apply_array(image)?;
        let (mut slope, mut laplacian) = (0.0, ArrayD::<f64>::zeros(image.shape()));
        for axis in (0..image.ndim()).map(Axis) {
            let (lower, upper) = (Slice::from(..-1), Slice::from(1..));
            let steps = &image.slice_axis(axis, upper) - &image.slice_axis(axis, lower);
            slope += steps.pow2().sum();
            laplacian.slice_axis_mut(axis, lower).scaled_add(1.0, &steps);
            laplacian.slice_axis_mut(axis, upper).scaled_add(-1.0, &steps);
        }
        Ok([slope / image.var(0.0), laplacian.pow2().sum() / slope])
    };
    let (found, ideal) = (sharpness(data)?, sharpness(&blur.apply_array(&point)?)?);
    let ratio = (found[0] / ideal[0]).min(found[1] / ideal[1]);
    Ok(if ratio.is_nan() { 1.0 } else { ratio })
}
