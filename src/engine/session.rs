//! An operator, ready for any number of solves that share what the probes learn.

use std::sync::Arc;

use ssnal_operators::Operator;

use super::certify::{Certified, Standard, certify};
use super::{lasso, terms};
use crate::error::{Error, require};
use crate::math::vector::{all_finite, count_nonzero, norm_squared, update};
use crate::model::penalties::Strength;
use crate::model::penalties::entrywise::Entrywise;
use crate::model::{Model, Point};
use crate::oracle::{Halt, Oracle};
use crate::probe::{Probes, norms};
use crate::{Settings, Status};

/// `λ` is raised by this factor, at most so many times, until every penalised entry is at rest.
const RAISE: (f64, usize) = (8.0, 20);
/// Penalties are at rest if their duals keep within this share of their balls.
const AT_REST: f64 = 0.9;

/// The end of one solve.
pub(crate) struct Outcome {
    pub status: Status,
    /// What was solved.
    pub model: Model,
    pub certified: Certified,
}

/// Counts and limits run on from solve to solve; reset `oracle.meter.counts` to count one alone.
#[derive(Clone)]
pub(crate) struct Session {
    pub oracle: Oracle,
    pub probes: Probes,
    pub settings: Settings,
    /// The columns' squared norms, if they have been measured.
    pub squared_norms: Option<Arc<[f64]>>,
}

impl Session {
    /// Tests the adjoint, and refuses a wrong one unless the settings say not to.
    pub fn new(operator: Operator, settings: &Settings) -> Result<Self, Error> {
        settings.validate()?;
        let (mut oracle, mut probes) = (Oracle::new(operator, settings), Probes::default());
        let test = if settings.check_adjoint { Probes::test_adjoint } else { Probes::measure_adjoint };
        oracle.unlimited(|oracle| test(&mut probes, oracle))?;
        Ok(Self { oracle, probes, settings: settings.clone(), squared_norms: None })
    }

    /// Refuses a term whose adjoint is wrong, unless the settings say not to check.
    pub fn check_terms(&mut self, model: &Model) -> Result<(), Error> {
        for (k, term) in model.terms.iter().enumerate().filter(|_| self.settings.check_adjoint) {
            self.oracle.unlimited(|oracle| self.probes.test_term(oracle, &term.door)).map_err(|error| {
                match error {
                    Error::WrongAdjoint { .. } => Error::Invalid(format!("term {}: {error}", k + 1)),
                    other => other,
                }
            })?;
        }
        Ok(())
    }

    /// Every column's squared norm.
    pub fn measure_columns(&mut self) -> Result<Vec<f64>, Error> {
        norms::exact(&mut self.oracle).map_err(|halt| match halt {
            Halt::Failed(error) => error,
            Halt::Stopped(status) => Error::Invalid(format!(
                "stopped ({status}) while measuring the columns for normalize; raise the limit, or pass weights"
            )),
        })
    }

    /// The point at `x`, or at zero, moved within the constraints: up to two applications.
    pub fn point_at(&mut self, model: &Model, x: Option<&[f64]>) -> Result<Point, Error> {
        let mut point = Point::zeros(&self.oracle);
        if let Some(x) = x {
            point.x.copy_from_slice(x);
        }
        model.regularizer.prox(&mut point.x, 0.0);
        self.oracle.unlimited(|oracle| {
            match count_nonzero(&point.x) {
                0 => model.update_loss(&mut point),
                _ => model.update_image(oracle, &mut point)?,
            }
            if !point.loss.is_finite() && !model.fit.is_squared() {
                // A Poisson loss without background is infinite at zero.
                update(&mut point.x, [], |x, []| x + 1.0);
                model.regularizer.prox(&mut point.x, 0.0);
                model.update_image(oracle, &mut point)?;
            }
            require!(
                point.loss.is_finite() && all_finite(&point.residual),
                "the loss is not finite at the start; rescale the data, or give a background or an x0 where it is"
            );
            model.update_gradient(oracle, &mut point)
        })?;
        Ok(point)
    }

