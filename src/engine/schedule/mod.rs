//! The only place that compares methods.
//!
//! One method leads and takes the steps. Another gets a trial from the best point once its price is small beside both
//! the work done since it last ran and the work that still seems needed. If it gains faster than the leader did just
//! before, it takes the lead; if not, the next trial waits in proportion to the work that was lost. Work is estimated,
//! never timed, so a solve repeats exactly.

mod pace;

use super::certify::Certified;
use super::lasso::Lasso;
use super::monitor::{Monitor, Verdict};
use crate::Method as Choice;
use crate::methods::either::Either;
use crate::methods::face::FaceNewton;
use crate::methods::first_order::FirstOrder;
use crate::methods::quasi_newton::QuasiNewton;
use crate::methods::record::{GAP_PROGRESS, Record};
use crate::methods::splitting::Splitting;
use crate::methods::ssnal::Ssnal;
use crate::methods::windows::Windows;
use crate::methods::working_set::WorkingSet;
use crate::methods::{Advance, Context, Method};
use crate::model::Point;
use crate::oracle::Step;
use pace::{Forecast, History, Level};

/// The first leader has this many applications to itself, since trials cost a short solve more than they find.
const OPENING: f64 = 64.0;
/// A leader's step may cost this many applications, and the work so far again.
const AFFORDABLE: f64 = 32.0;
/// A challenger's price may be these shares of the work since it last ran, and of the work that seems to remain.
const SHARE: (f64, f64) = (1.0, 0.5);
/// A trial lasts for this multiple of the price. It grows with what the method has lost before, up to this share of
/// the work so far, as some methods are slow to start.
const TRIAL: (f64, f64) = (2.0, 0.15);
/// After a trial, the others wait for the first multiple of its work, within half the work so far. A loser waits for
/// the second multiple of all its losses, within the first multiple plus the work so far.
const WAIT: (f64, f64) = (4.0, 16.0);
/// A leader's turn lasts for this share of the work so far, which keeps the cost of asking for prices small.
const TURN: f64 = 0.02;
/// Any method slows as it goes, so a trial at this share of the leader's earlier pace has lost nothing.
const KEPT_PACE: f64 = 0.3;

/// The methods of each choice. The first that suits and is affordable leads at the start.
fn methods(choice: Choice) -> Vec<Box<dyn Method>> {
    fn boxed<M: Method + Default + 'static>() -> Box<dyn Method> {
        Box::new(M::default())
    }
    match choice {
        Choice::Auto => vec![
            Box::new(WorkingSet::new(boxed::<Ssnal>)),
            boxed::<Windows>(),
            boxed::<Splitting>(),
            Box::new(Either::new(QuasiNewton::default(), FirstOrder::bold())),
            boxed::<FaceNewton>(),
            Box::new(Ssnal::on_columns()),
        ],
        Choice::Ssnal => vec![Box::new(WorkingSet::around(boxed::<Ssnal>)), boxed::<Ssnal>()],
        Choice::Fista => vec![Box::new(FirstOrder::plain())],
    }
}

/// A method with its results so far.
struct Entrant {
    method: Box<dyn Method>,
    /// Its steps since it last took over the point.
    history: History,
    /// The solve's work at the end of its last turn, and the least at which it may have a trial.
    last_ran: f64,
    next_trial: f64,
    /// The work that the leader would have saved in its trials since it last won one.
    lost: f64,
    /// The objective at the point that it left.
    left_at: f64,
    /// Whether it could not improve the point, and no other method has since.
    is_stuck: bool,
}

/// Who runs next, and for at least how much work.
struct Turn {
    entrant: usize,
    work: f64,
}

struct Schedule {
    entrants: Vec<Entrant>,
    /// The entrants in line for the lead. A winner moves to the front, and the first that is ready leads.
    line: Vec<usize>,
    /// Who moved `point` last, with the level and the record of its iterates since it took over.
    running: usize,
    point: Point,
    level: Level,
    record: Record,
    /// The best point at which a turn has ended, with its objective, unless that is `point`.
    kept: Option<(Point, f64)>,
    best: Level,
    forecast: Forecast,
}

