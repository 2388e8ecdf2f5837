//! A line search on a convex function that looks only at its slope.
//!
//! Near a solution, differences of `ψ` drown in rounding long before its slope does.

/// Armijo's `μ`: the share of the first slope that a step must realise.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// A shortened step is long enough once the slope has risen to this share of the first.
const FLAT_ENOUGH: f64 = 0.2;
/// Each trial stays this share of the bracket away from its ends, so that the bracket always shrinks.
const MARGIN: f64 = 0.1;
const MOST_TRIALS: usize = 50;

/// A step in `(0, 1]` that lowers the function, given its slope at 0 and along the line.
pub(crate) fn step_length(first_slope: f64, mut slope: impl FnMut(f64) -> f64) -> Option<f64> {
    if first_slope.is_nan() || first_slope >= 0.0 {
        return None;
    }
    let full = slope(1.0);
    // The slope rises, so a right-hand Riemann sum bounds the change from above: this proves Armijo's rule.
    let enough = SUFFICIENT_DECREASE * first_slope;
    if full <= enough || (full < -first_slope && 0.5 * (slope(0.5) + full) <= enough) {
        return Some(1.0);
    }
    let (mut below, mut above) = ((0.0, first_slope), (1.0, full));
    for _ in 0..MOST_TRIALS {
        let share = (below.1 / (below.1 - above.1)).clamp(MARGIN, 1.0 - MARGIN);
        // A secant that keeps landing at the lower end has met a kink, where bisection is faster.
        let share = if share == MARGIN && below.0 > 0.0 { 0.5 } else { share };
        let length = below.0 + share * (above.0 - below.0);
        match slope(length) {
            found if found > 0.0 => above = (length, found),
            found if found >= FLAT_ENOUGH * first_slope => return Some(length),
            found => below = (length, found),
        }
    }
    (below.0 > 0.0).then_some(below.0)
}
