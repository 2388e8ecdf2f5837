//! Solves, and what is built on them.

use std::sync::Mutex;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::operators::AnyOperator;
use ssnal::{BatchItem, Folds, Lambdas, Prepared, Problem, Solution};

use crate::error::Result;
use crate::operator::{Handle, Number};
use crate::problem::{array, fields, problem};
use crate::settings::{Runner, unknown};

type Dict<'py> = Bound<'py, PyDict>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Tasks>()
}

/// A problem of any number types.
#[pyclass(frozen, name = "Problem", module = "ssnal._native")]
struct Tasks(Box<dyn AnyProblem>);

/// The values of `λ` along a path.
#[derive(FromPyObject)]
enum Grid {
    Geometric(usize, f64),
    /// The values, and whether they are ratios.
    Given(Vec<f64>, bool),
}

impl From<Grid> for Lambdas {
    fn from(grid: Grid) -> Self {
        match grid {
            Grid::Geometric(count, smallest_ratio) => Self::Geometric { count, smallest_ratio },
            Grid::Given(values, true) => Self::Ratios(values),
            Grid::Given(values, false) => Self::Absolute(values),
        }
    }
}

/// The values of `λ`, their errors and standard errors, and the best solution.
type Validated<'py> = (Vec<f64>, Vec<f64>, Vec<f64>, Dict<'py>);

#[pymethods]
impl Tasks {
    #[new]
    fn new(
        handle: &Handle,
        data: &Bound<'_, PyAny>,
        model: &Dict<'_>,
        complex_x: bool,
        complex_data: bool,
    ) -> PyResult<Self> {
        Ok(Self(match &handle.0 {
            AnyOperator::Real(real) if !complex_data => erased(problem(real.clone(), data, model)?),
            any if complex_x && !complex_data => {
                erased(problem(any.to_complex().adjoint().real_input().adjoint(), data, model)?)
            }
            any if complex_x => erased(problem(any.to_complex(), data, model)?),
            any => erased(problem(any.to_complex().real_input(), data, model)?),
        }))
    }

    fn solve<'py>(&self, settings: &Dict<'py>) -> Result<Dict<'py>> {
        self.0.solve(settings.py(), &Runner::new(settings)?)
    }

    fn path<'py>(&self, grid: Grid, settings: &Dict<'py>) -> Result<Vec<Dict<'py>>> {
        self.0.path(settings.py(), &grid.into(), &Runner::new(settings)?)
    }

    fn cross_validate<'py>(
        &self,
        grid: Grid,
        folds: usize,
        seed: u64,
        settings: &Dict<'py>,
    ) -> Result<Validated<'py>> {
        self.0.cross_validate(
            settings.py(),
            &grid.into(),
            Folds::new(folds).seed(seed),
            &Runner::new(settings)?,
        )
    }

    /// Solves each item: its data, and a dictionary of its own `λ` and `x0`. Probes last from call to call.
    fn batch<'py>(&self, items: Vec<Item<'py>>, settings: &Dict<'py>) -> Result<Vec<Dict<'py>>> {
        self.0.batch(settings.py(), &items, &Runner::new(settings)?)
    }
}

type Item<'py> = (Bound<'py, PyAny>, Dict<'py>);

trait AnyProblem: Send + Sync {
    fn solve<'py>(&self, py: Python<'py>, runner: &Runner) -> Result<Dict<'py>>;
    fn path<'py>(&self, py: Python<'py>, lambdas: &Lambdas, runner: &Runner) -> Result<Vec<Dict<'py>>>;
    fn batch<'py>(&self, py: Python<'py>, items: &[Item<'py>], runner: &Runner) -> Result<Vec<Dict<'py>>>;
    fn cross_validate<'py>(
        &self,
        py: Python<'py>,
        lambdas: &Lambdas,
        folds: Folds,
        runner: &Runner,
    ) -> Result<Validated<'py>>;
}

struct Typed<X: Number, Y: Number> {
    problem: Problem<X, Y>,
    /// What earlier batches have learned. A batch takes one for as long as it runs, so none waits.
    idle: Mutex<Vec<Prepared<X, Y>>>,
}

fn erased<X: Number, Y: Number>(problem: Problem<X, Y>) -> Box<dyn AnyProblem> {
    Box::new(Typed { problem, idle: Mutex::default() })
}

impl<X: Number, Y: Number> AnyProblem for Typed<X, Y> {
    fn solve<'py>(&self, py: Python<'py>, runner: &Runner) -> Result<Dict<'py>> {
        Ok(fields(py, runner.run(py, |settings| self.problem.solve(settings))?)?)
    }

    fn path<'py>(&self, py: Python<'py>, lambdas: &Lambdas, runner: &Runner) -> Result<Vec<Dict<'py>>> {
        all_fields(py, runner.run(py, |settings| self.problem.path(lambdas, settings))?)
    }

    fn batch<'py>(&self, py: Python<'py>, items: &[Item<'py>], runner: &Runner) -> Result<Vec<Dict<'py>>> {
        let items = items.iter().map(batch_item).collect::<PyResult<Vec<_>>>()?;
        let solutions = runner.run(py, |settings| {
            let idle = self.idle.lock().unwrap().pop();
            let mut prepared = idle.map_or_else(|| self.problem.prepare(settings), Ok)?;
            let solutions = prepared.batch(&items, settings)?;
            self.idle.lock().unwrap().push(prepared);
            Ok::<_, ssnal::Error>(solutions)
        })?;
        all_fields(py, solutions)
    }

    fn cross_validate<'py>(
        &self,
        py: Python<'py>,
        lambdas: &Lambdas,
        folds: Folds,
        runner: &Runner,
    ) -> Result<Validated<'py>> {
        let result = runner.run(py, |settings| self.problem.cross_validate(lambdas, folds, settings))?;
        Ok((result.lambdas, result.errors, result.standard_errors, fields(py, result.solution)?))
    }
}

fn batch_item<X: Number, Y: Number>((data, own): &Item<'_>) -> PyResult<BatchItem<X, Y>> {
    own.iter().try_fold(BatchItem::new(array::<Y>(data)?.as_array()), |item, (name, value)| {
        Ok(match name.extract()? {
            "lam" => item.lambda(value.extract()?),
            "lambda_ratio" => item.lambda_ratio(value.extract()?),
            "x0" => item.x0(array(&value)?.as_array()),
            name => return Err(unknown(name)),
        })
    })
}

fn all_fields<X: Number, Y: Number>(py: Python<'_>, solutions: Vec<Solution<X, Y>>) -> Result<Vec<Dict<'_>>> {
    solutions.into_iter().map(|solution| Ok(fields(py, solution)?)).collect()
}
