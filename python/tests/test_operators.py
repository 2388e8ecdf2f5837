"""The native operators, their algebra, and their life among other libraries."""

import gc
import pickle
import weakref

import numpy as np
import pylops
import pytest
import pywt
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
import scipy.special
import sigpy
from independent import blur, matrix_of
from scipy.linalg import block_diag
from sklearn.preprocessing import PolynomialFeatures
from ssnal import operators as ops

_rng = np.random.default_rng(2)
GRID = (8, 4)
M, K, V = _rng.normal(size=(5, 3)), _rng.normal(size=(3, 2)), _rng.normal(size=GRID)
Z = M + 1j * _rng.normal(size=M.shape)


def difference(x, axis):
    return np.diff(x, axis=axis, append=np.take(x, [-1], axis))


def undecimated(x, name, levels):
    coarse, *details = pywt.swtn(x, name, levels, trim_approx=True, norm=True)
    return np.array([coarse, *(level[key] for level in details for key in sorted(level))])


def seeded_bits(seed, shape, width):
    """Each entry's `width` bits of SplitMix64, whose rows are padded to 64 entries."""
    rows, columns = shape
    z = seed + np.arange(1, 1 + rows * -(-columns // 64) * width, dtype=np.uint64) * 0x9E3779B97F4A7C15
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
    z = (z ^ z >> 27) * 0x94D049BB133111EB
    pieces = (z ^ z >> 31)[:, None] >> np.arange(0, 64, width, dtype=np.uint64) & (2**width - 1)
    return pieces.reshape(rows, -1)[:, :columns].astype(float)


def short_time(x):
    taper = np.sin(np.pi * (np.arange(4) + 0.5) / 4)
    return np.fft.fft(np.lib.stride_tricks.sliding_window_view(np.pad(x, 2), 4)[::2] * taper, norm="ortho")


POINTS, MAPS = _rng.uniform(-0.5, 0.5, (7, 2)), _rng.normal(size=(3, *GRID)) * 1j
WAVES = np.exp(-2j * np.pi * POINTS @ (np.indices(GRID).reshape(2, -1) - [[4], [2]])) / np.sqrt(32)
QUANTILES = (
    scipy.special.ndtri((seeded_bits(2**63 + 5, (4, 70), 16) + 0.5) / 2**16).astype("f4").astype(float)
)

CASES = {
    "nufft": (ops.nufft(GRID, POINTS, 1e-12).reshape(32, 7) / 8, (WAVES / 8).dot),
    "normal": (ops.normal(Z), (Z.conj().T @ Z).dot),
    "coil_maps": (ops.coil_maps(MAPS), lambda x: MAPS * x),
    "centred": (
        ops.fft((5, 3), axes=0, centred=True),
        lambda x: np.fft.fftshift(np.fft.fft(np.fft.ifftshift(x, 0), axis=0, norm="ortho"), 0),
    ),
    "hadamard": (ops.hadamard(16), (scipy.linalg.hadamard(16) / 4).dot),
    "stft": (ops.stft(10, 4, 2, "sine"), short_time),
    "permutation": (ops.permutation(3, [2, 0, 1]), lambda x: x[[2, 0, 1]]),
    "sign_matrix": (ops.sign_matrix((4, 70), 3), (0.5 - seeded_bits(3, (4, 70), 1)).dot),
    "gaussian_matrix": (ops.gaussian_matrix((4, 70), 2**63 + 5), (QUANTILES / 2).dot),
    "crop": (ops.crop(GRID, 1, (2, 0)), lambda x: x[1:-2, 1:]),
    "pad": (ops.pad(GRID, (1, 2), 3, "symmetric"), lambda x: np.pad(x, [(1, 3), (2, 3)], "symmetric")),
    "binning": (ops.binning(GRID, 2), lambda x: x.reshape(4, 2, 2, 2).sum((1, 3))),
    "varying_convolution": (
        ops.varying_convolution(GRID, np.tile(K, (2, 2, 1, 1)), "symmetric", before=1),
        lambda x: blur(x, K, "symmetric"),
    ),
    "gradient": (
        ops.gradient(GRID, (2, 4)),
        lambda x: np.array([difference(x, 0) / 2, difference(x, 1) / 4]),
    ),
    "gradient_axes": (ops.gradient(GRID, 2, axes=-1), lambda x: difference(x, 1)[None] / 2),
    "hessian": (ops.hessian(GRID, axes=[0]), lambda x: np.diff(difference(x, 0), axis=0, prepend=0)[None]),
    "stationary_wavelet": (ops.stationary_wavelet(GRID, "sym4", 2), lambda x: undecimated(x, "sym4", 2)),
    "radon": (ops.radon((4, 4), [0, np.pi / 2], 4), lambda x: np.array([x.sum(0), x.sum(1)[::-1]])),
    "fan_beam": (ops.fan_beam(GRID, [0], 4, 1e15, 1e15, 2), lambda x: x.sum(0)[None]),
    "identity": (ops.identity(GRID), lambda x: x),
    "diagonal": (ops.diagonal(V), lambda x: V * x),
    "matrix": (ops.matrix(Z), Z.dot),
    "sparse_matrix": (ops.sparse_matrix(scipy.sparse.csr_array(Z)), Z.dot),
    "mixing": (ops.mixing(4, M), M.dot),
    "cumsum": (ops.cumsum(7), np.cumsum),
    "restriction": (ops.restriction(V > 0), lambda x: x[V > 0]),
    "selection": (ops.selection(GRID, [0, 0, 9]), lambda x: x.ravel()[[0, 0, 9]]),
    "periodic": (ops.convolution(GRID, K, "periodic"), lambda x: blur(x, K, "periodic")),
    "zero": (ops.convolution(GRID, K, "zero"), lambda x: blur(x, K, "zero")),
    "symmetric": (ops.convolution(GRID, K, "symmetric"), lambda x: blur(x, K, "symmetric")),
    "dct": (ops.dct(GRID), lambda x: scipy.fft.dctn(x, norm="ortho")),
    "fft": (ops.fft(GRID), lambda x: np.fft.fftn(x, norm="ortho")),
    "windowed_dct": (ops.windowed_dct(6, 4, 2), lambda x: scipy.fft.dct([x[:4], x[2:]], norm="ortho")),
    "wavelet": (
        ops.wavelet(16, "db2", 2),
        lambda x: pywt.coeffs_to_array(pywt.wavedecn(x, "db2", "periodization", 2))[0],
    ),
    "polynomial": (ops.polynomial(M, 2), PolynomialFeatures(2).fit_transform(M).dot),
    "hstack": (ops.hstack([M, ops.matrix(Z)]), lambda x: M @ x[0] + Z @ x[1]),
    "vstack": (ops.vstack([M, pylops.Identity(3)]), lambda x: np.r_[M @ x, x]),
    "block_diagonal": (ops.block_diagonal([M, K]), block_diag(M, K).dot),
    "kronecker": (ops.kronecker(M, K), lambda x: M @ x @ K.T),
    "from_fn": (ops.from_fn(3, 5, M.dot, M.T.dot), M.dot),
    "algebra": ((2j * ops.matrix(M) - ops.matrix(Z) / 4).H @ -ops.identity(5), (Z / 4 - 2j * M).conj().T.dot),
    "views": (ops.cumsum(6).reshape((2, 3), (3, 2)).black_box(), lambda x: np.cumsum(x).reshape(3, 2)),
}


@pytest.mark.parametrize("name", CASES)
def test_matches_its_twin_before_and_after_pickling(rng, name):
    original, twin = CASES[name]
    for A in (original, pickle.loads(pickle.dumps(original))):
        x, y = rng.normal(size=A.input_shape), rng.normal(size=A.shape[0])
        np.testing.assert_allclose(A @ x, twin(x), atol=1e-12)
        expected = matrix_of(twin, A.input_shape).conj().T @ y
        np.testing.assert_allclose(A.apply_adjoint(y), expected.reshape(A.input_shape), atol=1e-12)
        assert ops.adjoint_test(A) < 1e-12


def test_a_seed_fixes_a_permutation():
    first, again, other = (ops.random_permutation(GRID, seed) @ V for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    assert sorted(first.flat) == sorted(V.flat)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ops.gradient(GRID, axes=[0, -2]), "at most once"),
        (lambda: ops.fft(GRID, axes=2), "from 0 to 1"),
        (lambda: ops.hessian(GRID, [1, 2, 3]), "one for each axis"),
        (lambda: ops.sign_matrix(5, 0), "rows, columns"),
        (lambda: ops.gaussian_matrix((5, 5), 2**64), "below"),
        (lambda: ops.crop(GRID, -1, 0), "0 or more"),
        (lambda: ops.binning(GRID, [2, 2, 2]), "for each axis"),
    ],
)
def test_a_bad_argument_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_pickle_does_not_follow_later_changes_to_the_array():
    values = np.ones(3)
    A = ops.diagonal(values)
    values[:] = 7
    assert (pickle.loads(pickle.dumps(A)) @ np.ones(3)).tolist() == [1, 1, 1]


