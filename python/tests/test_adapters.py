"""Operators and arrays as users have them."""

import numpy as np
import pylops
import pytest
import scipy.sparse
import sigpy
import ssnal
from independent import blur, lasso_gap, matrix_of, stars
from scipy.sparse.linalg import aslinearoperator
from ssnal import operators

FORMS = {
    "array": lambda A: A,
    "lists": lambda A: A.tolist(),
    "csr_array": scipy.sparse.csr_array,
    "csc_matrix": scipy.sparse.csc_matrix,
    "dok_array": scipy.sparse.dok_array,
    "scipy": aslinearoperator,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
    "sigpy": lambda A: sigpy.linop.MatMul([A.shape[1], 1], A),
    "pair": lambda A: (A.dot, A.conj().T.dot),
    "native": operators.matrix,
    "from_fn": lambda A: operators.from_fn(A.shape[1], A.shape[0], A.dot, A.conj().T.dot, dtype=A.dtype),
}


@pytest.mark.parametrize("complex_b", [False, True])
@pytest.mark.parametrize("complex_A", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_a_certified_solution(table, rng, form, complex_A, complex_b):
    A, b = table
    A = A + 1j * rng.normal(size=A.shape) if complex_A else A
    b = b + 1j * rng.normal(size=b.shape) if complex_b else b
    solution = ssnal.lasso(FORMS[form](A), b, lam=10)
    assert np.iscomplexobj(solution.x) == (complex_A or complex_b)
    assert lasso_gap(A, b, solution.x, 10) <= 1e-6


@pytest.mark.parametrize("flat", [False, True])
def test_pylops_dims_give_the_shape(rng, flat):
    psf = ssnal.gaussian_psf([1, 1])
    _, b = stars(rng, (24, 20), psf, "zero")
    A = pylops.signalprocessing.Convolve2D(b.shape, psf, offset=(4, 4))
    solution = ssnal.lasso(A, b.ravel() if flat else b, lambda_ratio=0.01, nonnegative=True)
    assert solution.x.shape == solution.dual.shape == (24, 20)
    assert lasso_gap(A, b, solution.x, solution.lam, nonnegative=True) <= 1e-6


def test_shape_gives_a_flat_operator_its_grid(rng):
    psf = ssnal.gaussian_psf([1, 1])
    _, b = stars(rng, (12, 10), psf, "symmetric")
    A = matrix_of(lambda x: blur(x, psf, "symmetric"), b.shape)
    for form in ("scipy", "pair", "array"):
        solution = ssnal.lasso(FORMS[form](A), b.ravel(), lambda_ratio=0.01, shape=(12, 10))
        assert solution.x.shape == (12, 10)
        assert lasso_gap(A, b, solution.x, solution.lam) <= 1e-6


def test_sigpy_undersampled_fourier(rng):
    mask = rng.random((16, 16)) < 0.5
    A = sigpy.linop.Multiply(mask.shape, mask) * sigpy.linop.FFT(mask.shape)
    x = np.zeros(mask.shape, complex)
    x[3, 4], x[10, 12] = 2 + 1j, -3j
    np.testing.assert_allclose(ssnal.lasso(A, A(x), lambda_ratio=1e-4).x, x, atol=1e-2)


@pytest.mark.parametrize("length", [4, 5])
def test_a_real_signal_under_complex_measurements(length):
    spike = 3 * np.eye(length)[1]
    b = np.fft.fft(spike, norm="ortho")
    pair = lambda x: np.fft.fft(x, norm="ortho"), lambda y: np.fft.ifft(y, norm="ortho").real
    half = pylops.signalprocessing.FFT(length, real=True)
    for A, data, options in [
        (operators.fft(length), b, {"real_input": True}),
        (operators.fft(length), b, {"nonnegative": True}),
        (pair, b, {}),
        (half, half @ spike, {}),
    ]:
        x = ssnal.lasso(A, data, lam=1, tol=1e-12, **options).x
        assert x.dtype == float
        np.testing.assert_allclose(x, spike * 2 / 3, atol=1e-5)


def unaligned(array):
    copy = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": unaligned,
    "read-only": lambda array: np.broadcast_to(array, array.shape),
}
REAL_TYPES = [bool, "u1", "i2", ">i4", "u8", "f2", "f4", np.longdouble]
CASTS = {str(dtype): lambda array, dtype=dtype: array.astype(dtype) for dtype in REAL_TYPES}


@pytest.mark.parametrize("name", LAYOUTS | CASTS)
def test_any_type_or_layout_gives_the_same_bits_and_is_left_alone(rng, name):
    arrays = [rng.integers(0, 2, shape).astype(float) for shape in [(20, 12), (4, 5), (3, 4), (3, 4), (4, 5)]]

    def solve(A, b, x0, weights, sample_weight):
        return ssnal.lasso(A, b, lam=0.3, shape=(3, 4), x0=x0, weights=weights, sample_weight=sample_weight).x

    changed = [(LAYOUTS | CASTS)[name](array.copy()) for array in arrays]
    np.testing.assert_array_equal(solve(*changed), solve(*arrays))
    for array, original in zip(changed, arrays, strict=True):
        np.testing.assert_array_equal(array, original)


@pytest.mark.parametrize("dtype", ["c8", ">c16", np.clongdouble])
def test_any_complex_type(dtype):
    x = ssnal.lasso(np.eye(1, dtype=dtype), np.array([3 + 4j], dtype), lam=1, tol=1e-12).x
    np.testing.assert_allclose(x, [2.4 + 3.2j], rtol=1e-6)


@pytest.mark.parametrize("name", LAYOUTS)
def test_an_operator_may_return_any_layout(table, name):
    A, b = table
    layout = LAYOUTS[name]
    pair = lambda x: layout((A @ x.ravel()).reshape(5, 6)), lambda y: layout((y.ravel() @ A).reshape(6, 8))
    assert lasso_gap(A, b, ssnal.lasso(pair, b.reshape(5, 6), lam=2).x, 2) <= 1e-6


def test_a_float32_operator_stops_at_the_accuracy_it_allows(table):
    A, b = table[0].astype("f4"), table[1]
    pair = lambda x: A @ x.astype("f4"), lambda y: y.astype("f4") @ A
    assert ssnal.lasso(pair, b, lam=10, tol=1e-4).status == "converged"
    with pytest.warns(ssnal.ConvergenceWarning, match="stalled.*double precision"):
        solution = ssnal.lasso(pair, b, lam=10, tol=1e-12)
    assert solution.status == "stalled"
    assert solution.applications < 10_000
    assert lasso_gap(A.astype(float), b, solution.x, 10) < 1e-4


def test_a_function_may_keep_change_or_return_its_argument():
    b, kept = np.array([3, 0.5]), []

    def keep(x):
        kept.append((x, x.copy()))
        return x

    def spoil(x):
        result = x.copy()
        x[:] = np.nan
        return result

    for function in (keep, spoil):
        np.testing.assert_allclose(
            ssnal.lasso((function, function), b, lam=1, tol=1e-12).x, [2, 0], atol=1e-5
        )
    assert b.tolist() == [3, 0.5]
    assert all(np.array_equal(array, copy) for array, copy in kept)


@pytest.mark.filterwarnings("ignore::ssnal.ConvergenceWarning")
@pytest.mark.parametrize("limit", [None, 20])
def test_every_call_is_counted(table, limit):
    (A, b), calls = table, []
    pair = lambda x: calls.append(1) or A @ x, lambda y: calls.append(1) or y @ A
    assert ssnal.lasso(pair, b, lam=1, max_applications=limit).applications == len(calls)
    assert limit is None or len(calls) <= limit
