"""Every model against an independent solver, to 1e-6 in the objective."""

import cvxpy as cp
import numpy as np
import pytest
import spgl1
import ssnal
from independent import lasso_gap
from sklearn import linear_model
from ssnal import operators

N, LAM = 48, 2.0
_rng = np.random.default_rng(1)
WEIGHTS = _rng.uniform(0.5, 2, N)
SOME_FREE = np.where(np.arange(N) % 11 == 0, 0, WEIGHTS)
LABELS = np.arange(N) % 12
GROUP_WEIGHTS = _rng.uniform(0.5, 2, 12)
ROW_WEIGHTS = np.where(np.arange(30) % 7 == 0, 0, _rng.uniform(0.2, 3, 30))
LOWER = _rng.uniform(-1, 0.05, N)
LINEAR = _rng.uniform(-1, 1, N)


def optimum(objective, *constraints):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(cp.CLARABEL)
    assert problem.status == "optimal"
    return problem.value


def assert_optimal(solution, x, objective, *constraints):
    """The conic solver's optimum is the reported objective, and that of the returned x."""
    best = optimum(objective, *constraints)
    x.value = solution.x.ravel()
    assert solution.status == "converged"
    assert objective.value == pytest.approx(best, rel=1e-6)
    assert solution.objective == pytest.approx(best, rel=1e-6)
    assert all(constraint.value(tolerance=1e-6) for constraint in constraints)


def group_norms(x):
    return cp.hstack([cp.norm2(x[label == LABELS]) for label in range(12)])


PENALTIES = {
    "l1": ({}, lambda x, A: cp.norm1(x)),
    "weights": ({"weights": WEIGHTS}, lambda x, A: WEIGHTS @ cp.abs(x)),
    "unpenalised": ({"weights": SOME_FREE}, lambda x, A: SOME_FREE @ cp.abs(x)),
    "normalize": ({"normalize": True}, lambda x, A: np.linalg.norm(A, axis=0) @ cp.abs(x)),
    "elastic": ({"l2": 3.0}, lambda x, A: cp.norm1(x) + 1.5 / LAM * cp.sum_squares(x)),
    "groups": ({"groups": LABELS - 5}, lambda x, A: cp.sum(group_norms(x))),
    "channels from the back": ({"shape": (4, 12), "group_axis": -2}, lambda x, A: cp.sum(group_norms(x))),
    "channels": ({"shape": (4, 12), "group_axis": 0}, lambda x, A: cp.sum(group_norms(x))),
    "weighted groups": (
        {"groups": LABELS, "weights": GROUP_WEIGHTS},
        lambda x, A: GROUP_WEIGHTS @ group_norms(x),
    ),
    "sparse groups": (
        {"groups": LABELS, "l1_share": 0.3},
        lambda x, A: 0.7 * cp.sum(group_norms(x)) + 0.3 * cp.norm1(x),
    ),
}


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("name", PENALTIES)
def test_penalties(table, name, nonnegative):
    (A, b), (options, penalty), x = table, PENALTIES[name], cp.Variable(N)
    solution = ssnal.lasso(A, b, lam=LAM, nonnegative=nonnegative, **options)
    assert_optimal(solution, x, cp.sum_squares(A @ x - b) / 2 + LAM * penalty(x, A), *[x >= 0] * nonnegative)


@pytest.mark.parametrize("method", ["auto", "ssnal", "fista"])
def test_bounds_with_weights_and_l2(table, method):
    (A, b), x = table, cp.Variable(N)
    solution = ssnal.lasso(A, b, lam=LAM, lower=LOWER, upper=1.2, weights=WEIGHTS, l2=0.5, method=method)
    objective = cp.sum_squares(A @ x - b) / 2 + LAM * WEIGHTS @ cp.abs(x) + cp.sum_squares(x) / 4
    assert_optimal(solution, x, objective, x >= LOWER, x <= 1.2)


def test_bounds(table):
    (A, b), x = table, cp.Variable(N)
    solution = ssnal.lasso(A, b, lam=LAM, lower=-0.5, upper=WEIGHTS)
    assert_optimal(solution, x, cp.sum_squares(A @ x - b) / 2 + LAM * cp.norm1(x), x >= -0.5, x <= WEIGHTS)


