"""Runs the built command: SSNAL_BINARY names it, and the default is the debug build."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]


class Command:
    def __init__(self, folder):
        self.binary = Path(os.environ.get("SSNAL_BINARY", ROOT / "target/debug/ssnal")).resolve()
        self.folder = folder

    def run(self, *arguments):
        command = [self.binary, *map(str, arguments)]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=300)

    def report(self, *arguments):
        run = self.run(*arguments, "--json")
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout)

    def refusal(self, *arguments):
        run = self.run(*arguments)
        assert run.returncode == 2, run.stdout + run.stderr
        return run.stderr

    def values(self, name, shape, variable=None):
        """Every value of a file, from a solve with the identity and a tiny lambda."""
        choice = f', variable = "{variable}"' if variable else ""
        (self.folder / "copy.toml").write_text(
            f'data = {{ file = "{name}"{choice} }}\nlambda = 1e-9\n'
            f'[[operator]]\nkind = "identity"\nshape = {list(shape)}\n'
        )
        run = self.run("solve", "copy.toml", "--output", "copy.npy", "--max-iterations", 50)
        assert run.returncode in (0, 1), run.stderr
        return np.load(self.folder / "copy.npy")


@pytest.fixture
def ssnal(tmp_path):
    return Command(tmp_path)


@pytest.fixture
def reference():
    if "SSNAL_REFERENCE_DATA" not in os.environ:
        pytest.skip("SSNAL_REFERENCE_DATA is not set")
    return Path(os.environ["SSNAL_REFERENCE_DATA"]).resolve()
