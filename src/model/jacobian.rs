//! A generalised Jacobian of a proximal map: a diagonal, plus one rank-one term for each group.

use std::ops::Range;

use crate::math::vector::update;

pub(crate) struct Jacobian {
    pub diagonal: Vec<f64>,
    /// The groups' members side by side, each with its entry of the group's unit vector `u`.
    units: Vec<(usize, f64)>,
    /// Each group's places in `units`, and the factor of its `u uᵀ`.
    groups: Vec<(Range<usize>, f64)>,
}

impl Jacobian {
    pub fn diagonal(diagonal: Vec<f64>) -> Self {
        Self { diagonal, units: Vec::new(), groups: Vec::new() }
    }

    /// Adds `factor · u uᵀ`.
    pub fn push_group(&mut self, unit: impl Iterator<Item = (usize, f64)>, factor: f64) {
        let start = self.units.len();
        self.units.extend(unit);
        self.groups.push((start..self.units.len(), factor));
    }

    /// The mean of its diagonal part.
    pub fn mean(&self) -> f64 {
        self.diagonal.iter().sum::<f64>() / self.diagonal.len() as f64
    }

    /// Each group's `u` and factor.
    pub fn groups(&self) -> impl Iterator<Item = (&[(usize, f64)], f64)> {
        self.groups.iter().map(|(places, factor)| (&self.units[places.clone()], *factor))
    }

    /// Multiplies each row by its factor, which must be constant within a group.
    pub fn scale(&mut self, factors: &[f64]) {
        update(&mut self.diagonal, [factors], |diagonal, [factor]| diagonal * factor);
        self.groups.iter_mut().for_each(|(places, factor)| *factor *= factors[self.units[places.start].0]);
    }

    /// `v ← weight · J v`.
    pub fn multiply(&self, weight: f64, v: &mut [f64]) {
        // The diagonal is constant within a group, so the two parts can be applied in turn.
        for (unit, factor) in
            self.groups().filter(|&(unit, factor)| factor != 0.0 && self.diagonal[unit[0].0] > 0.0)
        {
            let along = factor / self.diagonal[unit[0].0] * unit.iter().map(|&(i, u)| u * v[i]).sum::<f64>();
            unit.iter().for_each(|&(i, u)| v[i] += along * u);
        }
        update(v, [&self.diagonal], move |v, [diagonal]| weight * diagonal * v);
    }
}
