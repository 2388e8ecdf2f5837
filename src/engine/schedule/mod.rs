//! The choice between routes.
//!
//! First-order steps are the default, and the other routes must pay their way against them. Every
//! decision is made from estimated work, never from the clock.

mod column_trials;
mod forecast;
mod run;
mod stepper;
mod sweeps;

use std::convert::Infallible;

use super::certify::Certified;
use super::lasso::Lasso;
use super::monitor::{Monitor, Verdict};
use crate::Method as Choice;
use crate::linear::preconditioners::sparse_inverse::ROW_COST;
use crate::math::vector::sums;
use crate::methods::first_order::Fista;
use crate::methods::first_order::momentum::Style;
use crate::methods::splitting::Splitting;
use crate::methods::ssnal::Ssnal;
use crate::methods::{Method, face};
use crate::model::Point;
use crate::oracle::Step;
use column_trials::ColumnTrials;
use forecast::{Forecast, Pace};
use run::{End, Run, Turn};
use stepper::Stepper;
use sweeps::{Pause, Stakes, Sweeps};

/// First-order steps before the operator's structure is probed. Easy problems are over by then.
const STEPS_BEFORE_PROBES: usize = 4;
/// Splitting starts when this share of its expected cost is spent, and the other routes seem to need all of it.
const SPLITTING_AFTER: f64 = 0.15;
/// Where it finds a support that fills more than this share of the grid, windows get no allowance in advance.
const SPLITTING_DENSITY: f64 = 0.25;
/// Windows that have cost this many times its expected cost pause once, for this multiple of it.
const SPLITTING_TRIAL: (f64, f64) = (5.0, 2.5);
/// Its signs settle early, so the face waits for this many of its steps and for a gap below this.
const SPLITTING_BEFORE_FACES: (usize, f64) = (40, 0.1);
/// Even then it is left alone unless it seems to need this share of the work so far again.
const SPLITTING_NEED: f64 = 0.3;
/// The face is settled when this share of the signs changed since the last look,
const SETTLED: f64 = 0.01;
/// which shrinks in proportion after this many steps, as there is ever more momentum to lose.
const EARLY_STEPS: f64 = 60.0;
/// Where a stencil makes Newton steps strong, this share holds throughout.
const SETTLED_WITH_STENCIL: f64 = 0.05;
/// Newton steps on the face take at least this many applications, and this many preconditioners.
const FACE_COST: (f64, f64) = (30.0, 4.0);
/// After a poor Newton step, the face is left alone for this share of the work so far.
const REST: f64 = 0.1;
/// Steps between looks at the signs: at least this many, and this share of those taken.
const LOOK_INTERVAL: (usize, f64) = (4, 0.1);
/// First-order steps between Newton steps on the face. They bring in the violators.
const STEPS_BETWEEN_FACES: usize = 3;
/// A Newton step on the face takes at most as many CG steps as there have been iterates, or this many.
const LEAST_CG_STEPS: usize = 20;

pub(super) fn run(
    choice: Choice,
    monitor: &mut Monitor,
    lasso: &mut Lasso<'_>,
    mut point: Point,
) -> Step<Verdict<Certified>> {
    let run = &mut Run { monitor, lasso };
    let Err(End(end)) = match choice {
        Choice::Auto => auto(run, &mut point),
        Choice::Ssnal => alone(&mut Ssnal::new(&mut run.lasso.cx, &point)?, run, &mut point),
        Choice::Fista => alone(&mut Fista::new(&mut run.lasso.cx, &point, Style::Plain)?, run, &mut point),
    };
    *end
}

fn alone(method: &mut dyn Method, run: &mut Run<'_, '_>, point: &mut Point) -> Turn<Infallible> {
    loop {
        run.advance(method, point)?;
    }
}

fn auto(run: &mut Run<'_, '_>, point: &mut Point) -> Turn<Infallible> {
    let mut auto = Auto {
        started: run.work(),
        stepper: Stepper::default(),
        may_split: run.lasso.cx.model.is_piecewise_quadratic(),
        sweeps: None,
        start: Some(point.clone()),
        signs: point.x.clone(),
        forecast: Forecast::default(),
        faces_from: 0.0,
    };
    let mut columns = ColumnTrials::default();
    if let Some(reached) = columns.open(run, point, &mut auto.stepper)? {
        auto.adopt(run, point, &reached);
    }
    loop {
        if auto.stepper.steps >= STEPS_BEFORE_PROBES || run.lasso.cx.probes.known_stencil().is_some() {
            auto.use_structure(run, point)?;
            auto.consider_splitting(run, point)?;
        }
        let mark = Pace::mark(run);
        let interval = LOOK_INTERVAL.0.max((LOOK_INTERVAL.1 * auto.stepper.steps as f64) as usize);
        auto.stepper.advance(run, point, interval)?;
        let pace = mark.until_now(run);
        auto.forecast.record(run);
        if columns.retry(run, point, run.work() - auto.started, auto.forecast.remaining_work(run))? {
            auto.stepper.restart();
        }
        if auto.face_has_settled(run, point) {
            auto.follow_faces(run, point, pace)?;
        }
    }
}

struct Auto {
    /// The work done before this solve.
    started: f64,
    stepper: Stepper,
    /// Whether the model suits splitting, and it has not been tried.
    may_split: bool,
    sweeps: Option<Sweeps>,
    /// The first point, until the probes have shown whether windows will start from it.
    start: Option<Point>,
    /// `x` at the last look.
    signs: Vec<f64>,
    forecast: Forecast,
    /// The total work before which the face is left alone.
    faces_from: f64,
}

