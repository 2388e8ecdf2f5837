//! How much work first-order steps still need. The other routes are measured against it.

use super::run::Run;

/// A stretch keeps pace if it gains this share of what is expected, since any route slows as it goes.
const KEPT_PACE: f64 = 0.3;

/// The least gap so far, against the work at which it was recorded.
#[derive(Default)]
pub(super) struct Forecast {
    history: Vec<(f64, f64)>,
}

impl Forecast {
    pub fn record(&mut self, run: &Run<'_, '_>) {
        let least = self.history.last().map_or(f64::INFINITY, |&(_, gap)| gap).min(run.lasso.cx.gap.estimate);
        self.history.push((run.work(), least));
    }

    /// The work to reach the tolerance if the gap goes on falling as it did over the later half of the work.
    pub fn remaining_work(&self, run: &Run<'_, '_>) -> f64 {
        let (Some(&(first_work, _)), Some(&(work, gap))) = (self.history.first(), self.history.last()) else {
            return f64::INFINITY;
        };
        let halfway = self.history.iter().rev().find(|&&(then, _)| 2.0 * then <= first_work + work);
        match halfway {
            Some(&(then, earlier_gap)) if earlier_gap > gap => {
                (work - then) * (gap / run.lasso.cx.tol).ln() / (earlier_gap / gap).ln()
            }
            _ => f64::INFINITY,
        }
    }

    /// The work of a whole solve, from the accelerated rate: `√κ` steps for each factor of `e` in the gap,
    /// or half as many under `l2`, where the gap goes with the square of the error.
    pub fn from_condition(run: &Run<'_, '_>, condition: f64) -> f64 {
        let l2 = run.lasso.cx.model.regularizer.strength.l2;
        let steps = condition.sqrt() * run.lasso.cx.tol.recip().ln() * if l2 > 0.0 { 0.5 } else { 1.0 };
        2.0 * run.lasso.cx.oracle.cost().application * steps
    }
}

/// The fall of the observed objective over a stretch of work.
pub(super) struct Pace {
    gain: f64,
    work: f64,
    /// The gap at the end of the stretch.
    gap: f64,
}

/// The start of such a stretch.
pub(super) struct Mark {
    objective: f64,
    work: f64,
}

impl Mark {
    pub fn until_now(self, run: &Run<'_, '_>) -> Pace {
        Pace {
            gain: self.objective - run.lasso.cx.gap.objective,
            work: run.work() - self.work,
            gap: run.lasso.cx.gap.estimate,
        }
    }
}

impl Pace {
    pub fn mark(run: &Run<'_, '_>) -> Mark {
        Mark { objective: run.lasso.cx.gap.objective, work: run.work() }
    }

    /// Whether a later stretch gained as fast, given that what is left to gain goes with the gap's square.
    pub fn is_kept_by(&self, later: &Self, run: &Run<'_, '_>) -> bool {
        let expected =
            KEPT_PACE * self.gain * (later.work / self.work) * (later.gap / self.gap).min(1.0).powi(2);
        later.gain + run.resolution() >= expected
    }
}
