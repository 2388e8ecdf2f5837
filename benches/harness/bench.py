"""What the suites share: the things under test, the problems, the caps and the saved results."""

import csv
import json
import subprocess
import sys
import tempfile
import time
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatch
from functools import cached_property, lru_cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from . import operators, problem_file
from .catalogue import STAND_INS
from .certificate import ROUNDING, TOLERANCE, Problem, nnz
from .operators import Array, Linear, Spec
from .options import ROOT
from .results import Results, Row, Run
from .stopwatch import Timed, race, settle

REPEAT_BELOW, REPEATS = 0.05, 3
"""A solve of fewer seconds than this is repeated, and the median counts."""
PAST_TARGET = 1.1
"""A peer runs at least this far past the time at which the row's target holds."""
HISTORY_POINTS = 200


class Bench:
    def __init__(self, options: Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch
        self.results = Results(options.out / "results.json")
        self.failures: list[str] = []
        self._saved: Row = {}
        self._row: Row = {}

    @cached_property
    def binary(self) -> Path:
        if self.options.binary:
            return self.options.binary.resolve()
        build = ["cargo", "build", "--release", "--bin", "ssnal", "--target-dir", "target"]
        subprocess.run(build, cwd=ROOT, check=True)
        return ROOT / "target" / "release" / "ssnal"

    @cached_property
    def package_folder(self) -> Path:
        if self.options.package:
            return self.options.package.resolve()
        folder = self.scratch / "package"
        install = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--target",
            str(folder),
            ".",
        ]
        subprocess.run(install, cwd=ROOT, check=True)
        return folder

    @cached_property
    def package(self) -> ModuleType:
        sys.path.insert(0, str(self.package_folder))
        return import_module("ssnal")

    def wants(self, name: str) -> bool:
        return any(fnmatch(name, glob) or fnmatch(name.split("@")[0], glob) for glob in self.options.rows)

    def write(self, spec: Spec) -> Path:
        """A new problem file, so that no cache mistakes it for an earlier one."""
        return problem_file.write(spec, Path(tempfile.mkdtemp(dir=self.scratch)))

    def cases(self, *, polynomial: bool) -> Iterator[tuple[str, Path, float | None]]:
        """The wanted rows of one kind, each as its name, its problem file and its λ ratio."""
        folder = self.options.cases
        if not folder:
            for name, recipe in STAND_INS.items():
                if name.startswith("polynomial") == polynomial and self.wants(name):
                    yield name, self.write(recipe()), None
            return
        table = folder / "reference.csv"
        listed = list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []
        for path in sorted(folder.glob("*/problem.toml")):
            case = path.parent.name
            if (problem_file.kinds(path) == ["polynomial"]) == polynomial:
                ratios = [float(line["lambda_ratio"]) for line in listed if line["case"] == case]
                if not ratios and self.wants(case):
                    yield case, path, None
                for ratio in ratios:
                    if self.wants(name := row_name(case, ratio)):
                        yield name, path, ratio

    @contextmanager
    def row(self, suite: str, name: str) -> Iterator[Row]:
        """A row to fill, saved afterwards. A fault in it is reported, and the run goes on."""
        table = self.results.tables.setdefault(suite, {})
        self._saved, self._row = table.get(name, {}), {}
        try:
            yield self._row
        except Exception:
            traceback.print_exc()
            self.failures.append(f"{suite} {name}")
            return
        table[name] = self._row
        self.results.save()
        if not all(run.certified for solver, run in self._row.items() if solver.startswith("ssnal")):
            self.failures.append(f"{suite} {name}")
        runs = (
            f"{solver} {'' if run.certified else '≥'}{run.seconds:.3g} s" for solver, run in self._row.items()
        )
        print(f"{suite} {name}: {', '.join(runs)}", flush=True)

    def cap(self, ours: Run, target: float) -> float:
        least, multiple, most = self.options.cap
        return max(min(multiple * ours.seconds, most), least, PAST_TARGET * target * ours.seconds)

    def peer(self, name: str, problem: Problem, prepare: Callable[[], Timed], cap: float) -> None:
        """Add a peer to the open row: timed now, or as saved if that is asked for and λ is the same."""
        saved = self._saved.get(name)
        if self.options.reuse_peers and saved and np.isclose(saved.facts["lambda"], problem.lam, 1e-9, 0):
            self._row[name] = replace(saved, reused=True)
        elif name not in self.options.skip:
            self._row[name] = replace(race(problem, prepare(), cap), facts={"lambda": problem.lam})

    def _command(self, path: Path, *flags: object, limit: float | None = None) -> tuple[dict, Array]:
        """The report and the x of one `ssnal solve`."""
        output = self.scratch / "x.npy"
        output.unlink(missing_ok=True)
        limit = limit or self.options.time_limit
        words = [self.binary, "solve", path, "--json", "--output", output, "--time-limit", limit, *flags]
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
        if done.returncode not in (0, 1):
            raise RuntimeError(f"ssnal failed on {path} with status {done.returncode}: {done.stderr}")
        return json.loads(done.stdout), np.load(output)

    def solve(
        self,
        path: Path,
        ratio: float | None = None,
        *flags: object,
        tol: float = TOLERANCE,
        limit: float | None = None,
        timed: bool = True,
    ) -> tuple[Run, Array]:
        """Solve with the command, and judge its x by the certificate and not by its report."""
        problem, log = load(path, ratio), self.scratch / "history.csv"
        flags += ("--tol", tol, "--history", log, *(("--lambda-ratio", ratio) if ratio else ()))
        if timed:
            settle()
        report, x = self._command(path, *flags, limit=limit)
        seconds = [report["seconds"]]
        if timed and seconds[0] < REPEAT_BELOW:
            seconds += [self._command(path, *flags, limit=limit)[0]["seconds"] for _ in range(REPEATS - 1)]
        x = x.reshape(-1)
        gap = problem.gap(x)
        steps = [(float(s["seconds"]), float(s["gap"])) for s in csv.DictReader(log.read_text().splitlines())]
        history = [*steps[:: 1 + len(steps) // HISTORY_POINTS], *steps[-1:]]
        facts = {key: report[key] for key in ("applications", "peak_memory")}
        facts |= {"nnz": nnz(x), "eta": problem.eta(x)}
        return Run(float(np.median(seconds)), gap, gap <= ROUNDING * tol, history, facts), x

    def call(self, solve: Callable[[], list[Any]], gap: Callable[[Any], float]) -> Run:
        """Time a call into the package, and judge the worst of the solutions that it returns."""
        settle()
        seconds: list[float] = []
        while not seconds or (seconds[0] < REPEAT_BELOW and len(seconds) < REPEATS):
            start = time.perf_counter()
            solutions = solve()
            seconds.append(time.perf_counter() - start)
        worst = max(map(gap, solutions))
        facts = {"applications": sum(solution.applications for solution in solutions)}
        return Run(float(np.median(seconds)), worst, worst <= ROUNDING * TOLERANCE, facts=facts)

    def own_ssnal(self, path: Path, ratio: float | None, cap: float) -> None:
        """Add `--method ssnal` to the open row."""
        if "method_ssnal" not in self.options.skip:
            self._row["method_ssnal"], _ = self.solve(path, ratio, "--method", "ssnal", limit=cap)

    def own_fista(self, path: Path, ratio: float | None, cap: float) -> None:
        """Add `--method fista` to the open row."""
        if "fista" not in self.options.skip:
            self._row["fista"], _ = self.solve(path, ratio, "--method", "fista", limit=cap)


def row_name(case: str, ratio: float) -> str:
    return f"{case}@{ratio:g}"


@lru_cache(1)
def _built(path: Path) -> tuple[Spec, Linear]:
    spec = problem_file.read(path)
    return spec, operators.product(spec["operator"])


@lru_cache(1)
def load(path: Path, ratio: float | None, /) -> Problem:
    """The problem in a file. Only the latest is kept, since its matrix may take a gigabyte."""
    spec, operator = _built(path)
    return Problem.of(spec, ratio, operator)
