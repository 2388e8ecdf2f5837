"""The nnz and η of `--method ssnal` beside Tables 2, 4 and 5 of Li, Sun and Toh (SIAM J. Optim. 28, 2018)."""

import csv
from pathlib import Path

from .. import tables
from ..bench import Bench, row_name
from ..results import Results

PUBLISHED = {
    row_name(line["case"], float(line["lambda_ratio"])): line
    for line in csv.DictReader(Path(__file__).with_suffix(".csv").read_text().splitlines())
}


def run(bench: Bench) -> None:
    """Rows that the suites `peers` and `regression` have certified are not solved again."""
    if not bench.options.cases:
        print("paper: skipped, since it needs the paper's problems as --cases")
        return
    solved = bench.results.tables.get("peers", {}) | bench.results.tables.get("regression", {})
    for name, line in PUBLISHED.items():
        path = bench.options.cases / line["case"] / "problem.toml"
        if bench.wants(name) and path.exists():
            with bench.row("paper", name) as row:
                ratio = float(line["lambda_ratio"])
                run = solved.get(name, {}).get("method_ssnal")
                row["ssnal"] = (
                    run if run and run.certified else bench.solve(path, ratio, "--method", "ssnal")[0]
                )


def report(results: Results) -> str:
    lines = []
    for name, line in PUBLISHED.items():
        if row := results.tables["paper"].get(name):
            run = row["ssnal"]
            nnz, eta = run.facts["nnz"], f"{run.facts['eta']:.1e}"
            lines.append(
                [name, line["table"], nnz, line["nnz"], eta, f"{float(line['eta']):.1e}", tables.cell(run)]
            )
    return f"""\
Every row is solved with `--method ssnal`, the paper's own method.
nnz is the fewest entries that hold 99.9% of ‖x‖₁. The paper stops at η < 1e-6, and ssnal on the gap.
Counts differ where the noise or a source is not the paper's, or where equal columns make x non-unique.

{tables.table(["problem", "table", "nnz", "paper's nnz", "η", "paper's η", "seconds"], lines)}"""
