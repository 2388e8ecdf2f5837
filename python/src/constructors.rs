//! The built-in operators and their algebra.

use numpy::{PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use ssnal::operators::{self, AnyOperator};
use ssnal::{Complex64, OperatorError};

use crate::callables::{self, Call};
use crate::error::Result;
use crate::operator::{Array, Handle, either};
use crate::threads::detached;

type Shape = Vec<usize>;
type Reals<'py> = PyReadonlyArrayDyn<'py, f64>;
type Indices<'py> = PyReadonlyArray1<'py, usize>;

fn build<A: Into<AnyOperator>>(
    py: Python<'_>,
    work: impl FnOnce() -> std::result::Result<A, OperatorError> + Send,
) -> Result<Handle> {
    detached(py, || Ok(Handle(work()?.into())))
}

/// Builds an operator of the number type of an array, which `$body` sees as a view.
macro_rules! build_from {
    ($py:ident, $values:ident, $body:expr) => {
        either!(Array, $values, |array| {
            let $values = array.as_array();
            build($py, || $body)
        })
    };
}

/// Defines Python functions that return a handle, and `register`.
macro_rules! constructors {
    ($py:ident; $(fn $name:ident($($argument:ident: $kind:ty),*) $body:block)+) => {
        $(
            #[pyfunction]
            fn $name($py: Python<'_>, $($argument: $kind),*) -> Result<Handle> $body
        )+

        pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
            $(module.add_function(wrap_pyfunction!($name, module)?)?;)+
            Ok(())
        }
    };
}

fn operators_of(parts: &[PyRef<'_, Handle>]) -> Vec<AnyOperator> {
    parts.iter().map(|part| part.0.clone()).collect()
}

constructors! {
    py;

    fn from_fn(input: Shape, output: Shape, apply: Call, adjoint: Call, complex: bool) {
        let operator: AnyOperator = match complex {
            false => callables::operator::<f64>(&input, &output, apply, adjoint).into(),
            true => callables::operator::<Complex64>(&input, &output, apply, adjoint).into(),
        };
        // Refuses shapes that are empty or too large.
        build(py, || operator.reshape(&input, &output))
    }

    fn identity(shape: Shape) { build(py, || operators::identity::<f64>(&shape)) }
    fn cumsum(shape: Shape) { build(py, || operators::cumsum(&shape)) }
    fn dct(shape: Shape) { build(py, || operators::dct(&shape)) }
    fn fft(shape: Shape) { build(py, || operators::fft(&shape)) }
    fn diagonal(values: Array<'_>) { build_from!(py, values, operators::diagonal(values)) }
    fn matrix(values: Array<'_>) { build_from!(py, values, operators::matrix(values)) }
    fn mixing(shape: Shape, values: Array<'_>) { build_from!(py, values, operators::mixing(&shape, values)) }

    fn windowed_dct(shape: Shape, frame: usize, hop: usize) {
        build(py, || operators::windowed_dct(&shape, frame, hop))
    }

    fn wavelet(shape: Shape, name: &str, levels: usize) {
        build(py, || operators::wavelet(&shape, name, levels))
    }

    fn stationary_wavelet(shape: Shape, name: &str, levels: usize) {
        build(py, || operators::stationary_wavelet(&shape, name, levels))
    }

    fn gradient(shape: Shape, spacing: Vec<f64>) { build(py, || operators::gradient(&shape, &spacing)) }
    fn hessian(shape: Shape, spacing: Vec<f64>) { build(py, || operators::hessian(&shape, &spacing)) }
    fn radon(shape: Shape, angles: Vec<f64>, bins: usize) { build(py, || operators::radon(&shape, &angles, bins)) }

    fn fan_beam(shape: Shape, angles: Vec<f64>, bins: usize, source: f64, detector: f64, bin_width: f64) {
        build(py, || operators::fan_beam(&shape, &angles, bins, source, detector, bin_width))
    }

    fn hadamard(shape: Shape) { build(py, || operators::hadamard(&shape)) }
    fn coil_maps(maps: Array<'_>) { build_from!(py, maps, operators::coil_maps(maps)) }
    fn binning(shape: Shape, factors: Shape) { build(py, || operators::binning(&shape, &factors)) }
    fn crop(shape: Shape, before: Shape, after: Shape) { build(py, || operators::crop(&shape, &before, &after)) }
    fn sign_matrix(shape: [usize; 2], seed: u64) { build(py, || operators::sign_matrix(shape, seed)) }
    fn gaussian_matrix(shape: [usize; 2], seed: u64) { build(py, || operators::gaussian_matrix(shape, seed)) }

    fn random_permutation(shape: Shape, seed: u64) {
        build(py, || operators::random_permutation::<f64>(&shape, seed))
    }

    fn permutation(shape: Shape, indices: Indices<'_>) {
        let indices = indices.as_array().to_vec();
        build(py, || operators::permutation::<f64>(&shape, &indices))
    }

    fn pad(shape: Shape, before: Shape, after: Shape, boundary: &str) {
        build(py, || operators::pad(&shape, &before, &after, boundary.parse()?))
    }

    fn fft_along(shape: Shape, axes: Vec<usize>, centred: bool) {
        build(py, || operators::fft_along(&shape, &axes, centred))
    }

    fn stft(shape: Shape, frame: usize, hop: usize, taper: &str) {
        build(py, || operators::stft(&shape, frame, hop, taper))
    }

    fn nufft(shape: Shape, points: Reals<'_>, accuracy: f64) {
        let points = points.as_array();
        build(py, || operators::nufft(&shape, points, accuracy))
    }

    fn varying_convolution(shape: Shape, kernels: Reals<'_>, boundary: &str, before: Shape, after: Shape) {
        let kernels = kernels.as_array();
        build(py, || operators::varying_convolution_within(&shape, kernels, boundary.parse()?, &before, &after))
    }

    fn convolution(shape: Shape, kernel: Array<'_>, boundary: &str) {
        build_from!(py, kernel, operators::convolution(&shape, kernel, boundary.parse()?))
    }

    fn sparse_matrix(shape: [usize; 2], rows: Indices<'_>, columns: Indices<'_>, values: Array<'_>) {
        let (rows, columns) = (rows.as_array(), columns.as_array());
        build_from!(py, values, {
            let triplets = rows.iter().zip(columns).zip(values).map(|((&i, &j), &value)| (i, j, value));
            operators::sparse_matrix(shape, &triplets.collect::<Vec<_>>())
        })
    }

    fn restriction(mask: PyReadonlyArrayDyn<'_, bool>) {
        let mask = mask.as_array();
        build(py, || operators::restriction::<f64, _>(mask))
    }

    fn selection(shape: Shape, indices: Indices<'_>) {
        let indices = indices.as_array().to_vec();
        build(py, || operators::selection::<f64>(&shape, &indices))
    }

    fn polynomial(table: Reals<'_>, degree: usize) {
        let table = table.as_array();
        build(py, || operators::polynomial(table, degree))
    }

    fn product(left: &Handle, right: &Handle) { build(py, || left.0.product(&right.0)) }
    fn sum(left: &Handle, right: &Handle) { build(py, || left.0.sum(&right.0)) }
    fn kronecker(left: &Handle, right: &Handle) { build(py, || AnyOperator::kronecker(&left.0, &right.0)) }
    fn adjoint(operator: &Handle) { build(py, || Ok(operator.0.adjoint())) }
    fn normal(operator: &Handle) { build(py, || Ok(operator.0.normal())) }
    fn black_box(operator: &Handle) { build(py, || Ok(operator.0.black_box())) }
    fn reshape(operator: &Handle, input: Shape, output: Shape) { build(py, || operator.0.reshape(&input, &output)) }

    fn scale(operator: &Handle, factor: Complex64) {
        build(py, || if factor.im == 0.0 { operator.0.scale(factor.re) } else { operator.0.scale_complex(factor) })
    }

    fn hstack(parts: Vec<PyRef<'_, Handle>>) {
        let parts = operators_of(&parts);
        build(py, || AnyOperator::hstack(&parts))
    }

    fn vstack(parts: Vec<PyRef<'_, Handle>>) {
        let parts = operators_of(&parts);
        build(py, || AnyOperator::vstack(&parts))
    }

    fn block_diagonal(parts: Vec<PyRef<'_, Handle>>) {
        let parts = operators_of(&parts);
        build(py, || AnyOperator::block_diagonal(&parts))
    }
}
