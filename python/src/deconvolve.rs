//! Deconvolution with defaults chosen from the data.

use numpy::{IntoPyArray, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::{Deconvolution, Frame, Psf};

use crate::error::Result;
use crate::problem::fields;
use crate::settings::{Runner, unknown};

type Dict<'py> = Bound<'py, PyDict>;
type Reals<'py> = PyReadonlyArrayDyn<'py, f64>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    crate::psf::register(module)?;
    module.add_class::<crate::steps::Steps>()?;
    module.add_function(wrap_pyfunction!(deconvolve, module)?)
}

#[pyfunction]
fn deconvolve<'py>(
    image: Reals<'py>,
    psfs: Vec<Reals<'py>>,
    channel_axis: Option<usize>,
    choices: &Dict<'py>,
    settings: &Dict<'py>,
) -> Result<Dict<'py>> {
    let (py, image) = (image.py(), image.as_array());
    let deconvolution = stated(&psfs, channel_axis, choices)?;
    let result = Runner::new(settings)?.run(py, |settings| deconvolution.solve(image, settings))?;
    let frames = result.frames.into_iter().map(|frame| frame_fields(py, frame));
    let fields = PyDict::new(py);
    fields.set_item("frames", frames.collect::<PyResult<Vec<_>>>()?)?;
    fields.set_item("image", result.image.into_pyarray(py))?;
    fields.set_item("residual", result.residual.into_pyarray(py))?;
    fields.set_item("background", result.background.map(|map| map.into_pyarray(py)))?;
    fields.set_item("status", result.status.to_string())?;
    Ok(fields)
}

pub fn stated(psfs: &[Reals<'_>], channel_axis: Option<usize>, choices: &Dict<'_>) -> Result<Deconvolution> {
    let mut psfs =
        psfs.iter().map(|psf| Psf::new(psf.as_array())).collect::<std::result::Result<Vec<_>, _>>()?;
    if let Some(grid) = choices.get_item("psf_grid")? {
        let grid: Vec<usize> = grid.extract()?;
        let cells = psfs.chunks(grid.iter().product::<usize>().max(1));
        psfs = cells.map(|cells| Psf::grid(&grid, cells.to_vec())).collect::<std::result::Result<_, _>>()?;
    }
    let mut deconvolution = match channel_axis {
        Some(axis) => Deconvolution::per_channel(psfs, axis),
        None => Deconvolution::new(psfs.remove(0)),
    };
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
            "uneven_background" => deconvolution.uneven_background(value.extract()?),
            "prior" => deconvolution.prior(value.extract::<&str>()?.parse()?),
            "smoothing" => deconvolution.smoothing(value.extract()?),
            "spacing" => deconvolution.spacing(&value.extract::<Vec<f64>>()?),
            "gain" => deconvolution.gain(value.extract()?),
            "variance" => deconvolution.variance(value.extract::<Reals>()?.as_array()),
            "mask" => deconvolution.mask(value.extract::<PyReadonlyArrayDyn<bool>>()?.as_array()),
            "saturation" => deconvolution.saturation(value.extract()?),
            "shared_axes" => deconvolution.shared_axes(&value.extract::<Vec<usize>>()?),
            "poisson" => deconvolution.poisson(value.extract()?),
            "debias" => deconvolution.debias(value.extract()?),
            "separate_axes" => deconvolution.separate_axes(&value.extract::<Vec<usize>>()?),
            "memory_limit" => deconvolution.memory_limit(value.extract()?),
            "psf_grid" => deconvolution,
            name => return Err(unknown(name).into()),
        };
    }
    Ok(deconvolution)
}

pub fn frame_fields(py: Python<'_>, frame: Frame) -> PyResult<Dict<'_>> {
    let result = PyDict::new(py);
    result.set_item("index", pyo3::types::PyTuple::new(py, frame.index)?)?;
    result.set_item("prior", frame.prior.map(|prior| prior.to_string()))?;
    result.set_item("noise", frame.noise)?;
    result.set_item("background", frame.background)?;
    result.set_item("l2", frame.l2)?;
    result.set_item("nonnegative", frame.nonnegative)?;
    result.set_item("gain", frame.gain)?;
    result.set_item("misfit", frame.misfit)?;
    result.set_item("left_out", frame.left_out)?;
    result.set_item("notes", frame.notes)?;
    result.set_item("warnings", frame.warnings)?;
    result.set_item("tol", frame.tol)?;
    result.set_item("tiles", frame.tiles)?;
    result.set_item("solution", fields(py, frame.solution)?)?;
    Ok(result)
}
