"""The public solves."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _convert
from ._convert import numeric
from ._operator import OperatorLike
from ._options import Options, check_names
from ._results import CrossValidation, Solution, warn_unconverged, warn_unscored
from ._statement import Statement
from ._targets import Noise, chosen, for_items, grid, targets


def lasso(
    A: OperatorLike,
    b: ArrayLike,
    *,
    lam: float | None = None,
    lambda_ratio: float | None = None,
    residual_norm: float | None = None,
    l1_norm: float | None = None,
    noise: Noise | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Minimises ½‖A x − b‖² + λ‖x‖₁, or a related model, and proves how near the optimum it is.

    Give exactly one of `lam`, `lambda_ratio`, `residual_norm`, `l1_norm` and `noise`. Under `terms` or
    `total_variation` none is needed: `lam` then weighs the penalty on x itself, and one of the next three may
    move every λ by one factor. An option that is None takes its default.

    Parameters
    ----------
    A
        A 2-D array, a SciPy sparse matrix or ``LinearOperator``, a PyLops operator, a SigPy ``Linop``, an
        operator of `ssnal.operators`, or a pair ``(apply, apply_adjoint)``. The adjoint of a pair gets
        arrays shaped like `b`, and its first result gives the shape and type of x. A linear JAX or
        PyTorch function needs no adjoint; its x is like `b` unless `shape` or `dtype` say otherwise.
    b
        The data, flat or in the operator's output shape. Masked entries get a `sample_weight` of 0.
    lam
        λ. With bounds on x it may be 0, as for non-negative least squares.
    lambda_ratio
        λ as a share of the least λ at which x = 0.
    residual_norm
        Finds the least ‖x‖₁ with ‖A x − b‖ ≤ residual_norm. Zero is basis pursuit.
    l1_norm
        Finds the least ½‖A x − b‖² with ‖x‖₁ ≤ l1_norm.
    noise
        The standard deviation of the noise in `b`, or "estimate". λ is set just high enough that such
        noise alone would most likely give x = 0.
    total_variation
        Adds this multiple of the isotropic total variation of x, on its own grid.
    terms
        A `Term` or a `TotalVariation`, or a list of them: penalties on transforms of x.
    shape
        The grid of x. It lets the solver find a blur's structure, which can be many times faster.
    dtype
        The type that the operator's functions are given, such as "complex64". By default it has double
        precision.
    real_input
        Whether x is real under a complex operator or complex data. Any bound on x implies it.
    nonnegative
        Whether x ≥ 0.
    lower, upper
        A bound on x: one value, or one for each entry.
    weights
        Makes the penalty λ Σ wᵢ|xᵢ|.
    normalize
        Multiplies each weight by its column's norm.
    l2
        Adds (l2 / 2)‖x‖²: the elastic net.
    groups
        An integer label for each entry of x. The penalty is then λ Σ w_g ‖x_g‖ over the groups of one label.
    group_axis
        Makes groups of the entries that differ only along this axis.
    l1_share
        Makes a group's penalty (1 − l1_share)‖x_g‖ + l1_share ‖x_g‖₁.
    loss
        "squared" (the default), "huber", "absolute", "logistic" for b = ±1, "poisson_log", or "poisson",
        which implies x ≥ 0.
    delta
        The residual at which the Huber loss turns linear. Default 1.
    background
        The counts that the Poisson loss expects without x. Default 0.
    sample_weight
        A weight of 0 or more on each measurement's loss.
    linear
        Adds −⟨linear, x⟩.
    x0
        Where to start, in place of zero.
    debias
        Also refits the support by least squares, into `Solution.debiased`.
    tol
        The relative duality gap to reach (default 1e-6). With no `tol`, an operator in single precision
        goes as far as its rounding allows, and 1e-4 is enough.
    eta_tol
        Also requires `Solution.eta` to be this small.
    method
        "auto" (the default), "ssnal" or "fista". All end on the same certificate.
    max_iterations
        A limit on the iterations of all methods together.
    max_applications
        A limit on the calls of the operator and its adjoint.
    time_limit
        A limit in seconds.
    memory_budget
        Bytes for cached columns and factors. Default 512 MiB.
    check_adjoint
        Whether a wrong adjoint is an error (the default), or gives an approximate x with no certificate.
    threads
        How many threads Rust may use. By default, one for each core.
    callback
        Called with a `Progress` after each iterate, and within long steps. Returning True ends the solve.
    progress
        Whether to show a progress bar, which needs tqdm.

    Warns
    -----
    ConvergenceWarning
        If the status is not "converged".

    Examples
    --------
    >>> result = lasso([[1, 0], [0, 1]], [3, 0.5], lam=1)
    >>> result.status, result.x.round(3).tolist()
    ('converged', [2.0, 0.0])
    """
    check_names(options, Options)
    given = chosen(
        options, lam, lambda_ratio=lambda_ratio, residual_norm=residual_norm, l1_norm=l1_norm, noise=noise
    )
    statement = Statement(A, b, options, targets(given))
    with statement.settings() as settings:
        solution = statement.solution(statement.problem.solve(settings))
    warn_unconverged([solution])
    return solution


