"""Operators and arrays as users have them."""

import itertools

import numpy as np
import pylops
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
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


def test_complex_x_under_real_data(rng):
    fourier = pylops.signalprocessing.FFT(64, real=True)
    A = pylops.Restriction(64, rng.choice(64, 30, replace=False)) @ fourier.H
    b = A @ (np.eye(33)[5] * (3 - 4j) + np.eye(33)[9] * 2j)
    for form in (A, (A.matvec, A.rmatvec)):
        solution = ssnal.lasso(form, b, lam=0.05, tol=1e-12)
        assert (solution.x.dtype, solution.dual.dtype) == (complex, float)
        pull, support = A.H @ (b - A @ solution.x), solution.x != 0
        assert support[[5, 9]].all() and abs(pull).max() < 0.05 * (1 + 1e-6)
        np.testing.assert_allclose(pull[support], 0.05 * np.sign(solution.x[support]), atol=1e-6)
    assert ssnal.lasso(A, b, lam=0.05, loss="huber", delta=0.1).status == "converged"


@pytest.mark.parametrize("wrap", [lambda A: A, operators.as_operator])
@pytest.mark.parametrize(
    "A",
    [
        sigpy.linop.ConvolveData([12], np.array([1, 2j, 0.5])),
        sigpy.linop.Identity([12]) + sigpy.linop.FFT([12]),
        sigpy.linop.Hstack([sigpy.linop.Identity([12]), sigpy.linop.FFT([12])]),
    ],
)
def test_a_complex_sigpy_operator_under_real_data(rng, A, wrap):
    b = rng.normal(size=A.oshape)
    matrix = np.stack([A(unit) for unit in np.eye(A.ishape[0], dtype=complex)], axis=1)
    assert lasso_gap(matrix, b, ssnal.lasso(wrap(A), b, lam=0.5).x, 0.5) <= 1e-6


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_single_precision_goes_as_far_as_it_can(rng, dtype):
    A = (rng.normal(size=(40, 90)) + (1j * rng.normal(size=(40, 90)) if dtype == "complex64" else 0)).astype(
        dtype
    )
    b, given = A[:, :4].sum(1), set()
    pair = [lambda v, M=M: given.add(v.dtype.name) or M @ v for M in (A, A.conj().T)]
    scipy_form = scipy.sparse.linalg.LinearOperator(A.shape, *pair, dtype=dtype)
    for form, options in [
        (pair, {"dtype": dtype}),
        (scipy_form, {"dtype": dtype}),
        (operators.from_fn(90, 40, *pair, dtype=dtype), {}),
    ]:
        solution = ssnal.lasso(form, b, lambda_ratio=2e-3, **options)
        assert solution.status == "converged" and 1e-6 < solution.gap <= solution.tol == 1e-4
        assert lasso_gap(A.astype(solution.x.dtype), b, solution.x, solution.lam) < 2e-4
    assert given == {dtype}
    for options in ({"lambda_ratio": 2e-3, "tol": 1e-8}, {"lambda_ratio": 1e-6}):
        with pytest.warns(ssnal.ConvergenceWarning, match="stalled"):
            ssnal.lasso(pair, b, dtype=dtype, **options)
    assert ssnal.lasso(A, b, lambda_ratio=2e-3).tol == 1e-6


@pytest.mark.parametrize(("complex_x", "complex_b"), list(itertools.product([False, True], repeat=2)))
@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_a_function_alone_is_transposed(rng, library, complex_x, complex_b):
    xp = pytest.importorskip(library)
    M = rng.normal(size=(20, 30)) + 1j * rng.normal(size=(20, 30))
    b, theirs = M[:, :3].sum(1), xp.asarray(M.astype("c8"))

    def function(x):
        y = theirs @ (x.reshape(-1) + 0j)
        return y if complex_b else y.real

    def adjoint(y):
        x = (M.conj().T @ y).reshape(5, 6)
        return x if complex_x else x.real

    b, dtype = b if complex_b else b.real, xp.complex64 if complex_x else xp.float32
    twin = (lambda x: M @ x.ravel() if complex_b else (M @ x.ravel()).real), adjoint
    expected = ssnal.lasso(twin, b, lam=3, tol=1e-12).x
    found = ssnal.lasso(function, b, lam=3, shape=(5, 6), dtype=dtype).x
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, atol=5e-3)
    assert operators.adjoint_test(operators.from_fn((5, 6), 20, function, dtype=dtype)) < 1e-5


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_a_function_alone_takes_x_to_be_like_the_data(library):
    xp = pytest.importorskip(library)
    np.testing.assert_allclose(
        ssnal.lasso(lambda x: xp.roll(x, 1), [3, 0.5, 0], lam=1).x, [0, 0, 2], atol=1e-2
    )
    with pytest.raises(ValueError, match="linear"):
        ssnal.lasso(xp.tanh, [3, 0.5, 0], lam=1)
    with pytest.raises(TypeError, match="as a pair"):
        ssnal.lasso(scipy.special.expit, [3, 0.5, 0], lam=1)


