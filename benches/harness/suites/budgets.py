"""Budgets of operator applications, on problems that each need one part of the solver."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from .. import instances, kernels, tables
from ..bench import Bench
from ..results import Results


def _noisy(operator: Any, x: np.ndarray, share: float) -> np.ndarray:
    clean = operator @ x.reshape(operator.input_shape)
    return clean + share * clean.std() * np.random.default_rng(1).standard_normal(clean.shape)


def _blur(ssnal: ModuleType, shape: tuple[int, ...], width: float, boundary: str) -> Any:
    return ssnal.operators.convolution(shape, kernels.gaussian((15, 15), width), boundary)


def _spots(ssnal: ModuleType, operator: Any, ratio: float) -> list[Any]:
    data = _noisy(operator, instances.spikes(operator.input_shape, 0.005), 1e-3)
    return [ssnal.lasso(operator.black_box(), data, lambda_ratio=ratio, nonnegative=True)]


def crowded_blur(ssnal: ModuleType) -> list[Any]:
    operator = ssnal.operators.convolution((48, 54), np.full((5, 5), 0.04), "periodic")
    data = _noisy(operator, instances.spikes((48, 54), 0.1), 0.1)
    return [ssnal.lasso(operator.black_box(), data, lambda_ratio=1e-4)]


def cropped_blur(ssnal: ModuleType) -> list[Any]:
    inside = np.pad(np.ones((86, 90), bool), 5)
    return _spots(ssnal, ssnal.operators.restriction(inside) @ _blur(ssnal, inside.shape, 1.8, "zero"), 1e-4)


def two_kernels(ssnal: ModuleType) -> list[Any]:
    parts = [
        _blur(ssnal, (80, 80), width, "periodic")
        * (1 / np.sum(kernels.gaussian((15, 15), width) ** 2) ** 0.5)
        for width in (1.2, 2.2)
    ]
    return _spots(ssnal, ssnal.operators.hstack(parts), 1e-3)


def flat_blur(ssnal: ModuleType) -> list[Any]:
    return _spots(ssnal, _blur(ssnal, (90, 110), 2, "zero").reshape((9900,), (9900,)), 1e-3)


def tall_dense_solution(ssnal: ModuleType) -> list[Any]:
    random = np.random.default_rng(0)
    values, data = random.standard_normal((2400, 500)) / 2400**0.5, random.standard_normal(2400)
    return [ssnal.lasso(values, data, lambda_ratio=1e-4, l2=0.1)]


def logistic_path(ssnal: ModuleType) -> list[Any]:
    random = np.random.default_rng(0)
    values = random.standard_normal((1000, 40))
    labels = np.sign(random.logistic(values[:, :5].sum(axis=1)))
    return ssnal.path(values, labels, loss="logistic")


BUDGETS: dict[Callable[[ModuleType], list[Any]], int] = {
    crowded_blur: 300,
    cropped_blur: 500,
    two_kernels: 200,
    flat_blur: 200,
    tall_dense_solution: 400,
    logistic_path: 600,
}


def run(bench: Bench) -> None:
    for solve, budget in BUDGETS.items():
        if bench.wants(name := solve.__name__):
            with bench.row("budgets", name) as row:
                row["ssnal"] = bench.call(partial(solve, bench.package), lambda solution: solution.gap)
                if row["ssnal"].facts["applications"] > budget:
                    bench.failures.append(f"budgets {name}")


def report(results: Results) -> str:
    rows = results.tables["budgets"]
    lines = [
        [name, tables.cell(rows[name]["ssnal"], "applications"), budget]
        for solve, budget in BUDGETS.items()
        if (name := solve.__name__) in rows
    ]
    return f"""\
A row over its budget fails the run. These rows are judged by ssnal's own gap.

{tables.table(["problem", "applications", "budget"], lines)}"""
