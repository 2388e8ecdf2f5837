//! The dual Newton direction, by whichever means has been costing less.

use std::mem::replace;
use std::sync::Arc;

use super::cg::ConjugateGradient;
use super::preconditioners::{Preconditioner, best_known};
use super::{System, direct};
use crate::Route;
use crate::math::vector::{add_scaled, dot, gather, norm_squared, scatter, update};
use crate::oracle::{Door, Oracle, Step};
use crate::probe::Probes;
use crate::probe::spectrum::Spectrum;

/// Past this many steps a new Newton step does more good than further CG.
const MOST_CG_STEPS: usize = 1000;
/// The applications that the shortest solve by CG takes.
const LEAST_CG_APPLICATIONS: f64 = 4.0;
/// An error in `w` returns multiplied by `σ`, so the r×r form is solved to this share of the forcing term.
const FACE_FORCING: f64 = 0.2;
/// The share of what CG costs that is saved up for probing columns.
const PROBING_SHARE: f64 = 0.5;

/// A direction `d` with `Aᵀd`.
pub(crate) struct Direction {
    pub direction: Vec<f64>,
    pub pullback: Vec<f64>,
}

/// What solves have cost so far.
pub(crate) struct Directions {
    last_cg: f64,
    savings: f64,
    /// Whether a probed spectrum may stand in for the operator. It may until it has once been wrong.
    trusts_spectrum: bool,
    /// Whether the last system was solved by conjugate gradients without a preconditioner.
    pub is_iterative: bool,
}

impl Directions {
    /// Directions that `prefer_columns` factorise whenever that fits in memory.
    pub fn new(prefer_columns: bool) -> Self {
        let last_cg = if prefer_columns { f64::MAX } else { 0.0 };
        Self { last_cg, savings: 0.0, trusts_spectrum: true, is_iterative: false }
    }

    /// `d` with `(W⁻¹ + A_J (shift · I + ∇²p)⁻¹ A_Jᵀ) d ≈ −gradient`, to `forcing` times the norm of that.
    pub fn find(
        &mut self,
        oracle: &mut Oracle,
        probes: &mut Probes,
        system: &System<'_>,
        gradient: &[f64],
        forcing: f64,
    ) -> Step<Direction> {
        self.is_iterative = false;
        let by_cg = self.last_cg.max(LEAST_CG_APPLICATIONS * oracle.cost().application);
        if direct::cost(oracle, system).is_some_and(|factoring| factoring <= by_cg) {
            let probing = direct::probing_cost(oracle, &probes.columns, system);
            if probing <= by_cg + self.savings {
                self.savings -= (probing - by_cg).max(0.0);
                if let Some(direction) = direct::solve(oracle, &mut probes.columns, system, gradient)? {
                    let mut pullback = vec![0.0; oracle.columns()];
                    oracle.adjoint(&direction, &mut pullback)?;
                    return Ok(Direction { direction, pullback });
                }
            }
        }
        let before = oracle.work();
        if system.face.direction.is_empty() {
            probes.stencil(oracle)?;
        }
        // The stencil preconditions the r×r form. Without one the m×m form is better, as each of its iterates descends.
        let direction = if probes.plain_stencil().is_some() && system.face.groups.is_empty() {
            let preconditioner = best_known(oracle, probes, *system)?;
            let is_cheaper = |spectrum: &Arc<Spectrum>| spectrum.inverse_cost() < oracle.cost().application;
            let spectrum = probes.spectrum()?.filter(|_| self.trusts_spectrum && system.weights.is_none());
            let mut root =
                spectrum.filter(is_cheaper).map(|spectrum| spectrum.root()).transpose()?.map(Door::uncounted);
            let found = on_the_face(oracle, root.as_mut(), &*preconditioner, system, gradient, forcing)?;
            self.trusts_spectrum = root.is_some() && found.1;
            found.0
        } else {
            self.is_iterative = true;
            on_the_measurements(oracle, system, gradient, forcing)?
        };
        self.last_cg = oracle.work() - before;
        self.savings += PROBING_SHARE * self.last_cg;
        Ok(direction)
    }
}

