//! A solve in progress, as the schedule's rules see it.

use crate::engine::certify::Certified;
use crate::engine::lasso::Lasso;
use crate::engine::monitor::{Monitor, Verdict};
use crate::methods::{Advance, Method};
use crate::model::Point;
use crate::oracle::{Halt, Step};

/// The result of a method's turn, or else the end of the solve.
pub(super) type Turn<T = ()> = Result<T, End>;

pub(super) struct End(pub Box<Step<Verdict<Certified>>>);

impl<T: Into<Halt>> From<T> for End {
    fn from(halt: T) -> Self {
        Self(Box::new(Err(halt.into())))
    }
}

pub(super) struct Run<'a, 'b> {
    pub monitor: &'a mut Monitor,
    pub lasso: &'a mut Lasso<'b>,
}

impl Run<'_, '_> {
    /// One step of a method that the solve cannot go on without.
    pub fn advance(&mut self, method: &mut dyn Method, point: &mut Point) -> Turn {
        match method.advance(&mut self.lasso.cx, point)? {
            Advance::Moved => self.observe(point),
            Advance::Stayed => Ok(()),
            Advance::Stuck => Err(End(Box::new(Ok(Verdict::Stalled)))),
        }
    }

    pub fn observe(&mut self, point: &mut Point) -> Turn {
        let verdict = self.monitor.observe(self.lasso, point)?;
        self.lasso.cx.idle = self.monitor.idle();
        verdict.map_or(Ok(()), |verdict| Err(End(Box::new(Ok(verdict)))))
    }

    /// Moves `point` back to the best one observed: two applications.
    pub fn return_to_best(&mut self, point: &mut Point) -> Step {
        let (cx, (x, gap)) = (&mut self.lasso.cx, self.monitor.best());
        point.x.copy_from_slice(x);
        cx.gap = gap;
        cx.model.update(cx.oracle, point)
    }

    /// Goes on from a point that was observed before the last.
    pub fn resume(&mut self, point: &Point) {
        self.lasso.cx.gap = self.lasso.cx.model.gap(point);
    }

    /// As [`Self::resume`], for a point that may be far behind the best: progress counts from here again.
    pub fn start_over(&mut self, point: &Point) {
        self.resume(point);
        self.monitor.start_over(self.lasso.cx.gap);
    }

    pub fn idle(&self) -> usize {
        self.monitor.idle()
    }

    pub fn resolution(&self) -> f64 {
        self.lasso.cx.resolution()
    }

    pub fn work(&self) -> f64 {
        self.lasso.cx.oracle.work()
    }
}
