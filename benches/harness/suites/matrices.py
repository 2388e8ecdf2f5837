"""Stored matrices: ssnal beside scikit-learn's coordinate descent and liblinear."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special
from sklearn.linear_model import LogisticRegression, lasso_path

from .. import tables
from ..bench import Bench
from ..certificate import ROUNDING, TOLERANCE
from ..operators import Array
from ..results import Results, Row, Run

TARGET = 1 / 1.5
"""ssnal should take at most 1.5 times the peer's time."""
PEER_TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
"""A peer is timed at the loosest of its own tolerances that meets the certificate."""


def _squared_gap(A: Any, b: Array, x: Array, lam: float) -> float:
    residual = A @ x - b
    y = residual * min(1, lam / np.abs(A.T @ residual).max())
    return float(1 + (y @ y / 2 + y @ b) / (residual @ residual / 2 + lam * np.abs(x).sum()))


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


def _peer(solve: Callable[[float], list[Array]], gap: Callable[[Array, float], float], lams: Array) -> Run:
    for tol in PEER_TOLERANCES:
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            solutions = solve(tol)
        seconds = time.perf_counter() - start
        worst = max(gap(x, lam) for x, lam in zip(solutions, lams, strict=True))
        if worst <= ROUNDING * TOLERANCE:
            break
    return Run(seconds, worst, worst <= ROUNDING * TOLERANCE)


def _lasso(bench: Bench, row: Row, A: Any, b: Array, ratios: Array) -> None:
    lams, gap = ratios * np.abs(A.T @ b).max(), partial(_squared_gap, A, b)
    row["ssnal"] = bench.call(
        lambda: bench.package.path(A, b, lam=lams), lambda found: gap(found.x, found.lam)
    )
    row["scikit-learn"] = _peer(
        lambda tol: list(lasso_path(A, b, alphas=lams / len(b), tol=tol, max_iter=20_000)[1].T), gap, lams
    )


def tall_path(bench: Bench, row: Row) -> None:
    random = np.random.default_rng(0)
    A = np.asfortranarray(random.standard_normal((50_000, 200)) + 0.5 * random.standard_normal((50_000, 1)))
    b = A[:, :40] @ random.standard_normal(40) + random.standard_normal(len(A))
    _lasso(bench, row, A, b, np.geomspace(1, 1e-3, 100))


def word_counts(bench: Bench, row: Row) -> None:
    _lasso(bench, row, *_word_counts(), np.array([1e-3]))


def logistic_word_counts(bench: Bench, row: Row) -> None:
    A, response = _word_counts()
    b = np.where(response > np.median(response), 1.0, -1.0)
    lam, gap = 0.005 * np.abs(A.T @ b).max() / 2, partial(_logistic_gap, A, b)
    row["ssnal"] = bench.call(
        lambda: [bench.package.lasso(A, b, lam=lam, loss="logistic")], lambda found: gap(found.x, lam)
    )
    liblinear = partial(LogisticRegression, l1_ratio=1, C=1 / lam, solver="liblinear", fit_intercept=False)
    row["scikit-learn"] = _peer(lambda tol: [liblinear(tol=tol).fit(A, b).coef_[0]], gap, np.array([lam]))


def run(bench: Bench) -> None:
    for measure in (tall_path, word_counts, logistic_word_counts):
        if bench.wants(measure.__name__):
            with bench.row("matrices", measure.__name__) as row:
                measure(bench, row)


def report(results: Results) -> str:
    return tables.comparison(results.tables["matrices"], ["scikit-learn"], round(TARGET, 2))