/// `d = W (A_J w − g)`, with `w` from CG on the r×r system, and whether its true residual meets the forcing term.
///
/// CG takes no application if it is given a `root` of `AᵀA`, for unweighted measurements.
pub(super) fn on_the_face(
    oracle: &mut Oracle,
    root: Option<&mut Door>,
    preconditioner: &dyn Preconditioner,
    system: &System<'_>,
    gradient: &[f64],
    forcing: f64,
) -> Step<(Direction, bool)> {
    let (face, mut weighted, mut pullback) = (system.face, gradient.to_vec(), vec![0.0; oracle.columns()]);
    system.weigh(&mut weighted);
    oracle.adjoint(&weighted, &mut pullback)?;
    let (rhs, allowed) = (gather(&pullback, &face.indices), forcing * forcing * dot(&weighted, gradient));
    // The m×m system's residual is A_J (shift · I + ∇²p)⁻¹ times CG's own.
    let miss = |cg: &ConjugateGradient<'_>| {
        let mut residual = cg.residual.clone();
        face.solve(system.shift, &mut residual);
        cg.curvature * norm_squared(&residual)
    };
    let solve = |oracle: &mut Oracle| -> Step<_> {
        let mut cg = ConjugateGradient::new(oracle, *system, preconditioner, rhs.clone());
        for _ in 0..MOST_CG_STEPS {
            if !cg.step(oracle)? || miss(&cg) <= FACE_FORCING.powi(2) * allowed {
                break;
            }
        }
        Ok(cg)
    };
    let cg = match root {
        None => solve(oracle)?,
        Some(root) => {
            let mut cg = oracle.through(root, solve)?;
            cg.restate(oracle, &rhs)?;
            cg
        }
    };
    let is_met = miss(&cg) <= allowed;
    let mut direction = cg.image;
    add_scaled(&mut direction, -1.0, gradient);
    system.weigh(&mut direction);
    update(&mut pullback, [&cg.gram_product], |gradient, [product]| product - gradient);
    Ok((Direction { direction, pullback }, is_met))
}

/// `d` from CG on the m×m system, preconditioned by `W`.
pub(super) fn on_the_measurements(
    oracle: &mut Oracle,
    system: &System<'_>,
    gradient: &[f64],
    forcing: f64,
) -> Step<Direction> {
    oracle.meter.note(Route::ConjugateGradient);
    let [mut direction, mut search, mut weighted, mut product] = [(); 4].map(|()| vec![0.0; oracle.rows()]);
    let [mut pullback, mut pulled, mut padded] = [(); 3].map(|()| vec![0.0; oracle.columns()]);
    let mut residual: Vec<f64> = gradient.iter().map(|g| -g).collect();
    let (mut last_energy, mut allowed) = (f64::INFINITY, None);
    for _ in 0..MOST_CG_STEPS {
        weighted.copy_from_slice(&residual);
        system.weigh(&mut weighted);
        let energy = dot(&weighted, &residual);
        if !energy.is_normal() || energy <= *allowed.get_or_insert(forcing * forcing * energy) {
            break;
        }
        let memory = energy / replace(&mut last_energy, energy);
        update(&mut search, [&weighted], move |search, [new]| new + memory * search);
        oracle.adjoint(&search, &mut pulled)?;
        let mut on_face = gather(&pulled, &system.face.indices);
        system.face.solve(system.shift, &mut on_face);
        scatter(&mut padded, &system.face.indices, &on_face);
        oracle.apply(&padded, &mut product)?;
        oracle.meter.counts.cg_steps += 1;
        match system.weights {
            None => add_scaled(&mut product, 1.0, &search),
            Some(weights) => update(&mut product, [&search, weights], |product, [p, w]| product + p / w),
        }
        let length = energy / dot(&search, &product);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        add_scaled(&mut direction, length, &search);
        add_scaled(&mut pullback, length, &pulled);
        add_scaled(&mut residual, -length, &product);
    }
    Ok(Direction { direction, pullback })
}
