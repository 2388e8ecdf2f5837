"""What a worker does with one tile. Each task uses one Rust thread: Dask supplies the parallelism."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import operators
from .._convert import Array, Shape
from .._options import pool
from .._statement import Statement
from ._region import Layer, Patch, Region
from ._sparse import Sparse


@dataclass(frozen=True)
class Model:
    """The global problem, but for its data."""

    psf: Array
    boundary: operators.Boundary
    nonnegative: bool
    lam: float
    memory_budget: int | None

    def blur(self, shape: Shape) -> operators.Operator:
        """The convolution on a window. Where that ends inside the array, its margin hides the boundary."""
        return operators.convolution(shape, self.psf, self.boundary)


class Terms(NamedTuple):
    """One chunk's share of the certificate, with r = A x − b and g = Aᵀ r."""

    misfit: float
    """½‖r‖²."""
    size: float
    """‖x‖₁."""
    alignment: float
    """⟨x, g⟩."""
    pull: float
    """The least λ for which r is dual feasible here."""


def measure(model: Model, region: Region) -> list[Terms]:
    """The terms of each of its chunks."""
    blur = lru_cache(maxsize=1)(model.blur)
    with pool(1):
        return [_terms(patch, blur(patch.outer.shape), model.nonnegative) for patch in region.patches()]


def _terms(patch: Patch, blur: operators.Operator, nonnegative: bool) -> Terms:
    x, residual, _ = patch.load(blur)
    own = patch.unknowns.within(patch.outer)
    gradient = blur.apply_adjoint(residual)[own]
    pull = max(-gradient.min(), 0.0 if nonnegative else gradient.max())
    size, alignment = (float(abs(x).sum()), _dot(x, gradient)) if patch.layers else (0.0, 0.0)
    return Terms(_dot(residual[own], residual[own]) / 2, size, alignment, float(pull))


def solve(model: Model, region: Region, accuracy: float) -> Layer:
    """Minimises the global objective over the region's one tile, with the rest of x held fixed."""
    (patch,) = region.patches()
    with pool(1):
        x, residual, missing = patch.load(model.blur(patch.outer.shape))
        residual = residual[patch.measured.within(patch.outer)]
        places = np.arange(residual.size).reshape(residual.shape)[patch.unknowns.within(patch.measured)]
        embedding = operators.selection(residual.shape, places).H.reshape(x.shape, residual.shape)
        A = model.blur(residual.shape) @ embedding
        # A small gap in the tile does not bound its gradient, and the largest gradient of all sets the
        # global gap. This eta keeps it within (1 + accuracy) λ.
        eta_tol = accuracy * model.lam / (1 + math.sqrt(_dot(x, x)) + math.sqrt(_dot(residual, residual)))
        options = {"x0": x, "nonnegative": model.nonnegative, "memory_budget": model.memory_budget}
        options |= {"tol": accuracy, "eta_tol": eta_tol, "check_adjoint": False}
        # Weights of 0 alone are refused, and with no measurement left x = 0 is best.
        if missing.all():
            return Layer(patch.unknowns, Sparse(0 * x), 0)
        options["sample_weight"] = 1.0 - missing if missing.any() else None
        statement = Statement(A, A.apply(x) - residual, options, {"lam": model.lam})
        with statement.settings() as settings:
            solution = statement.solution(statement.problem.solve(settings))
        # The difference of two objectives would be lost in rounding long before the gap is met.
        image = np.where(missing, 0, A.apply(solution.x - x))
        change = _dot(residual + image / 2, image) + model.lam * (abs(solution.x) - abs(x)).sum()
    return Layer(patch.unknowns, Sparse(solution.x if change < 0 else x), solution.applications)


def work(layers: list[Layer]) -> int:
    """The applications of their solves."""
    return sum(layer.applications for layer in layers)


def _dot(a: Array, b: Array) -> float:
    """Without BLAS, which has threads of its own, and without an array of the products."""
    return float(np.einsum("...i,...i", a, b).sum())


def expand(chunk: Sparse | None, shape: Shape) -> Array:
    """One chunk of x. Only stored results call it."""
    return np.zeros(shape) if chunk is None else chunk.dense()
