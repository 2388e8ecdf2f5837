//! The certificate of a point under terms, from the true operators.
//!
//! Weak duality needs `y` and a `pₖ` in the ball of each term such that `c − Aᵀy − Σ Lₖᵀpₖ` lies in the domain of the
//! penalty's conjugate. Where `x` has no penalty that means zero, which no scaling achieves. So the duals are first
//! balanced to rounding, by the least change that conjugate gradients find, and only then scaled into their balls.

use std::sync::Arc;

use crate::engine::certify::{Certified, Standard, stays_balanced, test_symmetry};
use crate::math::vector::{add_scaled, dot, norm_squared};
use crate::methods::saddle::{Normal, Saddle};
use crate::model::fit::{Fit, Kind};
use crate::model::gap::safe_share;
use crate::model::jacobian::Jacobian;
use crate::model::summand::Summand;
use crate::model::terms::Multipliers;
use crate::model::{Model, Point};
use crate::oracle::{Meter, Oracle, Step};

/// An imbalance counts as zero below this many units of rounding in `Σ ‖Kⱼ‖ ‖wⱼ‖`. CG aims at this share of that.
const BALANCED: (f64, f64) = (64.0, 0.1);
/// Where the metric is exact for the terms, the loss and the penalty get this share of their weight. CG then needs
/// only a few steps. With less, the terms must take up smooth imbalances too, which throws them far out of their balls.
const RELUCTANCE: f64 = 0.01;
/// CG runs again from the true imbalance, at most so often, since its own residual drifts from it.
const ROUNDS: usize = 3;

/// The imbalance that is only rounding, with `y` for the loss's dual, for operators whose calls have the relative error `noise`.
pub(super) fn negligible(at: &Saddle, y: &Vec<f64>, noise: f64) -> f64 {
    BALANCED.0 * noise * at.balance_scale([y].into_iter().chain(&at.duals[1..]))
}

/// Moves the duals until `Σ Kⱼᵀwⱼ = c`, as far as `most_steps` of CG in each round can.
pub(super) fn balance(meter: &mut Meter, at: &mut Saddle, x: &[f64], noise: f64, most_steps: usize) -> Step {
    let mut rooms = vec![at.loss_room(meter, x)?];
    for (part, w) in at.parts.iter().zip(&at.duals) {
        match &part.summand {
            Summand::Loss(Fit { kind: Kind::Robust(loss), .. }) => rooms[0] = loss.support(),
            Summand::Loss(_) => {}
            Summand::Norm(norm, _) => rooms.push(norm.support(w.len())),
            Summand::Penalty(penalty) => rooms.push(penalty.room(x, w)),
        }
    }
    let is_term = |j: &usize| matches!(at.parts[*j].summand, Summand::Norm(..));
    let mut terms = (0..rooms.len()).filter(is_term).peekable();
    let is_exact = terms.peek().is_some() && terms.all(|j| at.parts[j].bound.is_exact && rooms[j].is_none());
    let reluctance = if is_exact { RELUCTANCE } else { 1.0 };
    let weights: Vec<f64> =
        (0..rooms.len()).map(|j| at.steps[j] * if is_term(&j) { 1.0 } else { reluctance }).collect();
    let mean = |room: &Option<Vec<f64>>| {
        room.as_ref().map_or(1.0, |room| room.iter().sum::<f64>() / room.len() as f64)
    };
    let mut typical = weights.clone();
    if let [.., last] = &rooms[1..]
        && !is_term(&(rooms.len() - 1))
    {
        typical[rooms.len() - 1] *= mean(last);
    }
    at.metric.set(&at.parts, &typical);
    let jacobians = rooms.into_iter().map(|room| room.map(Jacobian::diagonal)).collect();
    let parts = at.parts.clone();
    let normal = Normal { parts: &parts, weights, jacobians, shift: 0.0 };
    let balanced = (0..ROUNDS).try_fold(false, |is_done, _| {
        if is_done {
            return Ok(true);
        }
        at.find_imbalance(meter)?;
        let (allowed, before) = (negligible(at, &at.duals[0], noise), norm_squared(&at.direction).sqrt());
        if before <= 0.5 * allowed {
            return Ok(true);
        }
        let metric = &at.metric;
        let precondition =
            |meter: &mut Meter, v: &mut [f64], room: &mut [f64]| metric.solve(meter, 1.0, v, room);
        let is_enough = |residual: &[f64]| norm_squared(residual).sqrt() <= BALANCED.1 * allowed;
        let u =
            normal.solve(meter, (&mut at.direction, &mut at.room), precondition, most_steps, is_enough)?;
        let after = norm_squared(&at.direction).sqrt();
        if after < before {
            normal.for_images(meter, &u, &mut at.room, |_, j, change| {
                add_scaled(&mut at.duals[j], -1.0, change);
                Ok(())
            })?;
        }
        Ok(after > BALANCED.1 * allowed)
    });
    at.metric.set(&at.parts, &at.steps);
    balanced.map(|_| ())
}

