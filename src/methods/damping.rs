//! Safeguards for steps on the quadratic model of a loss that is not squared.

use crate::math::vector::{norm_squared, update};
use crate::methods::Context;
use crate::model::Point;

/// The least curvature of a measurement as a share of the typical one: at first, and ever.
const LEAST_CURVATURE: (f64, f64) = (1e-2, 1e-8);
/// The factors on that share after a whole step and after a shortened one.
const CHANGE: (f64, f64) = (0.3, 10.0);
/// A typical curvature below this is that of a saturated loss, and dividing by it would overflow.
const SATURATED: f64 = 1e-100;
/// Halvings of a step before it is given up.
const HALVINGS: usize = 30;

/// The least curvature as a share of the typical one. It falls while the model proves good.
pub(super) struct Damping(f64);

impl Damping {
    pub fn new() -> Self {
        Self(LEAST_CURVATURE.0)
    }

    /// `∇²h`, kept away from zero so that its model has a minimum and a smooth conjugate. It is `None` for the squared loss.
    pub fn curvature(&self, cx: &Context<'_>, point: &Point) -> Option<Vec<f64>> {
        let mut weights = cx.model.fit.curvature(&point.image)?;
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        // The curvature of the parabola with this slope and height, which is positive even where `mean` is not.
        let secant = 0.5 * norm_squared(&point.residual) / (point.loss - cx.model.fit.least);
        let least =
            self.0 * [secant, mean].into_iter().find(|&c| c > SATURATED && c.is_finite()).unwrap_or(1.0);
        update(&mut weights, [], move |weight, []| weight.max(least));
        Some(weights)
    }

    /// Moves `next` back towards `point` until the objective does not rise. Returns the share of the step kept.
    pub fn search(&mut self, cx: &Context<'_>, point: &Point, next: &mut Point) -> f64 {
        let most = cx.model.objective(point) + cx.resolution();
        let halvings = (0..HALVINGS).position(|_| {
            let descends = cx.model.objective(next) <= most;
            if !descends {
                cx.model.shorten(point, next, 0.5);
            }
            descends
        });
        self.0 =
            (self.0 * if halvings == Some(0) { CHANGE.0 } else { CHANGE.1 }).clamp(LEAST_CURVATURE.1, 1.0);
        halvings.map_or(0.0, |count| 0.5f64.powi(count as i32))
    }
}
