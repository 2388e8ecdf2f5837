"""Estimators with scikit-learn's conventions and ssnal's certificate.

They minimise ``Σ wᵢ (yᵢ − xᵢ·coef − intercept)² / (2 Σ wᵢ) + alpha · penalty(coef)`` on dense or sparse
tables. Their `tol` bounds the relative duality gap.
"""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import operators
from ._convert import Array, count, flag
from ._results import Solution
from ._statement import Statement

try:
    from scipy import sparse
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.model_selection import check_cv
    from sklearn.utils import check_array, check_X_y
    from sklearn.utils.validation import check_is_fitted, validate_data
    from threadpoolctl import ThreadpoolController
except ImportError as error:
    raise ImportError(
        "ssnal.sklearn needs scikit-learn 1.6 or later: pip install 'ssnal[sklearn]'"
    ) from error

__all__ = ["ElasticNet", "Lasso", "LassoCV"]

_TABLE: dict[str, Any] = {"accept_sparse": ["csr", "csc"], "dtype": np.float64}
# scikit-learn expects weights and repeated rows to give predictions that agree to seven digits.
_TOL = 1e-10
_MAX_ITER = 100_000


class _Table:
    """Centred and weighted rows, on which the estimators' loss is ½‖A coef − b‖². Sparse ones stay sparse."""

    def __init__(self, X: Any, y: Array, weights: Array, fit_intercept: bool) -> None:
        if sparse.issparse(X) and not X.has_canonical_format:
            # SciPy sorts such a table in place as it computes.
            X = X.copy()
        shares = weights / weights.sum()
        scales = np.sqrt(shares)[:, None]
        self.x_mean = X.T @ shares if fit_intercept else np.zeros(X.shape[1])
        self.y_mean = shares @ y if fit_intercept else np.zeros(y.shape[1])
        self.targets = ((y - self.y_mean) * scales).T
        # Centring would leave a constant column as rounding, which a small alpha would fit.
        kept = _varies(X if weights.all() else X[weights > 0]) if fit_intercept else np.ones(X.shape[1], bool)
        self.operator: Any
        if sparse.issparse(X):
            self.operator = operators.sparse_matrix(X.multiply(scales) @ sparse.diags(1.0 * kept))
            if fit_intercept:
                self.operator += operators.matrix(-scales) @ operators.matrix([self.x_mean * kept])
        else:
            self.operator = X - self.x_mean
            self.operator *= scales
            self.operator[:, ~kept] = 0

    def shorten(self) -> None:
        """Rotates a tall dense table into a triangle with the same loss, which pays over many solves."""
        if isinstance(self.operator, np.ndarray) and len(self.operator) > 2 * len(self.x_mean):
            triangle: Any = np.linalg.qr(np.hstack([self.operator, self.targets.T]), mode="r")
            self.operator, self.targets = triangle[:, : len(self.x_mean)], triangle[:, len(self.x_mean) :].T

    def grid(self, alphas: int | ArrayLike, eps: float, positive: bool, l1_ratio: float = 1.0) -> Array:
        """The given values in falling order, or so many from the least that gives zeros down by `eps`."""
        if not isinstance(alphas, Integral):
            values = np.asarray(alphas, float)
            if values.ndim != 1 or values.size == 0 or not np.all(values > 0):
                raise ValueError("alphas must be a count, or a sequence of positive numbers")
            return np.sort(values)[::-1]
        if alphas < 1 or not 0 < eps <= 1:
            raise ValueError(f"alphas is {alphas} and eps {eps}; give 1 or more, and 0 < eps ≤ 1")
        if l1_ratio == 0:
            raise ValueError("no alpha gives zeros when l1_ratio is 0; give the alphas themselves")
        correlations = self.targets[0] @ self.operator
        largest = (correlations if positive else abs(correlations)).max() / l1_ratio
        # Where no alpha gives anything but zeros, any value will do.
        return (largest if largest > 0 else 1.0) * np.geomspace(1, eps, int(alphas))

    def path(self, alphas: Array, l1_ratio: float, options: dict[str, Any]) -> list[Solution]:
        """The solutions at `alphas`, or at the first few if the iterates for all of them run out."""
        self.shorten()
        if l1_ratio == 1:
            options = options | {"max_iterations": options["max_iterations"] * len(alphas)}
            statement = Statement(self.operator, self.targets[0], options, {})
            with statement.settings() as settings:
                path = statement.problem.path((alphas.tolist(), False), settings)
            return [statement.solution(fields) for fields in path]
        # The native path holds l2 fixed, and scikit-learn's scales it with alpha.
        operator, solutions = operators.as_operator(self.operator), list[Solution]()
        for alpha in alphas:
            own = {"l2": alpha * (1 - l1_ratio), "x0": solutions[-1].x if solutions else options.get("x0")}
            statement = Statement(operator, self.targets[0], options | own, {"lam": alpha * l1_ratio})
            with statement.settings() as settings:
                solutions.append(statement.solution(statement.problem.solve(settings)))
        return solutions

    def intercepts(self, coef: Array) -> Array:
        return self.y_mean - coef @ self.x_mean


