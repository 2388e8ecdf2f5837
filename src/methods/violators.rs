//! The order in which entries that violate their optimality conditions should join a support.

use crate::math::grid::Grid;

/// A violator next to a stronger one is ranked at this share of its score.
const SHOULDER_RANK: f64 = 0.3;

/// The factor on the score at `index`. Neighbours on the grid are often nearly the same column, and one of a kind does
/// most of the good, so the peaks of the scores go first.
#[inline]
pub(super) fn prominence(grid: Grid, scores: &[f64], index: usize) -> f64 {
    if grid.is_peak(scores, index) { 1.0 } else { SHOULDER_RANK }
}
