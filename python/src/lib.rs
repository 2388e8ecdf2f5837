//! `ssnal._native`: the Rust crates, for the Python package alone.
//!
//! The package hands over arrays as aligned, row-major `float64` or `complex128`, and options as
//! dictionaries. Their values are checked by the crates.

mod callables;
mod constructors;
mod deconvolve;
mod error;
mod operator;
mod problem;
mod psf;
mod settings;
mod steps;
mod tasks;
mod threads;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    threads::note_process();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<operator::Handle>()?;
    module.add_function(wrap_pyfunction!(threads::set_pool_size, module)?)?;
    constructors::register(module)?;
    deconvolve::register(module)?;
    tasks::register(module)
}
