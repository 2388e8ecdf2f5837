//! An operator and a model, ready for any number of solves that share what the probes learn.

use ssnal_operators::Operator;

use super::certify::{Certified, certify};
use super::fista::Fista;
use super::momentum::Style;
use super::run::Run;
use super::{auto, lagrangian};
use crate::error::{Error, require};
use crate::math::heap::expect_vectors;
use crate::math::vector::{all_finite, count_nonzero, update};
use crate::model::metered::{Halt, Metered};
use crate::model::{Model, Point};
use crate::probe::{Probes, norms};
use crate::{Method, Settings, Status};

/// `λ` is raised by this factor, at most so many times, until every penalised entry is at rest.
const RAISE: (f64, usize) = (8.0, 20);

/// The end of one solve.
pub(crate) struct Outcome {
    pub status: Status,
    pub lambda: f64,
    pub certified: Certified,
}

/// Counts and limits run on from solve to solve; reset `operator.counts` to count one alone.
#[derive(Clone)]
pub(crate) struct Session {
    pub operator: Metered,
    /// The model. Each solve sets its `λ`, and a task may replace its data between solves.
    pub model: Model,
    pub probes: Probes,
}

impl Session {
    /// Checks the adjoint, unless the settings say not to.
    pub fn new(operator: Operator, model: Model, settings: &Settings) -> Result<Self, Error> {
        settings.validate()?;
        let (mut operator, mut probes) = (Metered::new(operator, settings), Probes::default());
        expect_vectors(operator.rows() + operator.columns());
        operator.unlimited(|operator| probes.sample(operator))?;
        Ok(Self { operator, model, probes })
    }

    /// Every column's squared norm.
    pub fn squared_norms(&mut self) -> Result<Vec<f64>, Error> {
        norms::exact(&mut self.operator).map_err(|halt| match halt {
            Halt::Failed(error) => error,
            Halt::Finished(status) => Error::Invalid(format!(
                "stopped ({status}) while measuring the columns for normalize; raise the limit, or pass weights"
            )),
        })
    }

    /// The point at `x`, or at zero, moved within the constraints: up to two applications.
    pub fn point_at(&mut self, x: Option<&[f64]>) -> Result<Point, Error> {
        let (model, mut point) = (&self.model, Point::zeros(&self.operator));
        if let Some(x) = x {
            point.x.copy_from_slice(x);
        }
        model.regularizer.prox(&mut point.x, 0.0);
        self.operator.unlimited(|operator| {
            match count_nonzero(&point.x) {
                0 => model.update_loss(&mut point),
                _ => model.update_image(operator, &mut point)?,
            }
            if !point.loss.is_finite() && !model.fit.is_squared() {
                // A Poisson loss without background is infinite at zero.
                update(&mut point.x, [], |x, []| x + 1.0);
                model.regularizer.prox(&mut point.x, 0.0);
                model.update_image(operator, &mut point)?;
            }
            require!(
                point.loss.is_finite() && all_finite(&point.residual),
                "the loss is not finite at the start; rescale the data, or give a background or an x0 where it is"
            );
            model.update_gradient(operator, &mut point)
        })?;
        Ok(point)
    }

    /// The least `λ` at which every penalised entry is at rest, and the solution there.
    pub fn lambda_max(&mut self) -> Result<(f64, Point), Error> {
        let mut point = self.point_at(None)?;
        let structure = self.model.regularizer.structure.clone();
        let slope_at_zero = structure.slopes().0;
        let mut rest = vec![0.0; point.x.len()];
        self.model.regularizer.prox(&mut rest, 0.0);
        require!(
            slope_at_zero > 0.0 && rest == point.x,
            "no lambda makes x = 0 optimal under this penalty or loss, so there is no largest one to scale; \
             give lambda itself (or, for the Poisson loss, a background)"
        );
        let (at_rest, mut gauge) = structure.measure(&point.x, &point.gradient);
        // No finite λ holds an unpenalised entry, so only those follow a step under this one.
        self.model.regularizer.with_lambda(f64::MAX).descend(&mut rest, &point.x, &point.gradient, 1.0);
        if rest != point.x {
            // Unpenalised entries explain part of the data first.
            // The others may feel no pull until they have, so the gauge alone can be zero.
            let steepest = point.gradient.iter().fold(gauge, |most, slope| slope.abs().max(most));
            let mut lambda = steepest / slope_at_zero;
            for _ in 0..RAISE.1 {
                lambda *= RAISE.0;
                let Outcome { status, certified, .. } = self.solve(lambda, point)?;
                let penalised;
                point = certified.point;
                (penalised, gauge) = structure.measure(&point.x, &point.gradient);
                if penalised <= at_rest || !matches!(status, Status::Converged | Status::Stalled) {
                    break;
                }
            }
        }
        Ok((gauge / slope_at_zero, point))
    }

    /// Solves at `lambda` from `start`, whose fields must agree with the model.
    pub fn solve(&mut self, lambda: f64, mut start: Point) -> Result<Outcome, Error> {
        self.model.regularizer = self.model.regularizer.with_lambda(lambda);
        if self.operator.is_exhausted() {
            let certified =
                self.operator.unlimited(|operator| certify(operator, &self.model, &mut start, false))?;
            return Ok(Outcome { status: Status::ApplicationLimit, lambda, certified });
        }
        let method = self.operator.settings.method;
        let run = Run::new(&mut self.operator, &mut self.probes, &self.model, &start);
        let (status, certified) = run.drive(start, |run, point| match method {
            Method::Auto => auto::solve(run, point),
            Method::Ssnal => lagrangian::solve(run, point),
            Method::Fista => {
                let mut fista = Fista::new(run, point, Style::Plain)?;
                loop {
                    fista.advance(run, point)?;
                }
            }
        })?;
        Ok(Outcome { status, lambda, certified })
    }
}
