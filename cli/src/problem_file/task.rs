//! The keys that say how λ is set and what is done around the solve.

use anyhow::{Result, bail};

use super::keys::Keys;

pub const KEYS: &[&str] = &["lambda", "lambda_ratio"];

/// How λ is set.
pub enum Target {
    Lambda(f64),
    LambdaRatio(f64),
}

pub struct Task {
    /// `None` if the file leaves it to the command line.
    pub target: Option<Target>,
}

impl Task {
    pub(super) fn read(keys: Keys) -> Result<Self> {
        let target = match (keys.number("lambda")?, keys.number("lambda_ratio")?) {
            (Some(_), Some(_)) => bail!("`lambda` and `lambda_ratio` both set λ; keep one"),
            (lambda, ratio) => lambda.map(Target::Lambda).or(ratio.map(Target::LambdaRatio)),
        };
        Ok(Self { target })
    }
}
