//! The kernel that carries values between a grid and the points off it.
//!
//! It is the "exponential of a semicircle" of Barnett, Magland and af Klinteberg (*A parallel non-uniform
//! fast Fourier transform library based on an "exponential of semicircle" kernel*, 2019), with their shape
//! parameter and their piecewise polynomials.

use std::f64::consts::{PI, TAU};

/// Cells that a kernel may cover. An even number fills whole vectors with complex values.
const WIDTHS: [usize; 6] = [6, 8, 10, 12, 14, 16];
/// How much finer than the samples' own the grid may be. A coarser one is quicker, but needs a wider kernel.
const OVERSAMPLINGS: [f64; 4] = [1.25, 1.5, 1.75, 2.0];
/// How far below the accuracy the kernel's nominal error lies, to cover its constant factor on three axes.
const MARGIN: f64 = 12.0;
/// The share of the unaliased band that the kernel's spectrum fills.
const BAND: f64 = 0.97;

#[derive(Clone, Copy)]
pub(super) struct Kernel {
    pub(super) width: usize,
    beta: f64,
}

impl Kernel {
    /// For each oversampling, the narrowest kernel that reaches an accuracy, if there is one.
    pub(super) fn all(accuracy: f64) -> impl Iterator<Item = (Self, f64)> {
        OVERSAMPLINGS.into_iter().filter_map(move |oversampling| {
            let least = (MARGIN / accuracy).ln() / (PI * (1.0 - oversampling.recip()).sqrt());
            let width = WIDTHS.into_iter().find(|&width| width as f64 >= least)?;
            Some((Self { width, beta: BAND * PI * (1.0 - 0.5 / oversampling) * width as f64 }, oversampling))
        })
    }

    /// The value at `distance` cells from its centre, within its width.
    fn value(&self, distance: f64) -> f64 {
        let z = 2.0 * distance / self.width as f64;
        (self.beta * ((1.0 - z * z).max(0.0).sqrt() - 1.0)).exp()
    }

    /// Its Fourier transform, as a function of cycles per cell.
    pub(super) fn spectrum(&self) -> impl Fn(f64) -> f64 {
        /// The midpoint rule suits a smooth function that all but vanishes at its ends.
        const NODES_PER_CELL: usize = 3;
        let step = (NODES_PER_CELL as f64).recip();
        let nodes = 0..self.width * NODES_PER_CELL / 2;
        let values: Vec<_> = nodes.map(|node| self.value((node as f64 + 0.5) * step)).collect();
        move |frequency| {
            let mut phase = crate::Complex64::cis(TAU * frequency * step / 2.0);
            let (turn, mut sum) = (phase * phase, 0.0);
            for value in &values {
                sum += value * phase.re;
                phase *= turn;
            }
            2.0 * step * sum
        }
    }

    /// For each power from the highest, its coefficient for each cell: the kernel's value in cell `j`, at
    /// `j + (1 − t − width) / 2` from the point, as a polynomial in `t` between −1 and 1.
    pub(super) fn polynomials(&self) -> Vec<f64> {
        let count = self.width + 2;
        let mut coefficients = vec![0.0; count * self.width];
        // The Chebyshev polynomials of this degree and the next, by powers.
        let (mut this, mut next) = (vec![0.0; count + 2], vec![0.0; count + 2]);
        (this[0], next[1]) = (1.0, 1.0);
        for degree in 0..count {
            for cell in 0..self.width {
                let term = |node: usize| {
                    let angle = PI * (node as f64 + 0.5) / count as f64;
                    let distance = cell as f64 + (1.0 - angle.cos() - self.width as f64) / 2.0;
                    self.value(distance) * (degree as f64 * angle).cos()
                };
                let weight = (0..count).map(term).sum::<f64>() * if degree == 0 { 1.0 } else { 2.0 };
                for (row, power) in coefficients.chunks_mut(self.width).rev().zip(&this) {
                    row[cell] += weight / count as f64 * power;
                }
            }
            let raised = |power: usize| if power == 0 { 0.0 } else { 2.0 * next[power - 1] };
            let after = this.iter().enumerate().map(|(power, before)| raised(power) - before).collect();
            this = std::mem::replace(&mut next, after);
        }
        coefficients
    }
}
