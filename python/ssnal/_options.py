"""The keyword arguments that solves share, and their native forms."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _native
from ._convert import Array, ShapeLike, count, flag, floats, number, numeric, word
from ._results import Progress
from ._terms import Terms

_MOST_THREADS = 1024
# Keywords of PyLops' solvers.
_HINTS = {
    "eps": "PyLops' eps is lam=eps / 2 here",
    "niter": "the solve ends by itself at `tol`, and max_iterations is its limit",
}


class Settings(TypedDict, total=False):
    """How a problem is solved. `ssnal.lasso` describes each key."""

    tol: float | None
    eta_tol: float | None
    method: Literal["auto", "ssnal", "fista"] | None
    max_iterations: int | None
    max_applications: int | None
    time_limit: float | None
    memory_budget: int | None
    check_adjoint: bool | None
    threads: int | None
    callback: Callable[[Progress], object] | None
    progress: bool | None


class Options(Settings, total=False):
    """The model and the settings. `ssnal.lasso` describes each key."""

    shape: ShapeLike | None
    dtype: DTypeLike | None
    real_input: bool | None
    total_variation: float | None
    terms: Terms | None
    nonnegative: bool | None
    weights: ArrayLike | None
    normalize: bool | None
    l2: float | None
    groups: ArrayLike | None
    group_axis: int | None
    l1_share: float | None
    lower: ArrayLike | None
    upper: ArrayLike | None
    loss: Literal["squared", "huber", "absolute", "logistic", "poisson_log", "poisson"] | None
    delta: float | None
    background: float | None
    sample_weight: ArrayLike | None
    linear: ArrayLike | None
    x0: ArrayLike | None
    debias: bool | None


def _labels(name: str, values: ArrayLike) -> Array:
    labels = np.atleast_1d(numeric(name, values))
    if labels.dtype.kind not in "biu":
        raise TypeError(f"{name} must hold an integer label for each entry of x, not {labels.dtype}")
    return np.unique(labels.ravel(), return_inverse=True)[1].astype(np.uintp).reshape(labels.shape)


_reals = partial(floats, is_complex=False)

Converters = Mapping[str, Callable[[str, Any], Any]]

SETTINGS: Converters = {
    "tol": number,
    "eta_tol": number,
    "method": word,
    "max_iterations": count,
    "max_applications": count,
    "time_limit": number,
    "memory_budget": count,
    "check_adjoint": flag,
}

MODEL: Converters = {
    "nonnegative": flag,
    "weights": _reals,
    "normalize": flag,
    "l2": number,
    "groups": _labels,
    "l1_share": number,
    "lower": _reals,
    "upper": _reals,
    "loss": word,
    "delta": number,
    "background": number,
    "sample_weight": _reals,
    "debias": flag,
}


def check_names(options: Mapping[str, Any], allowed: type) -> None:
    """Refuses a keyword that the TypedDict `allowed` lacks."""
    for name in sorted(options.keys() - allowed.__annotations__.keys()):
        close = difflib.get_close_matches(name, [*allowed.__annotations__, "lam", "lambda_ratio"], n=1)
        hint = f"; did you mean {close[0]!r}?" if close and close[0] != name else ""
        hint = f"; {_HINTS[name]}" if name in _HINTS else hint
        raise TypeError(f"unexpected keyword argument {name!r}{hint}")


def converted(options: Mapping[str, Any], converters: Converters) -> dict[str, Any]:
    """The options that `converters` names, but for those that are None."""
    given = ((name, options.get(name)) for name in converters)
    return {name: converters[name](name, value) for name, value in given if value is not None}


@contextmanager
def pool(size: int | None) -> Iterator[None]:
    """Runs this thread's native calls on `size` threads, or on one for each core if it is 0."""
    if size is None:
        yield
        return
    former = _native.set_pool_size(size)
    try:
        yield
    finally:
        _native.set_pool_size(former)


@contextmanager
def native_settings(
    options: Mapping[str, Any], threads: int | None = None, shaped: Callable[[Array], Array] | None = None
) -> Iterator[dict[str, Any]]:
    """The settings. Their threads and their progress bar last as long as the context.

    The callback sees x if `shaped` is given, which makes it from the solver's flat reals.
    """
    settings = converted(options, SETTINGS)
    if options.get("threads") is not None:
        threads = count("threads", options["threads"], least=1)
        if threads > _MOST_THREADS:
            raise ValueError(f"threads is {threads}; give at most {_MOST_THREADS}")
    with pool(threads), watchers(options) as watch:
        if watch is not None:
            settings["callback"] = partial(_report, watch, shaped)
            settings["shows_x"] = shaped is not None and options.get("callback") is not None
        yield settings


@contextmanager
def watchers(options: Mapping[str, Any]) -> Iterator[Callable[[Progress], bool] | None]:
    """One function for the callback and the progress bar, if there is either. It returns whether to stop."""
    callback = options.get("callback")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    with ExitStack() as stack:
        wanted = flag("progress", options.get("progress") or False)
        bar = stack.enter_context(_progress_bar()) if wanted else None

        def watch(progress: Progress) -> bool:
            if bar is not None:
                bar.set_postfix_str(f"gap {progress.gap:.1e}", refresh=False)
                bar.update(max(progress.applications - bar.n, 0))
            answer = None if callback is None else callback(progress)
            return answer is True or answer is np.True_

        yield watch if wanted or callback is not None else None


def _progress_bar() -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm: pip install 'ssnal[progress]'") from None
    return tqdm(desc="ssnal", unit=" applications")


def _report(
    watch: Callable[[Progress], bool],
    shaped: Callable[[Array], Array] | None,
    x: Array,
    iterations: int,
    applications: int,
    objective: float,
    gap: float,
    elapsed: float,
) -> bool:
    shown = [shaped(x)] if shaped is not None and x.size else []
    progress = Progress(
        iterations=iterations,
        applications=applications,
        objective=objective,
        gap=gap,
        elapsed=elapsed,
        _shown=shown,
    )
    try:
        return watch(progress)
    finally:
        # A callback that keeps every Progress must not keep every iterate.
        shown.clear()
