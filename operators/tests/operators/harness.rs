//! Compares an operator with its twin: a matrix written down from the definition.

use ndarray::{Array1, Array2, ArrayD, IxDyn};
use ssnal_operators::{Complex64, LinearOperator, Operator, Scalar, adjoint_test};

pub type Twin = Array2<Complex64>;

const TOLERANCE: f64 = 2e-14;

pub fn random<T: Scalar>(shape: &[usize], seed: u64) -> ArrayD<T> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut values = vec![T::default(); shape.iter().product()];
    bytemuck::cast_slice_mut(&mut values).fill_with(|| 2.0 * random.f64() - 1.0);
    ArrayD::from_shape_vec(shape, values).unwrap()
}

pub fn random_vec<T: Scalar>(len: usize, seed: u64) -> Vec<T> {
    random(&[len], seed).into_raw_vec_and_offset().0
}

pub fn complex<T: Scalar>(value: T) -> Complex64 {
    let parts: &[f64] = bytemuck::cast_slice(std::slice::from_ref(&value));
    Complex64::new(parts[0], parts.get(1).copied().unwrap_or(0.0))
}

pub fn twin_of<T: Scalar>(values: &ArrayD<T>) -> Twin {
    values.mapv(complex).into_dimensionality().unwrap()
}

pub fn adjoint_of(twin: &Twin) -> Twin {
    twin.t().mapv(|value| value.conj())
}

/// The matrix that acts as `along(len)` on every axis.
pub fn on_all_axes(shape: &[usize], along: impl Fn(usize) -> Twin) -> Twin {
    shape.iter().fold(Twin::eye(1), |twin, &len| ndarray::linalg::kron(&twin, &along(len)))
}

pub fn indices(shape: &[usize]) -> impl Iterator<Item = IxDyn> + use<> {
    ndarray::indices(shape).into_iter()
}

/// What `call` writes over `len` NaNs.
pub fn written<T: Scalar>(len: usize, call: impl FnOnce(&mut [T])) -> Vec<T> {
    let mut out = vec![T::from(f64::NAN); len];
    call(&mut out);
    out
}

#[track_caller]
pub fn assert_close<T: Scalar>(actual: &[T], expected: &[Complex64], scale: f64, what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (index, (&actual, &expected)) in actual.iter().zip(expected).enumerate() {
        let expected = if T::PARTS == 1 { expected.re.into() } else { expected };
        let error = (complex(actual) - expected).norm();
        assert!(error <= TOLERANCE * scale, "{what}: entry {index} is {actual:?}, not {expected}");
    }
}

/// Checks every call of `operator` against `twin`.
#[track_caller]
pub fn check<X: Scalar, Y: Scalar>(what: &str, operator: &Operator<X, Y>, twin: &Twin) {
    check_within(what, operator, twin, TOLERANCE);
}

/// As [`check`], for an operator that is only this accurate. Its adjoint must still be exact.
#[track_caller]
pub fn check_within<X: Scalar, Y: Scalar>(what: &str, operator: &Operator<X, Y>, twin: &Twin, accuracy: f64) {
    let (m, n) = (operator.output_len(), operator.input_len());
    assert_eq!((m, n), twin.dim(), "{what}");
    let norm = |line: ndarray::ArrayView1<Complex64>| line.iter().map(|value| value.norm()).sum::<f64>();
    let scale = twin.rows().into_iter().chain(twin.columns()).map(norm).fold(0.0, f64::max);
    let (normal_scale, scale) = (scale * scale * accuracy / TOLERANCE, scale * accuracy / TOLERANCE);
    let product = |twin: &Twin, values: Vec<Complex64>| twin.dot(&Array1::from(values)).to_vec();

    // A call on NaN first leaves garbage in all scratch memory.
    operator.apply(&written(n, |_| ()), &mut written(m, |_| ())).unwrap();
    operator.apply_adjoint(&written(m, |_| ()), &mut written(n, |_| ())).unwrap();

    let y = random_vec::<Y>(m, 1);
    let expected = product(&adjoint_of(twin), y.iter().copied().map(complex).collect());
    let actual = written(n, |x| operator.apply_adjoint(&y, x).unwrap());
    assert_close(&actual, &expected, scale, &format!("{what}, apply_adjoint"));

    let x = random_vec::<X>(n, 4);
    let expected = product(&adjoint_of(twin), product(twin, x.iter().copied().map(complex).collect()));
    let actual = written(n, |out| operator.apply_normal(&x, out).unwrap());
    assert_close(&actual, &expected, normal_scale, &format!("{what}, apply_normal"));

    let mut entries: Vec<_> = random_vec::<X>(n, 2).into_iter().enumerate().collect();
    fastrand::Rng::with_seed(3).shuffle(&mut entries);
    let (first, last) = ([(0, X::from(1.0))], [(n - 1, X::from(-2.0))]);
    let some = [0, 1, 2, n / 50, n / 5, n].map(|count| &entries[..count.min(n)]);
    for entries in some.into_iter().chain([&first[..], &last[..]]) {
        let mut x = vec![X::default(); n];
        entries.iter().for_each(|&(index, value)| x[index] = value);
        let expected = product(twin, x.iter().copied().map(complex).collect());
        let what = format!("{what}, {} entries", entries.len());
        let dense = written(m, |y| operator.apply(&x, y).unwrap());
        assert_close(&dense, &expected, scale, &format!("{what}, apply"));
        let sparse = written(m, |y| operator.apply_sparse(entries, y).unwrap());
        assert_close(&sparse, &expected, scale, &format!("{what}, apply_sparse"));
    }

    let mismatch = adjoint_test(operator).unwrap();
    assert!(mismatch < 1e-13, "{what}: adjoint mismatch {mismatch}");
    if let Some(cost) = operator.cost() {
        assert!(
            [cost.application, cost.column].iter().all(|ns| ns.is_finite() && *ns > 0.0),
            "{what}: {cost:?}"
        );
    }
}
