"""Run the chosen suites, and write the report on everything saved."""

import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path
from types import ModuleType

from . import machine, tables
from .bench import Bench
from .options import SUITES, parse
from .results import Results
from .suites import scripts


def _suite(name: str) -> ModuleType:
    """Each suite's module has `run(bench)` and `report(results)`."""
    return import_module(f"{__package__}.suites.{name}")


def measure(bench: Bench, name: str) -> None:
    start, moment = time.monotonic(), machine.moment()
    bench.results.machine = machine.hardware()
    bench.results.conditions[name] = f"{moment}; interrupted."
    if name in scripts.SCRIPTS:
        scripts.run(bench, name)
    else:
        _suite(name).run(bench)
    bench.results.conditions[name] = f"{moment}; took {time.monotonic() - start:.0f} s."
    bench.results.save()


def report(results: Results) -> Path:
    parts = ["# Benchmark", results.machine, tables.LEGEND]
    for name, summary in SUITES.items():
        if name in results.texts or any(
            rows for key, rows in results.tables.items() if key.split(".")[0] == name
        ):
            body = results.texts.get(name) or _suite(name).report(results)
            parts += [f"## {name}: {summary}", body, f"Last run: {results.conditions[name]}"]
    path = results.path.with_name("report.md")
    path.write_text("\n\n".join(parts) + "\n")
    return path


def main() -> int:
    options = parse()
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options, Path(scratch))
        try:
            for name in [] if options.report_only else options.suites or SUITES:
                measure(bench, name)
        finally:
            print(f"wrote {report(bench.results)}")
    for failure in bench.failures:
        print(f"failed or not certified: {failure}", file=sys.stderr)
    return 1 if bench.failures else 0


if __name__ == "__main__":
    sys.exit(main())
