"""One PyLops operator object, solved by `ssnal.lasso` and by PyLops' FISTA."""

import timeit
from functools import partial

import numpy as np
import pylops
from pylops.signalprocessing import DCT, Convolve1D, Convolve2D

from .. import instances, peers, tables
from ..bench import Bench
from ..certificate import Problem
from ..operators import Spec
from ..results import Results, Row

# Each table's target, and its problems. PyLops' convolutions have a zero boundary.
GROUPS = {
    "python.spikes": (
        10,
        {
            "ricker_4096": lambda: instances.ricker(4096, boundary="zero"),
            "stars_128": lambda: instances.stars(128, boundary="zero"),
        },
    ),
    "python.dct": (1, {"partial_dct_65536": lambda: instances.partial_transform("dct", (65536,))}),
}


def _operator(spec: Spec) -> pylops.LinearOperator:
    """The problem's operator from PyLops' parts, with the faster of its two ways to convolve."""
    first, shape = spec["operator"][0], spec["operator"][-1]["shape"]
    if first["kind"] == "restriction":
        return pylops.Restriction(shape, np.flatnonzero(first["mask"])) @ DCT(shape)
    kernel, x = first["kernel"], spec["data"]
    origin = [size // 2 for size in kernel.shape]
    if kernel.ndim == 1:
        ways = [Convolve1D(shape, kernel, origin[0], method=method) for method in ("direct", "fft")]
    else:
        ways = [Convolve2D(shape, kernel, origin, method=method) for method in ("direct", "fft")]
    return min(ways, key=lambda way: min(timeit.repeat(partial(way.matvec, x), number=1, repeat=5)))


def _measure(bench: Bench, row: Row, spec: Spec, target: float) -> None:
    problem, operator, lasso = Problem.of(spec), _operator(spec), bench.package.lasso
    row["ssnal"] = bench.call(
        lambda: [lasso(operator, problem.b, lam=problem.lam, time_limit=bench.options.time_limit)],
        lambda solution: problem.gap(solution.x.reshape(-1)),
    )
    cap = bench.cap(row["ssnal"], target)
    bench.peer("pylops", problem, partial(peers.pylops_fista, problem, operator), cap)


def run(bench: Bench) -> None:
    for table, (target, recipes) in GROUPS.items():
        for name in filter(bench.wants, recipes):
            with bench.row(table, name) as row:
                _measure(bench, row, recipes[name](), target)


def report(results: Results) -> str:
    return "\n\n".join(
        f"Target: {target}×.\n\n{tables.comparison(rows, ['pylops'], target)}"
        for table, (target, _) in GROUPS.items()
        if (rows := results.tables.get(table))
    )
