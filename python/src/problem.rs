//! A problem from a dictionary, and its solution as one.

use numpy::{IntoPyArray, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::losses::{Huber, Logistic, Poisson, PoissonLog};
use ssnal::{Operator, Problem, Solution};

use crate::operator::Number;
use crate::settings::unknown;

pub fn array<'py, T: Number>(value: &Bound<'py, PyAny>) -> PyResult<PyReadonlyArrayDyn<'py, T>> {
    value.extract()
}

/// The problem of `operator` and the entries of `model`, which are named after its methods.
pub fn problem<X: Number, Y: Number>(
    operator: Operator<X, Y>,
    data: &Bound<'_, PyAny>,
    model: &Bound<'_, PyDict>,
) -> PyResult<Problem<X, Y>> {
    let mut problem = Problem::new(operator, array::<Y>(data)?.as_array());
    for (name, value) in model {
        problem = match name.extract()? {
            "lam" => problem.lambda(value.extract()?),
            "lambda_ratio" => problem.lambda_ratio(value.extract()?),
            "residual_norm" => problem.residual_norm(value.extract()?),
            "l1_norm" => problem.l1_norm(value.extract()?),
            "noise" => problem.noise(value.extract()?),
            "estimate_noise" => problem.estimate_noise(),
            "debias" => problem.debias(value.extract()?),
            "nonnegative" => problem.nonnegative(value.extract()?),
            "weights" => problem.weights(array(&value)?.as_array()),
            "normalize" => problem.normalize(value.extract()?),
            "l2" => problem.l2(value.extract()?),
            "groups" => problem.groups(value.extract::<PyReadonlyArrayDyn<'_, usize>>()?.as_array()),
            "group_axis" => problem.group_axis(value.extract()?),
            "l1_share" => problem.l1_share(value.extract()?),
            "lower" => problem.lower(array(&value)?.as_array()),
            "upper" => problem.upper(array(&value)?.as_array()),
            "loss" => with_loss(problem, value.extract()?)?,
            "sample_weight" => problem.sample_weight(array(&value)?.as_array()),
            "linear" => problem.linear(array(&value)?.as_array()),
            "x0" => problem.x0(array(&value)?.as_array()),
            name => return Err(unknown(name)),
        };
    }
    Ok(problem)
}

/// Sets the loss from its name, `delta` and `background`.
fn with_loss<X: Number, Y: Number>(
    problem: Problem<X, Y>,
    (name, delta, background): (String, Option<f64>, Option<f64>),
) -> PyResult<Problem<X, Y>> {
    let refuse = |message: &str| Err(PyValueError::new_err(message.to_owned()));
    match (name.as_str(), delta, background) {
        ("squared", None, None) => Ok(problem),
        ("huber", Some(delta), None) => Ok(problem.loss(Huber::new(delta))),
        ("logistic", None, None) => Ok(problem.loss(Logistic::new())),
        ("poisson_log", None, None) => Ok(problem.loss(PoissonLog::new())),
        ("poisson", None, background) => Ok(problem.loss(Poisson::new(background.unwrap_or(0.0)))),
        ("huber", None, None) => refuse("the Huber loss needs delta, the residual at which it turns linear"),
        (_, None, None) => {
            refuse(&format!("unknown loss {name:?}; use squared, huber, logistic, poisson_log or poisson"))
        }
        _ => refuse(&format!(
            "delta belongs to loss=\"huber\" and background to loss=\"poisson\", but the loss is {name:?}"
        )),
    }
}

/// The fields of a Python `Solution`.
pub fn fields<X: Number, Y: Number>(py: Python<'_>, solution: Solution<X, Y>) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("x", solution.x.into_pyarray(py))?;
    fields.set_item("dual", solution.dual.into_pyarray(py))?;
    fields.set_item("debiased", solution.debiased.map(|x| x.into_pyarray(py)))?;
    fields.set_item("noise", solution.noise)?;
    fields.set_item("status", solution.status.to_string())?;
    fields.set_item("lam", solution.lambda)?;
    fields.set_item("objective", solution.objective)?;
    fields.set_item("gap", solution.gap)?;
    fields.set_item("eta", solution.eta)?;
    fields.set_item("nnz", solution.nnz)?;
    fields.set_item("iterations", solution.iterations)?;
    fields.set_item("applications", solution.applications)?;
    fields.set_item("outer_steps", solution.outer_steps)?;
    fields.set_item("newton_steps", solution.newton_steps)?;
    fields.set_item("cg_steps", solution.cg_steps)?;
    fields.set_item("routes", solution.routes.iter().map(ToString::to_string).collect::<Vec<_>>())?;
    Ok(fields)
}
