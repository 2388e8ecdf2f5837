"""The code in the manual and the docstrings runs, the site builds, and everything public is documented."""

import doctest
import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import sys
from pathlib import Path
from types import FunctionType

import pytest
import ssnal

ROOT = Path(__file__).parents[2]
MODULES = ["ssnal", "ssnal.operators", "ssnal.sklearn", "ssnal.dask"]
BLOCKS = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize("page", [page for page, blocks in BLOCKS.items() if blocks])
def test_page(page, tmp_path):
    strict = "import ssnal, warnings; warnings.simplefilter('error', ssnal.ConvergenceWarning)"
    command = [sys.executable, "-c", "\n".join([strict, *BLOCKS[page]])]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr


def test_the_site_builds_and_its_search_finds_every_public_item(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    entries = json.loads((tmp_path / "search/search_index.json").read_text("utf-8"))["docs"]
    anchors = {entry["location"].partition("#")[2] for entry in entries}
    for module in map(importlib.import_module, MODULES):
        items = [name for name in module.__all__ if callable(getattr(module, name))]
        assert {f"{module.__name__}.{name}" for name in items} <= anchors


def test_the_dask_benchmark_runs(tmp_path):
    small = ["--side", "200", "--chunk", "50"]
    command = [sys.executable, ROOT / "benches/dask_scaling.py", *small, "--folder", tmp_path]
    assert "speed-up" in subprocess.check_output(command, text=True, timeout=300)


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(ssnal.__path__, "ssnal.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("name", MODULES)
def test_public_items_have_docstrings(name):
    module = importlib.import_module(name)
    for item in (getattr(module, name) for name in module.__all__):
        members = vars(item).items() if inspect.isclass(item) else ()
        methods = [
            value for key, value in members if key[0] != "_" and isinstance(value, FunctionType | property)
        ]
        assert all(value.__doc__ for value in (item, *methods)), item


def test_lasso_documents_every_option():
    assert all(
        re.search(rf"\b{name}\b", ssnal.lasso.__doc__) for name in ssnal._options.Options.__annotations__
    )
