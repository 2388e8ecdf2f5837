"""The suites that are scripts of their own. Their output goes into the report as it is."""

import os
import subprocess
import sys

from ..bench import Bench
from ..options import ROOT

SCRIPTS = {
    "kernels": "operators/benches/against_scipy.py",
    "terms": "benches/terms.py",
    "reconstruction": "benches/reconstruction.py",
    "spots": "benches/spots.py",
    "quality": "benches/quality.py",
    "pictures": "benches/quality.py",
    "large": "benches/large.py",
    "dask": "benches/dask_scaling.py",
}


def run(bench: Bench, name: str) -> None:
    arguments = {"spots": [bench.binary], "large": [bench.binary], "pictures": ["--time", "--large"]}.get(
        name, []
    )
    imports_ssnal = name not in ("kernels", "spots", "large")
    environment = os.environ | ({"PYTHONPATH": str(bench.package_folder)} if imports_ssnal else {})
    command = [sys.executable, str(ROOT / SCRIPTS[name]), *arguments]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    print(done.stdout, flush=True)
    if done.returncode:
        bench.failures.append(name)
    else:
        bench.results.texts[name] = done.stdout.strip()
