//! Solves, and what is built on them.

use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::Result;
use crate::operator::Handle;
use crate::problem::{fields, problem, typed};
use crate::settings::Runner;

type Dict<'py> = Bound<'py, PyDict>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(solve, module)?)
}

#[pyfunction]
fn solve<'py>(
    handle: &Handle,
    domain: &str,
    data: &Bound<'py, PyAny>,
    model: &Dict<'py>,
    settings: &Dict<'py>,
) -> Result<Dict<'py>> {
    let (py, runner) = (data.py(), Runner::new(settings)?);
    typed!(handle, domain, |operator| {
        let problem = problem(operator, data, model)?;
        Ok(fields(py, runner.run(py, |settings| problem.solve(settings))?)?)
    })
}