/// Moves on from `start` by the methods of `choice`, until the monitor gives its verdict or all are stuck.
pub(super) fn run(
    choice: Choice,
    monitor: &mut Monitor,
    lasso: &mut Lasso<'_>,
    start: Point,
) -> Step<Verdict<Certified>> {
    let mut schedule = Schedule::new(methods(choice), &lasso.cx, start);
    while let Some((leader, price)) = schedule.leader(&mut lasso.cx)? {
        let verdict = match schedule.challenger(&mut lasso.cx, leader, price)? {
            Some(trial) => schedule.hold_trial(monitor, lasso, leader, &trial)?,
            None => {
                schedule.play(monitor, lasso, &Turn { entrant: leader, work: TURN * lasso.cx.spent() })?
            }
        };
        if let Some(verdict) = verdict {
            return Ok(verdict);
        }
    }
    Ok(Verdict::Stalled)
}

impl Schedule {
    fn new(methods: Vec<Box<dyn Method>>, cx: &Context<'_>, start: Point) -> Self {
        let level = Level::of(cx.gap);
        let entrant = |method| Entrant {
            method,
            history: History::default(),
            last_ran: 0.0,
            next_trial: cx.applications(OPENING),
            lost: 0.0,
            left_at: level.objective,
            is_stuck: false,
        };
        Self {
            line: (0..methods.len()).collect(),
            entrants: methods.into_iter().map(entrant).collect(),
            running: 0,
            point: start,
            level,
            record: Record::new(cx.gap),
            kept: None,
            best: level,
            forecast: Forecast::new(level.gap),
        }
    }

    /// A method's price from the point where its turn would start.
    fn price(&mut self, cx: &mut Context<'_>, index: usize) -> Step<Option<f64>> {
        let point = match &self.kept {
            Some((kept, objective)) if index != self.running && *objective < cx.gap.objective => kept,
            _ => &self.point,
        };
        let entrant = &mut self.entrants[index];
        if entrant.is_stuck { Ok(None) } else { entrant.method.price(cx, point) }
    }

    /// The first in line that is ready and affordable, or failing that the cheapest, with its price.
    fn leader(&mut self, cx: &mut Context<'_>) -> Step<Option<(usize, f64)>> {
        let mut cheapest: Option<(usize, f64)> = None;
        for index in self.line.clone() {
            let Some(price) = self.price(cx, index)? else { continue };
            if price <= cx.applications(AFFORDABLE) + cx.spent() {
                self.promote(index);
                return Ok(Some((index, price)));
            }
            cheapest = cheapest.filter(|&(_, least)| least <= price).or(Some((index, price)));
        }
        Ok(cheapest)
    }

    fn promote(&mut self, index: usize) {
        self.line.sort_by_key(|&other| other != index);
    }

    /// The trial that is due before the leader's next step, which has the given price.
    fn challenger(&mut self, cx: &mut Context<'_>, leader: usize, price: f64) -> Step<Option<Turn>> {
        if self.running != leader || self.entrants[leader].history.is_empty() {
            return Ok(None);
        }
        let (spent, remaining) = (cx.spent(), self.forecast.remaining_work(cx.tol));
        for index in (0..self.entrants.len()).filter(|&index| index != leader) {
            let Entrant { last_ran, next_trial, lost, .. } = self.entrants[index];
            if spent + price < next_trial {
                continue;
            }
            let allowance = (SHARE.0 * (spent + price - last_ran)).min(SHARE.1 * remaining);
            match self.price(cx, index)? {
                Some(own) if own <= allowance => {
                    return Ok(Some(Turn {
                        entrant: index,
                        work: (TRIAL.0 * own).max(lost.min(TRIAL.1 * spent)),
                    }));
                }
                // A price can be dear to work out, and changes slowly.
                Some(own) => self.entrants[index].next_trial = spent + (own - allowance).min(0.5 * spent),
                None => {}
            }
        }
        Ok(None)
    }

