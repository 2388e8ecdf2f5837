//! One solve in progress. Every route shows its iterates to [`Run::observe`], which ends the solve.

use super::certify::{Certified, certify};
use super::record::{GAP_PROGRESS, Record};
use crate::math::vector::{norm_squared, update};
use crate::model::certificate::Gap;
use crate::model::metered::{Halt, Metered, Step};
use crate::model::{Model, Point};
use crate::probe::Probes;
use crate::{Error, Status};

/// With a linear term the dual point may not be scalable into the ball. The routes then aim at a `λ`
/// smaller by this share of the tolerance, which leaves their dual points strictly inside.
const AIM_INSIDE: f64 = 0.5;
/// The objective is trusted to this many units of the operator's rounding error.
const OBJECTIVE_NOISE: f64 = 64.0;
/// Iterates without progress that end a solve whose gap is near the floor that rounding sets,
const PATIENCE_AT_FLOOR: usize = 40;
/// and the least that end any other. Beyond it, patience is the number of iterates up to the last progress.
const LEAST_PATIENCE: usize = 300;
/// A gap within this factor of its estimated floor is near it.
const NEAR_FLOOR: f64 = 30.0;
/// The objective is unbounded once the linear term outweighs everything else by this factor.
const UNBOUNDED: f64 = 1e7;

pub(crate) struct Run<'a> {
    pub operator: &'a mut Metered,
    pub probes: &'a mut Probes,
    /// What the routes minimise.
    pub model: Model,
    pub tol: f64,
    /// The gap of the last point observed.
    pub latest: Gap,
    /// What is certified.
    target: &'a Model,
    best: (Vec<f64>, Gap),
    certified: Option<Certified>,
    observed: usize,
    record: Record,
    /// The estimate below which a certificate is worth its applications.
    worth_certifying: f64,
    /// The iterate from which any estimate within the tolerance is worth it again. An estimate that was far
    /// too low, as it is while an unpenalised entry is still zero, could otherwise never be beaten.
    retry_from: usize,
    first_size: f64,
}

impl<'a> Run<'a> {
    pub fn new(operator: &'a mut Metered, probes: &'a mut Probes, target: &'a Model, start: &Point) -> Self {
        let (tol, gap, mut model) = (operator.settings.tol, target.gap(start), target.clone());
        if model.linear.is_some() {
            model.regularizer.strength.lambda *= 1.0 - AIM_INSIDE * tol;
        }
        Self {
            operator,
            probes,
            model,
            tol,
            latest: gap,
            target,
            best: (start.x.clone(), gap),
            certified: None,
            observed: 0,
            record: Record::new(gap),
            worth_certifying: tol,
            retry_from: 0,
            first_size: gap.size,
        }
    }

    /// Runs `route` from `start` until something ends the solve, and certifies the best point. A route
    /// that returns by itself has stalled.
    pub fn drive(
        mut self,
        mut start: Point,
        route: impl FnOnce(&mut Self, &mut Point) -> Step,
    ) -> Result<(Status, Certified), Error> {
        let ended = self.check(&mut start).and_then(|()| route(&mut self, &mut start));
        let status = match ended {
            Ok(()) => Status::Stalled,
            Err(Halt::Finished(status)) => status,
            Err(Halt::Failed(error)) => return Err(error),
        };
        if let Some(certified) = self.certified.take() {
            return Ok((Status::Converged, certified));
        }
        (start.x, start.fresh) = (std::mem::take(&mut self.best.0), false);
        let balanced = (status == Status::Stalled)
            .then(|| certify(self.operator, self.target, &mut start.clone(), true));
        let certified = match balanced {
            Some(Ok(certified)) => certified,
            Some(Err(Halt::Failed(error))) => return Err(error),
            _ => self.operator.unlimited(|operator| certify(operator, self.target, &mut start, false))?,
        };
        Ok((if self.passes(&certified) { Status::Converged } else { status }, certified))
    }

    /// Takes note of an iterate whose fields all agree with its `x`. It may be recomputed in place.
    pub fn observe(&mut self, point: &mut Point) -> Step {
        self.latest = self.target.gap(point);
        self.operator.counts.iterations += 1;
        self.observed += 1;
        self.record.note(self.latest, self.resolution());
        self.keep_if_best(point);
        self.check(point)?;
        self.refuse_unbounded(point)?;
        if self.has_stalled(point)? {
            return Err(Halt::Finished(Status::Stalled));
        }
        Ok(())
    }

