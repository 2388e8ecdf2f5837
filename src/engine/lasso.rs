//! One solve of a problem whose penalty is on `x` itself, as the monitor sees it.

use super::certify::{Certified, Standard, certify};
use super::monitor::{Judge, Monitor};
use super::schedule;
use crate::error::require;
use crate::math::vector::{norm_squared, update};
use crate::methods::Context;
use crate::model::gap::Gap;
use crate::model::{Model, Point};
use crate::oracle::{Halt, Meter, Oracle, Step};
use crate::probe::Probes;
use crate::{Error, Method, Status};

/// With a linear term the dual point may not be scalable into the ball. The methods then aim at a `λ`
/// smaller by this share of the tolerance, which leaves their dual points strictly inside.
const AIM_INSIDE: f64 = 0.5;
/// The objective is unbounded once the linear term outweighs everything else by this factor.
const UNBOUNDED: f64 = 1e7;

pub(super) struct Lasso<'a> {
    /// What the methods work with.
    pub cx: Context<'a>,
    /// What is certified.
    target: &'a Model,
    standard: Standard,
    first_size: f64,
}

/// Solves from `start`, whose fields must agree with the model.
pub(super) fn solve(
    oracle: &mut Oracle,
    probes: &mut Probes,
    target: &Model,
    standard: Standard,
    method: Method,
    start: Point,
) -> Result<(Status, Certified), Error> {
    let model = aimed_inside(target, standard.tol);
    let cx = Context::new(&model, oracle, probes, standard.tol, &start);
    let mut lasso = Lasso { first_size: cx.gap.size, cx, target, standard };
    Monitor::solve(&mut lasso, standard.tol, start, |monitor, lasso, start| {
        schedule::run(method, monitor, lasso, start)
    })
}

/// The model that the methods minimise, so that `target` can be certified to `tol`.
pub(super) fn aimed_inside(target: &Model, tol: f64) -> Model {
    let inside = if target.linear.is_some() { AIM_INSIDE * tol } else { 0.0 };
    target.with_lambda((1.0 - inside) * target.lambda())
}

/// Fails if an iterate with this loss and objective shows that there is no minimum.
pub(super) fn refuse_unbounded(
    model: &Model,
    loss: f64,
    objective: f64,
    first_size: f64,
) -> Result<(), Error> {
    let may_be = model.linear.is_some() && model.regularizer.strength.l2 == 0.0;
    require!(
        !(may_be && loss - objective > UNBOUNDED * (loss - model.fit.least + first_size)),
        "the objective has no minimum: the linear term gains more than the penalty costs along a direction that \
         the operator does not see; raise lambda, or add l2 or bounds"
    );
    Ok(())
}

impl Lasso<'_> {
    fn passes(&self, certified: &Certified) -> bool {
        certified.gap.relative <= self.standard.tol && self.is_worth_proving(&certified.point)
    }
}

impl Judge for Lasso<'_> {
    type Iterate = Point;
    type Proof = Certified;

    fn meter(&mut self) -> &mut Meter {
        &mut self.cx.oracle.meter
    }

    fn show(&mut self, point: &Point) {
        self.meter().show(&point.x);
    }

    fn assess(&mut self, point: &Point) -> Step<Gap> {
        self.cx.gap = self.target.gap(point);
        if !self.cx.gap.relative.is_finite() {
            refuse_unbounded(self.target, point.loss, self.cx.gap.objective, self.first_size)?;
        }
        Ok(self.cx.gap)
    }

    fn resolution(&self) -> f64 {
        self.cx.resolution()
    }

    /// The error that rounding in `A x` puts into the gradient, over `λ`.
    fn floor(&mut self, point: &Point) -> Step<f64> {
        let Context { oracle, probes, model, gap, .. } = &mut self.cx;
        let error =
            (probes.sample(oracle)?.mean_norm * norm_squared(&point.image) / point.image.len() as f64).sqrt();
        Ok(probes.error() * (1.0 + error / gap.gauge.max(model.lambda())))
    }

    fn save(&self, point: &Point, saved: &mut Vec<f64>) {
        saved.resize(point.x.len(), 0.0);
        update(saved, [&point.x], |_, [x]| x);
    }

    fn is_worth_proving(&self, point: &Point) -> bool {
        self.standard.eta_tol.is_none_or(|tol| self.target.eta(point) <= tol)
    }

    fn prove(&mut self, point: &mut Point) -> Step<Option<Certified>> {
        let certified =
            certify(self.cx.oracle, self.target, Standard { gives_up: true, ..self.standard }, point, true)?;
        Ok(self.passes(&certified).then_some(certified))
    }

    fn certify_saved(&mut self, x: Vec<f64>, thorough: bool) -> Result<(Certified, bool), Error> {
        let (oracle, model, standard) = (&mut *self.cx.oracle, self.target, self.standard);
        let mut point = Point { x, fresh: false, ..Point::zeros(oracle) };
        let certified = match thorough.then(|| certify(oracle, model, standard, &mut point.clone(), true)) {
            Some(Ok(certified)) => certified,
            Some(Err(Halt::Failed(error))) => return Err(error),
            _ => oracle.unlimited(|oracle| certify(oracle, model, standard, &mut point, false))?,
        };
        let passes = self.passes(&certified);
        Ok((certified, passes))
    }
}
