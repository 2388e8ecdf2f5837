//! The algorithms. Each moves an iterate one step at a time, behind [`Method`].
//!
//! A method sees no settings, knows no other method, and never declares convergence.

mod damping;
pub(crate) mod either;
pub(crate) mod face;
pub(crate) mod first_order;
pub(crate) mod primal_dual;
pub(crate) mod quasi_newton;
pub(crate) mod record;
pub(crate) mod saddle;
pub(crate) mod splitting;
pub(crate) mod ssnal;
#[cfg(test)]
mod tests;
mod violators;
pub(crate) mod windows;
pub(crate) mod working_set;

use crate::math::vector::{norm_squared, sums};
use crate::model::gap::Gap;
use crate::model::{Model, Point};
use crate::oracle::{Oracle, Step};
use crate::probe::Probes;
use record::Record;

/// The objective is trusted to this many units of the operator's rounding error.
const OBJECTIVE_NOISE: f64 = 64.0;

pub(crate) trait Method<Iterate = Point> {
    /// The work that the method needs to make useful progress from `point`, or `None` if it does not suit the
    /// problem or the point. It may probe the operator to find out.
    fn price(&mut self, cx: &mut Context<'_>, _point: &Iterate) -> Step<Option<f64>> {
        Ok(Some(cx.applications(2.0)))
    }

    /// Takes one step from `point`, whose fields all agree with its `x`, and still do afterwards.
    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Iterate) -> Step<Advance>;

    /// Takes note that the next point is not the one that the last step left.
    fn restart(&mut self) {}

    /// Whether the method's cost grows so fast with the support that its own last iterate is a better start than
    /// a denser one of lower objective.
    fn needs_sparse_iterates(&self) -> bool {
        false
    }
}

/// What came of a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Advance {
    /// The point is a new iterate.
    Moved,
    /// The point is where it was, but another step may move it.
    Stayed,
    /// The point is where it was, and this method cannot improve it.
    Stuck,
}

/// What a method works with.
pub(crate) struct Context<'a> {
    pub model: &'a Model,
    pub oracle: &'a mut Oracle,
    pub probes: &'a mut Probes,
    /// The relative gap that is wanted in the end. Inner solves need go no further.
    pub tol: f64,
    /// The gap of the point that is being advanced.
    pub gap: Gap,
    /// Iterates since the objective or the gap last improved.
    pub idle: usize,
    /// The work that was done before this solve.
    started: f64,
    curvature: Option<f64>,
}

impl<'a> Context<'a> {
    pub fn new(
        model: &'a Model,
        oracle: &'a mut Oracle,
        probes: &'a mut Probes,
        tol: f64,
        start: &Point,
    ) -> Self {
        Self {
            started: oracle.work(),
            model,
            oracle,
            probes,
            tol,
            gap: model.gap(start),
            idle: 0,
            curvature: None,
        }
    }

    /// The work of this solve so far.
    pub fn spent(&self) -> f64 {
        self.oracle.work() - self.started
    }

    /// The work of so many applications.
    pub fn applications(&self, count: f64) -> f64 {
        count * self.oracle.cost().application
    }

    /// The least change of the objective that is not rounding.
    pub fn resolution(&self) -> f64 {
        OBJECTIVE_NOISE * self.probes.noise() * (self.gap.size + self.model.fit.least.abs())
    }

    /// Advances `point` by one method until its gap seems to meet the tolerance, for at most `most_steps` steps.
    /// It proves nothing and reports nothing, as suits a problem within a problem.
    pub fn iterate(&mut self, method: &mut dyn Method, point: &mut Point, most_steps: usize) -> Step {
        let mut record = Record::new(self.gap);
        for _ in 0..most_steps {
            if self.gap.estimate <= self.tol {
                break;
            }
            match method.advance(self, point)? {
                Advance::Moved => {
                    self.gap = self.model.gap(point);
                    record.note(self.gap, self.resolution());
                    self.idle = record.idle;
                }
                Advance::Stayed => {}
                Advance::Stuck => break,
            }
        }
        Ok(())
    }

    /// The curvature of `h(A x)` along the gradient, where this solve first asked for it: one application.
    pub fn curvature_along_gradient(&mut self, point: &Point) -> Step<f64> {
        if let Some(known) = self.curvature {
            return Ok(known);
        }
        let mut image = vec![0.0; point.image.len()];
        self.oracle.apply(&point.gradient, &mut image)?;
        let plain = norm_squared(&image);
        let weighted =
            self.model.fit.curvature(&point.image).map(|w| sums([&w, &image], |[w, z]| [w * z * z])[0]);
        // A saturated loss has next to no curvature here, which says nothing about a step away.
        let weighted = weighted.filter(|&weighted| weighted > f64::EPSILON * plain);
        let length = norm_squared(&point.gradient);
        let candidates =
            [weighted.unwrap_or(plain) / length, plain / length, self.probes.sample(self.oracle)?.mean_norm];
        Ok(*self
            .curvature
            .insert(candidates.into_iter().find(|curvature| curvature.is_normal()).unwrap_or(1.0)))
    }
}
