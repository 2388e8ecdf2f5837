"""The plain Lasso on a chunked array, by sweeps over its tiles until the gap of the whole is small."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dask.array as da
from numpy.typing import ArrayLike

from .. import _native, operators
from .._convert import count, flag, floats, number
from .._options import watchers
from .._results import Progress, Status
from .._targets import one_of
from ._sweeps import Sweeps
from ._tile import Model

# A sweep aims at this share of the present gap. Seams would undo anything finer.
_SWEEP_GAIN = 1e-3
# Tiles are solved this much finer than the aim, so that they stay settled when a neighbour moves.
_TILE_MARGIN = 0.3
# Sweeps that lower neither the gap nor the objective, after which the solve has stalled.
_PATIENCE = 5


def solve(
    array: da.Array,
    psf: ArrayLike,
    *,
    lam: float | None = None,
    lambda_ratio: float | None = None,
    boundary: operators.Boundary = "symmetric",
    nonnegative: bool = False,
    tol: float = 1e-6,
    max_iterations: int = 200,
    time_limit: float | None = None,
    memory_budget: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """The fields of a `TiledSolution`."""
    started = time.monotonic()
    name, strength = one_of(lam=lam, lambda_ratio=lambda_ratio)
    if not 0 < (strength := number(name, strength)) < math.inf:
        raise ValueError(f"{name} is {strength}; give a positive, finite number")
    if not 0 < number("tol", tol) < 1:
        raise ValueError(f"tol is {tol}; give a value between 0 and 1")
    if not (seconds := math.inf if time_limit is None else number("time_limit", time_limit)) >= 0:
        raise ValueError(f"time_limit is {time_limit}; give 0 or more seconds")
    most_sweeps = count("max_iterations", max_iterations)
    budget = None if memory_budget is None else count("memory_budget", memory_budget)
    kernel = _native.normalized_psf(floats("psf", psf, is_complex=False))
    model = Model(kernel, boundary, flag("nonnegative", nonnegative), strength, budget)
    _check(array, model)

    with watchers({"callback": callback, "progress": progress}) as watch:
        state = Sweeps(array, model)
        if name == "lambda_ratio":
            state.model = replace(model, lam=strength * state.totals().pull)
        history = [state.certificate()]
        while True:
            (objective, gap), sweeps, elapsed = history[-1], len(history) - 1, time.monotonic() - started
            now = Progress(
                iterations=sweeps,
                applications=state.applications,
                objective=objective,
                gap=gap,
                elapsed=elapsed,
            )
            stop = watch is not None and watch(now)
            endings: dict[Status, bool] = {
                "converged": gap <= tol,
                "interrupted": stop,
                "stalled": _has_stalled(history),
                "iteration_limit": sweeps >= most_sweeps,
                "time_limit": elapsed >= seconds,
            }
            if status := next((status for status, reached in endings.items() if reached), None):
                break
            aim = max(_SWEEP_GAIN * min(gap, 1), tol / 3)
            state.sweep(state.unsettled(aim), _TILE_MARGIN * aim)
            history.append(state.certificate())

    return dict(
        x=state.x(),
        status=status,
        lam=state.model.lam,
        objective=objective,
        gap=gap,
        sweeps=sweeps,
        tile_solves=state.tile_solves,
        applications=state.applications,
    )


def _check(array: da.Array, model: Model) -> None:
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise ValueError(f"image has shape {array.shape}; it needs 1 to 3 axes, none of them empty")
    if model.psf.ndim != array.ndim:
        raise ValueError(f"psf has shape {model.psf.shape} and image {array.shape}; they need as many axes")
    # Refuses an unknown boundary before any chunk is read.
    model.blur(model.psf.shape)


def _has_stalled(history: list[tuple[float, float]]) -> bool:
    if len(history) <= _PATIENCE:
        return False
    earlier, recent = history[:-_PATIENCE], history[-_PATIENCE:]
    objective_is_still = math.isclose(earlier[-1][0], recent[-1][0], rel_tol=1e-13)
    return objective_is_still and min(gap for _, gap in recent) >= min(gap for _, gap in earlier)
