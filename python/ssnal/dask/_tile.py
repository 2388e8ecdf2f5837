"""What a worker does with one tile. Each task uses one Rust thread: Dask supplies the parallelism."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import operators
from .._convert import Array, Shape
from .._options import pool
from .._statement import Statement
from ._sparse import Sparse
from ._tiling import Box, Piece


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


@dataclass(frozen=True)
class Patch:
    """Three nested windows: some unknowns, the measurements they touch, and all of x that touches those."""

    shape: Shape
    unknowns: Box
    measured: Box
    unknowns_in_measured: Box
    x_pieces: list[Piece]
    b_pieces: list[Piece]

    def load(
        self, blur: operators.Operator, x_chunks: list[Sparse], b_parts: list[Array]
    ) -> tuple[Array, Array]:
        """x on the unknowns, and the residual on their measurements."""
        x = np.zeros(self.shape)
        for piece, chunk in zip(self.x_pieces, x_chunks, strict=True):
            x[piece.in_window] = chunk.cut(piece.in_chunk)
        residual = (blur.apply(x) if x_chunks else x)[self.measured].copy()
        for piece, part in zip(self.b_pieces, b_parts, strict=True):
            residual[piece.in_window] -= part
        return x[self.unknowns].copy(), residual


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


class Update(NamedTuple):
    """The outcome of a tile's solve. It has no x if nothing was gained."""

    x: Sparse | None
    applications: int


def cut(chunk: Any, boxes: list[Box]) -> list[Array]:
    """Copies, which let the chunk itself go."""
    return [np.array(chunk[box]) for box in boxes]


def measure(model: Model, patch: Patch, x_chunks: list[Sparse], b_parts: list[Array]) -> Terms:
    """The terms of the chunk that `patch` has as its unknowns."""
    if not all(np.isfinite(part).all() for part in b_parts):
        raise ValueError("the image holds NaN or infinity; every value must be finite")
    with pool(1):
        blur = model.blur(patch.shape)
        x, residual = patch.load(blur, x_chunks, b_parts)
        padded = np.zeros(patch.shape)
        padded[patch.measured] = residual
        gradient = blur.apply_adjoint(padded)[patch.unknowns]
    own = residual[patch.unknowns_in_measured]
    pull = max(-gradient.min(), 0.0 if model.nonnegative else gradient.max())
    return Terms(_dot(own, own) / 2, float(abs(x).sum()), _dot(x, gradient), float(pull))


def solve(
    model: Model, patch: Patch, x_chunks: list[Sparse], b_parts: list[Array], accuracy: float
) -> Update:
    """Minimises the global objective over the patch's unknowns, with the rest of x held fixed."""
    with pool(1):
        x, residual = patch.load(model.blur(patch.shape), x_chunks, b_parts)
        places = np.arange(residual.size).reshape(residual.shape)[patch.unknowns_in_measured]
        embedding = operators.selection(residual.shape, places).H.reshape(x.shape, residual.shape)
        A = model.blur(residual.shape) @ embedding
        # A small gap in the tile does not bound its gradient, and the largest gradient of all sets the
        # global gap. This eta keeps it within (1 + accuracy) λ.
        eta_tol = accuracy * model.lam / (1 + math.sqrt(_dot(x, x)) + math.sqrt(_dot(residual, residual)))
        options = {"x0": x, "nonnegative": model.nonnegative, "memory_budget": model.memory_budget}
        options |= {"tol": accuracy, "eta_tol": eta_tol, "check_adjoint": False}
        statement = Statement(A, A.apply(x) - residual, options, {"lam": model.lam})
        with statement.settings() as settings:
            solution = statement.solution(statement.problem.solve(settings))
        # The difference of two objectives would be lost in rounding long before the gap is met.
        image = A.apply(solution.x - x)
        change = _dot(residual + image / 2, image) + model.lam * (abs(solution.x) - abs(x)).sum()
    return Update(Sparse(solution.x) if change < 0 else None, solution.applications)


def summarize(update: Update) -> tuple[bool, int]:
    """Whether x changed, and the work."""
    return update.x is not None, update.applications


def merge(chunk: Sparse | None, shape: Shape, pieces: list[Piece], updates: list[Update]) -> Sparse:
    """A chunk of x, overwritten where tiles cover it."""
    x = expand(chunk, shape)
    for piece, update in zip(pieces, updates, strict=True):
        if update.x is not None:
            x[piece.in_chunk] = update.x.cut(piece.in_window)
    return Sparse(x)


def expand(chunk: Sparse | None, shape: Shape) -> Array:
    """A chunk of x as an array. One that no tile has written is zero."""
    return np.zeros(shape) if chunk is None else chunk.dense()


def _dot(a: Array, b: Array) -> float:
    """Without BLAS, which has threads of its own."""
    return float((a * b).sum())