/// The duals of the loss and of the terms, which need not be feasible.
pub(super) struct Duals {
    pub y: Vec<f64>,
    pub terms: Multipliers,
    /// The imbalance that is only rounding.
    pub negligible: f64,
}

/// The gap of `x` against `duals`, which is infinite unless they are balanced: two applications.
///
/// The point's `residual` and `gradient` are those of the dual point, before it is scaled.
pub(super) fn certify(
    oracle: &mut Oracle,
    model: &Model,
    standard: Standard,
    x: Vec<f64>,
    duals: Duals,
) -> Step<Certified> {
    let Duals { y, terms: mut multipliers, negligible } = duals;
    let mut point = Point { x, ..Point::zeros(oracle) };
    oracle.apply(&point.x, &mut point.image)?;
    model.update_loss(&mut point);
    let slope = std::mem::replace(&mut point.residual, y);
    model.update_gradient(oracle, &mut point)?;
    let mut asymmetry = test_symmetry(model, standard, &point)?;
    let (loss_gradient, mut gauge) = (point.gradient.clone(), 0.0_f64);
    for (term, p) in model.terms.iter().zip(&multipliers.duals) {
        let mut room = vec![0.0; p.len()];
        term.door.apply(&mut oracle.meter, &point.x, &mut room)?;
        point.terms_norm += term.norm.value(&room);
        let product = dot(p, &room);
        room.resize(point.x.len(), 0.0);
        term.door.adjoint(&mut oracle.meter, p, &mut room)?;
        add_scaled(&mut point.gradient, 1.0, &room);
        asymmetry += (product - dot(&room, &point.x)).abs();
        gauge = gauge.max(term.norm.gauge(p));
    }
    let share = safe_share(standard.tol);
    let most_scale = (share * model.lambda() / gauge).min(share * model.fit.most_scale(&point.residual));
    let mut gap = model.gap_within(&point, share, most_scale.min(1.0));
    let is_feasible = model.regularizer.imbalance(&point.gradient) <= negligible
        && model.fit.admits(&point.image)
        && stays_balanced(model, &point, gap.scale);
    gap.relative =
        if is_feasible { gap.relative + asymmetry / gap.size.max(f64::MIN_POSITIVE) } else { f64::INFINITY };
    gap.gauge = gap.gauge.max(gauge);
    let (eta, dual) = (Some(model.eta(&point)), point.residual.iter().map(|y| gap.scale * y).collect());
    multipliers.duals.iter_mut().flatten().for_each(|p| *p *= gap.scale);
    point.multipliers = Some(Arc::new(multipliers));
    // The next solve starts from the loss's own slope. The dual's pullback is near enough to its gradient to steer by.
    (point.residual, point.gradient) = (slope, loss_gradient);
    Ok(Certified { point, dual, gap, eta, asymmetry })
}
