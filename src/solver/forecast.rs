//! How much work first-order steps still need. The other routes are measured against it.

use super::run::Run;
use crate::probe::stencil::Stencil;

/// The least gap so far, against the work at which it was recorded.
#[derive(Default)]
pub(super) struct Forecast {
    history: Vec<(f64, f64)>,
}

impl Forecast {
    pub fn record(&mut self, run: &Run<'_>) {
        let least = self.history.last().map_or(f64::INFINITY, |&(_, gap)| gap).min(run.latest.estimate);
        self.history.push((run.work(), least));
    }

    /// The work to reach the tolerance if the gap goes on falling as it did over the later half of the work.
    pub fn remaining_work(&self, run: &Run<'_>) -> f64 {
        let (Some(&(first_work, _)), Some(&(work, gap))) = (self.history.first(), self.history.last()) else {
            return f64::INFINITY;
        };
        let halfway = self.history.iter().rev().find(|&&(then, _)| 2.0 * then <= first_work + work);
        match halfway {
            Some(&(then, earlier_gap)) if earlier_gap > gap => {
                (work - then) * (gap / run.tol).ln() / (earlier_gap / gap).ln()
            }
            _ => f64::INFINITY,
        }
    }

    /// The work of a whole solve, from the accelerated rate: `√κ` steps for each factor of `e` in the gap.
    pub fn from_stencil(run: &Run<'_>, stencil: &Stencil) -> f64 {
        2.0 * run.operator.cost.application
            * stencil.condition(run.model.regularizer.strength.l2).sqrt()
            * run.tol.recip().ln()
    }
}
