//! When `auto` gives the working set a turn: first in a race against first-order steps, and again whenever the
//! support is small for the work at stake.

use super::forecast::Forecast;
use super::run::{Run, Turn};
use super::stepper::Stepper;
use crate::math::vector::{count_nonzero, norm_squared};
use crate::methods::working_set;
use crate::model::Point;

/// Columns this many times cheaper than an application are tried before anything else.
const CHEAP_COLUMNS: f64 = 8.0;
/// So are dear ones, if the best alone gains this share of what a step along the whole gradient does.
const TELLING_COLUMN: f64 = 0.1;
/// A blur is left to the windows. A stencil with a larger error does not make the operator one.
const BLUR_ERROR: f64 = 0.3;
/// Applications' worth of work that the working set gets before it has to race first-order steps,
const HEAD_START: f64 = 48.0;
/// or this many after a solve that ended on it, since a warm round costs far less than its price.
const WARM_HEAD_START: f64 = 400.0;
/// An `l2` term bounds what those steps need, and a cold head start is at most this share of that.
const HEAD_START_OF_PREDICTED: f64 = 0.07;
/// In the race, first-order steps get this share of its work.
const RACE_SHARE: f64 = 0.15;
/// It is judged after this multiple of their work, because it finishes at once when it has its columns.
const RACE_HANDICAP: f64 = 2.0;
/// Columns of less dispersion than this are so nearly orthonormal that first-order steps solve on them
const ORTHONORMAL: f64 = 0.5;
/// in about this many applications.
const ORTHONORMAL_SOLVE: f64 = 24.0;
/// That is looked for after this many applications' worth of work. A small support is complete by then.
const ORTHONORMAL_AFTER: f64 = 6.0;
/// A later move to the working set must cost less than this share of both the work so far and the forecast.
const RETRY_SHARE: f64 = 0.5;
/// That move is reckoned at this many times the cost of its first round, and may overrun by the same factor.
const RETRY_ROUNDS: f64 = 2.0;

#[derive(Default)]
pub(super) struct ColumnTrials {
    /// The work spent on the working set.
    work: f64,
}

impl ColumnTrials {
    /// If columns look promising, runs the working set for as long as it has reached a lower objective than
    /// first-order steps did for the same work. Those move `point`; the working set's own point is returned.
    pub fn open(
        &mut self,
        run: &mut Run<'_, '_>,
        point: &mut Point,
        stepper: &mut Stepper,
    ) -> Turn<Option<Point>> {
        let head_start = head_start(run, point, stepper)?;
        if working_set::next_round_cost(&run.lasso.cx, point) > head_start
            || !look_promising(run, point, stepper)?
        {
            return Ok(None);
        }
        let (mut racer, mut history, mut rival_work) = (point.clone(), Vec::new(), 0.0);
        loop {
            let planned = self.work + working_set::next_round_cost(&run.lasso.cx, &racer);
            if planned.is_infinite() || self.is_needless(run, &racer)? {
                break;
            }
            if planned > head_start {
                let before = run.work();
                while rival_work + run.work() - before < RACE_SHARE * planned {
                    stepper.first_order(run, point, 1)?;
                }
                rival_work += run.work() - before;
                let at_equal_work =
                    history.iter().find(|&&(work, _)| work >= RACE_HANDICAP * rival_work).or(history.last());
                if at_equal_work.is_none_or(|&(_, objective)| objective > run.lasso.cx.model.objective(point))
                {
                    break;
                }
            }
            if !self.round(run, &mut racer)? {
                break;
            }
            history.push((self.work, run.lasso.cx.gap.objective));
        }
        Ok(Some(racer))
    }