def _varies(X: Any) -> Array:
    """Whether each column holds more than one value."""
    spread = X.max(axis=0) - X.min(axis=0)
    return (spread.toarray().ravel() if sparse.issparse(spread) else spread) > 0


_thread_pools = functools.cache(ThreadpoolController)


def _options(positive: bool, tol: float, max_iter: int) -> dict[str, Any]:
    """The options of a solve, within any limit that joblib or threadpoolctl has set on OpenMP's threads."""
    pools = _thread_pools().select(user_api="openmp").info() or _thread_pools().info()
    limit = min((pool["num_threads"] for pool in pools), default=None)
    threads = limit if limit is not None and limit < (os.cpu_count() or 1) else None
    return {"nonnegative": positive, "tol": tol, "max_iterations": max_iter, "threads": threads}


def _check_l1_ratio(l1_ratio: object) -> None:
    if not (isinstance(l1_ratio, Real) and 0 <= float(l1_ratio) <= 1):
        raise ValueError(f"l1_ratio is {l1_ratio!r}; give a number from 0 to 1")


def _path(
    X: ArrayLike,
    y: ArrayLike,
    *,
    l1_ratio: float = 1.0,
    eps: float = 1e-3,
    alphas: int | ArrayLike | None = 100,
    coef_init: ArrayLike | None = None,
    return_n_iter: bool = False,
    positive: bool = False,
    tol: float = _TOL,
    max_iter: int = _MAX_ITER,
) -> tuple[Any, ...]:
    """The fits of one target along falling `alphas`, with no intercept, as scikit-learn's ``enet_path``.

    Returns the alphas, the coefficients with a column for each, their absolute duality gaps, and with
    `return_n_iter` their iterates.
    """
    _check_l1_ratio(l1_ratio)
    rows, values = check_X_y(X, y, y_numeric=True, **_TABLE)
    table = _Table(rows, np.asarray(values, float)[:, None], np.ones(len(values)), fit_intercept=False)
    grid = table.grid(100 if alphas is None else alphas, eps, positive, l1_ratio)
    solutions = table.path(
        grid, l1_ratio, _options(positive, tol, count("max_iter", max_iter)) | {"x0": coef_init}
    )
    _warn_unconverged(solutions, stacklevel=3)
    coefs = np.column_stack([solution.x for solution in solutions])
    gaps = np.array([solution.gap * solution.objective for solution in solutions])
    found = grid[: len(solutions)], coefs, gaps
    return (*found, [solution.iterations for solution in solutions]) if return_n_iter else found


class _Estimator(RegressorMixin, BaseEstimator):
    fit_intercept: bool
    positive: bool
    tol: float
    max_iter: int

    path: Callable[..., tuple[Any, ...]] = staticmethod(_path)

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix, with a row for each target."""
        return sparse.csr_matrix(self.coef_)

    def predict(self, X: ArrayLike) -> Array:
        """``X @ coef_ + intercept_``."""
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **_TABLE) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _validate(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, Array]:
        for name, check in (("positive", flag), ("max_iter", count)):
            if (value := getattr(self, name)) is not None:
                check(name, value)
        many = self.__sklearn_tags__().target_tags.multi_output
        X, y = validate_data(self, X, y, multi_output=many, y_numeric=True, **_TABLE)
        weights = 1.0 if sample_weight is None else sample_weight
        if isinstance(weights, Real):
            weights = np.full(X.shape[0], weights)
        weights = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
        if weights.shape != X.shape[:1]:
            raise ValueError(f"sample_weight has shape {weights.shape}, but X has {X.shape[0]} rows")
        if weights.min() < 0 or weights.max() == 0:
            raise ValueError("sample_weight must be 0 or more, and not all zero")
        return X, np.asarray(y.toarray() if sparse.issparse(y) else y, float), weights

    def _options(self) -> dict[str, Any]:
        return _options(self.positive, self.tol, self.max_iter)

    def _fit(self, table: _Table, lam: float, l2: float, starts: Array | None, flat: bool) -> Self:
        statement = Statement(table.operator, table.targets[0], self._options() | {"l2": l2}, {"lam": lam})
        own = [{} for _ in table.targets] if starts is None else [{"x0": start} for start in starts]
        solutions = statement.batch(table.targets, own)
        _warn_unconverged(solutions)
        coef = np.array([solution.x for solution in solutions])
        intercept = table.intercepts(coef)
        gaps = np.array([solution.gap * solution.objective for solution in solutions])
        iterations = [max(solution.iterations, 1) for solution in solutions]
        single = len(solutions) == 1
        self.coef_ = coef[0] if single else coef
        self.intercept_ = intercept[0] if flat else intercept
        self.dual_gap_ = gaps[0] if single else gaps
        self.n_iter_ = iterations[0] if single else iterations
        return self


class ElasticNet(MultiOutputMixin, _Estimator):
    """Least squares with the penalty ``alpha · (l1_ratio ‖coef‖₁ + (1 − l1_ratio) ‖coef‖² / 2)``.

    Parameters
    ----------
    alpha
        The penalty's weight, above 0.
    l1_ratio
        The share of the l1 penalty, from 0 to 1.
    fit_intercept
        Whether to fit an unpenalised intercept.
    positive
        Whether the coefficients must be 0 or more.
    tol
        The relative duality gap to reach.
    max_iter
        The most iterates.
    warm_start
        Whether to start from the last fit.

    Attributes
    ----------
    coef_, intercept_
        The model, with a row for each target if there are several.
    dual_gap_
        The absolute duality gap: how far the objective can be above its least value.
    n_iter_
        The iterates taken.
    """

    path = staticmethod(functools.wraps(_path)(functools.partial(_path, l1_ratio=0.5)))

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = _TOL,
        max_iter: int = _MAX_ITER,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fits each column of `y` on its own."""
        if not (isinstance(self.alpha, Real) and 0 < self.alpha < np.inf):
            raise ValueError(f"alpha is {self.alpha!r}; give a positive number (for 0, use LinearRegression)")
        _check_l1_ratio(self.l1_ratio)
        rows, values, weights = self._validate(X, y, sample_weight)
        table = _Table(rows, values.reshape(len(values), -1), weights, self.fit_intercept)
        starts = np.atleast_2d(self.coef_) if self.warm_start and hasattr(self, "coef_") else None
        if starts is not None and starts.shape != (len(table.targets), rows.shape[1]):
            starts = None
        lam, l2 = self.alpha * self.l1_ratio, self.alpha * (1 - self.l1_ratio)
        return self._fit(table, lam, l2, starts, flat=values.ndim == 1)


