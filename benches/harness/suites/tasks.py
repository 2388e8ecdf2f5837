"""Beyond one Lasso solve: a path over λ, the noise-constrained form, and other losses."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .. import baselines, peers, tables
from ..bench import Bench, load
from ..catalogue import Recipes
from ..certificate import Problem
from ..instances import (
    NOISE,
    gaussian_matrix,
    partial_transform,
    polynomial,
    ricker,
    spikes,
    stars,
    under_loss,
)
from ..operators import Spec
from ..results import Results, Row
from ..stopwatch import Timed

PATH_RATIOS = np.geomspace(0.9, 1e-3, 50)
REFERENCE_TOLERANCE = 1e-8


def _native(bench: Bench, spec: Spec) -> Any:
    """The package's constructors are named as the file's kinds, and their arguments come in its order."""
    factors = (
        getattr(bench.package.operators, table["kind"])(*(table[key] for key in table if key != "kind"))
        for table in spec["operator"]
    )
    return reduce(operator.matmul, factors)


def _path(bench: Bench, row: Row, spec: Spec, _target: float) -> None:
    ssnal, a, problem = bench.package, _native(bench, spec), Problem.of(spec, 1.0)
    lams, b, limit = problem.lam * PATH_RATIOS, problem.b, bench.options.time_limit

    def gap(solution: Any) -> float:
        return replace(problem, lam=solution.lam).gap(solution.x.reshape(-1))

    row["ssnal"] = bench.call(lambda: ssnal.path(a, b, lam=lams, time_limit=limit), gap)
    row["cold"] = bench.call(lambda: [ssnal.lasso(a, b, lam=lam, time_limit=limit) for lam in lams], gap)


def _noise(bench: Bench, row: Row, spec: Spec, target: float) -> None:
    ssnal, a, problem = bench.package, _native(bench, spec), Problem.of(spec)
    sigma = NOISE * float(np.linalg.norm(problem.b))
    solve = partial(ssnal.lasso, a, problem.b, residual_norm=sigma, time_limit=bench.options.time_limit)
    row["ssnal"] = bench.call(
        lambda: [solve()],
        lambda solution: problem.gap_at_noise(solution.x.reshape(-1), sigma, solution.dual.reshape(-1)),
    )

    def spgl1() -> Timed:
        reference = solve(tol=REFERENCE_TOLERANCE)
        if reference.status != "converged":
            reference = solve()
        return peers.spgl1_at_noise(problem, sigma, reference.dual.reshape(-1))

    if row["ssnal"].certified:
        bench.peer("spgl1", problem, spgl1, bench.cap(row["ssnal"], target))


def _loss(bench: Bench, row: Row, spec: Spec, target: float) -> None:
    path = bench.write(spec)
    row["ssnal"], _ = bench.solve(path)
    problem, cap = load(path, None), bench.cap(row["ssnal"], target)
    bench.own_fista(path, None, cap)
    bench.peer("apg", problem, partial(baselines.proximal_gradient, problem), cap)


@dataclass
class Task:
    text: str
    measure: Callable[[Bench, Row, Spec, float], None]
    rivals: list[str]
    target: float
    recipes: Recipes


TASKS = {
    "tasks.path": Task(
        f"A path over {PATH_RATIOS.size} λ ratios from {PATH_RATIOS[0]:g} to {PATH_RATIOS[-1]:g}, "
        "against as many solves from zero.",
        _path,
        ["cold"],
        3,
        {
            "path_stars": lambda: stars(128),
            "path_ricker": lambda: ricker(8192),
            "path_partial_dct": lambda: partial_transform("dct", (16384,)),
            "path_polynomial": lambda: polynomial(400, 7, 7),
        },
    ),
    "tasks.noise": Task(
        "The least ‖x‖₁ with ‖Ax − b‖ at most the noise's norm. "
        "The relative gap and violation must reach 1e-6. ssnal is judged at its own dual point, "
        "and spgl1 at that of a more accurate solve.",
        _noise,
        ["spgl1"],
        3,
        {
            "noise_partial_dct": lambda: partial_transform("dct", (65536,)),
            "noise_ricker": lambda: ricker(4096),
            "noise_stars": lambda: stars(128),
        },
    ),
    "tasks.losses": Task(
        "Other losses, against accelerated proximal gradient in ssnal and in NumPy.",
        _loss,
        ["fista", "apg"],
        1,
        {
            "logistic_matrix": lambda: under_loss(
                "logistic",
                gaussian_matrix(1000, 2000),
                10 * spikes((2000,), 0.02, signed=True),
                lambda_ratio=1e-2,
            ),
            "logistic_ricker": lambda: under_loss(
                "logistic", ricker(8192), spikes((8192,), 0.02, signed=True), lambda_ratio=5e-2
            ),
            "poisson_log_stars": lambda: under_loss(
                "poisson_log", stars(128), 10 * spikes((128, 128), 0.01), lambda_ratio=1e-2
            ),
            "poisson_stars": lambda: under_loss(
                "poisson", stars(128), 1000 * spikes((128, 128), 0.01), background=10.0, lambda_ratio=1e-3
            ),
        },
    ),
}


def run(bench: Bench) -> None:
    for table, task in TASKS.items():
        for name in filter(bench.wants, task.recipes):
            with bench.row(table, name) as row:
                task.measure(bench, row, task.recipes[name](), task.target)


def report(results: Results) -> str:
    return "\n\n".join(
        f"{task.text} Target: {task.target:g}×.\n\n{tables.comparison(rows, task.rivals, task.target)}"
        for table, task in TASKS.items()
        if (rows := results.tables.get(table))
    )
