//! One solve of a problem with terms, or with a loss that has a kink, as the monitor sees it.

mod certify;
mod schedule;
mod setup;

use std::mem::take;

use super::certify::{Certified, Standard};
use super::lasso::{aimed_inside, refuse_unbounded};
use super::monitor::{Judge, Monitor, NEAR_FLOOR};
use crate::methods::Context;
use crate::methods::saddle::{Part, Saddle};
use crate::model::gap::Gap;
use crate::model::summand::Summand;
use crate::model::terms::Multipliers;
use crate::model::{Model, Point};
use crate::oracle::{Halt, Meter, Oracle, Step};
use crate::probe::Probes;
use crate::{Error, Method, Status};
use certify::{Duals, balance, certify, negligible};
use setup::Restated;

/// The duals are polished until scaling them costs this share of the tolerance,
const SCALING_SHARE: f64 = 0.2;
/// for at most this many steps, and this share of the work since the last proof.
const POLISHING: (f64, f64) = (20.0, 0.25);
/// They are polished again, up to so many times in all, if balancing then throws them out further than it seemed.
const POLISHING_ROUNDS: usize = 3;
/// Balancing takes at most this many CG steps, and this share of that work.
const BALANCING: (f64, f64) = (200.0, 0.5);
/// The complementarity cannot be told from zero below this many units of rounding.
const FLOOR: f64 = 16.0;
/// An objective is zero if it is this share of the loss at `x = 0`, as it is where the terms allow an exact fit.
const NOTHING: f64 = 1e-15;

struct Terms<'a> {
    cx: Context<'a>,
    /// What is certified.
    target: &'a Model,
    standard: Standard,
    at: Saddle,
    restated: Option<Restated>,
    /// The best point that any iterate has offered. Readying the duals costs `x` some accuracy, so a proof takes this.
    best: Vec<f64>,
    least: f64,
    first_size: f64,
    /// The objective that is zero but for rounding, to which no gap can be relative.
    nothing: f64,
    /// The work done before this solve.
    started: f64,
    /// That of this solve when its last proof failed.
    last_proof: f64,
    /// The least gap that any has shown.
    proven: f64,
    has_moved: bool,
}

/// Solves from `start`, whose fields must agree with the model.
pub(super) fn solve(
    oracle: &mut Oracle,
    probes: &mut Probes,
    target: &Model,
    standard: Standard,
    method: Method,
    mut start: Point,
) -> Result<(Status, Certified), Error> {
    let (model, started) = (aimed_inside(target, standard.tol), oracle.work());
    let mut cx = Context::new(&model, oracle, probes, standard.tol, &start);
    let (at, restated) = match setup::saddle(&mut cx, &start) {
        Ok(stated) => stated,
        Err(Halt::Stopped(status)) => return Ok((status, unproven(target, start))),
        Err(Halt::Failed(error)) => return Err(error),
    };
    let at_zero = target.fit.evaluate(&vec![0.0; start.image.len()], &mut start.residual) - target.fit.least;
    let nothing = if at_zero.is_finite() { NOTHING * at_zero } else { 0.0 };
    let (best, least) = ({ start }.x, cx.gap.objective);
    let mut terms = Terms {
        first_size: cx.gap.size,
        nothing,
        cx,
        target,
        standard,
        at,
        restated,
        best,
        least,
        started,
        last_proof: 0.0,
        proven: f64::INFINITY,
        has_moved: false,
    };
    Monitor::solve(&mut terms, standard.tol, (), |monitor, terms, ()| schedule::run(method, monitor, terms))
}

/// A point from which no step could be taken, with duals of zero and no gap.
pub(super) fn unproven(model: &Model, mut start: Point) -> Certified {
    let duals = model.terms.iter().map(|term| vec![0.0; term.door.rows()]).collect();
    start.multipliers =
        Some(Multipliers { duals, loss: None, lambda: model.lambda(), steps: Vec::new() }.into());
    let gap = Gap { relative: f64::INFINITY, ..model.gap(&start) };
    Certified { dual: vec![0.0; start.image.len()], point: start, gap, asymmetry: 0.0, eta: None }
}

