//! Point spread functions.

use numpy::{PyArrayDyn, PyReadonlyArrayDyn, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::{Optics, Preparation, Psf};

use crate::error::Result;
use crate::settings::unknown;

type Values<'py> = Bound<'py, PyArrayDyn<f64>>;
type Reals<'py> = PyReadonlyArrayDyn<'py, f64>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(gaussian_psf, module)?)?;
    module.add_function(wrap_pyfunction!(airy_psf, module)?)?;
    module.add_function(wrap_pyfunction!(moffat_psf, module)?)?;
    module.add_function(wrap_pyfunction!(optical_psf, module)?)?;
    module.add_function(wrap_pyfunction!(prepared_psf, module)?)?;
    module.add_function(wrap_pyfunction!(psf_offset, module)?)?;
    module.add_function(wrap_pyfunction!(normalized_psf, module)?)
}

#[pyfunction]
fn gaussian_psf(py: Python<'_>, sigmas: Vec<f64>) -> Result<Values<'_>> {
    Ok(Psf::gaussian(&sigmas)?.values().to_pyarray(py))
}

#[pyfunction]
fn airy_psf(py: Python<'_>, fwhm: f64) -> Result<Values<'_>> {
    Ok(Psf::airy(fwhm)?.values().to_pyarray(py))
}

#[pyfunction]
fn moffat_psf(py: Python<'_>, fwhm: f64, beta: f64) -> Result<Values<'_>> {
    Ok(Psf::moffat(fwhm, beta)?.values().to_pyarray(py))
}

#[pyfunction]
fn optical_psf<'py>(
    confocal: bool,
    na: f64,
    wavelength: f64,
    pixel_size: Vec<f64>,
    options: &Bound<'py, PyDict>,
) -> Result<Values<'py>> {
    let mut optics =
        if confocal { Optics::confocal(na, wavelength) } else { Optics::widefield(na, wavelength) };
    for (name, value) in options {
        optics = match name.extract()? {
            "immersion_index" => optics.immersion_index(value.extract()?),
            "sample_index" => optics.sample_index(value.extract()?),
            "depth" => optics.depth(value.extract()?),
            "excitation" => optics.excitation(value.extract()?),
            "pinhole" => optics.pinhole(value.extract()?),
            "shape" => optics.shape(&value.extract::<Vec<usize>>()?),
            name => return Err(unknown(name).into()),
        };
    }
    Ok(optics.psf(&pixel_size)?.values().to_pyarray(options.py()))
}

#[pyfunction]
fn prepared_psf<'py>(psf: Reals<'py>, options: &Bound<'py, PyDict>) -> Result<(Values<'py>, Vec<String>)> {
    let mut preparation = Preparation::default();
    for (name, value) in options {
        preparation = match name.extract()? {
            "offset" => preparation.offset(value.extract()?),
            "centre" => preparation.centre(value.extract()?),
            "flip" => preparation.flip(value.extract()?),
            "oversampling" => preparation.oversampling(&value.extract::<Vec<f64>>()?),
            "raw" => preparation.raw(value.extract()?),
            name => return Err(unknown(name).into()),
        };
    }
    let prepared = preparation.psf(psf.as_array())?;
    Ok((prepared.values().to_pyarray(psf.py()), prepared.notes().to_vec()))
}

#[pyfunction]
fn normalized_psf(psf: Reals<'_>) -> Result<Values<'_>> {
    Ok(Psf::new(psf.as_array())?.values().to_pyarray(psf.py()))
}

#[pyfunction]
fn psf_offset(psf: Reals<'_>) -> Result<Vec<f64>> {
    Ok(Psf::new(psf.as_array())?.offset())
}