def path(
    A: OperatorLike,
    b: ArrayLike,
    *,
    lam: ArrayLike | None = None,
    lambda_ratio: ArrayLike | None = None,
    count: int | None = None,
    smallest_ratio: float | None = None,
    **options: Unpack[Options],
) -> list[Solution]:
    """Solves at a sequence of λ, reusing probes and warm starts. The options are those of `lasso`.

    Give the values as `lam` or `lambda_ratio`; falling order is fastest. Otherwise there are `count` (50)
    ratios, which fall by equal factors from 1 to `smallest_ratio` (1e-3). Under terms, each value is a
    factor on all their λ; a term with the identity then stands for a penalty on x itself.

    The limits and the callback hold for the whole path. If they stop it, the list ends with the solution
    whose status says so.
    """
    values = grid(lam, lambda_ratio, count, smallest_ratio)
    statement = Statement(A, b, options, {})
    with statement.settings() as settings:
        solutions = [statement.solution(fields) for fields in statement.problem.path(values, settings)]
    warn_unconverged(solutions)
    return solutions


def cross_validate(
    A: OperatorLike,
    b: ArrayLike,
    *,
    lam: ArrayLike | None = None,
    lambda_ratio: ArrayLike | None = None,
    count: int | None = None,
    smallest_ratio: float | None = None,
    folds: int = 5,
    seed: int = 0,
    **options: Unpack[Options],
) -> CrossValidation:
    """Chooses among the λ of a `path` by the error on held-out measurements.

    The measurements are split at random, by `seed`, into `folds` equal parts. The folds run in parallel
    unless the operator calls Python. The options are those of `lasso`.
    """
    values = grid(lam, lambda_ratio, count, smallest_ratio)
    split = _convert.count("folds", folds), _convert.count("seed", seed)
    statement = Statement(A, b, options, {})
    with statement.settings(parallel=True) as settings:
        lambdas, errors, spreads, fields = statement.problem.cross_validate(values, *split, settings)
    solution = statement.solution(fields)
    result = CrossValidation(
        lambdas=np.array(lambdas),
        errors=np.array(errors),
        standard_errors=np.array(spreads),
        solution=solution,
    )
    if solution.status in ("converged", "stalled"):
        warn_unconverged([solution])
    else:
        warn_unscored(result)
    return result


def batch(
    A: OperatorLike,
    b: ArrayLike,
    *,
    lam: ArrayLike | None = None,
    lambda_ratio: ArrayLike | None = None,
    residual_norm: float | None = None,
    l1_norm: float | None = None,
    noise: Noise | None = None,
    **options: Unpack[Options],
) -> list[Solution]:
    """Solves for each of ``b[0], b[1], …`` under one operator, sharing what is learned about it.

    `lam` and `lambda_ratio` are one value, or one for each item; a single item may meet many values. `x0`
    has one start for each solve. The other arguments are those of `lasso`.

    The solves run in parallel, unless the operator calls Python and `threads` is not given. The time limit
    and a stop by the callback hold for the whole batch, and the other limits for each solve.
    """
    data = numeric("b", np.ma.getdata(b)) if np.ma.is_masked(b) else numeric("b", b)
    if data.ndim < 2:
        raise ValueError(f"b has shape {data.shape}; a batch needs its items along a first axis")
    check_names(options, Options)
    given = chosen(
        options, lam, lambda_ratio=lambda_ratio, residual_norm=residual_norm, l1_norm=l1_norm, noise=noise
    )
    shared, own = for_items(given, len(data))
    if (x0 := options.pop("x0", None)) is not None:
        starts = numeric("x0", x0)
        if starts.ndim < 2 or len(starts) != len(own):
            raise ValueError(f"x0 has shape {starts.shape}; give a start for each of the {len(own)} solves")
        own = [choices | {"x0": start} for choices, start in zip(own, starts, strict=True)]
    first = data[0]
    if np.ma.is_masked(b):
        mask = np.ma.getmaskarray(np.ma.asarray(b))
        if (mask != mask[0]).any():
            raise ValueError(
                "the items of b have different masks, and a batch shares its weights; use lasso for each"
            )
        first = np.ma.array(first, mask=mask[0])
    items = np.broadcast_to(data, (len(own), *data.shape[1:]))
    solutions = Statement(A, first, options, shared).batch(items, own)
    warn_unconverged(solutions)
    return solutions
