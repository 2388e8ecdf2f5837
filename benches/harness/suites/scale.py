"""Peak memory of large problems, and how time grows with the size of a star field."""

from .. import instances, tables
from ..bench import Bench
from ..catalogue import STAND_INS
from ..results import Results

SIDES = (512, 2048)
MOST_GROWTH = 40
MOST_MEGABYTES = {"stars_2048": 1500, "triazines4": 250, "polynomial_widest": 250}


def run(bench: Bench) -> None:
    for side in SIDES:
        if bench.wants(name := f"stars_{side}"):
            with bench.row("scale", name) as row:
                row["ssnal"], _ = bench.solve(bench.write(instances.stars(side)))
    # The generated problem has the shape of triazines4, whose matrix takes 945 MB.
    given = bench.options.cases and bench.options.cases / "triazines4" / "problem.toml"
    name = "triazines4" if given and given.exists() else "polynomial_widest"
    if bench.wants(name):
        with bench.row("scale", name) as row:
            row["ssnal"], _ = bench.solve(bench.write(STAND_INS[name]()) if name in STAND_INS else given)


def report(results: Results) -> str:
    runs = {name: row["ssnal"] for name, row in results.tables["scale"].items()}
    lines = []
    for name, run in runs.items():
        megabytes, most = (run.facts["peak_memory"] or float("nan")) / 1e6, MOST_MEGABYTES.get(name)
        verdict = "**over**" if most and megabytes > most else ""
        applications = tables.cell(run, "applications")
        lines.append([name, tables.cell(run), applications, tables.figure(megabytes), most or "", verdict])
    text = tables.table(["problem", "seconds", "applications", "peak resident MB", "target", ""], lines)
    small, large = (runs.get(f"stars_{side}") for side in (SIDES[0], SIDES[-1]))
    if small and large and small.certified:
        growth = large.seconds / small.seconds
        verdict = "" if large.certified and growth <= MOST_GROWTH else " **Missed.**"
        text += (
            f"\n\n{(SIDES[-1] // SIDES[0]) ** 2} times the pixels at equal star density takes "
            f"{tables.times(growth, not large.certified)} as long (target: at most {MOST_GROWTH}×).{verdict}"
        )
    return text
