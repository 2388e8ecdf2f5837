//! The proximal map of any loss, from its slope and curvature.

use super::Loss;

/// Each step at least halves the bracket or the excess, so this many reach the last bit from any start.
const MOST_STEPS: usize = 200;

/// The root of the excess `z − v + step · ℓ′(z)`, by Newton's method within a bracket. The excess rises at a slope
/// of at least 1, so the root lies between any `z` and `z` less its excess.
pub(super) fn by_newton<L: Loss + ?Sized>(loss: &L, v: f64, b: f64, step: f64) -> f64 {
    let excess_at = |z: f64| {
        Some(z - v + step * loss.slope(z, b)).filter(|excess| (excess + loss.value(z, b)).is_finite())
    };
    let starts = [v, b, 0.0, 1.0].into_iter().filter_map(|z| Some((z, excess_at(z)?)));
    let Some((mut z, mut excess)) = starts.min_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) else { return v };
    let (mut beyond, mut is_slow) = (z - excess, false);
    for _ in 0..MOST_STEPS {
        let newton = z - excess / (1.0 + step * loss.curvature(z, b));
        if (newton - z).abs().min((beyond - z).abs()) <= f64::EPSILON * z.abs() {
            break;
        }
        let next = if is_slow || !(0.0..=1.0).contains(&((newton - z) / (beyond - z))) {
            0.5 * (z + beyond)
        } else {
            newton
        };
        let Some(found) = excess_at(next) else {
            (beyond, is_slow) = (next, true);
            continue;
        };
        if found * excess < 0.0 {
            beyond = z;
        }
        (z, is_slow, excess) = (next, found.abs() > 0.5 * excess.abs() && !is_slow, found);
    }
    z
}
