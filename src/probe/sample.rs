//! The operator's response to one random vector, and the adjoint test built on it.

use crate::Error;
use crate::math::vector::{dot, norm_squared, random};
use crate::oracle::{Oracle, Step};

/// The largest relative mismatch put down to rounding. Single precision gives about 1e-7, and a
/// hundred times that for long sums.
pub(crate) const ROUNDING_MISMATCH: f64 = 1e-4;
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
        let (input, output) = (Self::input(oracle.columns()), random(oracle.rows(), OUTPUT_SEED));
        let mut preimage = vec![0.0; input.len()];
        oracle.adjoint(&output, &mut preimage)?;
        // Against unit-variance noise, a product's typical size is the norm of its other factor.
        let typical = norm_squared(&self.image).max(norm_squared(&preimage)).sqrt();
        let mismatch = (dot(&self.image, &output) - dot(&input, &preimage)).abs() / typical;
        if mismatch > ROUNDING_MISMATCH {
            return Err(Error::WrongAdjoint { mismatch }.into());
        }
        Ok(if mismatch > DOUBLE_MISMATCH { mismatch.max(f32::EPSILON.into()) } else { f64::EPSILON })
    }
}
