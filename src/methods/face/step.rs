//! One Newton step on the face, from conjugate gradients to a point that keeps the signs.

use crate::linear::System;
use crate::linear::cg::ConjugateGradient;
use crate::linear::preconditioners::best_known;
use crate::math::vector::{add_scaled, distance_squared, gather, norm_squared, scatter, update};
use crate::methods::Context;
use crate::model::Point;
use crate::model::face::Face;
use crate::oracle::Step;

/// CG leaves once the face's own error, squared, is this multiple of its squared residual.
const LEAVE: f64 = 2.0;
/// CG steps between looks at the entries off the face, which take passes over all of them.
const STEPS_PER_LOOK: usize = 2;
/// Under a curved loss or penalty, the share of the residual below which the quadratic model is not trusted.
const FORCING: f64 = 0.03;
/// A step goes on to smaller faces, at most so many, while each cuts the objective's rise to this share.
const MOST_FACES: usize = 8;
const REPAIRED: f64 = 0.5;
/// Under a loss that is not squared, halvings of a step that does not lower the objective.
const HALVINGS: i32 = 3;

/// Tries one step, with at most `most_steps` CG steps on a face. Returns whether it moved the point.
///
/// Entries that would cross their kinks stop there, which can raise the objective by more than the step
/// gained. The rest then get a step of their own on the smaller face, to make up for it.
pub(super) fn step(cx: &mut Context<'_>, point: &mut Point, most_steps: usize) -> Step<bool> {
    let most = cx.model.objective(point) + cx.resolution();
    let (mut trial, mut reached, mut last_excess) = (None, None, f64::INFINITY);
    for _ in 0..MOST_FACES {
        let from = trial.as_ref().unwrap_or(point);
        let (face, weights) = (cx.model.regularizer.face(&from.x), cx.model.fit.curvature(&from.image));
        let system = System { face: &face, shift: 0.0, weights: weights.as_deref() };
        let preconditioner = best_known(cx.oracle, cx.probes, system)?;
        let mut rhs = gather(&from.gradient, &face.indices);
        update(&mut rhs, [&face.slope], |gradient, [slope]| -gradient - slope);
        let mut cg = ConjugateGradient::new(cx.oracle, system, &*preconditioner, rhs);
        let mut end = Trial { from, start: gather(&from.x, &face.indices), point: from.clone(), face: &face };
        cx.oracle.meter.counts.newton_steps += 1;
        if iterate(cx, &mut cg, &mut end, most_steps, reached)? == 0 || !end.settle(cx, &cg)? {
            break;
        }
        reached.get_or_insert(norm_squared(&cg.residual));
        let next = end.point;
        let excess = cx.model.objective(&next) - most;
        if excess <= 0.0 {
            *point = next;
            return Ok(true);
        }
        if excess > REPAIRED * last_excess {
            break;
        }
        (trial, last_excess) = (Some(next), excess);
    }
    Ok(false)
}

/// Runs CG until the entries off the face violate their optimality conditions by more than its residual, since the
/// face must then change anyway, or until the gap is met. Returns the steps taken.
///
/// `reached` is the squared residual at which CG left the step's first face. A later face is solved to the same
/// level, whatever the entries off it say: they mostly reflect the clipping that it is there to repair.
fn iterate(
    cx: &mut Context<'_>,
    cg: &mut ConjugateGradient<'_>,
    trial: &mut Trial<'_>,
    most_steps: usize,
    reached: Option<f64>,
) -> Step<usize> {
    let trusted =
        if cx.model.is_piecewise_quadratic() { 0.0 } else { FORCING.powi(2) * norm_squared(&cg.residual) };
    // Under `l2`, a residual `r` leaves at most `‖r‖² / 2μ` of the gap.
    let least_residual = trusted.max(2.0 * cx.model.regularizer.strength.l2 * cx.tol * cx.gap.size);
    let mean_norm = cx.probes.sample(cx.oracle)?.mean_norm;
    let (mut scratch, mut taken) = (vec![0.0; trial.point.x.len()], 0);
    while taken < most_steps && cg.step(cx.oracle)? {
        taken += 1;
        let residual = norm_squared(&cg.residual);
        if residual <= least_residual {
            break;
        }
        if taken % STEPS_PER_LOOK == 0 {
            let overshoot = trial.place(cx, &cg.w, 1.0);
            trial.follow(cx, cg);
            let off_face = reached.unwrap_or_else(|| trial.violation(cx, &mut scratch, mean_norm));
            if off_face + overshoot * mean_norm * mean_norm > LEAVE * residual
                || (overshoot == 0.0 && cx.model.gap(&trial.point).estimate <= cx.tol)
            {
                break;
            }
        }
    }
    Ok(taken)
}

/// A point along the Newton step.
struct Trial<'a> {
    from: &'a Point,
    face: &'a Face,
    /// The face's entries before the step.
    start: Vec<f64>,
    point: Point,
}

impl Trial<'_> {
    /// Sets `x` to `start + length · w`, clipped to the face. Returns the squared length clipped off.
    fn place(&mut self, cx: &Context<'_>, w: &[f64], length: f64) -> f64 {
        let mut moved = self.start.clone();
        add_scaled(&mut moved, length, w);
        let mut clipped = moved.clone();
        cx.model.regularizer.blocks.clip(self.face, &self.start, &mut clipped);
        scatter(&mut self.point.x, &self.face.indices, &clipped);
        distance_squared(&moved, &clipped)
    }

    /// Sets the other fields as the quadratic model predicts them for the whole, unclipped step.
    fn follow(&mut self, cx: &Context<'_>, cg: &ConjugateGradient<'_>) {
        let from = self.from;
        update(&mut self.point.image, [&from.image, &cg.image], |_, [old, change]| old + change);
        update(&mut self.point.gradient, [&from.gradient, &cg.gram_product], |_, [old, change]| old + change);
        cx.model.update_loss(&mut self.point);
        self.point.fresh = false;
    }

    /// Makes `point` the end of CG's step, with all its fields true. Under a loss that is not squared the step is
    /// halved until it descends, and false is returned if it does not.
    fn settle(&mut self, cx: &mut Context<'_>, cg: &ConjugateGradient<'_>) -> Step<bool> {
        let is_squared = cx.model.fit.is_squared();
        for halvings in 0..=HALVINGS {
            if self.place(cx, &cg.w, 0.5f64.powi(halvings)) == 0.0 && is_squared {
                self.follow(cx, cg);
                return Ok(true);
            }
            cx.model.update_image(cx.oracle, &mut self.point)?;
            if is_squared
                || cx.model.objective(&self.point) <= cx.model.objective(self.from) + cx.resolution()
            {
                return cx.model.update_gradient(cx.oracle, &mut self.point).map(|()| true);
            }
        }
        Ok(false)
    }

    /// The squared norm of the steepest descent direction off the face.
    fn violation(&self, cx: &Context<'_>, scratch: &mut [f64], curvature: f64) -> f64 {
        cx.model.regularizer.descend(scratch, &self.point.x, &self.point.gradient, curvature.recip());
        self.face.indices.iter().for_each(|&i| scratch[i] = self.point.x[i]);
        curvature * curvature * distance_squared(scratch, &self.point.x)
    }
}
