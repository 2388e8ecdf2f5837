"""Stored matrices: ssnal beside scikit-learn (with liblinear), celer and skglm."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import celer
import numpy as np
import skglm
from scipy import sparse, special
from sklearn.linear_model import LassoCV, LogisticRegression, lasso_path

from .. import tables
from ..bench import Bench
from ..certificate import ROUNDING, TOLERANCE
from ..operators import Array
from ..results import Results, Row, Run

TARGET = 1 / 1.5
"""ssnal should take at most 1.5 times the peer's time."""
PEER_TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
"""A peer is timed at the loosest of its own tolerances that meets the certificate."""
PATIENCE = 10.0
"""A peer that has taken this many seconds is not tried at a tighter one."""
RIVALS = ("scikit-learn", "celer", "skglm")
Solve = Callable[[float], list[Array]]


def _squared_gap(A: Any, b: Array, x: Array, lam: float, group: int = 1) -> float:
    def norms(v: Array) -> Array:
        return np.linalg.norm(v.reshape(-1, group), axis=1)

    residual = A @ x - b
    y = residual * min(1, lam / norms(A.T @ residual).max())
    return float(1 + (y @ y / 2 + y @ b) / (residual @ residual / 2 + lam * norms(x).sum()))


def _logistic_gap(A: Any, b: Array, x: Array, lam: float) -> float:
    margins = b * (A @ x)
    p = special.expit(-margins)
    p *= min(1, lam / np.abs(A.T @ (b * p)).max())
    bound = (special.entr(p) + special.entr(1 - p)).sum()
    return float(1 - bound / (np.logaddexp(0, -margins).sum() + lam * np.abs(x).sum()))


def _word_counts(documents: int = 5000, words: int = 20_000) -> tuple[Any, Array]:
    """Counts of words whose frequencies follow Zipf's law, and a response to a hundred of them."""
    random, frequencies = np.random.default_rng(0), 1 / np.arange(5, words + 5)
    used = random.choice(words, 80 * documents, p=frequencies / frequencies.sum()).astype(np.int32)
    rows = np.repeat(np.arange(documents, dtype=np.int32), 80)
    counts = sparse.csc_matrix((np.ones(used.size), (rows, used)), shape=(documents, words))
    response = counts[:, random.choice(1000, 100, replace=False)] @ random.standard_normal(100)
    return counts, response + 0.5 * random.standard_normal(documents)


def _peer(solve: Solve, gap: Callable[[Array, float], float], lams: Array) -> Run:
    with warnings.catch_warnings(action="ignore"):
        solve(1e6)  # Compiles what Numba needs.
        for tol in PEER_TOLERANCES:
            start = time.perf_counter()
            solutions = solve(tol)
            seconds = time.perf_counter() - start
            worst = max(gap(x, lam) for x, lam in zip(solutions, lams, strict=True))
            if worst <= ROUNDING * TOLERANCE or seconds > PATIENCE:
                break
    return Run(seconds, worst, worst <= ROUNDING * TOLERANCE)


def _fit(estimator: Any, A: Any, b: Array, **options: Any) -> Solve:
    return lambda tol: [estimator(tol=tol, fit_intercept=False, **options).fit(A, b).coef_.ravel()]


def _lasso(bench: Bench, row: Row, A: Any, b: Array, ratios: Array) -> None:
    lams, gap = ratios * np.abs(A.T @ b).max(), partial(_squared_gap, A, b)
    alphas = lams / len(b)
    row["ssnal"] = bench.call(
        lambda: bench.package.path(A, b, lam=lams), lambda found: gap(found.x, found.lam)
    )
    paths = {
        "scikit-learn": lambda tol: lasso_path(A, b, alphas=alphas, tol=tol, max_iter=20_000),
        "celer": lambda tol: celer.celer_path(A, b, "lasso", alphas=alphas, tol=tol, max_iter=100),
        "skglm": lambda tol: skglm.Lasso(tol=tol, fit_intercept=False).path(A, b, alphas),
    }
    for name, path in paths.items():
        row[name] = _peer(lambda tol, path=path: list(path(tol)[1].T), gap, lams)


def _tall() -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    A = np.asfortranarray(random.standard_normal((50_000, 200)) + 0.5 * random.standard_normal((50_000, 1)))
    return A, A[:, :40] @ random.standard_normal(40) + random.standard_normal(len(A))


def tall_path(bench: Bench, row: Row) -> None:
    _lasso(bench, row, *_tall(), np.geomspace(1, 1e-3, 100))


def tall_cross_validation(bench: Bench, row: Row) -> None:
    """Only the final fit is checked. The peer's folds get the tolerance that it needs."""
    A, b = _tall()
    lams, gap = np.geomspace(1, 1e-3, 100) * np.abs(A.T @ b).max(), partial(_squared_gap, A, b)
    row["ssnal"] = bench.call(
        lambda: [bench.package.cross_validate(A, b, lam=lams).solution], lambda found: gap(found.x, found.lam)
    )
    solve = _fit(LassoCV, A, b, alphas=lams / len(b), max_iter=20_000)
    row["scikit-learn"] = _peer(solve, lambda x, _: min(gap(x, lam) for lam in lams), lams[:1])


def word_counts(bench: Bench, row: Row) -> None:
    _lasso(bench, row, *_word_counts(), np.array([1e-3]))


def logistic_word_counts(bench: Bench, row: Row) -> None:
    A, response = _word_counts()
    b = np.where(response > np.median(response), 1.0, -1.0)
    lam, gap = 0.005 * np.abs(A.T @ b).max() / 2, partial(_logistic_gap, A, b)
    row["ssnal"] = bench.call(
        lambda: [bench.package.lasso(A, b, lam=lam, loss="logistic")], lambda found: gap(found.x, lam)
    )
    solves = {
        "scikit-learn": _fit(LogisticRegression, A, b, l1_ratio=1, C=1 / lam, solver="liblinear"),
        "skglm": _fit(skglm.SparseLogisticRegression, A, b, alpha=lam / len(b), max_iter=100),
    }
    for name, solve in solves.items():
        row[name] = _peer(solve, gap, np.array([lam]))


def groups_of_ten(bench: Bench, row: Row) -> None:
    random = np.random.default_rng(0)
    A = np.asfortranarray(random.standard_normal((1000, 10_000)))
    b = A[:, :100] @ random.standard_normal(100) + random.standard_normal(len(A))
    lam = 0.05 * np.linalg.norm((A.T @ b).reshape(-1, 10), axis=1).max()
    gap, groups = partial(_squared_gap, A, b, group=10), np.arange(A.shape[1]) // 10
    row["ssnal"] = bench.call(
        lambda: [bench.package.lasso(A, b, lam=lam, groups=groups)], lambda found: gap(found.x, lam)
    )
    for peer in celer, skglm:
        solve = _fit(peer.GroupLasso, A, b, groups=10, alpha=lam / len(b))
        row[peer.__name__] = _peer(solve, gap, np.array([lam]))


def run(bench: Bench) -> None:
    for measure in (tall_path, tall_cross_validation, word_counts, logistic_word_counts, groups_of_ten):
        if bench.wants(measure.__name__):
            with bench.row("matrices", measure.__name__) as row:
                measure(bench, row)


def report(results: Results) -> str:
    return tables.comparison(results.tables["matrices"], RIVALS, round(TARGET, 2))