    /// Moves `point` back to the best one observed: two applications.
    pub fn return_to_best(&mut self, point: &mut Point) -> Step {
        point.x.copy_from_slice(&self.best.0);
        self.latest = self.best.1;
        self.model.update(self.operator, point)
    }

    /// Goes on from a point that was observed before the last.
    pub fn resume(&mut self, point: &Point) {
        self.latest = self.target.gap(point);
    }

    /// As [`Self::resume`], for a point that may be far behind the best: progress counts from here again.
    pub fn start_over(&mut self, point: &Point) {
        self.resume(point);
        self.record = Record::new(self.latest);
    }

    /// Iterates since the objective or the gap last improved.
    pub fn idle(&self) -> usize {
        self.record.idle
    }

    /// The least change of the objective that is not rounding.
    pub fn resolution(&self) -> f64 {
        OBJECTIVE_NOISE * self.probes.noise() * (self.latest.size + self.model.fit.least.abs())
    }

    /// Estimated nanoseconds spent so far.
    pub fn work(&self) -> f64 {
        self.operator.counts.work
    }

    /// Ends the solve if the point is certified, the callback says so or no iteration is left.
    fn check(&mut self, point: &mut Point) -> Step {
        let reported = self.operator.report(self.latest.objective, self.latest.relative);
        let worth = if self.observed >= self.retry_from { self.tol } else { self.worth_certifying };
        if self.latest.estimate <= worth && self.meets_eta(point) {
            let certified = certify(self.operator, self.target, point, true)?;
            if self.passes(&certified) {
                self.certified = Some(certified);
                return Err(Halt::Finished(Status::Converged));
            }
            self.worth_certifying = GAP_PROGRESS * self.latest.estimate;
            self.retry_from = self.observed + 1 + self.observed / 2;
        }
        reported?;
        if self.operator.counts.iterations >= self.operator.settings.max_iterations {
            return Err(Halt::Finished(Status::IterationLimit));
        }
        Ok(())
    }

    fn meets_eta(&self, point: &Point) -> bool {
        self.operator.settings.eta_tol.is_none_or(|tol| self.target.eta(point) <= tol)
    }

    fn passes(&self, certified: &Certified) -> bool {
        certified.gap.relative <= self.tol && self.meets_eta(&certified.point)
    }

    /// The best point has the least objective, and among those that rounding cannot tell apart, the least gap.
    fn keep_if_best(&mut self, point: &Point) {
        let gain = self.best.1.objective - self.latest.objective;
        if gain > self.resolution()
            || (gain >= -self.resolution() && self.latest.estimate < self.best.1.estimate)
        {
            update(&mut self.best.0, [&point.x], |_, [x]| x);
            self.best.1 = self.latest;
        }
    }

    fn has_stalled(&mut self, point: &Point) -> Step<bool> {
        let idle = self.idle();
        let at_floor = idle == PATIENCE_AT_FLOOR && self.record.gap < NEAR_FLOOR * self.floor(point)?;
        Ok(at_floor || idle >= LEAST_PATIENCE.max(self.observed - idle))
    }

    /// The gap that rounding in `A x` alone causes: the error it puts into the gradient, over `λ`.
    fn floor(&mut self, point: &Point) -> Step<f64> {
        let mean_norm = self.probes.sample(self.operator)?.mean_norm;
        let error = (mean_norm * norm_squared(&point.image) / point.image.len() as f64).sqrt();
        Ok(self.probes.noise()
            * (1.0 + (error / self.latest.gauge.max(self.model.regularizer.strength.lambda))))
    }

    fn refuse_unbounded(&self, point: &Point) -> Step {
        if self.model.linear.is_none()
            || self.model.regularizer.strength.l2 > 0.0
            || self.latest.relative.is_finite()
        {
            return Ok(());
        }
        let loss = point.loss - self.model.fit.least;
        if point.loss - self.latest.objective > UNBOUNDED * (loss + self.first_size) {
            let cause = "the objective has no minimum: the linear term gains more than the penalty costs along a \
                         direction that the operator does not see; raise lambda, or add l2 or bounds";
            return Err(Error::Invalid(cause.into()).into());
        }
        Ok(())
    }
}
