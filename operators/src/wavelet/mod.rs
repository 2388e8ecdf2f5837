//! Orthogonal wavelet transforms, and their undecimated frames.

mod bank;
mod dilated;
mod filters;
mod level;
mod stationary;

use self::bank::FilterBank;
use self::level::Level;
pub use self::stationary::stationary_wavelet;
use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::{MAX_LEVELS, checked_len};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::{Cost, LinearOperator, Operator, OperatorError};

/// The periodised orthogonal wavelet analysis over all axes. Its adjoint is the synthesis.
///
/// `name` is `haar`, `db1` to `db10` or `sym2` to `sym10`. Each level splits every axis of the current
/// approximation into a new approximation followed by details, so the output has the input's shape.
/// Where every length split is even, it equals PyWavelets'
/// `coeffs_to_array(wavedecn(x, name, "periodization", levels))`.
///
/// At an odd length the last sample is left out of the split and carried, unchanged, to the end of the
/// approximation. The transform thus stays orthogonal and keeps its size, where PyWavelets would pad.
pub fn wavelet(shape: &[usize], name: &str, levels: usize) -> Result<Operator> {
    let len = checked_len("wavelet: the shape", shape)?;
    let low_pass = checked_filter("wavelet", name, levels)?;
    // An axis of length one is never split.
    let grid: Vec<_> = shape.iter().copied().filter(|&len| len > 1).collect();
    if levels == 0 || grid.is_empty() {
        return crate::identity(shape);
    }
    let halved = |corner: &Vec<usize>| Some(corner.iter().map(|len| len.div_ceil(2)).collect());
    let corners = std::iter::successors(Some(grid.clone()), halved)
        .take(levels)
        .filter(|corner| shape::len(corner) > 1);
    let levels: Vec<_> = corners.map(|corner| Level::new(corner, &grid, FilterBank::new(low_pass))).collect();
    let reach = (low_pass.len() as f64).powi(grid.len() as i32) * levels.len() as f64;
    let profile = Profile { density: (reach / len as f64).min(1.0), ..Profile::DENSE };
    Operator::build(
        "wavelet",
        Wavelet { shape: shape.to_vec(), levels, scratch: Scratch::default() },
        profile,
    )
}

/// The low-pass filter of the wavelet `name`, if it is known and `levels` is within the limit.
fn checked_filter(what: &str, name: &str, levels: usize) -> Result<&'static [f64]> {
    require!(levels <= MAX_LEVELS, "{what}: {levels} levels are above the limit of {MAX_LEVELS}");
    filters::low_pass(name).ok_or_else(|| {
        OperatorError::Invalid(format!(
            "{what}: unknown name {name:?}; use haar, db1 to db10 or sym2 to sym10"
        ))
    })
}

struct Wavelet {
    shape: Vec<usize>,
    /// The finest first.
    levels: Vec<Level>,
    scratch: Scratch,
}

impl LinearOperator for Wavelet {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.levels[0].analyze(x, y, &self.scratch)?;
        for level in &self.levels[1..] {
            let mut approximation = self.scratch.take(level.len())?;
            level.extract(y, &mut approximation);
            level.analyze(&approximation, y, &self.scratch)?;
        }
        Ok(())
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        // The start of `x` holds each level's approximation until the next has taken it in.
        let mut coefficients = self.scratch.take(y.len())?;
        for (index, level) in self.levels.iter().enumerate().rev() {
            let coefficients = &mut coefficients[..level.len()];
            level.extract(y, coefficients);
            if index + 1 < self.levels.len() {
                level.insert_approximation(x, coefficients);
            }
            level.synthesize(coefficients, &mut x[..level.len()], &self.scratch)?;
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.levels.iter().map(Level::duration).sum()))
    }
}
