//! The bookkeeping of one solve, and the only place that declares it converged or stalled.
//!
//! It keeps the best iterate, reports to the callback, and decides when a certificate is worth its applications.
//! How a gap is computed and proven is left to a [`Judge`].

use crate::methods::record::{GAP_PROGRESS, Record};
use crate::model::gap::Gap;
use crate::oracle::{Halt, Meter, Step};
use crate::{Error, Status};

/// Iterates without progress that end a solve whose gap is near the floor that rounding sets,
const PATIENCE_AT_FLOOR: usize = 40;
/// and the least that end any other. Beyond it, patience is the number of iterates up to the last progress.
const LEAST_PATIENCE: usize = 300;
/// A gap within this factor of its estimated floor is near it.
pub(super) const NEAR_FLOOR: f64 = 30.0;

/// What the monitor needs to know of one kind of problem.
pub(crate) trait Judge {
    type Iterate;
    /// An iterate with its certificate.
    type Proof;

    fn meter(&mut self) -> &mut Meter;

    /// Hands an iterate's `x` to [`Meter::show`].
    fn show(&mut self, at: &Self::Iterate);

    /// The gap of a new iterate, as far as it can be told cheaply. It fails if there is no optimum to approach.
    fn assess(&mut self, at: &Self::Iterate) -> Step<Gap>;

    /// The least change of the objective that is not rounding, at the iterate last assessed.
    fn resolution(&self) -> f64;

    /// The gap that rounding alone causes there.
    fn floor(&mut self, at: &Self::Iterate) -> Step<f64>;

    /// Copies the numbers that determine an iterate.
    fn save(&self, at: &Self::Iterate, saved: &mut Vec<f64>);

    /// Whether an iterate meets the tolerances other than the gap's.
    fn is_worth_proving(&self, _at: &Self::Iterate) -> bool {
        true
    }

    /// Whether a method has just spent work on readying the iterate for a proof, which is then tried in any case.
    fn is_due(&self, _at: &Self::Iterate) -> bool {
        false
    }

    /// The proof that an iterate meets every tolerance, if it does. The iterate may be recomputed in place.
    fn prove(&mut self, at: &mut Self::Iterate) -> Step<Option<Self::Proof>>;

    /// The certificate of a saved iterate that is to be returned whatever its gap, and whether it meets every
    /// tolerance. Unless it may be `thorough`, it keeps to the applications that the meter holds back.
    fn certify_saved(&mut self, saved: Vec<f64>, thorough: bool) -> Result<(Self::Proof, bool), Error>;
}

/// How a solve ends when nothing cuts it short.
pub(crate) enum Verdict<Proof> {
    Converged(Proof),
    Stalled,
}

pub(crate) struct Monitor {
    tol: f64,
    /// The best iterate as the judge saved it, and its gap.
    best: (Vec<f64>, Gap),
    observed: usize,
    record: Record,
    /// The estimate below which a certificate is worth its applications.
    worth_certifying: f64,
    /// The iterate from which any estimate within the tolerance is worth it again. An estimate that was far
    /// too low, as it is while an unpenalised entry is still zero, could otherwise never be beaten.
    retry_from: usize,
}

impl Monitor {
    /// Solves from `start` to `tol`. Unless that is optimal already, `iterate` moves it on and shows each iterate to
    /// [`Self::observe`], until that gives a verdict or no method can go on.
    pub fn solve<J: Judge>(
        judge: &mut J,
        tol: f64,
        mut start: J::Iterate,
        iterate: impl FnOnce(&mut Self, &mut J, J::Iterate) -> Step<Verdict<J::Proof>>,
    ) -> Result<(Status, J::Proof), Error> {
        let mut saved = Vec::new();
        judge.save(&start, &mut saved);
        let ended = judge.assess(&start).and_then(|gap| {
            let (best, record) = ((std::mem::take(&mut saved), gap), Record::new(gap));
            let mut monitor = Self { tol, best, observed: 0, record, worth_certifying: tol, retry_from: 0 };
            let verdict = match monitor.check(judge, &mut start, gap) {
                Ok(None) => iterate(&mut monitor, judge, start),
                Ok(Some(proof)) => Ok(Verdict::Converged(proof)),
                Err(halt) => Err(halt),
            };
            saved = monitor.best.0;
            verdict
        });
        let status = match ended {
            Ok(Verdict::Converged(proof)) => return Ok((Status::Converged, proof)),
            Ok(Verdict::Stalled) => Status::Stalled,
            Err(Halt::Stopped(status)) => status,
            Err(Halt::Failed(error)) => return Err(error),
        };
        let (proof, passes) = judge.certify_saved(saved, status == Status::Stalled)?;
        Ok((if passes { Status::Converged } else { status }, proof))
    }

    /// Takes note of a new iterate, and gives the verdict if the solve is over.
    pub fn observe<J: Judge>(
        &mut self,
        judge: &mut J,
        at: &mut J::Iterate,
    ) -> Step<Option<Verdict<J::Proof>>> {
        let (gap, resolution) = (judge.assess(at)?, judge.resolution());
        judge.meter().counts.iterations += 1;
        self.observed += 1;
        self.record.note(gap, resolution);
        // The best has the least objective, and among those that rounding cannot tell apart, the least gap.
        let gain = self.best.1.objective - gap.objective;
        if gain > resolution || (gain >= -resolution && gap.estimate < self.best.1.estimate) {
            judge.save(at, &mut self.best.0);
            self.best.1 = gap;
        }
        if let Some(proof) = self.check(judge, at, gap)? {
            return Ok(Some(Verdict::Converged(proof)));
        }
        let idle = self.idle();
        let at_floor = idle == PATIENCE_AT_FLOOR && self.record.gap < NEAR_FLOOR * judge.floor(at)?;
        Ok((at_floor || idle >= LEAST_PATIENCE.max(self.observed - idle)).then_some(Verdict::Stalled))
    }

    /// Iterates since the objective or the gap last improved.
    pub fn idle(&self) -> usize {
        self.record.idle
    }

    /// Reports an iterate, and tries to prove it if that is worth while. A proof outranks a limit.
    fn check<J: Judge>(&mut self, judge: &mut J, at: &mut J::Iterate, gap: Gap) -> Step<Option<J::Proof>> {
        judge.show(at);
        let reported = judge.meter().report(gap.objective, gap.relative);
        let worth = if self.observed >= self.retry_from { self.tol } else { self.worth_certifying };
        if judge.is_due(at) || (gap.estimate <= worth && judge.is_worth_proving(at)) {
            if let Some(proof) = judge.prove(at)? {
                return Ok(Some(proof));
            }
            self.worth_certifying = GAP_PROGRESS * gap.estimate;
            self.retry_from = self.observed + 1 + self.observed / 2;
        }
        reported.map(|()| None)
    }
}