    fn hold_trial(
        &mut self,
        monitor: &mut Monitor,
        lasso: &mut Lasso<'_>,
        leader: usize,
        trial: &Turn,
    ) -> Step<Option<Verdict<Certified>>> {
        let is_sparse = self.entrants[leader].method.needs_sparse_iterates();
        let (own, began) = (is_sparse.then(|| (self.point.clone(), self.level)), lasso.cx.spent());
        let remaining = self.forecast.remaining_work(lasso.cx.tol);
        if let Some(verdict) = self.play(monitor, lasso, trial)? {
            return Ok(Some(verdict));
        }
        let (now, cx) = (lasso.cx.spent(), &mut lasso.cx);
        let work = now - began;
        let pace = |index: usize| self.entrants[index].history.pace(work, self.best);
        let ratio = pace(trial.entrant).over(&pace(leader), cx.resolution());
        for (_, other) in self.entrants.iter_mut().enumerate().filter(|&(index, _)| index != trial.entrant) {
            other.next_trial = other.next_trial.max(now + (WAIT.0 * work).min(0.5 * now));
        }
        let challenger = &mut self.entrants[trial.entrant];
        if ratio > 1.0 {
            challenger.lost = 0.0;
            self.promote(trial.entrant);
            return Ok(None);
        }
        // The gap is too noisy to judge a short trial by, but a long one may pay for itself in the forecast.
        let has_paid = work > TRIAL.1 * now && self.forecast.remaining_work(cx.tol) + work < remaining;
        challenger.lost += match (is_sparse, has_paid) {
            // A leader that goes back to its own point has no use for what the trial gained.
            (true, _) => work,
            (false, true) => 0.0,
            (false, false) => work * (1.0 - ratio / KEPT_PACE).max(0.0),
        };
        challenger.next_trial = now + (WAIT.1 * challenger.lost).min(WAIT.0 * challenger.lost + now);
        if let Some(own) = own {
            self.keep_if_best(cx);
            (self.point, self.level) = own;
            self.resume(cx, leader);
        }
        Ok(None)
    }

    /// Keeps a copy of `point` if no better one is kept, and says whether it did.
    fn keep_if_best(&mut self, cx: &Context<'_>) -> bool {
        let is_best = self.kept.as_ref().is_none_or(|&(_, kept)| cx.gap.objective <= kept + cx.resolution());
        if is_best {
            self.kept = Some((self.point.clone(), cx.gap.objective));
        }
        is_best
    }

    /// Hands `point` to a method.
    fn resume(&mut self, cx: &mut Context<'_>, index: usize) {
        cx.gap = cx.model.gap(&self.point);
        self.entrants[index].history = History::default();
        (self.running, self.record) = (index, Record::new(cx.gap));
        if cx.model.objective(&self.point) != self.entrants[index].left_at {
            self.entrants[index].method.restart();
        }
    }

    /// Runs a turn, and shows the monitor each iterate.
    fn play(
        &mut self,
        monitor: &mut Monitor,
        lasso: &mut Lasso<'_>,
        turn: &Turn,
    ) -> Step<Option<Verdict<Certified>>> {
        if turn.entrant != self.running {
            if let (false, Some((kept, _))) = (self.keep_if_best(&lasso.cx), &self.kept) {
                self.point.clone_from(kept);
            }
            self.resume(&mut lasso.cx, turn.entrant);
            self.level = Level::of(lasso.cx.gap).least(self.best);
        }
        let (entrant, end) = (&mut self.entrants[turn.entrant], lasso.cx.spent() + turn.work);
        loop {
            let (before, from) = (lasso.cx.spent(), self.level);
            lasso.cx.idle = self.record.idle;
            let advance = entrant.method.advance(&mut lasso.cx, &mut self.point)?;
            if advance == Advance::Moved {
                if let Some(verdict) = monitor.observe(lasso, &mut self.point)? {
                    return Ok(Some(verdict));
                }
                self.record.note(lasso.cx.gap, lasso.cx.resolution());
                self.level = from.least(Level::of(lasso.cx.gap));
            }
            (entrant.last_ran, entrant.is_stuck) = (lasso.cx.spent(), advance == Advance::Stuck);
            if advance != Advance::Stayed || !entrant.history.is_empty() {
                entrant.history.push(entrant.last_ran - before, from, self.level);
            }
            let goes_on = !entrant.is_stuck && entrant.last_ran < end;
            if !(goes_on
                && entrant.method.price(&mut lasso.cx, &self.point)?.is_some_and(|price| price <= turn.work))
            {
                break;
            }
        }
        let cx = &lasso.cx;
        entrant.left_at = cx.model.objective(&self.point);
        if self.level.objective < self.best.objective - cx.resolution()
            || self.level.gap < GAP_PROGRESS * self.best.gap
        {
            let is_stuck = entrant.is_stuck;
            self.entrants.iter_mut().for_each(|entrant| entrant.is_stuck = false);
            self.entrants[turn.entrant].is_stuck = is_stuck;
        }
        self.best = self.best.least(self.level);
        self.forecast.record(cx.spent(), self.best.gap);
        Ok(None)
    }
}
