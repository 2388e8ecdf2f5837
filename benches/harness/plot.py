"""The gap against time, one panel for each row."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .certificate import TOLERANCE
from .results import Rows
from .tables import NAMES

COLOURS = {
    "ssnal": "#d55e00",
    "method_ssnal": "#000000",
    "fista": "#e69f00",
    "pylops": "#0072b2",
    "spgl1": "#009e73",
    "skglm": "#0072b2",
    "celer": "#009e73",
    "ladmm": "#999999",
    "admm": "#cc79a7",
}
COLUMNS = 4


def gap_against_time(rows: Rows, path: Path) -> None:
    columns, lines = min(COLUMNS, len(rows)), math.ceil(len(rows) / COLUMNS)
    figure = Figure(figsize=(max(7, 3 * columns), 2.2 * lines + 0.8), layout="constrained")
    curves = {}
    for place, (name, row) in enumerate(rows.items(), 1):
        axes = figure.add_subplot(lines, columns, place, xscale="log", yscale="log", title=name)
        axes.set_ylim(TOLERANCE / 10, 2)
        axes.axhline(TOLERANCE, color="black", linewidth=0.5, linestyle=":")
        axes.tick_params(which="minor", labelbottom=False)
        for solver, run in row.items():
            if run.history:
                seconds, gaps = np.transpose(run.history)
                best = np.minimum.accumulate(gaps).clip(TOLERANCE / 5)
                style: dict = {"marker": "o" if run.certified else "x", "markevery": [-1], "markersize": 4}
                (curves[NAMES.get(solver, solver)],) = axes.plot(
                    seconds, best, color=COLOURS[solver], **style
                )
    figure.legend(
        curves.values(), curves.keys(), loc="outside upper center", ncols=len(curves), frameon=False
    )
    figure.supxlabel("seconds (×: stopped at the cap)")
    figure.supylabel("best relative duality gap")
    figure.savefig(path, dpi=110)
