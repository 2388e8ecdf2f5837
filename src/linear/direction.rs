//! The dual Newton direction, by whichever means has been costing less.

use super::cg::ConjugateGradient;
use super::preconditioners::{Preconditioner, best_known};
use super::{System, direct};
use crate::math::vector::{add_scaled, dot, gather, norm_squared};
use crate::oracle::{Oracle, Step};
use crate::probe::Probes;

/// Past this many steps a new Newton step does more good than further CG.
const MOST_CG_STEPS: usize = 1000;
/// The applications that the shortest solve by CG takes.
const LEAST_CG_APPLICATIONS: f64 = 4.0;
/// The share of what CG costs that is saved up for probing columns.
const PROBING_SHARE: f64 = 0.5;

/// What solves have cost so far.
#[derive(Default)]
pub(crate) struct Directions {
    last_cg: f64,
    savings: f64,
}

impl Directions {
    /// `d` with `(W⁻¹ + A_J (shift · I + ∇²p)⁻¹ A_Jᵀ) d ≈ −gradient`, to `forcing` times the norm of that.
    pub fn find(
        &mut self,
        oracle: &mut Oracle,
        probes: &mut Probes,
        system: &System<'_>,
        gradient: &[f64],
        forcing: f64,
    ) -> Step<Vec<f64>> {
        let by_cg = self.last_cg.max(LEAST_CG_APPLICATIONS * oracle.cost().application);
        if direct::cost(oracle, system).is_some_and(|factoring| factoring <= by_cg) {
            let probing = direct::probing_cost(oracle, &probes.columns, system);
            if probing <= by_cg + self.savings {
                self.savings -= (probing - by_cg).max(0.0);
                if let Some(direction) = direct::solve(oracle, &mut probes.columns, system, gradient)? {
                    return Ok(direction);
                }
            }
        }
        let before = oracle.work();
        if system.face.direction.is_empty() {
            probes.stencil(oracle)?;
        }
        let preconditioner = best_known(oracle, probes, *system)?;
        let direction = by_conjugate_gradients(oracle, &*preconditioner, system, gradient, forcing)?;
        self.last_cg = oracle.work() - before;
        self.savings += PROBING_SHARE * self.last_cg;
        Ok(direction)
    }
}

/// `d = W (A_J w − g)`, with `w` from CG on the r×r system.
pub(super) fn by_conjugate_gradients(
    oracle: &mut Oracle,
    preconditioner: &dyn Preconditioner,
    system: &System<'_>,
    gradient: &[f64],
    forcing: f64,
) -> Step<Vec<f64>> {
    let (mut weighted, mut pullback) = (gradient.to_vec(), vec![0.0; oracle.columns()]);
    system.weigh(&mut weighted);
    oracle.adjoint(&weighted, &mut pullback)?;
    let mut cg =
        ConjugateGradient::new(oracle, *system, preconditioner, gather(&pullback, &system.face.indices));
    let allowed = forcing * forcing * dot(&weighted, gradient);
    for _ in 0..MOST_CG_STEPS {
        if !cg.step(oracle)? {
            break;
        }
        // The m×m system's residual is A_J (shift · I + ∇²p)⁻¹ times CG's own.
        let mut residual = cg.residual.clone();
        system.face.solve(system.shift, &mut residual);
        if cg.curvature * norm_squared(&residual) <= allowed {
            break;
        }
    }
    let mut direction = cg.image;
    add_scaled(&mut direction, -1.0, gradient);
    system.weigh(&mut direction);
    Ok(direction)
}