def test_flat_vectors_columns_and_complex_arrays(rng):
    A = ops.dct(GRID)
    dense, X = matrix_of(A.apply, GRID), rng.normal(size=(32, 3)) + 1j
    np.testing.assert_allclose(A @ X[:, 0], dense @ X[:, 0], atol=1e-12)
    np.testing.assert_allclose(A @ X, dense @ X, atol=1e-12)
    np.testing.assert_allclose(X.T @ A, X.T @ dense, atol=1e-12)
    np.testing.assert_allclose((np.float64(2) * A) @ V, 2 * (A @ V))
    with pytest.raises(ValueError, match=r"\[4, 8\].*\[8, 4\]"):
        A @ V.T


@pytest.mark.parametrize(
    "wrap", [scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator, pylops.MatrixMult]
)
def test_composes_with_python_operators_on_either_side(rng, wrap):
    square, x = rng.normal(size=(6, 6)), rng.normal(size=6)
    theirs, ours, dense = wrap(square), ops.cumsum(6), np.tri(6)
    for combined, expected in [
        (ours @ theirs, dense @ square),
        (theirs @ ours, square @ dense),
        (ours + theirs, dense + square),
        (theirs + ours, dense + square),
    ]:
        np.testing.assert_allclose(combined @ x, expected @ x)
        assert ops.adjoint_test(combined) < 1e-12


