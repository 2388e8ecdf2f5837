//! `λ` from the noise level, given or estimated.
//!
//! The Lasso returns zero for pure noise `w` once `λ ≥ N°(Aᵀw)`. That threshold is simulated, so it holds
//! for any operator, weights and groups. For orthonormal columns it is close to `σ √(2 log n)`.

use std::f64::consts::TAU;

use super::debias::refit;
use super::sequence::{Trail, unless_stopped};
use crate::Error;
use crate::error::require;
use crate::solver::session::{Outcome, Session};

/// Draws of noise. `λ` is the mean of their thresholds plus one standard deviation, which about one
/// draw in seven exceeds.
const DRAWS: usize = 16;
const SEED: u64 = 7;
/// The factor on `λ` on the way down into the noise,
const DESCENT: f64 = 0.5;
/// which is reached once the residual calls for a `λ` this many times larger,
const WITHIN_NOISE: f64 = 4.0;
/// or the support has this many entries for each measurement,
const FULLEST: f64 = 0.6;
/// or `λ` is this share of its largest value, as happens for exact data.
const LEAST_RATIO: f64 = 1e-6;
/// The tolerance of the solves and refits behind an estimate.
const ROUGH: f64 = 1e-2;
/// The estimate has settled once it changes by less than this share, or after so many rounds.
const SETTLED: (f64, usize) = (0.01, 20);

/// `λ` for noise of level 1 in measurements of `parts` reals each.
pub(super) fn lambda_per_level(session: &mut Session, parts: usize) -> Result<f64, Error> {
    let Session { operator, model, .. } = session;
    let structure = &model.regularizer.structure;
    let slope_at_zero = structure.slopes().0;
    require!(
        slope_at_zero > 0.0,
        "noise cannot be combined with a penalty that is flat at zero; give lambda"
    );
    let (zeros, mut pullback) = (vec![0.0; operator.columns()], vec![0.0; operator.columns()]);
    let (mut generator, mut thresholds) = (fastrand::Rng::with_seed(SEED), Vec::new());
    for _ in 0..DRAWS {
        let normal = |_| (-2.0 * (1.0 - generator.f64()).ln()).sqrt() * (TAU * generator.f64()).cos();
        let draw: Vec<f64> = (0..operator.rows()).map(normal).collect();
        if unless_stopped(operator.adjoint(&draw, &mut pullback))?.is_err() {
            if !thresholds.is_empty() {
                break;
            }
            // Even a solve that stops at once reports a λ.
            operator.unlimited(|operator| operator.adjoint(&draw, &mut pullback))?;
        }
        thresholds.push(structure.measure(&zeros, &pullback).1);
    }
    let count = thresholds.len() as f64;
    let mean = thresholds.iter().sum::<f64>() / count;
    let deviation =
        (thresholds.iter().map(|threshold| (threshold - mean).powi(2)).sum::<f64>() / count).sqrt();
    Ok((mean + deviation) / (slope_at_zero * (parts as f64).sqrt()))
}

/// Solves at the least level `σ` that reproduces itself: `σ² = ‖r‖² / (m − k)`, where `r` is the residual of
/// the least-squares refit on the `k` entries that the Lasso selects for `σ`. Returns that level too.
///
/// A large `σ` that selects nothing can reproduce itself as well, so the search comes from below.
pub(super) fn estimate(session: &mut Session, rows: usize, parts: usize) -> Result<(Outcome, f64), Error> {
    let (largest, start) = session.lambda_max()?;
    let per_level = lambda_per_level(session, parts)?;
    let tol = session.operator.settings.tol;
    let (mut trail, mut lambda, mut rounds) = (Trail::new(start), largest, 0);
    let outcome = loop {
        let outcome = trail.solve(session, lambda, ROUGH.max(tol))?;
        if outcome.status.is_stop() {
            break outcome;
        }
        let refit = refit(session, &outcome.certified.point, ROUGH)?;
        let spare = (rows as f64 - refit.free as f64).max(1.0);
        let called_for =
            (per_level * (parts as f64 * refit.misfit / spare).sqrt()).max(LEAST_RATIO * largest);
        let within_noise = called_for >= WITHIN_NOISE * lambda || lambda <= LEAST_RATIO * largest;
        if rounds == 0 && !within_noise && (refit.free as f64) < FULLEST * rows as f64 {
            lambda *= DESCENT;
            continue;
        }
        rounds += 1;
        if (called_for - lambda).abs() <= SETTLED.0 * lambda || rounds == SETTLED.1 {
            break trail.solve(session, called_for, tol)?;
        }
        lambda = called_for;
    };
    let level = if per_level > 0.0 { outcome.lambda / per_level } else { 0.0 };
    Ok((outcome, level))
}
