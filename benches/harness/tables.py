"""Markdown tables of runs and their ratios."""

import math
from collections.abc import Iterable, Sequence
from statistics import geometric_mean

from .results import Row, Rows, Run

LEGEND = """\
Times are seconds to a relative duality gap of 1e-6, which NumPy code recomputes from each solver's x.
A ratio is the other solver's figure over ssnal's. ≥ marks a solver that was stopped at its cap and counts
there, with the best gap it reached in brackets. † marks a result saved from an earlier run."""

NAMES = {
    "method_ssnal": "`--method ssnal`",
    "fista": "ssnal's FISTA",
    "pylops": "PyLops FISTA",
    "ladmm": "linearised ADMM",
    "admm": "ADMM",
    "apg": "NumPy APG",
    "cold": "cold solves",
}


def table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in (header, rule, *lines))


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def cell(run: Run | None, fact: str | None = None) -> str:
    """A run's seconds, or one of its facts, with its marks."""
    if run is None:
        return "–"
    text = figure(run.facts[fact] if fact else run.seconds)
    if not run.certified:
        text = f"≥{text}" + (f" ({run.gap:.1e})" if math.isfinite(run.gap) else "")
    return text + "†" * run.reused


def times(ratio: float, bound: bool) -> str:
    return f"{'≥' * bound}{figure(ratio)}×"


def _ratio(row: Row, rivals: Iterable[str]) -> tuple[float, bool] | None:
    """The fastest rival's time over ours, and whether that is only a lower bound."""
    runs = [row[name] for name in rivals if name in row]
    if not runs or not row["ssnal"].certified:
        return None
    best = min(runs, key=lambda run: run.seconds)
    return best.seconds / row["ssnal"].seconds, not best.certified


def _mean(rows: Rows, rivals: Sequence[str]) -> str:
    ratios = [ratio for row in rows.values() if (ratio := _ratio(row, rivals))]
    if not ratios:
        return "–"
    return times(geometric_mean(value for value, _ in ratios), any(bound for _, bound in ratios))


def _verdict(row: Row, rivals: Sequence[str], target: float) -> str:
    if not row["ssnal"].certified:
        return "**not certified**"
    ours = row["ssnal"].seconds
    if winners := [
        NAMES.get(name, name) for name, run in row.items() if run.certified and run.seconds < ours
    ]:
        return f"**lost to {', '.join(winners)}**"
    ratio = _ratio(row, rivals)
    return f"**under {target:g}×**" if ratio and ratio[0] < target else ""


def comparison(rows: Rows, rivals: Sequence[str], target: float) -> str:
    """Every solver's time and ratio. The fastest of `rivals` should take `target` times ssnal's time."""
    others = list(dict.fromkeys(name for row in rows.values() for name in row if name != "ssnal"))
    groups = [[name] for name in others] + ([list(rivals)] if len(rivals) > 1 else [])
    header = ["problem", "ssnal"]
    for group in groups:
        names = [NAMES.get(name, name) for name in group]
        header += [names[0], "ratio"] if len(group) == 1 else [f"faster of {' and '.join(names)}"]
    lines = []
    for name, row in rows.items():
        line = [name, cell(row["ssnal"])]
        for group in groups:
            ratio = _ratio(row, group)
            line += [cell(row.get(group[0]))] * (len(group) == 1) + [times(*ratio) if ratio else "–"]
        lines.append([*line, _verdict(row, rivals, target)])
    means = [text for group in groups for text in [""] * (len(group) == 1) + [_mean(rows, group)]]
    left_out = sum(not row["ssnal"].certified for row in rows.values())
    note = f"**without {left_out} not certified**" if left_out else ""
    return table([*header, ""], [*lines, ["**geometric mean**", "", *means, note]])
