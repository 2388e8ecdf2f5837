//! A problem from a dictionary, and its solution as one.

use numpy::{IntoPyArray, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::losses::{Absolute, Huber, Logistic, Poisson, PoissonLog};
use ssnal::{Operator, Problem, Solution, Term};

use crate::operator::{Handle, Number};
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
            "terms" => value
                .try_iter()?
                .try_fold(problem, |problem, item| term(&item?).map(|term| problem.term(term)))?,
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

/// The term of a pair: its operator, or `None` for total variation, and a dictionary named after its methods.
fn term(pair: &Bound<'_, PyAny>) -> PyResult<Term> {
    let (handle, options): (Option<PyRef<'_, Handle>>, Bound<'_, PyDict>) = pair.extract()?;
    let lambda = options.as_any().get_item("lam")?.extract()?;
    let term = handle.map_or(Term::total_variation(lambda), |handle| Term::new(handle.0.clone(), lambda));
    options.iter().try_fold(term, |term, (name, value)| {
        Ok(match name.extract()? {
            "lam" => term,
            "group_axis" => term.group_axis(value.extract()?),
            "weights" => term.weights(array(&value)?.as_array()),
            "dual0" => term.dual0(array::<f64>(&value)?.as_array()),
            "spacing" => term.spacing(&value.extract::<Vec<f64>>()?),
            "axes" => term.axes(&value.extract::<Vec<usize>>()?),
            "channel_axis" => term.channel_axis(value.extract()?),
            "anisotropic" => term.anisotropic(value.extract()?),
            name => return Err(unknown(name)),
        })
    })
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
        ("absolute", None, None) => Ok(problem.loss(Absolute::new())),
        ("logistic", None, None) => Ok(problem.loss(Logistic::new())),
        ("poisson_log", None, None) => Ok(problem.loss(PoissonLog::new())),
        ("poisson", None, background) => Ok(problem.loss(Poisson::new(background.unwrap_or(0.0)))),
        (_, None, None) => refuse(&format!(
            "unknown loss {name:?}; use squared, huber, absolute, logistic, poisson_log or poisson"
        )),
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
    let terms = solution.terms.into_iter().map(|term| (term.lambda, term.dual.into_pyarray(py)));
    fields.set_item("terms", terms.collect::<Vec<_>>())?;
    fields.set_item("factor", solution.factor)?;
    fields.set_item("term_applications", solution.term_applications)?;
    fields.set_item("noise", solution.noise)?;
    fields.set_item("status", solution.status.to_string())?;
    fields.set_item("lam", solution.lambda)?;
    fields.set_item("objective", solution.objective)?;
    fields.set_item("gap", solution.gap)?;
    fields.set_item("tol", solution.tol)?;
    fields.set_item("adjoint_mismatch", solution.adjoint_mismatch)?;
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