def test_a_torch_module_keeps_its_precision():
    torch = pytest.importorskip("torch")
    layer, b = torch.nn.Linear(8, 5, bias=False).double(), np.arange(5.0)
    solution = ssnal.lasso(layer, b, lam=0.1, shape=8, tol=1e-9)
    assert lasso_gap(layer.weight.numpy(force=True), b, solution.x, 0.1) <= 1e-9
    assert layer.weight.grad is None


def test_an_approximate_adjoint_is_refused_and_then_proves_nothing(table, rng):
    A, b = table
    near = (A + 0.05 * rng.normal(size=A.shape)).T
    with pytest.raises(ValueError, match=r"multiply its result by (3\.9|4\b).*check_adjoint"):
        ssnal.lasso((A.dot, (near / 4).dot), b, lam=2)
    with pytest.warns(ssnal.ConvergenceWarning, match="no gap from it is a certificate"):
        solution = ssnal.lasso((A.dot, near.dot), b, lam=2, check_adjoint=False)
    assert (solution.status, solution.gap) == ("stalled", np.inf)
    assert solution.adjoint_mismatch > 1e-3 and solution.applications < 2000
    assert solution.objective == pytest.approx(ssnal.lasso(A, b, lam=2).objective, rel=0.01)
    assert ssnal.lasso(A, b, lam=2, check_adjoint=False).adjoint_mismatch is None


@pytest.mark.parametrize("shape", [(60, 20), (30, 45), (20, 150)])
@pytest.mark.parametrize("form", ["array", "pair"])
def test_nonnegative_least_squares(rng, form, shape):
    A, b = rng.normal(size=shape), rng.normal(size=shape[0])
    solution = ssnal.lasso(FORMS[form](A), b, lam=0, nonnegative=True)
    assert solution.lam == 0 and solution.x.min() >= 0
    assert np.linalg.norm(A @ solution.x - b) == pytest.approx(
        scipy.optimize.nnls(A, b)[1], rel=1e-6, abs=1e-6
    )
    boxed = ssnal.lasso(FORMS[form](A), b, lam=0, lower=-0.01, upper=0.02)
    assert boxed.objective == pytest.approx(
        scipy.optimize.lsq_linear(A, b, (-0.01, 0.02), "bvls").cost, rel=1e-6
    )


def test_nonnegative_least_squares_spends_nothing_on_hopeless_proofs(rng):
    psf = ssnal.gaussian_psf([1, 1])
    A, (_, b) = operators.convolution((32, 32), psf, "zero"), stars(rng, (32, 32), psf, "zero")
    assert ssnal.lasso(A, b, lam=0, nonnegative=True).applications < 5000


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_masked_data_are_left_out(table, loss):
    A, b = table[0], np.sign(table[1])
    kept = np.arange(len(b)) % 4 > 0
    options = {"lam": 1, "loss": loss, "tol": 1e-12}
    expected, gappy = ssnal.lasso(A[kept], b[kept], **options).x, np.where(kept, b, np.nan)
    masked = np.ma.masked_invalid(gappy)
    for solution in [
        ssnal.lasso(A, masked, **options),
        ssnal.lasso(A, masked, sample_weight=np.ones(len(b)), **options),
        ssnal.lasso(A, gappy, sample_weight=kept, **options),
        *ssnal.batch(A, np.ma.stack([masked, masked]), **options),
    ]:
        np.testing.assert_allclose(solution.x, expected, atol=1e-4)
    with pytest.raises(ValueError, match="different masks"):
        ssnal.batch(A, np.ma.stack([masked, masked[::-1]]), **options)


@pytest.mark.parametrize("graded", [False, True])
@pytest.mark.parametrize("loss", ["logistic", "poisson_log"])
def test_rows_that_an_unpenalised_column_separates_drop_out(rng, loss, graded):
    b = rng.choice([-1.0, 1], 100) if loss == "logistic" else rng.poisson(2, 100).astype(float)
    b[:5] = 1 if loss == "logistic" else 0
    A = np.c_[np.ones(100), (np.arange(100) < 5) * (1 + graded * rng.random(100)), rng.normal(size=(100, 20))]
    options = {"lam": 1, "loss": loss, "weights": np.r_[0, 0, np.ones(20)]}
    solution, rest = (
        ssnal.lasso(A, b, max_applications=20_000, **options),
        ssnal.lasso(A[5:], b[5:], **options),
    )
    assert solution.objective == pytest.approx(rest.objective, abs=2e-4)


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
