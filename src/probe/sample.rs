//! The operator's response to one random vector, and the adjoint test built on it.

use crate::error::{Error, ROUNDING_MISMATCH};
use crate::math::vector::{dot, norm_squared, random};
use crate::oracle::{Oracle, Step};

/// A mismatch above this is more than double precision explains.
const DOUBLE_MISMATCH: f64 = 1e-11;
const INPUT_SEED: u64 = 1;
const OUTPUT_SEED: u64 = 2;

pub(crate) struct Sample {
    /// `A v` for `v =` [`Sample::input`].
    pub image: Vec<f64>,
    /// An estimate of the columns' mean squared norm.
    pub mean_norm: f64,
}

impl Sample {
    pub fn input(len: usize) -> Vec<f64> {
        random(len, INPUT_SEED)
    }

    /// One application.
    pub fn take(oracle: &mut Oracle) -> Step<Self> {
        let (input, mut image) = (Self::input(oracle.columns()), vec![0.0; oracle.rows()]);
        oracle.apply(&input, &mut image)?;
        Ok(Self { mean_norm: norm_squared(&image) / norm_squared(&input), image })
    }

    /// Refuses a wrong adjoint, and otherwise returns the relative rounding error of a call: one application.
    pub fn test_adjoint(&self, oracle: &mut Oracle) -> Step<f64> {
        let test = self.compare(oracle)?;
        let mismatch = test.mismatch(1.0);
        if mismatch <= ROUNDING_MISMATCH {
            return Ok(rounding(mismatch));
        }
        // Products of the form ⟨A u, A u⟩ cannot cancel, and for u = AᵀA v they weigh what A sees best.
        let (mut u, mut image) = (vec![0.0; oracle.columns()], vec![0.0; oracle.rows()]);
        let mut back = u.clone();
        oracle.adjoint(&self.image, &mut u)?;
        oracle.apply(&u, &mut image)?;
        oracle.adjoint(&image, &mut back)?;
        let factor = norm_squared(&image) / dot(&u, &back);
        let rest = test.mismatch(factor);
        let factor = (factor.is_finite() && factor != 0.0).then_some(factor);
        Err(Error::WrongAdjoint { mismatch, rescaled: factor.map(|factor| (factor, rest)) }.into())
    }

    /// How far the adjoint is from the true one, relative to its size: one application.
    pub fn mismatch(&self, oracle: &mut Oracle) -> Step<f64> {
        Ok(self.compare(oracle)?.mismatch(1.0))
    }

    fn compare(&self, oracle: &mut Oracle) -> Step<Products> {
        let (input, output) = (Self::input(oracle.columns()), random(oracle.rows(), OUTPUT_SEED));
        let mut preimage = vec![0.0; input.len()];
        oracle.adjoint(&output, &mut preimage)?;
        Ok(Products {
            values: [dot(&self.image, &output), dot(&input, &preimage)],
            typical: [&self.image, &preimage].map(|factor| norm_squared(factor).sqrt()),
        })
    }
}

/// `⟨A v, w⟩` and `⟨v, Aᵀw⟩` for random `v` and `w`.
struct Products {
    values: [f64; 2],
    /// Against unit-variance noise, a product's typical size is the norm of its other factor.
    typical: [f64; 2],
}

impl Products {
    /// Their relative difference, if the adjoint is multiplied by `factor`.
    fn mismatch(&self, factor: f64) -> f64 {
        let difference = (self.values[0] - factor * self.values[1]).abs();
        if difference == 0.0 { 0.0 } else { difference / self.typical[0].max(factor.abs() * self.typical[1]) }
    }
}

/// The relative rounding error of an operator whose adjoint has this mismatch.
pub(crate) fn rounding(mismatch: f64) -> f64 {
    if mismatch > DOUBLE_MISMATCH {
        mismatch.clamp(f32::EPSILON.into(), ROUNDING_MISMATCH)
    } else {
        f64::EPSILON
    }
}
