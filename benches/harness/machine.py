"""The conditions under which figures were taken."""

import os
import platform
import re
import subprocess
import time
from importlib.metadata import version
from pathlib import Path

from .options import ROOT

PACKAGES = ("numpy", "scipy", "PyWavelets", "pylops", "spgl1", "skglm", "celer")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} logical cores, {memory:.0f} GiB, "
        f"{platform.system()}. Every solver may use all cores.\n"
        f"Python {platform.python_version()}, {packages}."
    )


def moment() -> str:
    """The date, the checkout's revision and how busy the machine is."""
    revision = subprocess.getoutput(f"git -C '{ROOT}' describe --always --dirty 2>/dev/null") or "unknown"
    return f"{time.strftime('%Y-%m-%d %H:%M')}, checkout {revision}, prior load {os.getloadavg()[0]:.1f}"
