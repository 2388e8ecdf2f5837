"""Other people's solvers, each given for free whatever it would otherwise have to find out."""

import io
import logging
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
import pylops
from pylops.optimization.cls_sparsity import FISTA
from scipy.sparse.linalg import LinearOperator

from .certificate import TOLERANCE, Problem
from .operators import Array
from .stopwatch import Stopwatch, Timed

UNLIMITED = 10**6
"""More iterations than any cap allows."""


def pylops_fista(problem: Problem, operator: pylops.LinearOperator | None = None) -> Timed:
    """With its step 1/‖A‖² given, preallocated, and with a one-sided threshold where x ≥ 0."""
    a = problem.operator
    solver = FISTA(
        operator or pylops.FunctionOperator(a.forward, a.backward, *a.shape, dtype=problem.zero.dtype)
    )
    # PyLops minimises ‖Ax - b‖² + eps·‖x‖₁.
    start = solver.setup(problem.b, eps=2 * problem.lam, alpha=1 / problem.lipschitz, preallocate=True)
    if problem.nonnegative:
        solver.threshf = problem.shrink

    def timed(watch: Stopwatch) -> None:
        x, extrapolated = start, start.copy()
        while True:
            x, extrapolated, _ = solver.step(x, extrapolated)
            watch.check(partial(problem.gap, x))

    return timed


def spgl1_in_ball(problem: Problem, optimum: Array) -> Timed:
    """spgl1 has no λ. It is told the optimum's l1 norm, which spares it all root finding."""
    tau = float(np.abs(optimum).sum())
    return _spgl1(problem, lambda x: min(problem.gap_in_ball(x, tau), problem.gap(x)), tau=tau)


def spgl1_at_noise(problem: Problem, residual_norm: float, dual: Array) -> Timed:
    """It is judged at the optimal `dual` point, so it has to reach the optimum but not to prove it."""
    return _spgl1(problem, lambda x: problem.gap_at_noise(x, residual_norm, dual), sigma=residual_norm)


def _spgl1(problem: Problem, gap: Callable[[Array], float], **settings: Any) -> Timed:
    """Its own stopping rules are off, and it starts again from its iterate if its line search fails."""
    spgl1 = import_module("spgl1.spgl1")
    spgl1.logger.setLevel(logging.ERROR)
    a = problem.operator
    operator = LinearOperator(a.shape, a.forward, a.backward, dtype=problem.zero.dtype)
    settings |= {"iter_lim": UNLIMITED, "opt_tol": 0, "bp_tol": 0, "ls_tol": 0}
    if problem.nonnegative:
        settings |= {"project": spgl1.norm_l1nn_project, "dual_norm": spgl1.norm_l1nn_dual}

    def timed(watch: Stopwatch) -> None:
        # It takes no callback, but measures each iterate once with this norm.
        def l1_norm(x: Array, _weights: float) -> float:
            watch.check(lambda: gap(x))
            return float(np.abs(x).sum())

        x = problem.zero.copy()
        with redirect_stdout(io.StringIO()):
            while True:
                x = spgl1.spgl1(operator, problem.b, x0=x, primal_norm=l1_norm, **settings)[0]

    return timed


class _OnWrite(io.StringIO):
    def __init__(self, action: Callable[[], None]) -> None:
        super().__init__()
        self.action = action

    def write(self, text: str) -> int:
        if text.startswith("Stopping criterion"):
            self.action()
        return len(text)


def _anderson(matrix: Array, b: Array, lam: float, nonnegative: bool, x: Array, **settings: Any) -> None:
    from skglm import datafits, penalties, solvers

    solver = solvers.AndersonCD(max_iter=UNLIMITED, fit_intercept=False, **settings)
    solver.solve(
        matrix, b, datafits.Quadratic(), penalties.L1(lam / b.size, nonnegative), x, np.zeros(b.size)
    )


@cache
def _compile_skglm() -> None:
    matrix = np.asfortranarray(np.random.default_rng(0).standard_normal((30, 60)))
    _anderson(matrix, matrix.sum(axis=1), 0.1, False, np.zeros(60), tol=1e-8)


def skglm(problem: Problem) -> Timed:
    """Compiled beforehand. It updates x in place and prints once a round, which serves as a callback."""
    _compile_skglm()
    matrix, x = np.asfortranarray(problem.operator.dense), problem.zero.copy()

    def timed(watch: Stopwatch) -> None:
        with redirect_stdout(_OnWrite(lambda: watch.check(lambda: problem.gap(x)))):
            _anderson(matrix, problem.b, problem.lam, problem.nonnegative, x, tol=0, verbose=1)

    return timed


def celer(problem: Problem, optimum: Array) -> Timed:
    """It stops on its own gap, whose scale it is told, and its extrapolated dual point is accepted."""
    from celer import celer_path

    matrix, b = np.asfortranarray(problem.operator.dense), problem.b
    tol = TOLERANCE * problem.objective(optimum) / (b @ b)
    settings = {"tol": tol, "max_iter": 1000, "prune": True, "positive": problem.nonnegative}

    def timed(watch: Stopwatch) -> None:
        warnings.simplefilter("ignore")
        _, xs, _, duals = celer_path(
            matrix, b, "lasso", alphas=[problem.lam / b.size], return_thetas=True, **settings
        )
        watch.check(lambda: min(problem.gap(xs[:, 0]), problem.gap(xs[:, 0], -b.size * duals[0])))

    return timed
