//! The choice between routes.
//!
//! First-order steps are the default, and the other routes must pay their way against them. Every
//! decision is made from estimated work, never from the clock.

use super::fista::Fista;
use super::forecast::{Forecast, Pace};
use super::run::Run;
use super::sweeps::Sweeps;
use super::{face_newton, working_set};
use crate::math::vector::{count_nonzero, norm_squared, sums};
use crate::model::Point;
use crate::model::metered::Step;

/// Columns this many times cheaper than an application are tried before anything else.
const CHEAP_COLUMNS: f64 = 16.0;
/// So are dear ones, if the best alone gains this share of what a step along the whole gradient does.
const TELLING_COLUMN: f64 = 0.1;
/// Applications' worth of work that the working set gets before it has to race first-order steps,
const HEAD_START: f64 = 48.0;
/// which then get this share of its work.
const RACE_SHARE: f64 = 0.15;
/// It is judged after this multiple of their work, because it finishes at once when it has its columns.
const RACE_HANDICAP: f64 = 2.0;
/// A later move to the working set must cost less than this share of both the work so far and the forecast.
const COLUMNS_SHARE: f64 = 0.5;
/// That move is reckoned at this many times the cost of its first round, and may overrun by the same factor.
const COLUMNS_ROUNDS: f64 = 2.0;
/// First-order steps before the operator's structure is probed. Easy problems are over by then.
const STEPS_BEFORE_PROBES: usize = 4;
/// A stencil with a larger error does not make the operator a blur.
const BLUR_ERROR: f64 = 0.3;
/// A round of windows may cost this many applications, plus the work so far,
const FIRST_ROUND: f64 = 10.0;
/// up to this share of what the stencil predicts for first-order steps.
const ROUND_OF_PREDICTED: f64 = 0.25;
/// Beyond that, it may cost this share of the other routes' work: of what they spent, and of what they
/// still seem to need.
const ROUND_OF_SPENT: f64 = 0.2;
/// With more unknowns than measurements, `λ` is lowered by this factor at a time,
const STAGE: f64 = 0.25;
/// whenever no entry's gradient exceeds the current stage by this factor,
const STAGE_SOLVED: f64 = 1.5;
/// or after this many iterates without progress.
const STAGE_PATIENCE: usize = 20;
/// The face is settled when this share of the signs changed since the last look,
const SETTLED: f64 = 0.01;
/// which shrinks in proportion after this many steps, as there is ever more momentum to lose.
const EARLY_STEPS: f64 = 60.0;
/// Where a stencil makes Newton steps strong, this share holds throughout.
const SETTLED_WITH_STENCIL: f64 = 0.05;
/// After a poor Newton step, the face is left alone for this share of the work so far.
const REST: f64 = 0.1;
/// Steps between looks at the signs: at least this many, and this share of those taken.
const LOOK_INTERVAL: (usize, f64) = (4, 0.1);
/// First-order steps between Newton steps on the face. They bring in the violators.
const STEPS_BETWEEN_FACES: usize = 3;
/// A Newton step on the face takes at most as many CG steps as there have been iterates, or this many.
const LEAST_CG_STEPS: usize = 20;

pub(super) fn solve(run: &mut Run<'_>, point: &mut Point) -> Step {
    let mut auto = Auto {
        started: run.work(),
        fista: None,
        sweeps: None,
        start: Some(point.clone()),
        signs: point.x.clone(),
        forecast: Forecast::default(),
        steps: 0,
        columns_work: 0.0,
        faces_from: 0.0,
    };
    if auto.columns_look_promising(run, point)? {
        auto.race_columns(run, point)?;
    }
    loop {
        if auto.steps >= STEPS_BEFORE_PROBES || run.probes.known_stencil().is_some() {
            auto.use_structure(run, point)?;
        }
        let mark = Pace::mark(run, point);
        let interval = LOOK_INTERVAL.0.max((LOOK_INTERVAL.1 * auto.steps as f64) as usize);
        auto.first_order_steps(run, point, interval)?;
        let pace = mark.until_now(run, point);
        auto.forecast.record(run);
        auto.try_columns(run, point)?;
        if auto.face_has_settled(run, point) {
            auto.follow_faces(run, point, pace)?;
        }
    }
}

