//! The cheap steps that `auto` takes between its other routes: first-order steps, with `λ` lowered in stages
//! where that helps, or splitting in their place.

use super::run::{Run, Turn};
use crate::methods::Advance;
use crate::methods::first_order::Fista;
use crate::methods::first_order::momentum::Style;
use crate::methods::splitting::{STEPS_PER_LOOK, Splitting};
use crate::model::Point;

/// With more unknowns than measurements, `λ` is lowered by this factor at a time,
const STAGE: f64 = 0.25;
/// whenever no entry's gradient exceeds the current stage by this factor.
const STAGE_SOLVED: f64 = 1.5;
/// Iterates without progress after which `λ` is lowered anyway, or at the last stage, steps become plain FISTA's.
const PATIENCE: usize = 20;

#[derive(Default)]
pub(super) struct Stepper {
    fista: Option<Fista>,
    pub splitting: Option<Splitting>,
    /// Steps so far, of either kind.
    pub steps: usize,
}

impl Stepper {
    /// The first-order method, which takes one application to set up.
    pub fn fista(&mut self, run: &mut Run<'_, '_>, point: &Point) -> Turn<&mut Fista> {
        if self.fista.is_none() {
            let is_squared = run.lasso.cx.model.fit.is_squared();
            let mut fista =
                Fista::new(&mut run.lasso.cx, point, if is_squared { Style::Bold } else { Style::Plain })?;
            // A support larger than the number of measurements is slow to shrink, and stages avoid one.
            let is_singular = run.lasso.cx.oracle.rows() < run.lasso.cx.oracle.columns()
                && run.lasso.cx.model.regularizer.strength.l2 == 0.0;
            if is_singular && is_squared {
                fista.least_lambda = STAGE * run.lasso.cx.model.gap(point).gauge;
            }
            self.fista = Some(fista);
        }
        Ok(self.fista.as_mut().expect("it was just set"))
    }

    /// Takes about `count` steps of the kind that is in use.
    pub fn advance(&mut self, run: &mut Run<'_, '_>, point: &mut Point, count: usize) -> Turn {
        let Some(splitting) = &mut self.splitting else { return self.first_order(run, point, count) };
        let count = count.clamp(STEPS_PER_LOOK.0, STEPS_PER_LOOK.1);
        if splitting.advance(&mut run.lasso.cx, point, count)? == Advance::Moved {
            run.observe(point)?;
        }
        self.steps += count;
        if splitting.has_failed(&run.lasso.cx) {
            self.splitting = None;
            self.restart();
            run.return_to_best(point)?;
        }
        Ok(())
    }

    /// Takes at least `count` first-order steps.
    pub fn first_order(&mut self, run: &mut Run<'_, '_>, point: &mut Point, count: usize) -> Turn {
        self.splitting.iter_mut().for_each(Splitting::restart);
        let (fista, mut taken) = (self.fista(run, point)?, 0);
        while taken < count {
            run.advance(fista, point)?;
            taken += fista.steps_per_iterate();
            let is_idle = run.idle() > PATIENCE;
            if is_idle && fista.least_lambda <= run.lasso.cx.model.regularizer.strength.lambda {
                fista.momentum.style = Style::Plain;
            }
            if is_idle || run.lasso.cx.gap.gauge < STAGE_SOLVED * fista.least_lambda {
                fista.least_lambda *= STAGE;
            }
        }
        self.steps += taken;
        Ok(())
    }

    /// Forgets the steps so far, as is needed when another route has moved the point.
    pub fn restart(&mut self) {
        self.splitting.iter_mut().for_each(Splitting::restart);
        if let Some(fista) = &mut self.fista {
            fista.momentum.restart();
            fista.least_lambda = 0.0;
        }
    }

    /// Whether the stages have come down to the problem's own `λ`.
    pub fn is_at_lambda(&self, run: &Run<'_, '_>) -> bool {
        self.fista
            .as_ref()
            .is_none_or(|fista| fista.least_lambda <= run.lasso.cx.model.regularizer.strength.lambda)
    }
}