def test_linear_term(table):
    (A, b), x = table, cp.Variable(N)
    solution = ssnal.lasso(A, b, lam=LAM, linear=LINEAR, tol=1e-7)
    assert_optimal(solution, x, cp.sum_squares(A @ x - b) / 2 + LAM * cp.norm1(x) - LINEAR @ x)


@pytest.mark.parametrize("penalty", ["l1", "unpenalised", "elastic", "groups"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("loss", ["squared", "huber", "logistic", "poisson_log", "poisson"])
def test_losses(table, rng, loss, weighted, penalty):
    (A, b), x, (options, norm) = table, cp.Variable(N), PENALTIES[penalty]
    if loss == "squared":
        terms = cp.square(A @ x - b) / 2
    elif loss == "huber":
        b[::6] += 20
        options, terms = options | {"delta": 0.5}, cp.huber(A @ x - b, 0.5) / 2
    elif loss == "logistic":
        b = np.sign(b + 4 * rng.normal(size=30))
        terms = cp.logistic(-cp.multiply(b, A @ x))
    elif loss == "poisson_log":
        b = rng.poisson(np.exp(b / 5))
        terms = cp.exp(A @ x) - cp.multiply(b, A @ x)
    else:
        A, b = abs(A) ** 3, rng.poisson(b**2 / 2)
        options, terms = options | {"background": 0.3}, A @ x + 0.3 - cp.multiply(b, cp.log(A @ x + 0.3))
        assert (b == 0).any()
    weights = ROW_WEIGHTS if weighted else np.ones(30)
    solution = ssnal.lasso(
        A, b, lam=LAM, loss=loss, sample_weight=weights if weighted else None, tol=1e-8, **options
    )
    assert solution.nnz > 0
    assert_optimal(solution, x, weights @ terms + LAM * norm(x, A), *[x >= 0] * (loss == "poisson"))


@pytest.mark.parametrize("real_input", [False, True])
def test_complex(table, rng, real_input):
    A, b = (part + 1j * rng.normal(size=part.shape) for part in table)
    x = cp.Variable(N, complex=not real_input)
    solution = ssnal.lasso(A, b, lam=LAM, real_input=real_input)
    assert np.iscomplexobj(solution.x) != real_input
    assert_optimal(solution, x, cp.sum_squares(A @ x - b) / 2 + LAM * cp.norm1(x))


@pytest.mark.parametrize("penalty", ["l1", "weights", "groups"])
@pytest.mark.parametrize("sigma", [0, 0.5, 5])
def test_residual_norm(table, sigma, penalty):
    (A, b), x, (options, norm) = table, cp.Variable(N), PENALTIES[penalty]
    solution = ssnal.lasso(A, b, residual_norm=sigma, tol=1e-8, **options)
    assert_optimal(solution, x, norm(x, A), cp.norm2(A @ x - b) <= sigma if sigma else A @ x == b)


@pytest.mark.parametrize("penalty", ["l1", "weights", "groups"])
def test_l1_norm(table, penalty):
    (A, b), x, (options, norm) = table, cp.Variable(N), PENALTIES[penalty]
    solution = ssnal.lasso(A, b, l1_norm=5, **options)
    assert_optimal(solution, x, cp.sum_squares(A @ x - b) / 2, norm(x, A) <= 5)


def test_constrained_forms_match_spgl1(table):
    A, b = table
    tight = {"opt_tol": 1e-10, "iter_lim": 10_000}
    theirs = spgl1.spg_bpdn(A, b, 1.0, **tight)[0]
    assert ssnal.lasso(A, b, residual_norm=1).objective == pytest.approx(abs(theirs).sum(), rel=1e-6)
    residual = spgl1.spg_lasso(A, b, 5.0, **tight)[1]
    assert ssnal.lasso(A, b, l1_norm=5).objective == pytest.approx(residual @ residual / 2, rel=1e-6)


def test_a_residual_out_of_reach_is_reported(table):
    A, b = table
    with pytest.warns(ssnal.ConvergenceWarning, match="infeasible"):
        assert ssnal.lasso(A[:, :3], b, residual_norm=0.01).status == "infeasible"


def test_path_matches_scikit_learn(table):
    A, b = table
    solutions = ssnal.path(A, b, count=12, smallest_ratio=0.01)
    lams = np.array([solution.lam for solution in solutions])
    np.testing.assert_allclose(lams, abs(A.T @ b).max() * np.geomspace(1, 0.01, 12))
    theirs = linear_model.lasso_path(A, b, alphas=lams / len(b), tol=1e-13, max_iter=100_000)[1]
    objectives = ((A @ theirs - b[:, None]) ** 2).sum(0) / 2 + lams * abs(theirs).sum(0)
    np.testing.assert_allclose([solution.objective for solution in solutions], objectives, rtol=1e-6)


def test_path_takes_values_or_ratios(table):
    A, b = table
    assert [solution.lam for solution in ssnal.path(A, b, lam=[1, 5])] == [1, 5]
    assert ssnal.path(A, b, lambda_ratio=[0.5])[0].lam == pytest.approx(abs(A.T @ b).max() / 2)
    assert all(not s.x.any() and s.status == "converged" for s in ssnal.path(A, 0 * b, count=3))


@pytest.mark.parametrize("black_box", [False, True])
def test_batch_certifies_each_item(table, rng, black_box):
    A, data, lams = table[0], rng.normal(size=(5, 30)), [1, 2, 3, 4, 5]
    solutions = ssnal.batch((A.dot, A.T.dot) if black_box else A, data, lam=lams)
    assert all(lasso_gap(A, b, s.x, lam) <= 1e-6 for b, s, lam in zip(data, solutions, lams, strict=True))
    again = ssnal.batch(A, data, lam=lams, x0=[solution.x for solution in solutions])
    assert all(warm.applications < 10 for warm in again)


def test_batch_shares_an_item_or_a_target(table):
    A, b = table
    assert [solution.lam for solution in ssnal.batch(A, [b], lam=[1, 2])] == [1, 2]
    for solution, data in zip(ssnal.batch(A, [b, 2 * b], residual_norm=1), [b, 2 * b], strict=True):
        assert np.linalg.norm(A @ solution.x - data) == pytest.approx(1, rel=1e-5)


def test_debias_is_least_squares_on_the_support(table):
    A, b = table
    solution = ssnal.lasso(A, b, lambda_ratio=0.1, debias=True, tol=1e-10)
    support = solution.x != 0
    np.testing.assert_allclose(solution.debiased[support], np.linalg.lstsq(A[:, support], b)[0], rtol=1e-6)
    assert not solution.debiased[~support].any()


@pytest.mark.parametrize("noise", [0.1, "estimate"])
def test_noise_finds_the_support(rng, noise):
    x = np.where(np.arange(512) % 64 == 0, 5.0, 0)
    A = operators.dct(512)
    solution = ssnal.lasso(A, A @ x + 0.1 * rng.normal(size=512), noise=noise)
    assert solution.noise == pytest.approx(0.1, rel=0.15)
    np.testing.assert_array_equal(abs(solution.x) > 0.1, x != 0)


def test_leave_one_out_errors_match_scikit_learn(table):
    (A, b), lams = table, np.array([20, 2, 0.2])
    result = ssnal.cross_validate(A, b, lam=lams, folds=30, tol=1e-11)
    theirs = linear_model.LassoCV(alphas=lams / 30, cv=30, fit_intercept=False, tol=1e-13, max_iter=100_000)
    np.testing.assert_allclose(result.errors, theirs.fit(A, b).mse_path_.mean(1), rtol=1e-4)
    assert result.solution.lam == pytest.approx(30 * theirs.alpha_)
    assert result.lambdas.shape == result.standard_errors.shape == (3,)


def test_hubers_delta_is_1_by_default():
    # The outlier pulls with the force delta, so 3 x + lam = delta.
    result = ssnal.lasso(np.ones((4, 1)), [0, 0, 0, 100], lam=0.1, loss="huber", tol=1e-12)
    assert result.x == pytest.approx([0.3], abs=1e-4)
