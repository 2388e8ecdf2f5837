"""Certified, matrix-free solvers for the Lasso and related sparse problems.

Start with `lasso` or `deconvolve`. `ssnal.operators` has operators that run in Rust. `ssnal.sklearn` and
`ssnal.dask` need those libraries, and load on first use.
"""

import importlib as _importlib
from types import ModuleType as _Module

from . import operators
from ._deconvolve import deconvolve
from ._native import __version__
from ._psf import airy_psf, confocal_psf, gaussian_psf, moffat_psf, prepare_psf, widefield_psf
from ._results import (
    ConvergenceWarning,
    CrossValidation,
    Deconvolved,
    Frame,
    Progress,
    Solution,
    TermSolution,
)
from ._solve import batch, cross_validate, lasso, path
from ._terms import Term, TotalVariation

__all__ = [
    "ConvergenceWarning",
    "CrossValidation",
    "Deconvolved",
    "Frame",
    "Progress",
    "Solution",
    "Term",
    "TermSolution",
    "TotalVariation",
    "__version__",
    "airy_psf",
    "batch",
    "confocal_psf",
    "cross_validate",
    "deconvolve",
    "gaussian_psf",
    "lasso",
    "moffat_psf",
    "operators",
    "path",
    "prepare_psf",
    "widefield_psf",
]

# Pickles name a class by its module, and must not depend on a private one.
for _name in __all__:
    if isinstance(_class := globals()[_name], type):
        _class.__module__ = __name__


def __getattr__(name: str) -> _Module:
    if name in ("dask", "sklearn"):
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
