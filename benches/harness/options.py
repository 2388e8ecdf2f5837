"""The command line. It needs only the standard library, since it is read before anything is installed."""

import argparse
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

SUITES = {
    "peers": "matrix-free problems against PyLops' FISTA, spgl1 and the ADMM baselines",
    "regression": "polynomial regression against skglm and celer",
    "families": "operator applications against FISTA's on generated families",
    "budgets": "operator applications against fixed budgets, on problems that each need one method",
    "matrices": "stored matrices against scikit-learn, celer and skglm",
    "scale": "peak memory, and growth of time with size",
    "tasks": "paths, the noise-constrained form and other losses",
    "python": "one PyLops operator under ssnal.lasso and under PyLops' FISTA",
    "paper": "nnz and η beside the paper's tables (needs --cases)",
    "kernels": "the operators against SciPy, PyWavelets, scikit-image, FINUFFT, SigPy and Rust crates",
    "terms": "total variation against PyProximal, PyLops, SigPy and scikit-image",
    "reconstruction": "radial MRI and sparse-view CT against SigPy and PyLops",
    "spots": "spot detection against Richardson-Lucy",
    "quality": "the error of deconvolution against tuned Richardson-Lucy and Wiener",
    "pictures": "the time of deconvolution against Richardson-Lucy",
    "large": "the time and memory of a large stack under a memory limit",
    "dask": "scaling over Dask workers",
}
SKIPPABLE = ("method_ssnal", "fista", "pylops", "spgl1", "ladmm", "admm", "skglm", "celer", "apg")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="benches/run",
        description="Time ssnal beside its peers. Writes report.md, plots and results.json.",
        epilog="suites:\n" + "\n".join(f"  {name:12}{text}" for name, text in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help="default: all")
    add("--rows", nargs="+", default=["*"], metavar="GLOB", help="only rows so named, such as 'stars*'")
    add("--skip", nargs="+", default=[], choices=SKIPPABLE, help="leave these solvers out")
    add(
        "--cases",
        type=Path,
        metavar="FOLDER",
        help="use FOLDER/*/problem.toml in place of generated problems, "
        "at each lambda_ratio that FOLDER/reference.csv gives for a case",
    )
    add(
        "--cap",
        nargs=3,
        type=float,
        default=[2, 50, 8],
        metavar=("LEAST", "MULTIPLE", "MOST"),
        help="stop a peer at MULTIPLE times ssnal's time, kept between LEAST and MOST seconds, "
        "but never before the row's target is decided (default: 2 50 8)",
    )
    add("--time-limit", type=float, default=120, metavar="SECONDS", help="for one solve by ssnal (120)")
    add("--out", type=Path, default=ROOT / "out" / "benchmark", help="rows saved here stay until run again")
    add("--reuse-peers", action="store_true", help="keep the peers' saved results, marked, and time ssnal")
    add("--report-only", action="store_true", help="write the report from the saved results")
    add("--python", type=Path, help="an interpreter that has requirements.txt, in place of a new environment")
    add("--binary", type=Path, help="an ssnal command, in place of a release build")
    add("--package", type=Path, metavar="FOLDER", help="where `import ssnal` finds it, in place of a build")
    options = parser.parse_args()
    if unknown := [name for name in options.suites if name not in SUITES]:
        parser.error(f"no suite is named {unknown[0]}; choose from {', '.join(SUITES)}")
    if options.cases and not any(options.cases.glob("*/problem.toml")):
        parser.error(f"{options.cases} holds no NAME/problem.toml")
    if options.binary and not options.binary.is_file():
        parser.error(f"{options.binary} is not a file")
    if min(*options.cap, options.time_limit) <= 0:
        parser.error("--cap and --time-limit take positive numbers")
    return options
