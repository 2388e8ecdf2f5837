//! The steps of a tiled deconvolution, for Dask to schedule. What passes between them is plain data.

use std::ops::Range;

use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use ssnal::__steps::{Choice, Recorded, Series, Surface};
use ssnal::Deconvolution;

use crate::deconvolve::{frame_fields, stated};
use crate::error::Result;
use crate::settings::Runner;

type Dict<'py> = Bound<'py, PyDict>;
type Reals<'py> = PyReadonlyArrayDyn<'py, f64>;
type Index = Vec<usize>;
/// A start and a stop along each axis.
type Bounds = Vec<(usize, usize)>;
type Packed = (String, [f64; 4], bool);

/// A model and the shape of its data. `read` takes bounds, and returns the data and any variance within them.
#[pyclass(frozen)]
pub struct Steps {
    model: Deconvolution,
    shape: Vec<usize>,
}

fn bounds(window: &[Range<usize>]) -> Bounds {
    window.iter().map(|range| (range.start, range.end)).collect()
}

fn reader(read: &Py<PyAny>) -> impl FnMut(&[Range<usize>]) -> Result<Recorded> {
    |window| {
        Python::attach(|py| {
            let (data, variance): (Reals, Option<Reals>) =
                read.bind(py).call1((bounds(window),))?.extract()?;
            Ok(Recorded {
                data: data.as_array().to_owned(),
                variance: variance.map(|map| map.as_array().to_owned()),
            })
        })
    }
}

impl Steps {
    fn series(&self) -> Result<Series<'_>> {
        Ok(Series::new(&self.model, &self.shape)?)
    }
}

#[pymethods]
impl Steps {
    #[new]
    fn new(shape: Vec<usize>, psfs: Vec<Reals>, channel_axis: Option<usize>, choices: &Dict) -> Result<Self> {
        Ok(Self { model: stated(&psfs, channel_axis, choices)?, shape })
    }

    fn groups(&self) -> Result<Vec<Vec<Index>>> {
        Ok(self.series()?.groups())
    }

    fn reads_of_choice(&self, group: Vec<Index>) -> Result<Vec<Bounds>> {
        Ok(self.series()?.reads_of_choice(&group).iter().map(|window| bounds(window)).collect())
    }

    fn reads_of_surface(&self, index: Index) -> Result<Vec<Bounds>> {
        Ok(self.series()?.reads_of_surface(&index).iter().map(|window| bounds(window)).collect())
    }

    fn tile_shape(&self, chunk: Vec<usize>) -> Result<Vec<usize>> {
        Ok(self.series()?.tile_shape(&chunk)?)
    }

    /// The core of each tile of a frame, and the data that it reads.
    fn tiles(&self, index: Index, tile_shape: Vec<usize>) -> Result<Vec<(Bounds, Bounds)>> {
        let tiles = self.series()?.tiles(&index, &tile_shape)?;
        Ok(tiles.iter().map(|(core, window)| (bounds(core), bounds(window))).collect())
    }

    /// Also returns the status, if the search was cut short.
    fn choose(
        &self,
        py: Python,
        group: Vec<Index>,
        read: Py<PyAny>,
        settings: &Dict,
    ) -> Result<(Packed, Option<String>)> {
        let series = self.series()?;
        let choice =
            Runner::new(settings)?.run(py, |settings| series.choose(&group, &mut reader(&read), settings))?;
        Ok((choice.packed(), choice.cut_short.map(|status| status.to_string())))
    }

    fn surface<'py>(
        &self,
        py: Python<'py>,
        index: Index,
        read: Py<PyAny>,
    ) -> Result<Option<Bound<'py, PyArrayDyn<f64>>>> {
        let series = self.series()?;
        let surface =
            Runner::new(&PyDict::new(py))?.run(py, |_| series.surface(&index, &mut reader(&read)))?;
        Ok(surface.map(|surface| surface.coefficients.into_pyarray(py)))
    }

    /// The scene on a tile's core, and the tile's report.
    fn solve<'py>(
        &self,
        core: Bounds,
        choice: Packed,
        surface: Option<Reals>,
        read: Py<PyAny>,
        settings: &Dict<'py>,
    ) -> Result<(Bound<'py, PyArrayDyn<f64>>, Dict<'py>)> {
        let (py, series, choice) = (settings.py(), self.series()?, Choice::unpacked(choice)?);
        let surface = surface.map(|spline| Surface { coefficients: spline.as_array().to_owned() });
        let core: Vec<_> = core.into_iter().map(|(start, stop)| start..stop).collect();
        let (piece, frame) = Runner::new(settings)?.run(py, |settings| {
            series.solve_tile(&core, &choice, surface.as_ref(), &mut reader(&read), settings)
        })?;
        Ok((piece.image.into_pyarray(py), frame_fields(py, frame)?))
    }
}
