//! The certificate of a point, from the true operator.

use std::borrow::Cow;

use crate::Error;
use crate::error::ROUNDING_MISMATCH;
use crate::linear::System;
use crate::linear::cg::ConjugateGradient;
use crate::linear::preconditioners::Uniform;
use crate::math::vector::{add_scaled, gather, norm_squared, sums, update};
use crate::model::face::Face;
use crate::model::gap::{Gap, safe_share};
use crate::model::{Model, Point};
use crate::oracle::{Oracle, Step};

/// Below this, a product of norms may have lost a factor to underflow, as it does when a loss saturates.
const UNDERFLOWING: f64 = 1e-100;
/// An unpenalised entry's gradient counts as zero below this share of `‖A‖ ‖y‖`.
const BALANCED: f64 = 1e-14;
/// A `y` that balancing shrinks below this share is balanced again, relative to its new size.
const SHRUNK: f64 = 0.1;
/// Less than this share is only rounding, as is left where the unpenalised columns span all the data.
const CANCELLED: f64 = 1e-10;
/// CG steps allowed for each unbalanced entry. In exact arithmetic one is enough.
const STEPS_PER_ENTRY: usize = 20;
/// Balancing one set of one-sided entries can tip others, which then join it.
const BALANCING_ROUNDS: usize = 4;
/// Balancing is given up once it adds this many tolerances to the gap. Its shift only grows from step to step.
const HOPELESS: f64 = 4.0;

/// What a certificate is held to.
#[derive(Clone, Copy)]
pub(crate) struct Standard {
    pub tol: f64,
    pub eta_tol: Option<f64>,
    /// Whether an adjoint that the point shows to be wrong is an error.
    pub check_adjoint: bool,
    /// Whether a gap that is going to miss `tol` may be left infinite, to save the applications of balancing.
    pub gives_up: bool,
}

/// A fresh point with a feasible dual point and their gap.
pub(crate) struct Certified {
    pub point: Point,
    pub dual: Vec<f64>,
    pub gap: Gap,
    /// By how much the operators missed `⟨y, A x⟩ = ⟨Aᵀy, x⟩` for the dual point before it was scaled.
    pub asymmetry: f64,
    /// The paper's residual, where the point alone does not give it.
    pub eta: Option<f64>,
}

/// Recomputes `point` if it is not fresh, and proves its gap. Unpenalised entries need further
/// applications for that; without `may_balance` their gap is infinite.
pub(crate) fn certify(
    oracle: &mut Oracle,
    model: &Model,
    standard: Standard,
    point: &mut Point,
    may_balance: bool,
) -> Step<Certified> {
    if !point.fresh {
        model.update(oracle, point)?;
    }
    let asymmetry = test_symmetry(model, standard, point)?;
    let mut dual = Cow::Borrowed(&*point);
    let most_shift =
        if standard.gives_up { HOPELESS * standard.tol * model.gap(point).size } else { f64::INFINITY };
    let feasible = balance(oracle, model, &mut dual, may_balance.then_some(most_shift))?
        && model.fit.admits(&point.image);
    let mut gap = model.gap_within(&dual, safe_share(standard.tol), 1.0);
    let feasible = feasible && stays_balanced(model, &dual, gap.scale);
    // Weak duality takes ⟨y, A x⟩ = ⟨Aᵀy, x⟩, so whatever an inexact operator misses it by is not proven.
    gap.relative =
        if feasible { gap.relative + asymmetry / gap.size.max(f64::MIN_POSITIVE) } else { f64::INFINITY };
    let dual = dual.residual.iter().map(|y| gap.scale * y).collect();
    Ok(Certified { point: point.clone(), dual, gap, asymmetry, eta: None })
}

/// [`Model::asymmetry`], unless it shows that the adjoint is wrong.
pub(super) fn test_symmetry(model: &Model, standard: Standard, point: &Point) -> Result<f64, Error> {
    let asymmetry = model.asymmetry(point);
    let length = |v: &[f64]| norm_squared(v).sqrt();
    let products =
        length(&point.residual) * length(&point.image) + length(&point.gradient) * length(&point.x);
    let is_testable = model.linear.is_none() && products > UNDERFLOWING;
    if standard.check_adjoint && is_testable && asymmetry > ROUNDING_MISMATCH * products {
        return Err(Error::WrongAdjoint { mismatch: asymmetry / products, rescaled: None });
    }
    Ok(asymmetry)
}

