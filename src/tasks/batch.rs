//! Many data vectors under one operator.

use std::fmt;
use std::marker::PhantomData;

use ndarray::{AsArray, Dimension};
use rayon::prelude::*;
use ssnal_operators::Scalar;

use crate::engine::session::Session;
use crate::model::Model;
use crate::oracle::Counts;
use crate::problem::{Target, Values};
use crate::{Error, Problem, Settings, Solution};

/// One data vector of a batch. It takes from the problem whatever it does not set itself.
#[derive(Clone)]
#[must_use]
pub struct BatchItem<X: Scalar = f64, Y: Scalar = X> {
    data: Values,
    target: Option<Target>,
    x0: Option<Values>,
    types: PhantomData<(X, Y)>,
}

impl<X: Scalar, Y: Scalar> BatchItem<X, Y> {
    /// The item for these data.
    pub fn new<'a, D: Dimension>(data: impl AsArray<'a, Y, D>) -> Self {
        Self { data: Values::new(data), target: None, x0: None, types: PhantomData }
    }

    /// As [`Problem::lambda`].
    pub fn lambda(self, lambda: f64) -> Self {
        Self { target: Some(Target::Lambda(lambda)), ..self }
    }

    /// As [`Problem::lambda_ratio`].
    pub fn lambda_ratio(self, ratio: f64) -> Self {
        Self { target: Some(Target::LambdaRatio(ratio)), ..self }
    }

    /// As [`Problem::x0`].
    pub fn x0<'a, D: Dimension>(self, x0: impl AsArray<'a, X, D>) -> Self {
        Self { x0: Some(Values::new(x0)), ..self }
    }
}

/// A problem that keeps what it learns about its operator from one call to the next.
///
/// A result's last bits can depend on the calls before it. To avoid that, call on a clone.
#[derive(Clone)]
pub struct Prepared<X: Scalar = f64, Y: Scalar = X> {
    problem: Problem<X, Y>,
    session: Session,
    model: Model,
}

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    /// Checks the problem and its adjoint once, for any number of later batches.
    pub fn prepare(&self, settings: &Settings) -> Result<Prepared<X, Y>, Error> {
        let (session, model) = self.session(settings)?;
        Ok(Prepared { problem: self.clone(), session, model })
    }

    /// Solves the problem for each item in place of its own data, in parallel and sharing probes.
    ///
    /// There is always one solution for each item. The time limit and a stop by the callback hold for the
    /// whole batch, the other limits for each item. The callback may be called from several threads at once.
    pub fn batch(
        &self,
        items: &[BatchItem<X, Y>],
        settings: &Settings,
    ) -> Result<Vec<Solution<X, Y>>, Error> {
        self.prepare(settings)?.solve_all(items)
    }
}

impl<X: Scalar, Y: Scalar> Prepared<X, Y> {
    /// As [`Problem::batch`]. The first solution of the first call also counts the preparation's work.
    pub fn batch(
        &mut self,
        items: &[BatchItem<X, Y>],
        settings: &Settings,
    ) -> Result<Vec<Solution<X, Y>>, Error> {
        settings.validate()?;
        self.session.settings = settings.with_lasting_stop();
        self.session.oracle.restart(&self.session.settings);
        self.solve_all(items)
    }

    fn solve_all(&mut self, items: &[BatchItem<X, Y>]) -> Result<Vec<Solution<X, Y>>, Error> {
        let name_item = |index: usize, error| match error {
            Error::Invalid(cause) if items.len() > 1 => {
                Error::Invalid(format!("item {index} of the batch: {cause}"))
            }
            other => other,
        };
        let stated = |(index, item)| self.state(item).map_err(|error| name_item(index, error));
        let problems = items.iter().enumerate().map(stated).collect::<Result<Vec<_>, _>>()?;
        let Some((first, rest)) = problems.split_first() else { return Ok(Vec::new()) };
        let solve = |session: &mut Session, (problem, target): &(Problem<X, Y>, Target)| {
            let mut model = self.model.with_fit(problem.statement.fit(&problem.statement.data.flat));
            if !model.terms.is_empty() {
                model.regularizer.blocks =
                    problem.statement.blocks(problem.input(), session.squared_norms.as_deref())?;
            }
            let solution = problem.solve_in(session, &model, *target);
            session.oracle.meter.counts = Counts::default();
            solution
        };
        // The others all start from what the first has learned, so no result depends on their scheduling.
        let mut solutions = vec![solve(&mut self.session, first)?];
        let others = rest.par_iter().map(|problem| solve(&mut self.session.clone(), problem));
        solutions.extend(others.collect::<Result<Vec<_>, _>>()?);
        Ok(solutions)
    }

    fn state(&self, item: &BatchItem<X, Y>) -> Result<(Problem<X, Y>, Target), Error> {
        let problem = self.problem.clone().with(|statement| {
            statement.data = item.data.clone();
            item.target.into_iter().for_each(|target| statement.set_target(target));
            statement.x0 = item.x0.clone().or(statement.x0.take());
        });
        problem.statement.check_data(problem.input(), problem.output())?;
        let target = problem.statement.checked_target()?;
        Ok((problem, target))
    }
}

impl<X: Scalar, Y: Scalar> fmt::Debug for BatchItem<X, Y> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BatchItem")
            .field("shape", &self.data.shape)
            .field("target", &self.target)
            .finish_non_exhaustive()
    }
}

impl<X: Scalar, Y: Scalar> fmt::Debug for Prepared<X, Y> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Prepared").field(&self.problem).finish()
    }
}