    /// Moves to the working set if that is cheap beside the solve's work, `spent` and `remaining`. Returns
    /// whether it did.
    pub fn retry(
        &mut self,
        run: &mut Run<'_, '_>,
        point: &mut Point,
        spent: f64,
        remaining: f64,
    ) -> Turn<bool> {
        // What other routes have spent, less what earlier tries at the working set have.
        let credit = spent - 2.0 * self.work;
        let stake = RETRY_SHARE * credit.min(remaining);
        let least = working_set::round_cost(&run.lasso.cx, count_nonzero(&point.x), 0);
        if RETRY_ROUNDS * least > stake
            || RETRY_ROUNDS * working_set::next_round_cost(&run.lasso.cx, point) > stake
        {
            return Ok(false);
        }
        let limit = self.work + RETRY_ROUNDS * stake;
        while self.round(run, point)? && self.work < limit {}
        Ok(true)
    }

    /// Whether the columns that are still wanted cost more than first-order steps would need for them.
    fn is_needless(&self, run: &mut Run<'_, '_>, racer: &Point) -> Turn<bool> {
        let application = run.lasso.cx.oracle.cost().application;
        Ok(self.work > ORTHONORMAL_AFTER * application
            && working_set::with_all_violators(&mut run.lasso.cx, racer)?.is_some_and(
                |(cost, dispersion)| cost > ORTHONORMAL_SOLVE * application && dispersion < ORTHONORMAL,
            ))
    }

    fn round(&mut self, run: &mut Run<'_, '_>, point: &mut Point) -> Turn<bool> {
        let (before, objective) = (run.work(), run.lasso.cx.model.objective(point));
        let moved = working_set::round(&mut run.lasso.cx, point)?;
        if moved {
            run.observe(point)?;
        }
        let progressed =
            moved && (run.lasso.cx.gap.objective < objective - run.resolution() || run.idle() == 0);
        self.work += run.work() - before;
        Ok(progressed)
    }
}

fn head_start(run: &mut Run<'_, '_>, point: &Point, stepper: &mut Stepper) -> Turn<f64> {
    let (application, l2) =
        (run.lasso.cx.oracle.cost().application, run.lasso.cx.model.regularizer.strength.l2);
    // Under the squared loss, warm first-order steps beat dear columns.
    if (has_cheap_columns(run) || !run.lasso.cx.model.fit.is_squared())
        && working_set::holds_support(&run.lasso.cx, point)
    {
        return Ok(WARM_HEAD_START * application);
    }
    let predicted = match l2 > 0.0 && run.lasso.cx.model.fit.is_squared() {
        true => {
            let condition = 1.0 + stepper.fista(run, point)?.curvature / l2;
            Forecast::from_condition(run, condition)
        }
        false => f64::INFINITY,
    };
    Ok((HEAD_START * application).min(HEAD_START_OF_PREDICTED * predicted))
}

fn has_cheap_columns(run: &Run<'_, '_>) -> bool {
    CHEAP_COLUMNS * run.lasso.cx.oracle.cost().column <= run.lasso.cx.oracle.cost().application
}

fn look_promising(run: &mut Run<'_, '_>, point: &Point, stepper: &mut Stepper) -> Turn<bool> {
    if run.lasso.cx.probes.known_stencil().is_some_and(|stencil| stencil.error < BLUR_ERROR) {
        return Ok(false);
    }
    if has_cheap_columns(run) || count_nonzero(&point.x) > 0 {
        return Ok(true);
    }
    let gradient_gain = norm_squared(&point.gradient) / stepper.fista(run, point)?.curvature;
    let column_gain = working_set::gain_of_best_column(&mut run.lasso.cx, point)?;
    Ok(column_gain >= TELLING_COLUMN * gradient_gain && !is_blur(run)?)
}

fn is_blur(run: &mut Run<'_, '_>) -> Turn<bool> {
    Ok(run.lasso.cx.model.regularizer.blocks.entrywise().is_some()
        && run
            .lasso
            .cx
            .probes
            .stencil(run.lasso.cx.oracle)?
            .is_some_and(|stencil| stencil.error < BLUR_ERROR))
}
