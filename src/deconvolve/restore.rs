//! The certified solve under a prior, with the weights and the start that a pilot gives.

use ndarray::{ArrayD, Zip};
use ssnal_operators::{Boundary, Operator};

use super::frame::Fit;
use super::imaging::{Imaging, Unknowns};
use super::picture::Picture;
use super::pilot::Pilot;
use super::sparse::{LARGEST_POISSON_LAMBDA, weighted};
use super::survey::{Observed, Survey};
use super::watch::Watch;
use super::{Deconvolution, Prior, Psf};
use crate::losses::Poisson;
use crate::{Error, Problem, Term};

/// The default tolerance for extended light and for points. A smaller one changes the picture by a few hundredths
/// of its error, and by a tenth at most.
const TOLERANCES: (f64, f64) = (1e-3, 1e-4);
/// A count below this share of the largest is what rounding has left of zero.
const COUNT_ROUNDING: f64 = 1e-10;

impl Deconvolution {
    pub(super) fn restore(
        &self,
        psf: &Psf,
        observed: &Observed,
        (survey, prior): (&Survey, &Prior),
        watch: &Watch,
    ) -> Result<Fit, Error> {
        let imaging = Imaging::new(self, observed.given.shape(), psf)?;
        let picture = Picture::new(self, psf, std::slice::from_ref(observed), survey);
        let Pilot { scene, weights, points, duals } = Pilot::new(&picture, prior, &imaging, watch)?;
        let Picture { mut signal, variance, unit, norm, spacing, .. } = picture;
        let least = if survey.nonnegative { 0.0 } else { f64::NEG_INFINITY };
        let (scene, points) =
            (scene.mapv_into(|light| unit * light.max(least)), points.map(|points| points * unit));
        let light =
            imaging.blur.apply_array(&points.iter().fold(scene.clone(), |all, points| all + points))?;
        if let Some(level) = observed.saturation {
            keep_saturated(&mut signal, observed, level, survey.background, &light);
        }
        // The objective is χ² / 2 plus the prior. The squared loss has it times the noise's variance.
        let scale = if self.poisson { unit.recip() } else { unit };

        let points = points.map(|points| imaging.inside(&points));
        let (problem, forward, to_scene, tol) = if prior.is_extended() {
            // Unknowns that are hardly seen would make the proof ten to a hundred times as dear. So the margin
            // mirrors the field of view, and what the pilot found there beyond that is taken off the data.
            let forward = psf.blur(signal.shape(), None, self.boundary.unwrap_or(Boundary::Symmetric))?;
            let (start, weights) = (imaging.inside(&scene), imaging.inside(&{ weights }));
            let duals: Vec<_> = duals.into_iter().map(|dual| imaging.inside(&dual) * scale).collect();
            drop((scene, imaging));
            signal -= &(light - forward.apply_array(&start)?);
            let mut problem = self.fitting(&forward, &signal, unit.powi(2) / variance, survey).x0(&start);
            for ((transform, weight), dual) in prior.transforms().zip(duals) {
                let term = Term::new(transform.operator(start.shape(), &spacing)?, weight * norm * scale);
                problem = problem.term(term.group_axis(0).weights(&weights).dual0(&dual));
            }
            (problem, forward, None, TOLERANCES.0)
        } else {
            let Unknowns { forward, scene: to_scene, weights: roots } = imaging.unknowns(self, psf)?;
            let lambda = prior.points * norm * scale;
            let most = if self.poisson { LARGEST_POISSON_LAMBDA / scale } else { f64::INFINITY };
            let weights = weights.mapv_into(|weight| weight.min(most) * scale / lambda);
            let [weights, start] =
                [weights, scene].map(|values| roots.iter().fold(values, |v, roots| v * roots));
            let problem = self.fitting(&forward, &signal, unit.powi(2) / variance, survey);
            (problem.lambda(lambda).weights(&weights).x0(&start), forward, Some(to_scene), TOLERANCES.1)
        };

        let mut settings = watch.rest();
        settings.tol = if settings.tol_given { settings.tol } else { tol };
        let solution = problem.solve(&settings)?;
        drop(problem);
        let image =
            to_scene.map_or_else(|| Ok(solution.x.clone()), |scene| scene.apply_array(&solution.x))?;
        let image = points.iter().fold(image, |image, points| image + points);
        Ok(Fit {
            image,
            residual: signal - forward.apply_array(&solution.x)?,
            l2: 0.0,
            tol: settings.tol,
            solution,
        })
    }

    /// The fit to `signal`, which is NaN where it is left out, with no penalty yet.
    fn fitting(
        &self,
        forward: &Operator,
        signal: &ArrayD<f64>,
        mut weights: ArrayD<f64>,
        survey: &Survey,
    ) -> Problem {
        Zip::from(&mut weights).and(signal).for_each(|weight, value| {
            *weight = if value.is_nan() {
                0.0
            } else if self.poisson {
                1.0
            } else {
                *weight
            };
        });
        let known = signal.mapv(|value| if value.is_nan() { 0.0 } else { value });
        let problem = if self.poisson {
            let counts = known.mapv_into(|light| light + survey.background);
            let rounding = COUNT_ROUNDING * counts.fold(1.0, |peak: f64, &count| peak.max(count));
            let counts = counts.mapv_into(|count| if count > rounding { count } else { 0.0 });
            Problem::new(forward.clone(), &counts).loss(Poisson::new(survey.background))
        } else {
            Problem::new(forward.clone(), &known)
        };
        weighted(problem, &weights).nonnegative(survey.nonnegative)
    }
}

/// A saturated pixel still tells that its light reaches the level. Puts back those that `light` leaves below it.
fn keep_saturated(
    signal: &mut ArrayD<f64>,
    observed: &Observed,
    level: f64,
    background: f64,
    light: &ArrayD<f64>,
) {
    let least = observed.flattened(&observed.given) - background;
    Zip::from(signal).and(&observed.given).and(&least).and(light).for_each(
        |signal, &given, &least, &light| {
            if given == level && light < least {
                *signal = least;
            }
        },
    );
}
