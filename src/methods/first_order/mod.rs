//! FISTA: accelerated proximal gradient steps.
//!
//! Beck and Teboulle, *A fast iterative shrinkage-thresholding algorithm for linear inverse problems* (2009), with
//! the restarts of O'Donoghue and Candès (2015) and the continuation of Hale, Yin and Zhang (2008).

mod fista;
mod momentum;

use super::{Advance, Context, Method};
use crate::model::Point;
use crate::oracle::Step;
use fista::{Fista, STEPS_PER_GAP};
use momentum::Style;

/// With more unknowns than measurements, `λ` is lowered by this factor at a time,
const STAGE: f64 = 0.25;
/// whenever no entry's gradient exceeds the current stage by this factor.
const STAGE_SOLVED: f64 = 1.5;
/// Iterates without progress after which `λ` is lowered anyway, or at the last stage, steps become plain FISTA's.
const PATIENCE: usize = 20;

pub(crate) struct FirstOrder {
    style: Style,
    /// Set up at the first step, since that takes an application and several vectors.
    fista: Option<Fista>,
}

impl FirstOrder {
    /// FISTA as published.
    pub fn plain() -> Self {
        Self { style: Style::Plain, fista: None }
    }

    /// Under the squared loss, longer steps and stages of `λ`.
    pub fn bold() -> Self {
        Self { style: Style::Bold, fista: None }
    }

    fn set_up(&self, cx: &mut Context<'_>, point: &Point) -> Step<Fista> {
        let style = if cx.model.fit.is_squared() { self.style } else { Style::Plain };
        let mut fista = Fista::new(cx, point, style)?;
        // A support larger than the number of measurements is slow to shrink, and stages avoid one.
        let is_singular = cx.oracle.rows() < cx.oracle.columns() && cx.model.regularizer.strength.l2 == 0.0;
        if is_singular && style == Style::Bold {
            fista.least_lambda = STAGE * cx.gap.gauge;
        }
        Ok(fista)
    }
}

impl Method for FirstOrder {
    fn price(&mut self, cx: &mut Context<'_>, _point: &Point) -> Step<Option<f64>> {
        Ok(Some(cx.applications(if cx.model.fit.is_squared() { 4.0 } else { 2.0 * STEPS_PER_GAP as f64 })))
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        let fista = match &mut self.fista {
            Some(fista) => fista,
            None => self.fista.insert(self.set_up(cx, point)?),
        };
        let is_idle = cx.idle > PATIENCE;
        if is_idle && fista.least_lambda <= cx.model.lambda() {
            fista.momentum.style = Style::Plain;
        }
        if is_idle || cx.gap.gauge < STAGE_SOLVED * fista.least_lambda {
            fista.least_lambda *= STAGE;
        }
        fista.advance(cx, point)
    }

    fn restart(&mut self) {
        if let Some(fista) = &mut self.fista {
            fista.momentum.restart();
            fista.least_lambda = 0.0;
        }
    }
}
