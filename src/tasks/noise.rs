//! `λ` from the noise level, given or estimated.
//!
//! The Lasso returns zero for pure noise `w` once `λ ≥ N°(Aᵀw)`. That threshold is simulated, so it holds
//! for any operator, weights and groups. For orthonormal columns it is close to `σ √(2 log n)`.

use std::f64::consts::TAU;

use super::debias::refit;
use super::sequence::{Trail, unless_stopped};
use crate::Error;
use crate::engine::session::{Outcome, Session};
use crate::error::require;
use crate::model::Model;

/// Draws of noise. `λ` is the mean of their thresholds plus one standard deviation, which about one
/// draw in seven exceeds.
const DRAWS: usize = 16;
const SEED: u64 = 7;
/// The factor on `λ` on the way down into the noise,
const DESCENT: f64 = 0.5;
/// which is reached once the error of prediction calls for a `λ` this many times larger and stays above
/// this share of the one before,
const WITHIN_NOISE: (f64, f64) = (4.0, 0.9);
/// or the support has this many entries for each measurement,
const FULLEST: f64 = 0.9;
/// or `λ` is this share of its largest value, as happens for exact data.
const LEAST_RATIO: f64 = 1e-6;
/// The tolerance of the solves and refits behind an estimate.
const ROUGH: f64 = 1e-2;
/// The estimate has settled once it changes by less than this share, or after so many rounds.
const SETTLED: (f64, usize) = (0.01, 20);

/// `λ` for noise of level 1 in measurements of `parts` reals each.
pub(super) fn lambda_per_level(session: &mut Session, model: &Model, parts: usize) -> Result<f64, Error> {
    let Session { oracle, settings, .. } = session;
    let blocks = &model.regularizer.blocks;
    let slope_at_zero = blocks.slopes().0;
    require!(
        slope_at_zero > 0.0,
        "noise cannot be combined with a penalty that is flat at zero; give lambda"
    );
    let (zeros, mut pullback) = (vec![0.0; oracle.columns()], vec![0.0; oracle.columns()]);
    let (mut generator, mut thresholds) = (fastrand::Rng::with_seed(SEED), Vec::new());
    for _ in 0..DRAWS {
        let normal = |_| (-2.0 * (1.0 - generator.f64()).ln()).sqrt() * (TAU * generator.f64()).cos();
        let draw: Vec<f64> = (0..oracle.rows()).map(normal).collect();
        if unless_stopped(oracle.adjoint(&draw, &mut pullback))?.is_err() {
            if !thresholds.is_empty() || oracle.meter.counts.applications >= settings.max_applications {
                break;
            }
            // Even a solve that stops at once reports a λ.
            oracle.unlimited(|oracle| oracle.adjoint(&draw, &mut pullback))?;
        }
        thresholds.push(blocks.measure(&zeros, &pullback).1);
    }
    let count = thresholds.len().max(1) as f64;
    let mean = thresholds.iter().sum::<f64>() / count;
    let deviation =
        (thresholds.iter().map(|threshold| (threshold - mean).powi(2)).sum::<f64>() / count).sqrt();
    Ok((mean + deviation) / (slope_at_zero * (parts as f64).sqrt()))
}

/// Solves at a level `σ` that reproduces itself: `σ² = ‖r‖² / (m − k)`, where `r` is the residual of the
/// least-squares refit on the `k` entries that the Lasso selects for `σ`. Returns that level too.
///
/// A large `σ` that selects nothing can reproduce itself as well, and so can a small one that fits the noise.
/// The search therefore starts from the least error of prediction along the path, which is a little above `σ`.
pub(super) fn estimate(
    session: &mut Session,
    model: &Model,
    rows: usize,
    parts: usize,
) -> Result<(Outcome, f64), Error> {
    let (largest, start) = session.lambda_max(model)?;
    let per_level = lambda_per_level(session, model, parts)?;
    let (rows, tol) = (rows as f64, session.settings.tol);
    let spare = |free: usize| (rows - free as f64).max(1.0);
    let lambda_for =
        |variance: f64| (per_level * (parts as f64 * variance).sqrt()).max(LEAST_RATIO * largest);
    let (mut trail, mut lambda, mut least, mut rounds) = (Trail::new(start), largest, f64::INFINITY, None);
    let outcome = loop {
        let outcome = trail.solve(session, &model.with_lambda(lambda), ROUGH.max(tol))?;
        let point = &outcome.certified.point;
        if outcome.status.is_stop() {
            break outcome;
        }
        let Some(round) = rounds else {
            // Generalised cross-validation gives the error of prediction.
            let free = model.regularizer.face(&point.x).len();
            let called_for = lambda_for(2.0 * point.loss * rows / spare(free).powi(2));
            let within_noise = called_for >= WITHIN_NOISE.0 * lambda && called_for >= WITHIN_NOISE.1 * least;
            least = least.min(called_for);
            let arrived = within_noise || free as f64 >= FULLEST * rows || lambda <= LEAST_RATIO * largest;
            (lambda, rounds) = if arrived { (least, Some(1)) } else { (DESCENT * lambda, None) };
            continue;
        };
        let refit = refit(session, &outcome, ROUGH)?;
        let called_for = lambda_for(refit.misfit / spare(refit.free));
        if (called_for - lambda).abs() <= SETTLED.0 * lambda || round == SETTLED.1 {
            break trail.solve(session, &model.with_lambda(called_for), tol)?;
        }
        (lambda, rounds) = (called_for, Some(round + 1));
    };
    let level = if per_level > 0.0 { outcome.model.lambda() / per_level } else { 0.0 };
    Ok((outcome, level))
}