    /// The least `λ` at which every penalised entry is at rest, and the solution there.
    pub fn lambda_max(&mut self, model: &Model) -> Result<(f64, Point), Error> {
        let mut point = self.point_at(model, None)?;
        if !model.terms.is_empty() {
            return self.factor_max(model, point);
        }
        let blocks = &model.regularizer.blocks;
        let slope_at_zero = blocks.slopes().0;
        let mut rest = vec![0.0; point.x.len()];
        model.regularizer.prox(&mut rest, 0.0);
        require!(
            slope_at_zero > 0.0 && rest == point.x,
            "no lambda makes x = 0 optimal under this penalty or loss, so there is no largest one to scale; \
             give lambda itself (or, for the Poisson loss, a background)"
        );
        let (at_rest, mut gauge) = blocks.measure(&point.x, &point.gradient);
        // No finite λ holds an unpenalised entry, so only those follow a step under this one.
        model.regularizer.with_lambda(f64::MAX).descend(&mut rest, &point.x, &point.gradient, 1.0);
        if rest != point.x {
            // Unpenalised entries explain part of the data first.
            // The others may feel no pull until they have, so the gauge alone can be zero.
            let steepest = point.gradient.iter().fold(gauge, |most, slope| slope.abs().max(most));
            let mut lambda = steepest / slope_at_zero;
            for _ in 0..RAISE.1 {
                lambda *= RAISE.0;
                let Outcome { status, certified, .. } =
                    self.solve(&model.with_lambda(lambda), self.settings.tol, point)?;
                let penalised;
                point = certified.point;
                (penalised, gauge) = blocks.measure(&point.x, &point.gradient);
                if penalised <= at_rest || !matches!(status, Status::Converged | Status::Stalled) {
                    break;
                }
            }
        }
        Ok((gauge / slope_at_zero, point))
    }

    /// A factor at which every penalty is at rest, and the solution there. The least one is as hard to find as the
    /// solution itself, so this is the one that the shortest duals need. For total variation in 1-D they are the same.
    fn factor_max(&mut self, model: &Model, mut point: Point) -> Result<(f64, Point), Error> {
        let radius: f64 =
            model.terms.iter().map(|term| term.norm.weight_norm() / (term.door.rows() as f64).sqrt()).sum();
        require!(
            radius > 0.0,
            "every term has a lambda or weights of zero, so there is none to scale; raise one"
        );
        let (mut factor, mut gauge) = (norm_squared(&point.gradient).sqrt() / radius, 0.0);
        for _ in 0..if factor > 0.0 { RAISE.1 } else { 0 } {
            point.multipliers = None;
            let Outcome { status, certified, .. } =
                self.solve(&model.with_lambda(factor), self.settings.tol, point)?;
            (point, gauge) = (certified.point, certified.gap.gauge);
            if gauge < AT_REST * factor || status.is_stop() {
                break;
            }
            factor *= RAISE.0;
        }
        // Steps that were tuned where every term is zero suit no other factor.
        point.multipliers.iter_mut().for_each(|multipliers| Arc::make_mut(multipliers).steps.clear());
        Ok((gauge, point))
    }

    /// Solves `model` to `tol` from `start`, whose fields must agree with it.
    pub fn solve(&mut self, model: &Model, tol: f64, mut start: Point) -> Result<Outcome, Error> {
        let Strength { lambda, l2 } = model.regularizer.strength;
        if lambda == 0.0
            && l2 == 0.0
            && model.terms.is_empty()
            && let Some(bounds) =
                model.regularizer.blocks.entrywise().and_then(|own| own.bounds_alone(start.x.len()))
        {
            return self.solve_unpenalised(model, bounds, tol, start);
        }
        let Self { oracle, probes, settings, .. } = self;
        let standard = Standard {
            tol,
            eta_tol: settings.eta_tol,
            check_adjoint: settings.check_adjoint,
            gives_up: false,
        };
        let (status, certified) = if model.needs_splitting() {
            match oracle.meter.is_exhausted() {
                true => (Status::ApplicationLimit, terms::unproven(model, start)),
                false => terms::solve(oracle, probes, model, standard, settings.method, start)?,
            }
        } else if oracle.meter.is_exhausted() {
            (
                Status::ApplicationLimit,
                oracle.unlimited(|oracle| certify(oracle, model, standard, &mut start, false))?,
            )
        } else {
            lasso::solve(oracle, probes, model, standard, settings.method, start)?
        };
        Ok(Outcome { status, model: model.clone(), certified })
    }

    /// Solves at `λ = 0` within `bounds`, as for non-negative least squares: every entry is unpenalised.
    fn solve_unpenalised(
        &mut self,
        model: &Model,
        bounds: Entrywise,
        tol: f64,
        start: Point,
    ) -> Result<Outcome, Error> {
        let mut unpenalised = model.with_lambda(1.0);
        unpenalised.regularizer.blocks = Arc::new(bounds);
        let Outcome { mut status, mut certified, .. } = self.solve(&unpenalised, tol, start)?;
        // An exact fit has the optimum 0, which y = 0 proves. As under `l1_norm`, its gap is relative to tol · ½‖b‖².
        let gap = certified.gap.objective / (0.5 * tol * norm_squared(&model.fit.data));
        if status == Status::Stalled && model.fit.is_squared() && model.linear.is_none() && gap <= tol {
            (status, certified.gap.relative) = (Status::Converged, gap);
            certified.dual.fill(0.0);
        }
        Ok(Outcome { status, model: model.clone(), certified })
    }
}