/// Whether the dual point is still balanced once it is scaled. Where `Aᵀy = c`, `scale · Aᵀy` is not `c`.
pub(super) fn stays_balanced(model: &Model, dual: &Point, scale: f64) -> bool {
    let Some(linear) = model.linear.as_ref().filter(|_| scale < 1.0 && model.regularizer.strength.l2 == 0.0)
    else {
        return true;
    };
    let mut gradient = dual.gradient.clone();
    update(&mut gradient, [linear], move |gradient, [c]| scale * gradient - (1.0 - scale) * c);
    model.regularizer.blocks.unbalanced(&dual.x, &gradient).iter().all(|&i| linear[i] == 0.0)
}

/// Moves `dual.residual` so that `dual.gradient` vanishes on the unpenalised entries `U`, which no
/// scaling can achieve: `y ← y − W A_U w` with `A_Uᵀ W A_U w = gradient_U`. Returns whether it did.
///
/// A shift adds about `½ ‖A_U w‖²_W` to the gap. It may add up to `most_shift`, and without that takes no application.
fn balance(
    oracle: &mut Oracle,
    model: &Model,
    dual: &mut Cow<'_, Point>,
    most_shift: Option<f64>,
) -> Step<bool> {
    if model.regularizer.strength.l2 > 0.0 {
        return Ok(true);
    }
    let blocks = &model.regularizer.blocks;
    let (mut face, mut shrunk) = (Face::default(), false);
    let mut separated = Vec::new();
    for _ in 0..BALANCING_ROUNDS {
        let known = face.len();
        face.indices.extend(blocks.unbalanced(&dual.x, &dual.gradient));
        face.indices.sort_unstable();
        face.indices.dedup();
        let rhs = gather(&dual.gradient, &face.indices);
        if (face.len() == known && !shrunk) || rhs.iter().all(|&gradient| gradient == 0.0) {
            return Ok(true);
        }
        let Some(most_shift) = most_shift else { return Ok(false) };
        let dual = dual.to_mut();
        face.diagonal = vec![0.0; face.len()];
        let mut weights = model.fit.curvature(&dual.image);
        weights.iter_mut().for_each(|weights| separated.iter().for_each(|&row: &usize| weights[row] = 0.0));
        let system = System { face: &face, shift: 0.0, weights: weights.as_deref() };
        let preconditioner = Uniform { system, gram: 1.0 };
        let mut cg = ConjugateGradient::new(oracle, system, &preconditioner, rhs);
        let added_gap = |image: &[f64]| match &weights {
            None => 0.5 * norm_squared(image),
            Some(weights) => sums([image, weights], |[z, w]| [0.5 * w * z * z])[0],
        };
        let negligible = BALANCED.powi(2) * norm_squared(&dual.residual);
        let (mut steps, diverged) = (0, norm_squared(&cg.residual) / f64::EPSILON.powi(2));
        while norm_squared(&cg.residual) > negligible * cg.curvature {
            steps += 1;
            if steps > STEPS_PER_ENTRY * face.len()
                || norm_squared(&cg.residual) > diverged
                || !cg.step(oracle)?
                || added_gap(&cg.image) > most_shift
            {
                return Ok(false);
            }
        }
        system.weigh(&mut cg.image);
        let before = norm_squared(&dual.residual);
        let found = separated_rows(model, &dual.residual, &cg.image);
        add_scaled(&mut dual.residual, -1.0, &cg.image);
        found.iter().for_each(|&row| dual.residual[row] = 0.0);
        let after = norm_squared(&dual.residual);
        shrunk = after < SHRUNK.powi(2) * before || !found.is_empty();
        separated.extend(found);
        if after <= CANCELLED.powi(2) * before {
            dual.residual.fill(0.0);
        }
        model.update_gradient(oracle, dual)?;
    }
    Ok(false)
}

/// The measurements whose `y` the `shift` all but cancels, if it takes any of them past the conjugate's domain.
///
/// Unpenalised entries then separate those from the rest, as a dummy variable does whose labels are all alike. The
/// loss has no minimum there, only an infimum, and the one balanced dual point is zero.
fn separated_rows(model: &Model, y: &[f64], shift: &[f64]) -> Vec<usize> {
    let cancelled: Vec<usize> =
        (0..y.len()).filter(|&row| (y[row] - shift[row]) * y[row] < SHRUNK * y[row].powi(2)).collect();
    if cancelled.iter().any(|&row| model.fit.excludes(row, y[row] - shift[row])) {
        cancelled
    } else {
        Vec::new()
    }
}
