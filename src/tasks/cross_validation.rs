//! `λ` by cross-validation over the measurements. A measurement is held out by giving it no weight.

use rayon::prelude::*;
use ssnal_operators::Scalar;

use super::path::Lambdas;
use super::sequence::{Trail, unless_stopped};
use crate::engine::session::Session;
use crate::error::require;
use crate::model::Model;
use crate::oracle::Counts;
use crate::problem::Values;
use crate::{Error, Problem, Settings, Solution, Status};

/// How the measurements are split: at random, into folds of equal size. The default is 5 folds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Folds {
    count: usize,
    seed: u64,
}

impl Default for Folds {
    fn default() -> Self {
        Self::new(5)
    }
}

impl Folds {
    /// This many folds, at least 2.
    pub fn new(count: usize) -> Self {
        Self { count, seed: 0 }
    }

    /// The seed of the split. Default 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }
}

/// The errors along a path, and the solution at the best `λ`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CrossValidation<X = f64, Y = X> {
    /// The absolute values of `λ`. If the task was stopped, only those that every fold finished.
    pub lambdas: Vec<f64>,
    /// For each `λ`, the mean deviance of a held-out measurement: twice its loss above the least possible.
    /// For the squared loss this is the mean squared error.
    pub errors: Vec<f64>,
    /// The standard error of each of `errors`, across the folds.
    pub standard_errors: Vec<f64>,
    /// The solution on all the data at the `λ` of least error. Its counts include the folds' work, and its
    /// status says if any of them was stopped.
    pub solution: Solution<X, Y>,
}

/// One fold's path.
struct Scores {
    errors: Vec<f64>,
    stopped: Option<Status>,
    counts: Counts,
}

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    /// Chooses among `lambdas`, in place of the problem's own `λ`, by the error on held-out measurements.
    ///
    /// The folds run in parallel, each with `λ`, `l2` and `linear` scaled by its share of the data. The time
    /// limit and a stop by the callback hold for the whole task, the other limits for each fold.
    pub fn cross_validate(
        &self,
        lambdas: &Lambdas,
        folds: Folds,
        settings: &Settings,
    ) -> Result<CrossValidation<X, Y>, Error> {
        let (mut session, model) = self.session(settings)?;
        let weights = self
            .statement
            .sample_weight
            .as_ref()
            .map_or_else(|| vec![1.0; self.output().len()], |w| w.flat.to_vec());
        let mut measured: Vec<usize> = (0..weights.len()).filter(|&i| weights[i] > 0.0).collect();
        require!(
            (2..=measured.len()).contains(&folds.count),
            "folds is {}; give at least 2, and at most one for each of the {} measurements",
            folds.count,
            measured.len()
        );
        let (mut lambdas, start) = self.resolve(&mut session, &model, lambdas)?;
        fastrand::Rng::with_seed(folds.seed).shuffle(&mut measured);
        let score = |fold| {
            let (mut kept, mut held) = (weights.clone(), vec![0.0; weights.len()]);
            measured
                .iter()
                .skip(fold)
                .step_by(folds.count)
                .for_each(|&i| std::mem::swap(&mut kept[i], &mut held[i]));
            self.score(&session, &model, &lambdas, &kept, &held)
        };
        let scores = (0..folds.count).into_par_iter().map(score).collect::<Result<Vec<_>, _>>()?;

        let finished = scores.iter().map(|fold| fold.errors.len()).min().unwrap_or(0);
        let (errors, standard_errors): (Vec<f64>, _) =
            (0..finished).map(|k| mean_and_error(&scores, k)).unzip();
        let best = (0..finished).min_by(|&a, &b| errors[a].total_cmp(&errors[b])).unwrap_or(0);
        let outcome = session.solve(&model.with_lambda(lambdas[best]), settings.tol, start)?;
        let mut solution = self.finish(&mut session, outcome)?;
        for Scores { stopped, counts, .. } in &scores {
            solution.status = stopped.unwrap_or(solution.status);
            solution.iterations += counts.iterations;
            solution.applications += counts.applications;
            solution.term_applications += counts.term_applications;
            solution.outer_steps += counts.outer_steps;
            solution.newton_steps += counts.newton_steps;
            solution.cg_steps += counts.cg_steps;
        }
        lambdas.truncate(finished);
        Ok(CrossValidation { lambdas, errors, standard_errors, solution })
    }

    /// Fits the measurements under the weights `kept` along the path, and scores them under `held`.
    fn score(
        &self,
        whole: &Session,
        model: &Model,
        lambdas: &[f64],
        kept: &[f64],
        held: &[f64],
    ) -> Result<Scores, Error> {
        let (mut training, mut fitted) = self.reweighted(whole, model, kept);
        let (mut testing, scored) = self.reweighted(whole, model, held);
        let (kept, held) = (kept.iter().sum::<f64>(), held.iter().sum::<f64>());
        let share = kept / (kept + held);
        fitted.regularizer.strength.l2 *= share;
        fitted.linear = model.linear.as_ref().map(|c| c.iter().map(|c| share * c).collect());
        training.oracle.unlimited(|oracle| training.probes.sample(oracle))?;
        let mut trail = Trail::new(training.point_at(&fitted, self.x0_values())?);
        let (mut errors, mut stopped) = (Vec::new(), None);
        for lambda in lambdas {
            let outcome =
                trail.solve(&mut training, &fitted.with_lambda(share * lambda), whole.settings.tol)?;
            let mut point = outcome.certified.point;
            stopped = match outcome.status {
                status if status.is_stop() => Some(status),
                _ => unless_stopped(scored.update_image(&mut testing.oracle, &mut point))?.err(),
            };
            if stopped.is_some() {
                break;
            }
            errors.push(2.0 * (point.loss - scored.fit.least) / held);
        }
        training.oracle.meter.counts.applications += testing.oracle.meter.counts.applications;
        Ok(Scores { errors, stopped, counts: training.oracle.meter.counts })
    }

    /// A session like `whole` and a model like `model`, under other sample weights.
    fn reweighted(&self, whole: &Session, model: &Model, weights: &[f64]) -> (Session, Model) {
        let problem = self.clone().with(|statement| statement.sample_weight = Some(Values::new(weights)));
        let oracle = whole.oracle.sibling(problem.real_operator());
        // The whole has passed the test, which a fold that keeps only rounding would fail.
        let settings = whole.settings.clone().check_adjoint(false);
        let fit = problem.statement.fit(&problem.statement.data.flat);
        (
            Session { oracle, probes: whole.probes.reweighted(), settings, squared_norms: None },
            model.with_fit(fit),
        )
    }
}

/// The mean of the folds' errors at point `k` of the path, and its standard error.
fn mean_and_error(scores: &[Scores], k: usize) -> (f64, f64) {
    let count = scores.len() as f64;
    let mean = scores.iter().map(|fold| fold.errors[k]).sum::<f64>() / count;
    let squares: f64 = scores.iter().map(|fold| (fold.errors[k] - mean).powi(2)).sum();
    (mean, if mean.is_finite() { (squares / (count * (count - 1.0))).sqrt() } else { f64::INFINITY })
}
