//! Deconvolution with defaults chosen from the data.

use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::{Deconvolution, Frame, Psf};

use crate::error::Result;
use crate::problem::fields;
use crate::settings::{Runner, unknown};

type Dict<'py> = Bound<'py, PyDict>;
type Reals<'py> = PyReadonlyArrayDyn<'py, f64>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(deconvolve, module)?)?;
    module.add_function(wrap_pyfunction!(gaussian_psf, module)?)?;
    module.add_function(wrap_pyfunction!(centred_psf, module)?)?;
    module.add_function(wrap_pyfunction!(psf_offset, module)?)?;
    module.add_function(wrap_pyfunction!(normalized_psf, module)?)
}

#[pyfunction]
fn gaussian_psf(py: Python<'_>, sigmas: Vec<f64>) -> Result<Bound<'_, PyArrayDyn<f64>>> {
    Ok(Psf::gaussian(&sigmas)?.values().to_pyarray(py))
}

#[pyfunction]
fn normalized_psf(psf: Reals<'_>) -> Result<Bound<'_, PyArrayDyn<f64>>> {
    Ok(Psf::new(psf.as_array())?.values().to_pyarray(psf.py()))
}

#[pyfunction]
fn centred_psf(psf: Reals<'_>) -> Result<Bound<'_, PyArrayDyn<f64>>> {
    Ok(Psf::new(psf.as_array())?.centred().values().to_pyarray(psf.py()))
}

#[pyfunction]
fn psf_offset(psf: Reals<'_>) -> Result<Vec<f64>> {
    Ok(Psf::new(psf.as_array())?.offset())
}

#[pyfunction]
fn deconvolve<'py>(
    image: Reals<'py>,
    psf: Reals<'py>,
    choices: &Dict<'py>,
    settings: &Dict<'py>,
) -> Result<Dict<'py>> {
    let (py, image) = (image.py(), image.as_array());
    let deconvolution = chosen(Deconvolution::new(Psf::new(psf.as_array())?), choices)?;
    let result = Runner::new(settings)?.run(py, |settings| deconvolution.solve(image, settings))?;
    let frames = result.frames.into_iter().map(|frame| frame_fields(py, frame));
    let fields = PyDict::new(py);
    fields.set_item("frames", frames.collect::<PyResult<Vec<_>>>()?)?;
    fields.set_item("image", result.image.into_pyarray(py))?;
    fields.set_item("residual", result.residual.into_pyarray(py))?;
    fields.set_item("status", result.status.to_string())?;
    Ok(fields)
}

fn chosen(mut deconvolution: Deconvolution, choices: &Dict<'_>) -> Result<Deconvolution> {
    for (name, value) in choices {
        deconvolution = match name.extract()? {
            "lam" => deconvolution.lambda(value.extract()?),
            "lambda_ratio" => deconvolution.lambda_ratio(value.extract()?),
            "noise" => deconvolution.noise(value.extract()?),
            "basis" => deconvolution.basis(value.extract::<&str>()?.parse()?),
            "boundary" => deconvolution.boundary(value.extract::<&str>()?.parse()?),
            "l2" => deconvolution.l2(value.extract()?),
            "nonnegative" => deconvolution.nonnegative(value.extract()?),
            "background" => deconvolution.background(value.extract()?),
            "poisson" => deconvolution.poisson(value.extract()?),
            "debias" => deconvolution.debias(value.extract()?),
            "separate_axes" => deconvolution.separate_axes(&value.extract::<Vec<usize>>()?),
            name => return Err(unknown(name).into()),
        };
    }
    Ok(deconvolution)
}

fn frame_fields(py: Python<'_>, frame: Frame) -> PyResult<Dict<'_>> {
    let result = PyDict::new(py);
    result.set_item("index", pyo3::types::PyTuple::new(py, frame.index)?)?;
    result.set_item("noise", frame.noise)?;
    result.set_item("background", frame.background)?;
    result.set_item("l2", frame.l2)?;
    result.set_item("nonnegative", frame.nonnegative)?;
    result.set_item("solution", fields(py, frame.solution)?)?;
    Ok(result)
}
