//! Solutions along a sequence of `λ`.

use ssnal_operators::Scalar;

use super::sequence::{Trail, start};
use crate::engine::session::Session;
use crate::error::require;
use crate::model::{Model, Point};
use crate::oracle::Counts;
use crate::{Error, Problem, Settings, Solution};

/// Far more points than any plot or choice needs; it keeps a mistyped count from exhausting memory.
const MOST_POINTS: usize = 1_000_000;

/// The values of `λ` along a path. They are solved in the order given, and falling order is fastest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Lambdas {
    /// These values.
    Absolute(Vec<f64>),
    /// These shares of the least `λ` at which every penalised entry is zero.
    Ratios(Vec<f64>),
    /// Ratios that fall from 1 by equal factors.
    Geometric {
        /// How many there are.
        count: usize,
        /// The last one.
        smallest_ratio: f64,
    },
}

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    /// Solves at each of `lambdas`, in place of the problem's own `λ`, reusing probes and warm starts.
    ///
    /// Under [terms](Self::term) each value is a factor on all the `λ` that the problem states.
    ///
    /// Each solution counts its own work, but the limits and the callback hold for the whole path. If they
    /// stop it, the last solution returned has the status that says so.
    pub fn path(&self, lambdas: &Lambdas, settings: &Settings) -> Result<Vec<Solution<X, Y>>, Error> {
        let (mut session, model) = self.session(settings)?;
        let (lambdas, start) = self.resolve(&mut session, &model, lambdas)?;
        let (mut trail, mut before, mut solutions) = (Trail::new(start), Counts::default(), Vec::new());
        for lambda in lambdas {
            let outcome = trail.solve(&mut session, &model.with_lambda(lambda), settings.tol)?;
            let solution = since(self.finish(&mut session, outcome)?, &before);
            let stopped = solution.status.is_stop();
            solutions.push(solution);
            if stopped {
                break;
            }
            session.oracle.meter.counts.routes.clear();
            before = session.oracle.meter.counts.clone();
        }
        Ok(solutions)
    }

    /// The absolute values, checked, and the point to start from.
    pub(super) fn resolve(
        &self,
        session: &mut Session,
        model: &Model,
        lambdas: &Lambdas,
    ) -> Result<(Vec<f64>, Point), Error> {
        let (name, values) = match *lambdas {
            Lambdas::Absolute(ref values) => ("lambda", values.clone()),
            Lambdas::Ratios(ref ratios) => ("lambda_ratio", ratios.clone()),
            Lambdas::Geometric { count, smallest_ratio } => {
                require!(count <= MOST_POINTS, "the path has {count} points; ask for at most {MOST_POINTS}");
                require!(
                    smallest_ratio > 0.0 && smallest_ratio <= 1.0,
                    "the path's smallest ratio is {smallest_ratio}; give a value above 0, and at most 1"
                );
                let ratio = |k| {
                    if k + 1 == count {
                        smallest_ratio
                    } else {
                        smallest_ratio.powf(k as f64 / (count - 1) as f64)
                    }
                };
                ("lambda_ratio", (0..count).map(ratio).collect())
            }
        };
        require!(!values.is_empty(), "the path has no points; give at least one lambda");
        values.iter().try_for_each(|&value| self.statement.check_lambda(name, value))?;
        if matches!(lambdas, Lambdas::Absolute(_)) {
            return Ok((values, session.point_at(model, self.x0_values())?));
        }
        let (largest, at_largest) = session.lambda_max(model)?;
        Ok((
            values.iter().map(|ratio| ratio * largest).collect(),
            start(session, model, self.x0_values(), at_largest)?,
        ))
    }
}

/// The solution with only the work done after `before`.
fn since<X, Y>(mut solution: Solution<X, Y>, before: &Counts) -> Solution<X, Y> {
    solution.iterations -= before.iterations;
    solution.applications -= before.applications;
    solution.term_applications -= before.term_applications;
    solution.outer_steps -= before.outer_steps;
    solution.newton_steps -= before.newton_steps;
    solution.cg_steps -= before.cg_steps;
    solution
}
