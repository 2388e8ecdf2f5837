"""Matrix-free problems: ssnal beside its own FISTA, PyLops, spgl1 and the paper's ADMM baselines."""

from functools import partial

from .. import baselines, peers, plot, tables
from ..bench import Bench, load
from ..certificate import Problem
from ..results import Results

TARGET = 3
BASELINE_SHARE = 0.5
"""The ADMM baselines carry no target, so they get this share of the cap."""


def add_baselines(bench: Bench, problem: Problem, cap: float) -> None:
    bench.peer("ladmm", problem, partial(baselines.linearised_admm, problem), BASELINE_SHARE * cap)
    if problem.operator.dense is not None:
        bench.peer("admm", problem, partial(baselines.admm, problem), BASELINE_SHARE * cap)


def run(bench: Bench) -> None:
    for name, path, ratio in bench.cases(polynomial=False):
        with bench.row("peers", name) as row:
            row["ssnal"], x = bench.solve(path, ratio)
            if row["ssnal"].certified:
                problem, cap = load(path, ratio), bench.cap(row["ssnal"], TARGET)
                bench.own_ssnal(path, ratio, cap)
                bench.own_fista(path, ratio, cap)
                bench.peer("pylops", problem, partial(peers.pylops_fista, problem), cap)
                bench.peer("spgl1", problem, partial(peers.spgl1_in_ball, problem, x), cap)
                add_baselines(bench, problem, cap)


def report(results: Results) -> str:
    rows = results.tables["peers"]
    plot.gap_against_time(rows, results.path.with_name("peers.png"))
    return f"""\
The peers run on SciPy's FFTs and PyWavelets with kernel spectra computed beforehand, and are given ‖A‖².
spgl1 is given the optimum's l1 norm and may be judged by the gap of that constrained problem.
ssnal's time includes building its operator. ADMM runs where the operator is a matrix.

{tables.comparison(rows, ["pylops", "spgl1"], TARGET)}

![The gap against time](peers.png)"""
