"""What solves return and report."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ._convert import Array

Status = Literal[
    "converged", "stalled", "iteration_limit", "application_limit", "time_limit", "interrupted", "infeasible"
]

_REMEDIES = {
    "stalled": "rounding may put tol out of reach, so raise tol; if the gap is large, check that the "
    "operator is linear, exact to double precision and matched by its adjoint, and that unpenalised "
    "entries alone cannot fit b",
    "iteration_limit": "raise max_iterations",
    "application_limit": "raise max_applications",
    "time_limit": "raise time_limit",
    "interrupted": "the callback asked to stop",
    "infeasible": "no x fits the data that closely; raise residual_norm",
}


class ConvergenceWarning(UserWarning):
    """A solve stopped before its certificate met the tolerance. Its `x` and `gap` are still true."""


@dataclass(frozen=True, kw_only=True, eq=False)
class TermSolution:
    """What a solution holds for one term λ N(L x)."""

    lam: float
    """Its λ, times the solution's `factor`."""
    dual: Array = field(repr=False)
    """Its dual point p, in the shape of L x. Each entry or group has a norm of at most λ times its weight,
    and where x has no penalty or bound of its own, Aᴴy + Σ Lᴴp = 0."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A solution with its certificate and the work it took."""

    x: Array = field(repr=False)
    """The solution, in the operator's input shape."""
    dual: Array = field(repr=False)
    """The certificate's dual point. For the Lasso it is A x − b, scaled so that ‖Aᴴ y‖∞ ≤ λ."""
    debiased: Array | None = field(repr=False)
    """With `debias`, the least-squares refit of `x` on its support. Every other field describes `x`."""
    status: Status
    """It is "converged" if the certificate, computed from `x` with the true operator, meets `tol`."""
    lam: float
    """The absolute weight λ of the penalty. For a constrained form, the one with the same solution."""
    noise: float | None
    """The noise level, given or estimated, if λ came from one."""
    objective: float
    """The objective at `x`: ‖x‖₁ under `residual_norm`, and ½‖A x − b‖² under `l1_norm`."""
    gap: float
    """The relative duality gap, a bound on the objective's relative error."""
    tol: float = 1e-6
    """The tolerance that `status` refers to: 1e-4 if none was given and single precision missed 1e-6."""
    adjoint_mismatch: float | None = None
    """The mismatch of a wrong adjoint that ``check_adjoint=False`` let pass. `gap` is then infinite."""
    eta: float
    """The relative residual ‖x − prox(x − Aᴴy)‖ / (1 + ‖x‖ + ‖y‖) at y = ∇h(A x)."""
    nnz: int
    """The fewest entries that hold 99.9% of ‖x‖₁."""
    iterations: int
    """Iterates of every route."""
    applications: int
    """Calls of the operator or its adjoint, probes and checks included."""
    outer_steps: int
    """Multiplier updates, and rounds of the working set or windows."""
    newton_steps: int
    """Newton systems solved."""
    cg_steps: int
    """Conjugate gradient steps."""
    routes: list[str]
    """The parts of the solver that ran. Which ones do may change between releases."""
    terms: tuple[TermSolution, ...] = ()
    """Each term's part of the certificate, with that of `total_variation` first."""
    factor: float = 1.0
    """Under terms, the factor by which a search moved every λ. `lam` is then that on x itself, or 0."""
    term_applications: int = 0
    """Calls of the terms' operators or their adjoints, all together."""


def solution_of(fields: dict[str, Any]) -> Solution:
    """The solution that the native module describes."""
    terms = tuple(TermSolution(lam=lam, dual=dual) for lam, dual in fields.pop("terms"))
    return Solution(terms=terms, **fields)


