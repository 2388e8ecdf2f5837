"""Penalties on a transform of x, against CVXPY and closed forms."""

import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
import ssnal
from scipy import sparse
from ssnal import Term, TotalVariation
from ssnal import operators as ops

SHAPE = (7, 9)


def matrix_of(operator):
    return operator @ np.eye(operator.shape[1])


def differences(shape, axis):
    """The next entry less this one, and zero at the end."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    steps = np.diff(units, axis=axis + 1, append=np.take(units, [-1], axis + 1))
    return steps.reshape(len(units), -1).T


def isotropic(x, shape=SHAPE, spacing=(1, 1)):
    bands = [differences(shape, axis) @ x / step for axis, step in enumerate(spacing)]
    return cp.sum(cp.norm(cp.vstack(bands), axis=0))


def minimum(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver=cp.CLARABEL)


@pytest.fixture
def blurred():
    rng = np.random.default_rng(0)
    A = ops.convolution(SHAPE, np.outer([1, 2, 1], [1, 3, 1]) / 20, "zero")
    scene = np.zeros(SHAPE)
    scene[2:5, 3:8] = 4
    return A, matrix_of(A), (A @ scene + 0.3 * rng.normal(size=SHAPE)).ravel()


@pytest.mark.parametrize("method", ["auto", "ssnal", "fista"])
def test_total_variation_with_everything_on_x(blurred, method):
    A, dense, b = blurred
    weights, x = np.arange(b.size) % 3, cp.Variable(b.size)
    options = {"lam": 0.05, "l2": 0.01, "lower": 0, "upper": 3.5, "sample_weight": weights}
    found = ssnal.lasso(A, b, terms=TotalVariation(0.2, spacing=[2, 1]), method=method, **options)
    loss = weights @ cp.square(dense @ x - b) / 2
    penalty = 0.05 * cp.norm1(x) + 0.005 * cp.sum_squares(x) + 0.2 * isotropic(x, spacing=(2, 1))
    assert found.objective == pytest.approx(minimum(loss + penalty, [x >= 0, x <= 3.5]), rel=2e-6)
    assert ("ssnal" in found.routes) == (method == "ssnal") or method == "auto"


@pytest.mark.parametrize("loss", ["absolute", "huber", "logistic", "poisson", "poisson_log"])
def test_every_loss(blurred, loss):
    A, dense, b = blurred
    b = {"logistic": np.where(b > 1, 1.0, -1), "poisson": abs(b).round(), "poisson_log": abs(b).round()}.get(
        loss, b
    )
    x = cp.Variable(b.size, nonneg=loss == "poisson")
    z = dense @ x
    value, options = {
        "absolute": lambda: (cp.norm1(z - b), {}),
        "huber": lambda: (cp.sum(cp.huber(z - b, 0.2)) / 2, {"delta": 0.2}),
        "logistic": lambda: (cp.sum(cp.logistic(-cp.multiply(b, z))), {}),
        "poisson": lambda: (cp.sum(z + 0.1) - b @ cp.log(z + 0.1), {"background": 0.1}),
        "poisson_log": lambda: (cp.sum(cp.exp(z)) - b @ z, {}),
    }[loss]()
    found = ssnal.lasso(A, b, total_variation=0.1, loss=loss, tol=1e-8, **options)
    assert found.objective == pytest.approx(minimum(value + 0.1 * isotropic(x)), abs=1e-5)


@pytest.mark.parametrize("loss", ["squared", "huber", "absolute"])
def test_complex_data_under_two_terms(loss):
    rng = np.random.default_rng(1)
    A, b, x = (
        rng.normal(size=(10, 16, 2)) @ [1, 1j],
        rng.normal(size=(10, 2)) @ [1, 1j],
        cp.Variable(16, complex=True),
    )
    W, options = ops.wavelet([16], "haar", 2), {"delta": 0.1} if loss == "huber" else {}
    found = ssnal.lasso(A, b, total_variation=0.3, terms=Term(W, 0.2), loss=loss, **options)
    residual = cp.abs(A @ x - b)
    value = {"squared": cp.square(residual) / 2, "huber": cp.huber(residual, 0.1) / 2, "absolute": residual}[
        loss
    ]
    penalty = 0.3 * cp.sum(cp.abs(cp.diff(x))) + 0.2 * cp.sum(cp.abs(matrix_of(W) @ x))
    assert found.objective == pytest.approx(minimum(cp.sum(value) + penalty), rel=2e-6)


def test_the_duals_balance_and_lie_in_their_balls(blurred):
    A, _, b = blurred
    D, F = ops.gradient(SHAPE), ops.fft(SHAPE)
    found = ssnal.lasso(A, b, total_variation=0.2, terms=Term(F, 0.05))
    p, q = (term.dual for term in found.terms)
    assert np.hypot(*p).max() <= 0.2 and abs(q).max() <= 0.05
    assert abs(A.H @ found.dual + D.H @ p + (F.H @ q).real).max() < 1e-13
    y = found.dual.ravel()
    assert found.objective + y @ y / 2 + y @ b == pytest.approx(found.gap * found.objective, rel=1e-3)
    assert (found.lam, found.factor, [term.lam for term in found.terms]) == (0, 1, [0.2, 0.05])
    assert pickle.loads(pickle.dumps(found)).terms[1].lam == 0.05


def test_any_operator_serves_a_term_and_its_calls_are_counted():
    rng, calls = np.random.default_rng(2), {"A": 0, "L": 0}
    A, D = rng.normal(size=(30, 20)), np.diff(np.eye(20), axis=0)
    b = A @ np.repeat([0, 2.0], 10) + rng.normal(size=30)

    def pair(name, matrix):
        def times(matrix, v):
            calls[name] += 1
            return matrix @ v

        return lambda x: times(matrix, x), lambda y: times(matrix.T, y)

    found = ssnal.lasso(pair("A", A), b, terms=Term(pair("L", D), 3))
    assert (found.applications, found.term_applications) == (calls["A"], calls["L"])
    for L in (D, sparse.csr_array(D), pylops.MatrixMult(D)):
        assert ssnal.lasso(A, b, terms=Term(L, 3)).objective == pytest.approx(found.objective, rel=2e-6)


@pytest.mark.parametrize("channel_axis", [0, 1, -1])
def test_coupled_channels(channel_axis):
    b = np.random.default_rng(3).normal(size=(3, 4, 5))
    term, x = TotalVariation(0.4, channel_axis=channel_axis), cp.Variable(b.size)
    moved = np.moveaxis(b, 0, channel_axis)
    found = ssnal.lasso(ops.identity(moved.shape), moved, terms=term)
    bands = [cp.reshape(differences(b.shape, axis) @ x, (3, 20), order="C") for axis in (1, 2)]
    objective = cp.sum_squares(x - b.ravel()) / 2 + 0.4 * cp.sum(cp.norm(cp.vstack(bands), axis=0))
    assert found.objective == pytest.approx(minimum(objective), rel=2e-6)


@pytest.mark.parametrize("residual_norm", [0, 1.5, 100])
def test_least_total_variation_within_a_residual(residual_norm):
    rng, x = np.random.default_rng(4), cp.Variable(63)
    A, b = rng.normal(size=(25, 63)), rng.normal(size=25)
    found = ssnal.lasso(A, b, shape=SHAPE, total_variation=2, residual_norm=residual_norm)
    assert np.linalg.norm(A @ found.x.ravel() - b) <= max(residual_norm, 1e-6 * np.linalg.norm(b))
    least = minimum(2 * isotropic(x), [cp.norm(A @ x - b) <= residual_norm])
    assert found.objective == pytest.approx(least, rel=1e-5, abs=1e-7)


def test_a_path_moves_every_lambda_by_one_factor(blurred):
    A, _, b = blurred
    terms = [TotalVariation(2), Term(ops.hessian(SHAPE), 1, group_axis=0)]
    points = ssnal.path(A, b, terms=terms, count=4, smallest_ratio=0.01)
    assert np.ptp(points[0].x) < 1e-4 < np.ptp(points[2].x)
    for point in points:
        assert [term.lam for term in point.terms] == [2 * point.factor, point.factor]
        scaled = [TotalVariation(2 * point.factor), Term(terms[1].operator, point.factor, group_axis=0)]
        assert point.objective == pytest.approx(ssnal.lasso(A, b, terms=scaled).objective, rel=2e-6)


def test_the_largest_factor_is_exact_for_a_trace():
    b = np.random.default_rng(5).normal(size=50)
    found = ssnal.lasso(ops.identity([50]), b, total_variation=1, lambda_ratio=0.5, tol=1e-9)
    assert found.factor == pytest.approx(0.5 * abs(np.cumsum(b - b.mean())).max(), rel=1e-3)


def test_cross_validation_finds_the_factor_that_denoises():
    truth = np.repeat([0.0, 3, -1, 2], 40)
    b = truth + np.random.default_rng(6).normal(size=truth.size)
    chosen = ssnal.cross_validate(ops.identity([160]), b, total_variation=1, count=8, tol=1e-4)
    assert chosen.lambdas[0] > chosen.solution.factor > chosen.lambdas[-1]
    assert np.std(chosen.solution.x - truth) < 0.5


def test_a_batch_gives_what_single_solves_do(blurred):
    A, _, b = blurred
    data, lams = np.stack([b, -b, 2 * b]), [0, 0.1, 0.3]
    for item, lam, found in zip(data, lams, ssnal.batch(A, data, lam=lams, total_variation=0.2), strict=True):
        alone = ssnal.lasso(A, item, lam=lam, total_variation=0.2)
        assert (found.lam, found.objective) == (lam, pytest.approx(alone.objective, rel=2e-6))


def test_a_warm_start_is_certified_at_once(blurred):
    A, _, b = blurred
    first = ssnal.lasso(A, b, total_variation=0.2, tol=1e-9)
    again = ssnal.lasso(A, b, terms=TotalVariation(0.2, dual0=first.terms[0].dual), x0=first.x)
    assert again.iterations <= 2 < first.iterations


def test_the_phantom_is_recovered_exactly_from_22_radial_lines():
    """Candès, Romberg and Tao, Robust uncertainty principles, figure 1."""
    size = 256
    # Each ellipse: its value, half axes, centre, and angle in degrees.
    ellipses = [
        (1, 0.69, 0.92, 0, 0, 0),
        (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
        (-0.2, 0.11, 0.31, 0.22, 0, -18),
        (-0.2, 0.16, 0.41, -0.22, 0, 18),
        (0.1, 0.21, 0.25, 0, 0.35, 0),
        (0.1, 0.046, 0.046, 0, 0.1, 0),
        (0.1, 0.046, 0.046, 0, -0.1, 0),
        (0.1, 0.046, 0.023, -0.08, -0.605, 0),
        (0.1, 0.023, 0.023, 0, -0.606, 0),
        (0.1, 0.023, 0.046, 0.06, -0.605, 0),
    ]
    axis = np.linspace(-1, 1, size)
    plane, phantom = axis - 1j * axis[:, None], np.zeros((size, size))
    for value, a, b, x, y, angle in ellipses:
        turned = (plane - x - 1j * y) * np.exp(-1j * np.radians(angle))
        phantom += value * (np.hypot(turned.real / a, turned.imag / b) <= 1)
    mask = np.zeros((size, size), bool)
    for angle in np.arange(22) * np.pi / 22:
        step = np.array([np.sin(angle), np.cos(angle)])
        line = np.outer(step / abs(step).max(), np.arange(1 - size // 2, size // 2)).round().astype(int)
        mask[*line] = True
    A = ops.restriction(mask) @ ops.fft(mask.shape)
    found = ssnal.lasso(A, A @ phantom, real_input=True, total_variation=1, residual_norm=0)
    assert mask.mean() < 0.085 and abs(found.x - phantom).max() < 1e-3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"terms": Term(np.eye(5), 1)}, "term 1: .*shape"),
        ({"total_variation": -1}, "term 1: lambda is -1"),
        ({"terms": Term(ops.gradient(SHAPE), 1, weights=np.ones(5))}, "one for each group"),
        ({"terms": TotalVariation(1, spacing=[1, 1, 1])}, "one for each axis"),
        ({"terms": Term((lambda x: x, lambda p: 2 * p), 1)}, "term 1: apply_adjoint"),
        ({"total_variation": 1, "noise": 1}, "noise cannot be combined with terms"),
        ({"total_variation": 1, "weights": np.ones(63)}, "belong to lambda"),
    ],
)
def test_refusals(blurred, options, words):
    A, _, b = blurred
    with pytest.raises(ValueError, match=words):
        ssnal.lasso(A, b, **options)


def test_a_direction_that_nothing_resists_is_named():
    D = np.diff(np.eye(6), axis=0)
    with pytest.raises(ValueError, match="no minimum"):
        ssnal.lasso(D, np.ones(5), total_variation=1, linear=np.ones(6))