class Lasso(ElasticNet):
    """Least squares with the penalty ``alpha · ‖coef‖₁``. See `ElasticNet` for the rest."""

    path = staticmethod(_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = _TOL,
        max_iter: int = _MAX_ITER,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            positive=positive,
            tol=tol,
            max_iter=max_iter,
            warm_start=warm_start,
        )


class LassoCV(_Estimator):
    """`Lasso` at the `alpha` of least cross-validated error.

    Parameters
    ----------
    alphas
        The values to try, or how many. Those fall by equal factors from the least that gives zeros.
    eps
        The last of those values over the first.
    cv
        A number of folds (5 by default), a scikit-learn splitter, or pairs of train and test indices.
    fit_intercept, positive, tol, max_iter
        As for `Lasso`. The path of a fold may take `max_iter` iterates times the number of values.

    Attributes
    ----------
    alpha_, alphas_
        The value chosen, and all those tried in falling order.
    mse_path_
        The mean squared error of each value (rows) on each fold (columns).
    coef_, intercept_, dual_gap_, n_iter_
        Those of the last fit, on all the data.
    """

    def __init__(
        self,
        *,
        alphas: int | ArrayLike = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = _TOL,
        max_iter: int = _MAX_ITER,
    ) -> None:
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Solves a path on each fold, and refits at the best value. `groups` go to the splitter `cv`."""
        rows, values, weights = self._validate(X, y, sample_weight)
        table = _Table(rows, values[:, None], weights, self.fit_intercept)
        self.alphas_ = table.grid(self.alphas, self.eps, self.positive)
        folds = check_cv(self.cv).split(rows, values, groups)
        self.mse_path_ = np.column_stack([self._errors(rows, values, weights, *fold) for fold in folds])
        self.alpha_ = float(self.alphas_[self.mse_path_.mean(axis=1).argmin()])
        return self._fit(table, self.alpha_, 0.0, None, flat=True)

    def _errors(self, X: Any, y: Array, weights: Array, train: Array, test: Array) -> Array:
        if not (weights[train].any() and weights[test].any()):
            raise ValueError(
                "sample_weight is zero on a whole fold; drop those rows, or split them otherwise"
            )
        table = _Table(X[train], y[train, None], weights[train], self.fit_intercept)
        solutions = table.path(self.alphas_, 1.0, self._options())
        _warn_unconverged(solutions)
        coef = np.array([solution.x for solution in solutions])
        misses = X[test] @ coef.T + table.intercepts(coef) - y[test, None]
        errors = np.average(misses**2, axis=0, weights=weights[test])
        return np.pad(errors, (0, len(self.alphas_) - len(errors)), constant_values=np.inf)


def _warn_unconverged(solutions: list[Solution], stacklevel: int = 4) -> None:
    if stopped := [solution for solution in solutions if solution.status != "converged"]:
        worst = max(stopped, key=lambda solution: solution.gap)
        remedy = "raise tol, or scale the features" if worst.status == "stalled" else "raise max_iter or tol"
        message = f"the fit stopped without converging, at a gap of {worst.gap:.1e}; {remedy}"
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
