"""Operator applications behind a black box, the default method against FISTA. A busy machine will do."""

from statistics import geometric_mean

from .. import tables
from ..bench import Bench
from ..catalogue import FAMILIES
from ..results import Results, Row

TOLERANCES = (1e-3, 1e-6, 1e-9)
MOST_APPLICATIONS = 100_000
# The default may take this multiple of FISTA's applications, and this many more for checks and probes.
ALLOWED_MULTIPLE, ALLOWED_EXTRA = 1.1, 48
VARYING_TARGET = 5


def run(bench: Bench) -> None:
    for name in filter(bench.wants, FAMILIES):
        with bench.row("families", name) as row:
            path = bench.write(FAMILIES[name]())
            for tol in TOLERANCES:
                for solver, method in (("ssnal", "auto"), ("fista", "fista")):
                    flags = ("--black-box", "--method", method, "--max-applications", MOST_APPLICATIONS)
                    row[f"{solver} {tol:g}"], _ = bench.solve(path, None, *flags, tol=tol, timed=False)


def _counts(row: Row, tol: float) -> tuple[float, float]:
    return row[f"ssnal {tol:g}"].facts["applications"], row[f"fista {tol:g}"].facts["applications"]


def _gain(row: Row, tol: float) -> float:
    ours, fista = _counts(row, tol)
    return fista / ours


def _loses(row: Row, tol: float) -> bool:
    ours, fista = _counts(row, tol)
    return ours > ALLOWED_MULTIPLE * fista + ALLOWED_EXTRA or not row[f"ssnal {tol:g}"].certified


def report(results: Results) -> str:
    rows = results.tables["families"]
    header, means, lines = ["family"], ["**geometric mean**"], {name: [name] for name in rows}
    for tol in TOLERANCES:
        header += [f"ssnal, {tol:.0e}", "FISTA", "ratio"]
        capped = {name: not row[f"fista {tol:g}"].certified for name, row in rows.items()}
        mean = geometric_mean(_gain(row, tol) for row in rows.values())
        means += ["", "", tables.times(mean, any(capped.values()))]
        for name, row in rows.items():
            gain = tables.times(_gain(row, tol), capped[name])
            lines[name] += [
                tables.cell(row[f"{solver} {tol:g}"], "applications") for solver in ("ssnal", "fista")
            ]
            lines[name].append(f"**{gain} lost**" if _loses(row, tol) else gain)
    lost = sum(_loses(row, tol) for row in rows.values() for tol in TOLERANCES)
    varying = [f"{name} {_gain(row, 1e-6):.1f}×" for name, row in rows.items() if name.startswith("varying")]
    return f"""\
Calls of `apply` and `apply_adjoint` under `--black-box`, at three tolerances. A run is lost if it is not
certified or takes over {ALLOWED_MULTIPLE} times FISTA's count plus {ALLOWED_EXTRA}: \
{lost} of {len(rows) * len(TOLERANCES)} are.
Blurs that vary over the field, at 1e-6 (target {VARYING_TARGET}×): {", ".join(varying) or "not run"}.

{tables.table(header, [*lines.values(), means])}"""