impl Auto {
    /// Goes on from `other` if it is the better point.
    fn adopt(&mut self, run: &mut Run<'_, '_>, point: &mut Point, other: &Point) {
        if run.lasso.cx.model.objective(other) < run.lasso.cx.model.objective(point) {
            point.clone_from(other);
            self.stepper.restart();
        }
        run.resume(point);
    }

    /// Probes for a stencil the first time, and gives windows their turn.
    fn use_structure(&mut self, run: &mut Run<'_, '_>, point: &mut Point) -> Turn {
        if run.lasso.cx.model.regularizer.blocks.entrywise().is_none() {
            return Ok(());
        }
        if let Some(start) = self.start.take()
            && let Some(stencil) = run.lasso.cx.probes.stencil(run.lasso.cx.oracle)?
        {
            let cost = Splitting::expected_cost(&run.lasso.cx, None);
            let pause = (self.may_split && stencil.is_circulant())
                .then_some(Pause { after: SPLITTING_TRIAL.0 * cost, rest: SPLITTING_TRIAL.1 * cost });
            self.sweeps = Some(Sweeps::new(run, stencil, start, pause));
        }
        let Some(mut sweeps) = self.sweeps.take() else { return Ok(()) };
        let predicted = match &self.stepper.splitting {
            Some(splitting) if splitting.density > SPLITTING_DENSITY => 0.0,
            _ => Forecast::from_condition(
                run,
                sweeps.stencil().condition(run.lasso.cx.model.regularizer.strength.l2),
            ),
        };
        let stakes =
            Stakes { started: self.started, predicted, remaining: self.forecast.remaining_work(run) };
        let rounds = run.lasso.cx.oracle.meter.counts.outer_steps;
        if sweeps.run(run, point, &stakes)? {
            self.adopt(run, point, &sweeps.point);
        } else if run.lasso.cx.oracle.meter.counts.outer_steps > rounds {
            run.start_over(point);
        }
        self.sweeps = Some(sweeps);
        Ok(())
    }

    /// Puts splitting in the place of first-order steps once they have proven dear.
    fn consider_splitting(&mut self, run: &mut Run<'_, '_>, point: &Point) -> Turn {
        let spent = run.work() - self.started;
        let stake = self.forecast.remaining_work(run).min(spent / SPLITTING_AFTER);
        if !self.may_split || Splitting::expected_cost(&run.lasso.cx, None) > stake {
            return Ok(());
        }
        if let Some(spectrum) = run.lasso.cx.probes.spectrum()?
            && Splitting::expected_cost(&run.lasso.cx, Some(&spectrum)) <= stake
        {
            self.may_split = false;
            self.stepper.restart();
            self.stepper.splitting = Some(Splitting::new(&run.lasso.cx, spectrum, point)?);
        }
        Ok(())
    }

    fn face_has_settled(&mut self, run: &Run<'_, '_>, point: &Point) -> bool {
        let differ = |a: f64, b: f64| ((a > 0.0) != (b > 0.0)) | ((a < 0.0) != (b < 0.0));
        let [changed, support] = sums([&point.x, &self.signs], move |[now, old]| {
            [f64::from(differ(now, old)), f64::from(now != 0.0)]
        });
        self.signs.copy_from_slice(&point.x);
        let share = if run.lasso.cx.probes.known_stencil().is_some() {
            SETTLED_WITH_STENCIL
        } else {
            SETTLED * (EARLY_STEPS / self.stepper.steps as f64).min(1.0)
        };
        self.stepper.is_at_lambda(run)
            && run.work() >= self.faces_from
            && changed <= share * support
            && self.face_is_needed(run, support)
    }

    /// Whether the cheap steps have far enough to go for a Newton step on a face of this size to pay.
    fn face_is_needed(&self, run: &Run<'_, '_>, support: f64) -> bool {
        let remaining = self.forecast.remaining_work(run);
        let preconditioner =
            if run.lasso.cx.probes.known_stencil().is_some() { ROW_COST * support } else { 0.0 };
        remaining > FACE_COST.0 * run.lasso.cx.oracle.cost().application + FACE_COST.1 * preconditioner
            && self.stepper.splitting.as_ref().is_none_or(|splitting| {
                splitting.steps >= SPLITTING_BEFORE_FACES.0
                    && run.lasso.cx.gap.estimate < SPLITTING_BEFORE_FACES.1
                    && remaining > SPLITTING_NEED * (run.work() - self.started)
            })
    }

    /// Newton steps on the face while they keep pace with the first-order steps before them, for at most
    /// the work spent so far. Each one costs the momentum, so a poor one is followed by a rest.
    fn follow_faces(&mut self, run: &mut Run<'_, '_>, point: &mut Point, pace: Pace) -> Turn {
        if run.lasso.cx.probes.known_stencil().is_none()
            && run.lasso.cx.model.regularizer.blocks.entrywise().is_some()
        {
            // Uneven norms precondition the steps.
            run.lasso.cx.probes.uneven_norms(run.lasso.cx.oracle)?;
        }
        let began = run.work();
        while run.work() < 2.0 * began - self.started {
            let mark = Pace::mark(run);
            let moved = face::step(&mut run.lasso.cx, point, self.stepper.steps.max(LEAST_CG_STEPS))?;
            if moved {
                run.observe(point)?;
                self.stepper.restart();
                self.stepper.first_order(run, point, STEPS_BETWEEN_FACES)?;
                self.signs.copy_from_slice(&point.x);
            }
            let is_strong = run.lasso.cx.probes.known_stencil().is_some() && self.stepper.splitting.is_none();
            if !(moved && (is_strong || pace.is_kept_by(&mark.until_now(run), run))) {
                self.faces_from = run.work() + REST * (run.work() - self.started);
                break;
            }
        }
        Ok(())
    }
}