def test_composes_with_sigpy():
    flip = sigpy.linop.Flip(GRID)
    np.testing.assert_allclose((ops.diagonal(V) @ flip) @ V, V * np.flip(V))
    np.testing.assert_allclose((flip @ ops.diagonal(V)) @ V, np.flip(V * V))


def test_works_in_scipy_and_pylops(rng):
    A, b = ops.matrix(M), rng.normal(size=5)
    best = np.linalg.lstsq(M, b)[0]
    np.testing.assert_allclose(scipy.sparse.linalg.lsqr(A, b)[0], best)
    np.testing.assert_allclose(scipy.sparse.linalg.cg(A.H @ A, A.rmatvec(b), rtol=1e-12)[0], best)
    np.testing.assert_allclose(pylops.aslinearoperator(A) / b, best)
    np.testing.assert_allclose(ops.matrix(Z).T @ b, Z.T @ b)
    largest = scipy.sparse.linalg.svds(ops.diagonal(V), k=1)[1][0]
    assert (
        largest == pytest.approx(abs(V).max()) == pytest.approx(ops.norm_estimate(ops.diagonal(V)), rel=0.01)
    )


def test_any_byte_but_zero_is_true_in_a_mask():
    # Pillow's one-bit images become such arrays.
    mask = np.array([255, 0, 2, 1], "u1").view(bool)
    np.testing.assert_array_equal(ops.restriction(mask) @ np.arange(4), [0, 2, 3])


def test_pickles_with_unaligned_buffers():
    buffers = []
    pickled = pickle.dumps(ops.matrix(M), protocol=5, buffer_callback=buffers.append)
    assert buffers
    shifted = [memoryview(b"\0" + buffer.raw().tobytes())[1:] for buffer in buffers]
    np.testing.assert_allclose(matrix_of(pickle.loads(pickled, buffers=shifted).apply, M.shape[1:]), M)


def test_functions_live_as_long_as_their_operator_and_no_longer():
    class Camera:
        def __init__(self):
            self.operator = ops.from_fn(3, 3, self.double, self.double)

        def double(self, x):
            return 2 * x

    camera = Camera()
    A, seen = ops.hstack([camera.operator]).H, weakref.ref(camera)
    del camera
    gc.collect()
    np.testing.assert_array_equal(A @ np.ones(3), [[2, 2, 2]])
    del A
    gc.collect()
    assert seen() is None


def test_an_operator_serves_as_a_function():
    A = ops.matrix(M)
    np.testing.assert_allclose(matrix_of(ops.from_fn(*M.shape[::-1], A, A.H).apply, M.shape[1:]), M)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ops.identity(0), ValueError, "shape"),
        (lambda: ops.identity((2.5, 2)), TypeError, "whole number"),
        (lambda: ops.identity((10**9, 10**9)), ValueError, "too large"),
        (lambda: ops.from_fn((10**9, 10**9), 1, abs, abs), ValueError, "too large"),
        (lambda: ops.from_fn(1, 1, abs, 3), TypeError, "callable"),
        (lambda: ops.convolution(8, [1, 2], "mirror"), ValueError, "unknown boundary"),
        (lambda: ops.convolution(GRID, [1, 2], "zero"), ValueError, "axes"),
        (lambda: ops.wavelet(8, "db99", 1), ValueError, "db99"),
        (lambda: ops.selection(4, [4]), ValueError, "4"),
        (lambda: ops.selection(4, [-1]), ValueError, "count from 0"),
        (lambda: ops.restriction([0, 2]), TypeError, "boolean"),
        (lambda: ops.diagonal([np.nan]), ValueError, "finite"),
        (lambda: ops.hstack([]), ValueError, "hstack"),
        (lambda: ops.dct(4) @ ops.dct(5), ValueError, r"\[5\]"),
        (lambda: ops.Operator(), TypeError, "as_operator"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
