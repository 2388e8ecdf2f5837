//! Turns the solver's real vectors and counts back into a user's [`Solution`].

use std::sync::Arc;

use bytemuck::pod_collect_to_vec;
use ndarray::ArrayD;
use ssnal_operators::Scalar;

use super::Problem;
use super::check::Side;
use crate::engine::session::{Outcome, Session};
use crate::math::vector::update;
use crate::model::terms::Term;
use crate::{Solution, Status, TermSolution};

/// The share of `‖x‖₁` that the entries counted in `nnz` hold.
const COUNTED_MASS: f64 = 0.999;
/// The gap at which a solve that single precision has stalled is converged, unless the user gave a tolerance.
const SINGLE_PRECISION_TOL: f64 = 1e-4;

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    /// The outcome of the session's last solve, with the session's counts.
    pub(crate) fn report(&self, session: &Session, outcome: Outcome) -> Solution<X, Y> {
        let Outcome { status, model, mut certified } = outcome;
        if let Some(scales) = self.statement.row_scales() {
            update(&mut certified.dual, [&scales], |y, [scale]| y * scale);
        }
        let (status, gap, tol) = verdict(session, status, certified.gap.relative);
        let counts = &session.oracle.meter.counts;
        let multipliers = certified.point.multipliers.take();
        let duals = multipliers.map_or_else(Vec::new, |multipliers| Arc::unwrap_or_clone(multipliers).duals);
        let term_solution = |(term, mut dual): (&Term, Vec<f64>)| {
            term.row_scales.iter().for_each(|scales| update(&mut dual, [scales], |p, [scale]| p * scale));
            let side = Side { shape: &term.shape, ..self.input() };
            TermSolution { lambda: model.lambda() * term.lambda, dual: shaped(side, &dual) }
        };
        let has_terms = !model.terms.is_empty();
        Solution {
            terms: model.terms.iter().zip(duals).map(term_solution).collect(),
            factor: if has_terms { model.lambda() } else { 1.0 },
            term_applications: counts.term_applications,
            x: shaped(self.input(), &certified.point.x),
            dual: shaped(self.output(), &certified.dual),
            debiased: None,
            status,
            noise: None,
            lambda: model.lambda() * if has_terms { self.statement.lambda } else { 1.0 },
            objective: certified.gap.objective,
            gap,
            tol,
            adjoint_mismatch: session.probes.wrong_adjoint,
            eta: certified.eta.unwrap_or_else(|| model.eta(&certified.point)),
            nnz: significant_entries(&certified.point.x, X::PARTS),
            iterations: counts.iterations,
            applications: counts.applications,
            outer_steps: counts.outer_steps,
            newton_steps: counts.newton_steps,
            cg_steps: counts.cg_steps,
            routes: counts.routes.clone(),
        }
    }
}

/// The status, the gap and the tolerance, in view of how exact the operator is.
fn verdict(Session { probes, settings, .. }: &Session, status: Status, gap: f64) -> (Status, f64, f64) {
    let is_single = probes.noise() > f64::EPSILON && !settings.tol_given && settings.eta_tol.is_none();
    if probes.wrong_adjoint.is_some() {
        (if status.is_stop() { status } else { Status::Stalled }, f64::INFINITY, settings.tol)
    } else if is_single && status == Status::Stalled {
        (if gap <= SINGLE_PRECISION_TOL { Status::Converged } else { status }, gap, SINGLE_PRECISION_TOL)
    } else {
        (status, gap, settings.tol)
    }
}

pub(crate) fn shaped<T: Scalar>(side: Side<'_>, values: &[f64]) -> ArrayD<T> {
    ArrayD::from_shape_vec(side.shape, pod_collect_to_vec(values))
        .expect("the solver keeps the operator's sizes")
}

/// The fewest entries that hold [`COUNTED_MASS`] of the l1 norm.
fn significant_entries(x: &[f64], parts: usize) -> usize {
    let magnitude =
        |value: &[f64]| if let [re, im] = value { (re * re + im * im).sqrt() } else { value[0].abs() };
    let mut magnitudes: Vec<f64> = x.chunks(parts).map(magnitude).filter(|&size| size > 0.0).collect();
    magnitudes.sort_unstable_by_key(|size| size.to_bits());
    let mut spare = (1.0 - COUNTED_MASS) * magnitudes.iter().sum::<f64>();
    let dropped = magnitudes.iter().take_while(|&&size| {
        spare -= size;
        spare >= 0.0
    });
    magnitudes.len() - dropped.count()
}