struct Auto {
    /// The work done before this solve.
    started: f64,
    fista: Option<Fista>,
    sweeps: Option<Sweeps>,
    /// The first point, until the probes have shown whether windows will start from it.
    start: Option<Point>,
    /// `x` at the last look.
    signs: Vec<f64>,
    forecast: Forecast,
    /// First-order steps so far.
    steps: usize,
    /// The work spent on the working set.
    columns_work: f64,
    /// The total work before which the face is left alone.
    faces_from: f64,
}

impl Auto {
    fn fista(&mut self, run: &mut Run<'_>, point: &Point) -> Step<&mut Fista> {
        if self.fista.is_none() {
            let mut fista = Fista::new(run, point)?;
            // A support larger than the number of measurements is slow to shrink, and stages avoid one.
            let is_singular =
                run.operator.rows() < run.operator.columns() && run.model.regularizer.strength.l2 == 0.0;
            if is_singular && run.model.fit.is_squared() {
                fista.least_lambda = STAGE * run.model.gap(point).gauge;
            }
            self.fista = Some(fista);
        }
        Ok(self.fista.as_mut().expect("it was just set"))
    }

    /// Takes at least `count` first-order steps.
    fn first_order_steps(&mut self, run: &mut Run<'_>, point: &mut Point, count: usize) -> Step {
        let (fista, mut taken) = (self.fista(run, point)?, 0);
        while taken < count {
            taken += fista.advance(run, point)?;
            if run.latest.gauge < STAGE_SOLVED * fista.least_lambda || run.idle() > STAGE_PATIENCE {
                fista.least_lambda *= STAGE;
            }
        }
        self.steps += taken;
        Ok(())
    }

    /// Goes on from `other` if it is the better point.
    fn adopt(&mut self, run: &Run<'_>, point: &mut Point, other: &Point) {
        if run.model.objective(other) < run.model.objective(point) {
            point.clone_from(other);
            self.moved();
        }
    }

    fn moved(&mut self) {
        if let Some(fista) = &mut self.fista {
            fista.restart();
            fista.least_lambda = 0.0;
        }
    }

    fn columns_look_promising(&mut self, run: &mut Run<'_>, point: &Point) -> Step<bool> {
        let cost = run.operator.cost;
        if working_set::next_round_cost(run, point) > HEAD_START * cost.application
            || run.probes.known_stencil().is_some_and(|stencil| stencil.error < BLUR_ERROR)
        {
            return Ok(false);
        }
        if CHEAP_COLUMNS * cost.column <= cost.application || count_nonzero(&point.x) > 0 {
            return Ok(true);
        }
        let gradient_gain = norm_squared(&point.gradient) / self.fista(run, point)?.curvature;
        let column_gain = working_set::gain_of_best_column(run, point)?;
        Ok(column_gain >= TELLING_COLUMN * gradient_gain && !self.is_blur(run)?)
    }

    fn is_blur(&self, run: &mut Run<'_>) -> Step<bool> {
        Ok(run.model.regularizer.structure.entrywise().is_some()
            && run.probes.stencil(run.operator)?.is_some_and(|stencil| stencil.error < BLUR_ERROR))
    }

    /// Runs the working set for as long as it has reached a lower objective than first-order steps did
    /// for the same work.
    fn race_columns(&mut self, run: &mut Run<'_>, point: &mut Point) -> Step {
        let (mut racer, mut history, mut rival_work) = (point.clone(), Vec::new(), 0.0);
        let head_start = HEAD_START * run.operator.cost.application;
        loop {
            let planned = self.columns_work + working_set::next_round_cost(run, &racer);
            if planned.is_infinite() {
                break;
            }
            if planned > head_start {
                let before = run.work();
                while rival_work + run.work() - before < RACE_SHARE * planned {
                    self.first_order_steps(run, point, 1)?;
                }
                rival_work += run.work() - before;
                let at_equal_work =
                    history.iter().find(|&&(work, _)| work >= RACE_HANDICAP * rival_work).or(history.last());
                if at_equal_work.is_none_or(|&(_, objective)| objective > run.model.objective(point)) {
                    break;
                }
            }
            if !self.columns_round(run, &mut racer)? {
                break;
            }
            history.push((self.columns_work, run.latest.objective));
        }
        self.adopt(run, point, &racer);
        Ok(())
    }