@dataclass(frozen=True, kw_only=True, eq=False)
class CrossValidation:
    """The errors along a path, and the solution at the best λ."""

    lambdas: Array
    """The absolute values of λ."""
    errors: Array
    """For each λ, the mean deviance of a held-out measurement: its squared error, for the squared loss."""
    standard_errors: Array
    """The standard error of each of `errors`, across the folds."""
    solution: Solution
    """The solution on all the data at the λ of least error. Its counts include the folds' work."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """What `deconvolve` chose for one channel or time point, and how its solve went."""

    index: tuple[int, ...]
    """Its place along each of `separate_axes`."""
    prior: str | None = None
    """The prior with its weights, which repeats the result if it is given. The plain Lasso has none."""
    noise: float
    """The deviation of the noise in the darkest areas, as given or estimated."""
    gain: float = 0.0
    """The variance that each unit of light above those areas adds, as given or estimated."""
    background: float
    """The constant taken off the data, as given or estimated; or the mean of an uneven background."""
    l2: float
    """The weight of the plain Lasso's quadratic penalty, as given or chosen."""
    nonnegative: bool
    """Whether the scene was held non-negative."""
    misfit: float = 0.0
    """The root mean square of the residual over the noise. It is a little under 1 if the model fits."""
    left_out: int = 0
    """How many pixels were left out of the fit."""
    notes: list[str] = field(default_factory=list)
    """What was done to the PSF, and what was found in the data."""
    warnings: list[str] = field(default_factory=list)
    """Signs that the result is not to be trusted."""
    tol: float = 1e-4
    """The relative duality gap that was asked for."""
    tiles: int = 1
    """How many tiles it was solved in."""
    solution: Solution
    """λ, the certificate and the work. Its `x` holds the solver's own unknowns, not the scene.

    With several tiles it has the certificate of the worst one, the work of all, and empty arrays.
    """


@dataclass(frozen=True, kw_only=True, eq=False)
class Deconvolved:
    """The result of `deconvolve`."""

    image: Array = field(repr=False)
    """The scene without its background, in the data's shape and units."""
    residual: Array = field(repr=False)
    """The data less the background and the blurred scene. It is 0 at pixels that were left out of the fit."""
    background: Array | None = field(default=None, repr=False)
    """The background of each pixel, if an uneven one was estimated."""
    status: Status
    """It is "converged" if every frame is, and else the status of the first that is not."""
    frames: list[Frame]
    """Each channel or time point, in row-major order of the separate axes."""


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The state of a running solve, as its callback sees it."""

    iterations: int
    """Iterates so far."""
    applications: int
    """Calls of the operator so far."""
    objective: float
    """The latest iterate's objective; infinite before the first."""
    gap: float
    """The latest iterate's relative duality gap; infinite before the first."""
    elapsed: float
    """Seconds since the solve began."""
    _shown: list[Array] = field(default_factory=list, repr=False, compare=False)

    @property
    def x(self) -> Array | None:
        """The latest iterate, which the callback may keep.

        It is None before the first iterate, once the callback has returned, and in `deconvolve`.
        """
        return self._shown[0] if self._shown else None


def warn_unconverged(solutions: Sequence[Any], stacklevel: int = 3) -> None:
    """Warns once, at the caller of the public function that calls this."""
    stopped = [solution for solution in solutions if solution.status != "converged"]
    if stopped:
        worst = max(stopped, key=lambda solution: solution.gap)
        subject = "the solve" if len(solutions) == 1 else f"{len(stopped)} of {len(solutions)} solves"
        message = f"{subject} stopped without converging ({worst.status}, gap {worst.gap:.1e})"
        remedy = _REMEDIES[worst.status]
        if (mismatch := getattr(worst, "adjoint_mismatch", None)) is not None:
            remedy = (
                f"the adjoint has a relative mismatch of {mismatch:.1e}, so no gap from it is a certificate; "
                "x is the best that was found, and only an exact adjoint can prove how good it is"
            )
        warnings.warn(f"{message}: {remedy}", ConvergenceWarning, stacklevel=stacklevel)


def warn_unscored(result: CrossValidation) -> None:
    """Warns of a limit that cut a cross-validation short, at the caller of the public function."""
    status, scored = result.solution.status, len(result.lambdas)
    message = f"cross-validation stopped without converging ({status}), with {scored} values of lam scored"
    warnings.warn(f"{message}: {_REMEDIES[status]}", ConvergenceWarning, stacklevel=3)
