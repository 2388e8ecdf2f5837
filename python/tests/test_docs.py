"""The code in the manual and in the docstrings runs, and everything public is documented."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest
import ssnal

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["../README.md", "python.md", "migrating.md", "dask.md"])
def test_page(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    command = [sys.executable, "-W", "error:the solve stopped", "-c", "\n".join(blocks)]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(ssnal.__path__, "ssnal.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("name", ["ssnal", "ssnal.operators", "ssnal.sklearn", "ssnal.dask"])
def test_public_items_have_docstrings(name):
    module = importlib.import_module(name)
    assert all(getattr(module, item).__doc__ for item in module.__all__)


def test_lasso_documents_every_option():
    assert all(
        re.search(rf"\b{name}\b", ssnal.lasso.__doc__) for name in ssnal._options.Options.__annotations__
    )
