//! Approximate inverses of a Newton system's matrix.

pub(crate) mod envelope;
pub(crate) mod sparse_inverse;

use super::System;
use crate::Route;
use crate::math::vector::{gather, update};
use crate::oracle::{Oracle, Step};
use crate::probe::Probes;
use sparse_inverse::{ROW_COST, SparseInverse};

/// A symmetric positive definite `M⁻¹`.
pub(crate) trait Preconditioner {
    /// `v ← M⁻¹ v`.
    fn apply(&self, v: &mut [f64]);
}

/// The best preconditioner that the probes made so far allow.
pub(crate) fn best_known<'a>(
    oracle: &mut Oracle,
    probes: &mut Probes,
    system: System<'a>,
) -> Step<Box<dyn Preconditioner + 'a>> {
    let System { face, shift, weights } = system;
    if let Some(stencil) = probes.plain_stencil().filter(|_| face.groups.is_empty()) {
        oracle.meter.note(Route::Stencil);
        oracle.meter.spend(ROW_COST * face.len() as f64)?;
        let Some(weights) = weights else {
            return Ok(Box::new(SparseInverse::new(&stencil, &face.indices, |k| shift + face.diagonal[k])));
        };
        let scales = gather(&probes.column_scales(oracle, weights)?, &face.indices);
        let added = |k: usize| (shift + face.diagonal[k]) / (scales[k] * scales[k]);
        let inner = SparseInverse::new(&stencil, &face.indices, added);
        return Ok(Box::new(Scaled { inner, scales: Diagonal(scales) }));
    }
    let scale = weights.map_or(1.0, |weights| weights.iter().sum::<f64>() / weights.len() as f64);
    if let Some(norms) = probes.known_norms() {
        let mut diagonal = gather(&norms, &face.indices);
        update(&mut diagonal, [&face.diagonal], move |norm, [penalty]| scale * norm + penalty + shift);
        return Ok(Box::new(Diagonal(diagonal)));
    }
    Ok(Box::new(Uniform { system, gram: scale * probes.sample(oracle)?.mean_norm }))
}

/// The system's matrix with `gram · I` in the place of `A_Jᵀ W A_J`.
pub(crate) struct Uniform<'a> {
    pub system: System<'a>,
    pub gram: f64,
}

impl Preconditioner for Uniform<'_> {
    fn apply(&self, v: &mut [f64]) {
        self.system.face.solve(self.system.shift + self.gram, v);
    }
}

/// A diagonal `M`.
pub(crate) struct Diagonal(pub Vec<f64>);

impl Preconditioner for Diagonal {
    fn apply(&self, v: &mut [f64]) {
        update(v, [&self.0], |v, [diagonal]| v / diagonal);
    }
}

/// Another `M`, between two diagonal factors.
struct Scaled<P> {
    inner: P,
    scales: Diagonal,
}

impl<P: Preconditioner> Preconditioner for Scaled<P> {
    fn apply(&self, v: &mut [f64]) {
        self.scales.apply(v);
        self.inner.apply(v);
        self.scales.apply(v);
    }
}
