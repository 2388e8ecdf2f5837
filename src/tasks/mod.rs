//! Tasks built on solves: constrained forms, choices of `λ`, paths, batches and debiasing.

mod basis_pursuit;
mod batch;
mod constraint;
mod cross_validation;
mod debias;
mod exact_penalty;
mod noise;
mod pareto;
mod path;
mod sequence;

pub use batch::{BatchItem, Prepared};
pub use cross_validation::{CrossValidation, Folds};
pub use path::Lambdas;
use ssnal_operators::Scalar;

use crate::engine::session::{Outcome, Session};
use crate::error::require;
use crate::model::Model;
use crate::problem::report::shaped;
use crate::problem::{Problem, Target};
use crate::{Error, Settings, Solution};
use constraint::Constraint;

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    /// Solves the problem. A solve that stops early is not an error: see [`Solution::status`].
    pub fn solve(&self, settings: &Settings) -> Result<Solution<X, Y>, Error> {
        let target = self.statement.checked_target()?;
        let (mut session, model) = self.session(settings)?;
        self.solve_in(&mut session, &model, target)
    }

    fn solve_in(
        &self,
        session: &mut Session,
        model: &Model,
        target: Target,
    ) -> Result<Solution<X, Y>, Error> {
        require!(
            session.settings.eta_tol.is_none()
                || !matches!(target, Target::ResidualNorm(_) | Target::L1Norm(_)),
            "eta_tol cannot be combined with residual_norm or l1_norm; use tol alone"
        );
        require!(
            session.settings.eta_tol.is_none() || !model.needs_splitting(),
            "eta_tol cannot be combined with terms, the absolute loss or a complex Huber loss; use tol alone"
        );
        let (mut noise, tol) = (None, session.settings.tol);
        let outcome = match target {
            Target::Lambda(lambda) => {
                let start = session.point_at(model, self.x0_values())?;
                session.solve(&model.with_lambda(lambda), tol, start)?
            }
            Target::LambdaRatio(ratio) => {
                let (largest, at_largest) = session.lambda_max(model)?;
                let start = sequence::start(session, model, self.x0_values(), at_largest)?;
                session.solve(&model.with_lambda(ratio * largest), tol, start)?
            }
            Target::ResidualNorm(0.0) if !model.terms.is_empty() => {
                exact_penalty::solve(session, model, self.x0_values(), Y::PARTS)?
            }
            Target::ResidualNorm(0.0) => basis_pursuit::solve(session, model, self.x0_values())?,
            Target::ResidualNorm(most) => {
                pareto::solve(session, model, Constraint::Residual(most), self.x0_values())?
            }
            Target::L1Norm(most) => pareto::solve(session, model, Constraint::Norm(most), self.x0_values())?,
            Target::Noise(level) => {
                noise = Some(level);
                let start = session.point_at(model, self.x0_values())?;
                let lambda = level * noise::lambda_per_level(session, model, Y::PARTS)?;
                session.solve(&model.with_lambda(lambda), tol, start)?
            }
            Target::EstimatedNoise => {
                let (outcome, level) = noise::estimate(session, model, self.weighted_rows(), Y::PARTS)?;
                noise = Some(level);
                outcome
            }
        };
        Ok(Solution { noise, ..self.finish(session, outcome)? })
    }

    fn x0_values(&self) -> Option<&[f64]> {
        self.statement.x0.as_ref().map(|x0| &x0.flat[..])
    }

    /// The real measurements that carry any weight.
    fn weighted_rows(&self) -> usize {
        let weighted = |weights: &[f64]| weights.iter().filter(|&&weight| weight > 0.0).count();
        Y::PARTS * self.statement.sample_weight.as_ref().map_or(self.output().len(), |w| weighted(&w.flat))
    }

    /// Reports an outcome, with its refit if one was asked for.
    fn finish(&self, session: &mut Session, mut outcome: Outcome) -> Result<Solution<X, Y>, Error> {
        let mut debiased = None;
        if self.statement.debias {
            let refit = debias::refit(session, &outcome, session.settings.tol)?;
            outcome.status = refit.stopped.unwrap_or(outcome.status);
            debiased = Some(shaped(self.input(), &refit.x));
        }
        Ok(Solution { debiased, ..self.report(session, outcome) })
    }
}