impl Terms<'_> {
    /// The work of this solve so far.
    fn spent(&self) -> f64 {
        self.cx.oracle.work() - self.started
    }

    /// `least` steps, and as many more as cost `share` of the work since the last proof.
    fn allowance(&self, (least, share): (f64, f64)) -> usize {
        (least + share * (self.spent() - self.last_proof) / self.at.sweep_cost()) as usize
    }

    /// Balances the duals, after polishing them if asked to, and returns the loss's dual for the true operator.
    fn repair(&mut self, x: &[f64], polishes: bool) -> Step<Vec<f64>> {
        let (steps, noise) = (self.allowance(BALANCING), self.cx.probes.noise());
        let (polishing_steps, allowed) = (self.allowance(POLISHING), SCALING_SHARE * self.standard.tol);
        let (meter, mut aim) = (&mut self.cx.oracle.meter, allowed);
        for _ in 0..POLISHING_ROUNDS {
            let is_polished = polishes && self.at.polish(meter, x, aim, polishing_steps)?;
            self.at.earlier = Vec::new();
            balance(meter, &mut self.at, x, noise, steps)?;
            // Where the metric overrates a part, polishing underrates how far balancing moves the others.
            let violation = self.at.violation();
            if !is_polished || violation <= 2.0 * allowed {
                break;
            }
            aim *= allowed / violation;
        }
        if self.at.parts[0].door.as_ref().is_some_and(|door| door.is_counted()) {
            return Ok(self.at.duals[0].clone());
        }
        // A stand-in is exact to a few units of rounding more than the certificate allows.
        let mut y = match &self.restated {
            Some(restated) => restated.true_dual(self.cx.oracle, &self.target.fit, &self.at.duals[0])?,
            None => self.at.duals[0].clone(),
        };
        let (door, summand) = (Some(self.cx.oracle.door().clone()), Summand::Loss(self.target.fit.clone()));
        let mut part = Part { door, summand, bound: self.at.parts[0].bound.clone() };
        let mut exchange = |at: &mut Saddle| {
            std::mem::swap(&mut at.parts[0], &mut part);
            std::mem::swap(&mut at.duals[0], &mut y);
            at.room.resize(at.room.len().max(at.duals[0].len()), 0.0);
        };
        exchange(&mut self.at);
        let balanced = balance(&mut self.cx.oracle.meter, &mut self.at, x, noise, steps);
        exchange(&mut self.at);
        balanced.map(|()| y)
    }

    /// The certificate of `x` against `y` and the terms' duals as they are.
    fn certify(&mut self, x: Vec<f64>, y: Vec<f64>) -> Result<(Certified, bool), Error> {
        let negligible = negligible(&self.at, &y, self.cx.probes.noise());
        // The certificate has vectors of its own, and this is the peak of a solve's memory.
        let room = take(&mut self.at.room).len();
        let duals = self.at.duals[1..=self.target.terms.len()].to_vec();
        let terms = Multipliers {
            duals,
            loss: self.target.fit.most_scale(&y).is_finite().then(|| y.clone()),
            lambda: self.target.lambda(),
            steps: self.at.steps.clone(),
        };
        let duals = Duals { y, terms, negligible };
        let mut certified =
            self.cx.oracle.unlimited(|oracle| certify(oracle, self.target, self.standard, x, duals))?;
        self.at.room = vec![0.0; room];
        if certified.gap.size <= self.nothing && self.target.linear.is_none() {
            certified.gap.relative = certified.gap.relative.min(NOTHING);
        }
        let passes = certified.gap.relative <= self.standard.tol;
        Ok((certified, passes))
    }
}

impl Judge for Terms<'_> {
    /// The iterate and the best point stay with the judge, which needs both for a proof.
    type Iterate = ();
    type Proof = Certified;

    fn meter(&mut self) -> &mut Meter {
        &mut self.cx.oracle.meter
    }

    fn show(&mut self, (): &()) {
        self.cx.oracle.meter.show(&self.at.direction);
    }

    fn assess(&mut self, (): &()) -> Step<Gap> {
        let (model, values) = (self.target, self.at.assess(&mut self.cx.oracle.meter)?);
        let x = &self.at.direction;
        let loss = values.loss + self.restated.as_ref().map_or(0.0, |restated| restated.offset);
        let (penalty, linear) =
            (model.regularizer.value(x) + model.lambda() * values.terms_norm, model.linear_term(x));
        let (objective, size) = (loss - linear + penalty, loss - model.fit.least + penalty + linear.abs());
        let estimate = match values.complementarity.abs() / size {
            _ if size <= self.nothing => 0.0,
            // At the start the duals are made to suit x, so their complementarity says nothing.
            estimate if estimate.is_finite() && std::mem::replace(&mut self.has_moved, true) => estimate,
            _ => 1.0,
        };
        self.cx.gap =
            Gap { objective, size, relative: estimate, estimate, scale: 1.0, gauge: model.lambda() };
        refuse_unbounded(model, loss, objective, self.first_size)?;
        if objective < self.least + self.cx.resolution() {
            self.best.copy_from_slice(x);
            self.least = objective.min(self.least);
        }
        Ok(self.cx.gap)
    }

    fn resolution(&self) -> f64 {
        self.cx.resolution()
    }

    fn floor(&mut self, (): &()) -> Step<f64> {
        // The complementarity can vanish far from the optimum, so only a proof shows that rounding is to blame.
        let floor = FLOOR * self.cx.probes.error();
        Ok(if self.proven.min(1.0) <= NEAR_FLOOR * floor { floor } else { 0.0 })
    }

    fn save(&self, (): &(), _: &mut Vec<f64>) {}

    fn is_worth_proving(&self, (): &()) -> bool {
        false
    }

    fn is_due(&self, (): &()) -> bool {
        self.at.is_ripe
    }

    fn prove(&mut self, (): &mut ()) -> Step<Option<Certified>> {
        let x = self.best.clone();
        let y = self.repair(&x, true)?;
        // The certificate's two applications must leave those that are held back for the end.
        self.cx.oracle.meter.foresee(2)?;
        let (certified, passes) = self.certify(x, y)?;
        (self.last_proof, self.proven) = (self.spent(), self.proven.min(certified.gap.relative));
        Ok(passes.then_some(certified))
    }

    fn certify_saved(&mut self, _: Vec<f64>, thorough: bool) -> Result<(Certified, bool), Error> {
        let x = take(&mut self.best);
        // Balancing is short, and without it there is no gap at all, so only the application limit cuts it.
        self.cx.oracle.meter.is_timed = thorough;
        let repaired = self.repair(&x, thorough);
        self.cx.oracle.meter.is_timed = true;
        let y = match repaired {
            Ok(y) => y,
            Err(Halt::Stopped(_)) => vec![0.0; self.cx.oracle.rows()],
            Err(Halt::Failed(error)) => return Err(error),
        };
        self.certify(x, y)
    }
}