    fn columns_round(&mut self, run: &mut Run<'_>, point: &mut Point) -> Step<bool> {
        let before = run.work();
        let progressed = working_set::round(run, point)?;
        self.columns_work += run.work() - before;
        Ok(progressed)
    }

    /// Moves to the working set once the support is small for the work at stake.
    fn try_columns(&mut self, run: &mut Run<'_>, point: &mut Point) -> Step {
        // What other routes have spent, less what earlier tries at the working set have.
        let credit = run.work() - self.started - 2.0 * self.columns_work;
        let stake = COLUMNS_SHARE * credit.min(self.forecast.remaining_work(run));
        let least = working_set::round_cost(run, count_nonzero(&point.x), 0);
        if COLUMNS_ROUNDS * least > stake || COLUMNS_ROUNDS * working_set::next_round_cost(run, point) > stake
        {
            return Ok(());
        }
        let limit = self.columns_work + COLUMNS_ROUNDS * stake;
        while self.columns_round(run, point)? && self.columns_work < limit {}
        self.moved();
        Ok(())
    }

    /// Probes for a stencil or for uneven norms the first time, and gives windows their turn.
    fn use_structure(&mut self, run: &mut Run<'_>, point: &mut Point) -> Step {
        if run.model.regularizer.structure.entrywise().is_none() {
            return Ok(());
        }
        if let Some(start) = self.start.take() {
            match run.probes.stencil(run.operator)? {
                Some(stencil) => self.sweeps = Some(Sweeps::new(run, stencil, start)),
                // Uneven norms precondition the Newton steps on the face.
                None => drop(run.probes.uneven_norms(run.operator)?),
            }
        }
        let Some(mut sweeps) = self.sweeps.take() else { return Ok(()) };
        let predicted = ROUND_OF_PREDICTED * Forecast::from_stencil(run, sweeps.stencil());
        let by_others = ROUND_OF_SPENT * (run.work() - self.started - sweeps.work);
        let at_stake = ROUND_OF_SPENT * self.forecast.remaining_work(run);
        let ramp = |run: &Run<'_>| FIRST_ROUND * run.operator.cost.application + (run.work() - self.started);
        if sweeps.run(run, point, |run| predicted.min(ramp(run)).max(by_others).min(at_stake))? {
            self.adopt(run, point, &sweeps.point);
        }
        self.sweeps = Some(sweeps);
        Ok(())
    }

    fn face_has_settled(&mut self, run: &Run<'_>, point: &Point) -> bool {
        let differ = |a: f64, b: f64| ((a > 0.0) != (b > 0.0)) | ((a < 0.0) != (b < 0.0));
        let [changed, support] = sums([&point.x, &self.signs], move |[now, old]| {
            [f64::from(differ(now, old)), f64::from(now != 0.0)]
        });
        self.signs.copy_from_slice(&point.x);
        let share = if run.probes.known_stencil().is_some() {
            SETTLED_WITH_STENCIL
        } else {
            SETTLED * (EARLY_STEPS / self.steps as f64).min(1.0)
        };
        let at_lambda = self
            .fista
            .as_ref()
            .is_none_or(|fista| fista.least_lambda <= run.model.regularizer.strength.lambda);
        at_lambda && run.work() >= self.faces_from && changed <= share * support
    }

    /// Newton steps on the face while they keep pace with the first-order steps before them, for at most
    /// the work spent so far. Each one costs the momentum, so a poor one is followed by a rest.
    fn follow_faces(&mut self, run: &mut Run<'_>, point: &mut Point, pace: Pace) -> Step {
        let began = run.work();
        while run.work() < 2.0 * began - self.started {
            let mark = Pace::mark(run, point);
            let moved = face_newton::step(run, point, self.steps.max(LEAST_CG_STEPS))?;
            if moved {
                self.moved();
                self.first_order_steps(run, point, STEPS_BETWEEN_FACES)?;
                self.signs.copy_from_slice(&point.x);
            }
            let is_strong = run.probes.known_stencil().is_some();
            if !(moved && (is_strong || pace.is_kept_by(&mark.until_now(run, point), run))) {
                self.faces_from = run.work() + REST * (run.work() - self.started);
                break;
            }
        }
        Ok(())
    }
}
