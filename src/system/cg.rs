//! Preconditioned conjugate gradients on the restricted Newton system, one step at a time.

use super::System;
use super::inverse::{ROW_COST, SparseInverse};
use crate::Route;
use crate::math::vector::{add_scaled, dot, gather, norm_squared, scatter, update};
use crate::model::metered::{Metered, Step};
use crate::probe::Probes;

/// An approximate inverse of the system's matrix.
pub(crate) enum Preconditioner {
    /// Takes `A_Jᵀ W A_J` for this multiple of the identity.
    Uniform(f64),
    /// Takes the whole matrix for this diagonal.
    Diagonal(Vec<f64>),
    /// The stencil's, between factors on each entry for the loss's curvature.
    Stencil(SparseInverse, Option<Vec<f64>>),
}

impl Preconditioner {
    /// The best one that the probes made so far allow.
    pub fn best_known(operator: &mut Metered, probes: &mut Probes, system: &System<'_>) -> Step<Self> {
        let System { face, shift, weights } = *system;
        let scale = weights.map_or(1.0, |weights| weights.iter().sum::<f64>() / weights.len() as f64);
        if let Some(stencil) = probes.known_stencil().filter(|_| face.groups.is_empty()) {
            operator.counts.note(Route::Stencil);
            operator.spend(ROW_COST * face.len() as f64)?;
            let scales = weights.map(|weights| probes.column_scales(operator, weights)).transpose()?;
            let scales = scales.map(|scales| gather(&scales, &face.indices));
            let added = |k: usize| {
                (shift + face.diagonal[k]) / scales.as_ref().map_or(1.0, |scales| scales[k] * scales[k])
            };
            return Ok(Self::Stencil(SparseInverse::new(&stencil, &face.indices, added), scales));
        }
        if let Some(norms) = probes.known_norms() {
            let mut diagonal = gather(&norms, &face.indices);
            update(&mut diagonal, [&face.diagonal], move |norm, [penalty]| scale * norm + penalty + shift);
            return Ok(Self::Diagonal(diagonal));
        }
        Ok(Self::Uniform(scale * probes.sample(operator)?.mean_norm))
    }

    fn apply(&self, system: &System<'_>, v: &mut [f64]) {
        match self {
            Self::Uniform(gram) => system.face.solve(system.shift + gram, v),
            Self::Diagonal(diagonal) => update(v, [diagonal], |v, [diagonal]| v / diagonal),
            Self::Stencil(inverse, None) => inverse.apply(v),
            Self::Stencil(inverse, Some(scales)) => {
                update(v, [scales], |v, [scale]| v / scale);
                inverse.apply(v);
                update(v, [scales], |v, [scale]| v / scale);
            }
        }
    }
}

pub(crate) struct ConjugateGradient<'a> {
    system: System<'a>,
    preconditioner: &'a Preconditioner,
    /// The iterate, ordered like the face. It starts at zero.
    pub w: Vec<f64>,
    /// `rhs − matrix · w`.
    pub residual: Vec<f64>,
    /// `A_J w`.
    pub image: Vec<f64>,
    /// `Aᵀ W A_J w`, on all entries.
    pub gram_product: Vec<f64>,
    /// The largest `pᵀ A_Jᵀ W A_J p / pᵀp` of any direction so far.
    pub curvature: f64,
    direction: Vec<f64>,
    /// `residualᵀ M⁻¹ residual` at the previous step.
    energy: f64,
    preconditioned: Vec<f64>,
    padded: Vec<f64>,
    output: Vec<f64>,
    input: Vec<f64>,
}

impl<'a> ConjugateGradient<'a> {
    pub fn new(
        operator: &mut Metered,
        system: System<'a>,
        preconditioner: &'a Preconditioner,
        rhs: Vec<f64>,
    ) -> Self {
        operator.counts.note(Route::ConjugateGradient);
        let zeros = |len| vec![0.0; len];
        Self {
            system,
            preconditioner,
            w: zeros(rhs.len()),
            direction: zeros(rhs.len()),
            preconditioned: zeros(rhs.len()),
            residual: rhs,
            image: zeros(operator.rows()),
            gram_product: zeros(operator.columns()),
            curvature: 0.0,
            energy: f64::INFINITY,
            padded: zeros(operator.columns()),
            output: zeros(operator.rows()),
            input: zeros(operator.columns()),
        }
    }

    /// One step, for two applications. Returns false if none is possible: the residual is zero, or the
    /// matrix is singular along it.
    pub fn step(&mut self, operator: &mut Metered) -> Step<bool> {
        let System { face, shift, weights } = self.system;
        self.preconditioned.copy_from_slice(&self.residual);
        self.preconditioner.apply(&self.system, &mut self.preconditioned);
        let energy = dot(&self.residual, &self.preconditioned);
        if !energy.is_normal() {
            return Ok(false);
        }
        let memory = energy / self.energy;
        update(&mut self.direction, [&self.preconditioned], move |direction, [new]| new + memory * direction);
        self.energy = energy;

        scatter(&mut self.padded, &face.indices, &self.direction);
        operator.apply(&self.padded, &mut self.output)?;
        let weighted = weights.map(|_| {
            let mut weighted = self.output.clone();
            self.system.weigh(&mut weighted);
            weighted
        });
        operator.adjoint(weighted.as_ref().unwrap_or(&self.output), &mut self.input)?;
        operator.counts.cg_steps += 1;
        let mut product = gather(&self.input, &face.indices);
        let size = norm_squared(&self.direction);
        self.curvature = self.curvature.max(dot(&product, &self.direction) / size);
        face.add_product(shift, &self.direction, &mut product);

        let bend = dot(&product, &self.direction);
        let length = energy / bend;
        // A curvature that is only rounding marks a null direction, along which the steps would diverge.
        if !(bend > f64::EPSILON * self.curvature * size && length.is_finite()) {
            return Ok(false);
        }
        add_scaled(&mut self.w, length, &self.direction);
        add_scaled(&mut self.residual, -length, &product);
        add_scaled(&mut self.image, length, &self.output);
        add_scaled(&mut self.gram_product, length, &self.input);
        Ok(true)
    }
}
