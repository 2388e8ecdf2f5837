"""Certified, matrix-free solvers for the Lasso and related sparse problems.

Start with `lasso`. `ssnal.operators` has operators that run in Rust.
"""

from . import operators
from ._native import __version__
from ._results import ConvergenceWarning, Progress, Solution
from ._solve import lasso

__all__ = ["ConvergenceWarning", "Progress", "Solution", "__version__", "lasso", "operators"]
