"""The public solves."""

from __future__ import annotations

from typing import Unpack

from numpy.typing import ArrayLike

from . import _native
from ._convert import number, numeric
from ._operator import OperatorLike
from ._options import Options, one_of
from ._results import Solution, warn_unconverged
from ._statement import Statement


def lasso(
    A: OperatorLike,
    b: ArrayLike,
    *,
    lam: float | None = None,
    lambda_ratio: float | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Minimises ½‖A x − b‖² + λ‖x‖₁, or a related model, and proves how near the optimum it is."""
    name, value = one_of(lam=lam, lambda_ratio=lambda_ratio)
    statement = Statement(A, numeric("b", b), options)
    model = statement.model | {name: number(name, value)}
    with statement.settings() as settings:
        fields = _native.solve(
            statement.operator._handle, statement.domain, statement.data(b), model, settings
        )
    solution = statement.solution(fields)
    warn_unconverged([solution])
    return solution
