"""Polynomial regression: ssnal without the matrix, beside coordinate descent with it."""

from functools import partial

from .. import peers, plot, tables
from ..bench import Bench, load
from ..results import Results
from .peers import add_baselines

TARGET = 3


def run(bench: Bench) -> None:
    for name, path, ratio in bench.cases(polynomial=True):
        with bench.row("regression", name) as row:
            row["ssnal"], x = bench.solve(path, ratio)
            if row["ssnal"].certified:
                problem, cap = load(path, ratio), bench.cap(row["ssnal"], TARGET)
                bench.own_ssnal(path, ratio, cap)
                bench.peer("skglm", problem, partial(peers.skglm, problem), cap)
                bench.peer("celer", problem, partial(peers.celer, problem, x), cap)
                add_baselines(bench, problem, cap)


def report(results: Results) -> str:
    rows = results.tables["regression"]
    plot.gap_against_time(rows, results.path.with_name("regression.png"))
    return f"""\
The peers' matrix is built and their code compiled beforehand. ssnal starts from the table of features.
celer may be judged at its own extrapolated dual point, and shows no gap before it ends.

{tables.comparison(rows, ["skglm", "celer"], TARGET)}

![The gap against time](regression.png)"""
