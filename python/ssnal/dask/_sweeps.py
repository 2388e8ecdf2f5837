"""Block coordinate descent over tiles, and the duality gap of the whole array."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from operator import getitem
from typing import Any

import dask.array as da
from dask.task_spec import List, Task, TaskRef

from .._convert import Shape
from . import _tile
from ._scheduler import Graph, assemble
from ._tile import Model, Patch, Terms
from ._tiling import Box, Piece, Tiling


class Sweeps:
    """The state of a tiled solve. The chunks of x stay with the scheduler; only their terms come here."""

    def __init__(self, image: da.Array, model: Model) -> None:
        self.model = model
        self.tiling = Tiling(image.chunks, model.psf.shape, model.boundary == "periodic")
        self.tile_solves = self.applications = 0
        self._graph = Graph(image.rechunk(self.tiling.chunks))
        self._x: dict[Shape, Any] = {}
        self._terms: dict[Shape, Terms] = {}
        self._stale = set(self.tiling.indices)

    def measure(self) -> None:
        """Brings up to date the terms of the chunks near which x has changed."""
        indices = sorted(self._stale)
        tasks = self._add(_tile.measure, indices, overlap=False)
        self._terms.update(zip(indices, self._graph.run(fetch=tasks)[0], strict=True))
        self.applications += len(indices) * (2 if self._x else 1)
        self._stale.clear()

    def totals(self) -> Terms:
        """The terms of the whole array."""
        misfits, sizes, alignments, pulls = zip(*self._terms.values(), strict=True)
        return Terms(math.fsum(misfits), math.fsum(sizes), math.fsum(alignments), max(pulls))

    def certificate(self) -> tuple[float, float]:
        """The objective, and its relative gap to the dual point s·r with the largest feasible s ≤ 1."""
        lam, (misfit, size, alignment, pull) = self.model.lam, self.totals()
        scale = lam / pull if pull > lam else 1.0
        objective = misfit + lam * size
        excess = (1 - scale) ** 2 * misfit + lam * size + scale * alignment
        return objective, max(excess / objective, math.ulp(1.0)) if objective else 0.0

    def unsettled(self, accuracy: float) -> list[Shape]:
        """The chunks that miss their optimality conditions. With none, the gap is below 3 · accuracy."""
        lam = self.model.lam
        return [
            index
            for index, (misfit, size, alignment, pull) in self._terms.items()
            if pull > lam * (1 + accuracy) or lam * size + alignment > accuracy * (misfit + lam * size)
        ]

    def solve(self, indices: list[Shape], accuracy: float) -> None:
        """Solves tiles of one colour side by side."""
        graph = self._graph
        updates = self._add(_tile.solve, indices, accuracy, overlap=True)
        covers: dict[Shape, tuple[list[Piece], list[TaskRef]]] = defaultdict(lambda: ([], []))
        for index, update in zip(indices, updates, strict=True):
            for piece in self.tiling.window(index, overlap=True).pieces():
                pieces, sources = covers[piece.chunk]
                pieces.append(piece)
                sources.append(update)
        merged = [
            graph.add(_tile.merge, self._x.get(index), self._shape(index), pieces, List(*sources))
            for index, (pieces, sources) in covers.items()
        ]
        reports, chunks = graph.run(
            fetch=[graph.add(_tile.summarize, update) for update in updates], keep=merged
        )
        self._x.update(zip(covers, chunks, strict=True))
        for index, (changed, applications) in zip(indices, reports, strict=True):
            self.tile_solves += 1
            self.applications += applications
            if changed:
                reached = self.tiling.window(index, overlap=True, reaches=2)
                self._stale.update(piece.chunk for piece in reached.pieces())

    def x(self) -> da.Array:
        """The current x, in the tiling's chunks."""
        arguments = {index: (self._x.get(index), self._shape(index)) for index in self.tiling.indices}
        return assemble(_tile.expand, arguments, self.tiling.chunks, float)

    def _shape(self, index: Shape) -> Shape:
        return tuple(lengths[i] for lengths, i in zip(self.tiling.chunks, index, strict=True))

    def _add(self, task: Any, indices: list[Shape], *rest: float, overlap: bool) -> list[TaskRef]:
        """Adds a task for each chunk or tile, with the parts of x and of the image that it needs."""
        patches = [self._patch(index, overlap) for index in indices]
        parts = self._parts([piece for patch in patches for piece in patch.b_pieces])
        tasks = []
        for patch in patches:
            x_chunks = List(*(self._x[piece.chunk] for piece in patch.x_pieces))
            b_parts = List(*islice(parts, len(patch.b_pieces)))
            tasks.append(self._graph.add(task, self.model, patch, x_chunks, b_parts, *rest))
        return tasks

    def _patch(self, index: Shape, overlap: bool) -> Patch:
        unknowns, measured, outer = (self.tiling.window(index, overlap=overlap, reaches=n) for n in range(3))
        return Patch(
            shape=outer.shape,
            unknowns=unknowns.within(outer),
            measured=measured.within(outer),
            unknowns_in_measured=unknowns.within(measured),
            x_pieces=[piece for piece in outer.pieces() if piece.chunk in self._x],
            b_pieces=measured.pieces(),
        )

    def _parts(self, pieces: list[Piece]) -> Iterator[Any]:
        """Each piece of the image. One task cuts all of a chunk's rims, so that the rest need not travel."""
        boxes: dict[Shape, list[Box]] = defaultdict(list)
        places: list[int | None] = []
        for piece in pieces:
            if tuple(span.stop - span.start for span in piece.in_chunk) == self._shape(piece.chunk):
                places.append(None)
            else:
                places.append(len(boxes[piece.chunk]))
                boxes[piece.chunk].append(piece.in_chunk)
        graph = self._graph
        rims = {index: graph.add(_tile.cut, graph.chunk(index), wanted) for index, wanted in boxes.items()}
        for piece, place in zip(pieces, places, strict=True):
            yield graph.chunk(piece.chunk) if place is None else Task(None, getitem, rims[piece.chunk], place)
