//! The least-squares refit on the support, which undoes the penalty's shrinkage.

use super::sequence::unless_stopped;
use crate::engine::session::{Outcome, Session};
use crate::linear::System;
use crate::linear::cg::ConjugateGradient;
use crate::linear::preconditioners::best_known;
use crate::math::vector::{add_scaled, gather, norm_squared, update};
use crate::model::face::Face;
use crate::{Error, Status};

/// A gradient below this many units of rounding in `Aᵀ r` is zero. On dependent columns, CG diverges past it.
const GRADIENT_NOISE: f64 = 100.0;
/// CG steps allowed for each entry. In exact arithmetic one is enough.
const STEPS_PER_ENTRY: usize = 20;

pub(super) struct Refit {
    pub x: Vec<f64>,
    /// `‖A x − b‖²`.
    pub misfit: f64,
    /// How many entries were free to move.
    pub free: usize,
    /// The limit that cut it short, if any.
    pub stopped: Option<Status>,
}

/// Minimises `‖A x − b‖` over the entries that are off their kinks and bounds, until the gradient on
/// them is `tol` times what it was.
pub(super) fn refit(session: &mut Session, solved: &Outcome, tol: f64) -> Result<Refit, Error> {
    let (Session { oracle, probes, .. }, model, point) = (session, &solved.model, &solved.certified.point);
    let indices = model.regularizer.face(&point.x).indices;
    let face = Face { diagonal: vec![0.0; indices.len()], indices, ..Face::default() };
    let system = System { face: &face, shift: 0.0, weights: None };
    let mut refit = Refit { x: point.x.clone(), misfit: 2.0 * point.loss, free: face.len(), stopped: None };
    if face.len() == 0 {
        return Ok(refit);
    }
    let preconditioner = match unless_stopped(best_known(oracle, probes, system))? {
        Ok(preconditioner) => preconditioner,
        Err(status) => return Ok(Refit { stopped: Some(status), ..refit }),
    };
    let mut rhs = gather(&point.gradient, &face.indices);
    update(&mut rhs, [], |gradient, []| -gradient);
    let (enough, rounding) =
        (tol * tol * norm_squared(&rhs), (GRADIENT_NOISE * probes.noise()).powi(2) * refit.misfit);
    let mut cg = ConjugateGradient::new(oracle, system, &*preconditioner, rhs);
    for _ in 0..STEPS_PER_ENTRY * face.len() {
        if norm_squared(&cg.residual) <= enough.max(rounding * cg.curvature) {
            break;
        }
        let stepped = unless_stopped(cg.step(oracle))?;
        if stepped != Ok(true) {
            refit.stopped = stepped.err();
            break;
        }
    }
    face.indices.iter().zip(&cg.w).for_each(|(&i, change)| refit.x[i] += change);
    add_scaled(&mut cg.image, 1.0, &point.residual);
    refit.misfit = norm_squared(&cg.image);
    Ok(refit)
}
