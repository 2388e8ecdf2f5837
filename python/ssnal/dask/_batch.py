"""Independent solves under one operator, spread over a cluster."""

from __future__ import annotations

import itertools
import pickle
import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Unpack

import cloudpickle
import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from .._convert import Array
from .._operator import OperatorLike
from .._options import Options
from .._results import Status, warn_unconverged
from .._statement import Statement
from .._targets import Noise, chosen, for_items
from ._scheduler import Graph, assemble, chunked
from ._sparse import Sparse

_REFUSED = {
    "x0": "every item starts from zero",
    "callback": "follow it with Dask's own diagnostics",
    "progress": "follow it with Dask's own diagnostics",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class BatchSolution:
    """The result of `batch`. Each field is that of `ssnal.Solution`, with the solves along a first axis."""

    x: da.Array = field(repr=False)
    debiased: da.Array | None = field(repr=False)
    status: list[Status]
    lam: Array
    objective: Array
    gap: Array
    applications: Array


class _Report(NamedTuple):
    status: Status
    lam: float
    objective: float
    gap: float
    applications: int


class _Solved(NamedTuple):
    x: Sparse
    debiased: Sparse | None
    reports: list[_Report]


class _Solver:
    """A pickled problem. It is one key of the graph, so each worker keeps a copy, with what probing learns.

    Tasks that run at once get a statement each, since a Python operator may not be safe to share.
    """

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._idle: list[Statement] = []
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Solver, (self._pickled,)

    def solve(self, data: Array, own: list[dict[str, Any]]) -> _Solved:
        with self._lock:
            statement = self._idle.pop() if self._idle else None
        if statement is None:
            A, options, shared = pickle.loads(self._pickled)
            statement = Statement(A, data[0], options, shared)
        # One by one, so that each solve adds to what the next one knows.
        solutions = [statement.batch([b], [choices])[0] for b, choices in zip(data, own, strict=True)]
        with self._lock:
            self._idle.append(statement)
        refits = [solution.debiased for solution in solutions if solution.debiased is not None]
        return _Solved(
            Sparse(np.stack([solution.x for solution in solutions])),
            Sparse(np.stack(refits)) if refits else None,
            [_Report(*(getattr(solution, name) for name in _Report._fields)) for solution in solutions],
        )


def batch(
    A: OperatorLike,
    b: Any,
    *,
    lam: ArrayLike | None = None,
    lambda_ratio: ArrayLike | None = None,
    residual_norm: float | None = None,
    l1_norm: float | None = None,
    noise: Noise | None = None,
    **options: Unpack[Options],
) -> BatchSolution:
    """`ssnal.batch` over a cluster: solves for each of ``b[0], b[1], …`` under any operator that pickles.

    Each chunk of a Dask or Zarr array `b` along its first axis is one task; any other array gives one task
    for each item. `lam` and `lambda_ratio` are one value, or one for each item; a single item may meet many
    values. The options are those of `ssnal.lasso`, but for `x0`, `callback` and `progress`. The limits hold
    for each solve, and `threads` is 1 unless given.
    """
    for name, remedy in _REFUSED.items():
        if (value := options.get(name)) is not None and value is not False:
            raise TypeError(f"ssnal.dask.batch takes no {name}; {remedy}")
    data = chunked("b", b)
    if data.ndim < 2:
        raise ValueError(f"b has shape {data.shape}; a batch needs its items along a first axis")
    given = chosen(
        options, lam, lambda_ratio=lambda_ratio, residual_norm=residual_norm, l1_norm=l1_norm, noise=noise
    )
    shared, own = for_items(given, len(data))
    lengths = tuple(filter(None, data.chunks[0])) if hasattr(b, "chunks") else 1
    data = data.rechunk((lengths, *data.shape[1:]))
    if len(data) != len(own):
        whole = data.shape[1:]
        data = da.broadcast_to(data, (len(own), *whole), chunks=(1, *whole))
    try:
        pickled = cloudpickle.dumps((A, {**options, "threads": options.get("threads") or 1}, shared))
    except (pickle.PicklingError, TypeError) as error:
        raise TypeError(f"the operator must pickle to reach the workers, but: {error}") from error

    graph = Graph(data)
    solver = graph.add(_Solver, pickled)
    edges = itertools.pairwise([0, *itertools.accumulate(data.chunks[0])])
    solved = [
        graph.add(_Solver.solve, solver, graph.chunk((index,) + (0,) * (data.ndim - 1)), own[start:stop])
        for index, (start, stop) in enumerate(edges)
    ]
    summaries, kept = graph.run(fetch=[graph.add(_summarize, part) for part in solved], keep=solved)
    reports = [report for *_, part in summaries for report in part]
    shape, dtype, _ = summaries[0]

    def gathered(name: str) -> da.Array:
        calls = {(index,) + (0,) * len(shape): (_expand, part, name) for index, part in enumerate(kept)}
        return assemble(calls, (data.chunks[0], *((length,) for length in shape)), dtype)

    warn_unconverged(reports)
    status, *numbers = zip(*reports, strict=True)
    return BatchSolution(
        x=gathered("x"),
        debiased=gathered("debiased") if options.get("debias") else None,
        status=list(status),
        **dict(zip(_Report._fields[1:], map(np.array, numbers), strict=True)),
    )


def _summarize(solved: _Solved) -> tuple[Any, ...]:
    return solved.x.shape[1:], solved.x.values.dtype, solved.reports


def _expand(solved: _Solved, name: str) -> Array:
    return getattr(solved, name).dense()
