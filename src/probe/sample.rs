//! The operator's response to one random vector, and the adjoint test built on it.

use crate::Error;
use crate::math::vector::{dot, norm_squared, random};
use crate::model::metered::{Metered, Step};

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
    /// The relative rounding error of a call.
    pub noise: f64,
}

impl Sample {
    pub fn input(len: usize) -> Vec<f64> {
        random(len, INPUT_SEED)
    }

    /// One application, and one more for the adjoint test if the settings ask for it.
    pub fn take(operator: &mut Metered) -> Step<Self> {
        let (input, mut image) = (Self::input(operator.columns()), vec![0.0; operator.rows()]);
        operator.apply(&input, &mut image)?;
        let mut noise = f64::EPSILON;
        if operator.settings.check_adjoint {
            let (output, mut preimage) = (random(image.len(), OUTPUT_SEED), vec![0.0; input.len()]);
            operator.adjoint(&output, &mut preimage)?;
            // Against unit-variance noise, a product's typical size is the norm of its other factor.
            let typical = norm_squared(&image).max(norm_squared(&preimage)).sqrt();
            let mismatch = (dot(&image, &output) - dot(&input, &preimage)).abs() / typical;
            if mismatch > ROUNDING_MISMATCH {
                return Err(Error::WrongAdjoint { mismatch }.into());
            }
            if mismatch > DOUBLE_MISMATCH {
                noise = mismatch.max(f32::EPSILON.into());
            }
        }
        Ok(Self { mean_norm: norm_squared(&image) / norm_squared(&input), image, noise })
    }
}
