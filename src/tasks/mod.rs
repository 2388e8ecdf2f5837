//! Tasks built on solves: constrained forms, choices of `λ`, paths, batches and debiasing.

mod basis_pursuit;
mod batch;
mod constraint;
mod cross_validation;
mod debias;
mod noise;
mod pareto;
mod path;
mod sequence;

pub use batch::{BatchItem, Prepared};
pub use cross_validation::{CrossValidation, Folds};
pub use path::Lambdas;
use ssnal_operators::Scalar;

use crate::error::require;
use crate::problem::report::shaped;
use crate::problem::{Problem, Target};
use crate::solver::session::{Outcome, Session};
use crate::{Error, Settings, Solution};
use constraint::Constraint;

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    /// Solves the problem. A solve that stops early is not an error: see [`Solution::status`].
    pub fn solve(&self, settings: &Settings) -> Result<Solution<X, Y>, Error> {
        let target = self.statement.checked_target()?;
        self.solve_in(&mut self.session(settings)?, target)
    }

    fn solve_in(&self, session: &mut Session, target: Target) -> Result<Solution<X, Y>, Error> {
        require!(
            session.operator.settings.eta_tol.is_none()
                || !matches!(target, Target::ResidualNorm(_) | Target::L1Norm(_)),
            "eta_tol cannot be combined with residual_norm or l1_norm; use tol alone"
        );
        let mut noise = None;
        let outcome = match target {
            Target::Lambda(lambda) => {
                let start = session.point_at(self.x0_values())?;
                session.solve(lambda, start)?
            }
            Target::LambdaRatio(ratio) => {
                let (largest, at_largest) = session.lambda_max()?;
                let start = sequence::start(session, self.x0_values(), at_largest)?;
                session.solve(ratio * largest, start)?
            }
            Target::ResidualNorm(0.0) => basis_pursuit::solve(session, self.x0_values())?,
            Target::ResidualNorm(most) => {
                pareto::solve(session, Constraint::Residual(most), self.x0_values())?
            }
            Target::L1Norm(most) => pareto::solve(session, Constraint::Norm(most), self.x0_values())?,
            Target::Noise(level) => {
                noise = Some(level);
                let start = session.point_at(self.x0_values())?;
                let lambda = level * noise::lambda_per_level(session, Y::PARTS)?;
                session.solve(lambda, start)?
            }
            Target::EstimatedNoise => {
                let (outcome, level) = noise::estimate(session, self.weighted_rows(), Y::PARTS)?;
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
            let refit = debias::refit(session, &outcome.certified.point, session.operator.settings.tol)?;
            outcome.status = refit.stopped.unwrap_or(outcome.status);
            debiased = Some(shaped(self.input(), &refit.x));
        }
        Ok(Solution { debiased, ..self.report(session, outcome) })
    }
}
