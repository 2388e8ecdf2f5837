//! The dual Newton direction, by whichever means has been costing less.

use super::cg::{ConjugateGradient, Preconditioner};
use super::{System, direct};
use crate::math::vector::{add_scaled, dot, gather, norm_squared};
use crate::model::metered::{Metered, Step};
use crate::probe::Probes;

/// CG stops when the m×m system's residual is this share of `‖∇ψ‖`.
const FORCING: f64 = 0.1;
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
    /// `d` with `(W⁻¹ + A_J (shift · I + ∇²p)⁻¹ A_Jᵀ) d ≈ −gradient`.
    pub fn find(
        &mut self,
        operator: &mut Metered,
        probes: &mut Probes,
        system: &System<'_>,
        gradient: &[f64],
    ) -> Step<Vec<f64>> {
        let by_cg = self.last_cg.max(LEAST_CG_APPLICATIONS * operator.cost.application);
        if direct::cost(operator, system).is_some_and(|factoring| factoring <= by_cg) {
            let probing = direct::probing_cost(operator, &probes.columns, system);
            if probing <= by_cg + self.savings {
                self.savings -= (probing - by_cg).max(0.0);
                if let Some(direction) = direct::solve(operator, &mut probes.columns, system, gradient)? {
                    return Ok(direction);
                }
            }
        }
        let before = operator.counts.work;
        if system.face.direction.is_empty() {
            probes.stencil(operator)?;
        }
        let preconditioner = Preconditioner::best_known(operator, probes, system)?;
        let direction = by_conjugate_gradients(operator, &preconditioner, system, gradient, FORCING)?;
        self.last_cg = operator.counts.work - before;
        self.savings += PROBING_SHARE * self.last_cg;
        Ok(direction)
    }
}

/// `d = W (A_J w − g)`, with `w` from CG on the r×r system.
pub(super) fn by_conjugate_gradients(
    operator: &mut Metered,
    preconditioner: &Preconditioner,
    system: &System<'_>,
    gradient: &[f64],
    forcing: f64,
) -> Step<Vec<f64>> {
    let (mut weighted, mut pullback) = (gradient.to_vec(), vec![0.0; operator.columns()]);
    system.weigh(&mut weighted);
    operator.adjoint(&weighted, &mut pullback)?;
    let mut cg =
        ConjugateGradient::new(operator, *system, preconditioner, gather(&pullback, &system.face.indices));
    let allowed = forcing * forcing * dot(&weighted, gradient);
    for _ in 0..MOST_CG_STEPS {
        if !cg.step(operator)? {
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
