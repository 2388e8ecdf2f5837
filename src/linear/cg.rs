//! Preconditioned conjugate gradients on the restricted Newton system, one step at a time.

use super::System;
use super::preconditioners::Preconditioner;
use crate::Route;
use crate::math::vector::{add_scaled, dot, gather, norm_squared, scatter, update};
use crate::oracle::{Oracle, Step};

pub(crate) struct ConjugateGradient<'a> {
    system: System<'a>,
    preconditioner: &'a dyn Preconditioner,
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
        oracle: &mut Oracle,
        system: System<'a>,
        preconditioner: &'a dyn Preconditioner,
        rhs: Vec<f64>,
    ) -> Self {
        oracle.meter.note(Route::ConjugateGradient);
        let zeros = |len| vec![0.0; len];
        Self {
            system,
            preconditioner,
            w: zeros(rhs.len()),
            direction: zeros(rhs.len()),
            preconditioned: zeros(rhs.len()),
            residual: rhs,
            image: zeros(oracle.rows()),
            gram_product: zeros(oracle.columns()),
            curvature: 0.0,
            energy: f64::INFINITY,
            padded: zeros(oracle.columns()),
            output: zeros(oracle.rows()),
            input: zeros(oracle.columns()),
        }
    }

    /// Recomputes what follows from `w` with the true operator, after steps on a stand-in for an unweighted system:
    /// two applications.
    pub fn restate(&mut self, oracle: &mut Oracle, rhs: &[f64]) -> Step {
        let System { face, shift, .. } = self.system;
        scatter(&mut self.padded, &face.indices, &self.w);
        self.image.resize(oracle.rows(), 0.0);
        oracle.apply(&self.padded, &mut self.image)?;
        oracle.adjoint(&self.image, &mut self.gram_product)?;
        self.residual = gather(&self.gram_product, &face.indices);
        face.add_product(shift, &self.w, &mut self.residual);
        update(&mut self.residual, [rhs], |product, [rhs]| rhs - product);
        Ok(())
    }

    /// One step, for two applications. Returns false if none is possible: the residual is zero, or the
    /// matrix is singular along it.
    pub fn step(&mut self, oracle: &mut Oracle) -> Step<bool> {
        let System { face, shift, weights } = self.system;
        self.preconditioned.copy_from_slice(&self.residual);
        self.preconditioner.apply(&mut self.preconditioned);
        let energy = dot(&self.residual, &self.preconditioned);
        if !energy.is_normal() {
            return Ok(false);
        }
        let memory = energy / self.energy;
        update(&mut self.direction, [&self.preconditioned], move |direction, [new]| new + memory * direction);
        self.energy = energy;

        scatter(&mut self.padded, &face.indices, &self.direction);
        oracle.apply(&self.padded, &mut self.output)?;
        let weighted = weights.map(|_| {
            let mut weighted = self.output.clone();
            self.system.weigh(&mut weighted);
            weighted
        });
        oracle.adjoint(weighted.as_ref().unwrap_or(&self.output), &mut self.input)?;
        oracle.meter.counts.cg_steps += 1;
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
