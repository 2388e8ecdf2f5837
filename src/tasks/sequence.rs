//! Solves that follow one another in a session, each starting where the earlier ones point.

use crate::engine::session::{Outcome, Session};
use crate::math::vector::{gather, scatter, update};
use crate::model::{Model, Point};
use crate::oracle::{Halt, Step};
use crate::{Error, Status};

/// A line through two solutions is followed for at most this many times their distance.
const FARTHEST: f64 = 3.0;

/// Turns the end of the work into a status, and passes errors on.
pub(super) fn unless_stopped<T>(step: Step<T>) -> Result<Result<T, Status>, Error> {
    match step {
        Ok(value) => Ok(Ok(value)),
        Err(Halt::Stopped(status)) => Ok(Err(status)),
        Err(Halt::Failed(error)) => Err(error),
    }
}

/// The point at `x0`, or the one at hand if there is no `x0` or no application left for it.
pub(super) fn start(
    session: &mut Session,
    model: &Model,
    x0: Option<&[f64]>,
    at_hand: Point,
) -> Result<Point, Error> {
    if x0.is_some() && !session.oracle.meter.is_exhausted() {
        session.point_at(model, x0)
    } else {
        Ok(at_hand)
    }
}

/// The last two solutions along a path. On one face, the Lasso's solution is linear in `λ`.
pub(super) struct Trail {
    latest: Point,
    /// The `λ` that `latest` solves, unless it is only a start.
    lambda: Option<f64>,
    earlier: Option<(f64, Vec<f64>)>,
}

impl Trail {
    pub fn new(start: Point) -> Self {
        Self { latest: start, lambda: None, earlier: None }
    }

    /// Solves `model` to `tol`, and remembers the solution.
    pub fn solve(&mut self, session: &mut Session, model: &Model, tol: f64) -> Result<Outcome, Error> {
        let lambda = model.lambda();
        let predicted = unless_stopped(self.predict(session, model))?.ok().flatten();
        let outcome = session.solve(model, tol, predicted.unwrap_or_else(|| self.latest.clone()))?;
        let replaced = std::mem::replace(&mut self.latest, outcome.certified.point.clone());
        if let Some(last) = self.lambda.replace(lambda).filter(|&last| last != lambda) {
            self.earlier = Some((last, replaced.x));
        }
        Ok(outcome)
    }

    /// The point at the model's `λ` on the line through the two solutions, kept on the face of the latest, if
    /// it is better than the latest.
    fn predict(&self, session: &mut Session, model: &Model) -> Step<Option<Point>> {
        let (Some(last), Some((before, earlier))) = (self.lambda, &self.earlier) else { return Ok(None) };
        let reach = (model.lambda() - last) / (last - before);
        let oracle = &mut session.oracle;
        let face = model.regularizer.face(&self.latest.x);
        if reach == 0.0 || reach.abs() > FARTHEST || face.len() == 0 {
            return Ok(None);
        }
        let (start, mut moved) = (gather(&self.latest.x, &face.indices), gather(earlier, &face.indices));
        update(&mut moved, [&start], move |earlier, [latest]| latest + reach * (latest - earlier));
        model.regularizer.blocks.clip(&face, &start, &mut moved);
        let mut point = self.latest.clone();
        scatter(&mut point.x, &face.indices, &moved);
        model.update_image(oracle, &mut point)?;
        if model.objective(&point) < model.objective(&self.latest) {
            model.update_gradient(oracle, &mut point)?;
            return Ok(Some(point));
        }
        Ok(None)
    }
}
