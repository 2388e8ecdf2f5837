"""Block coordinate descent over tiles, and the duality gap of the whole array."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef

from .._convert import Shape
from . import _tile
from ._region import Region, Rims, overlay
from ._scheduler import Graph, assemble
from ._tile import Model, Terms
from ._tiling import Tiling, colour

# A task costs Dask as long as it takes to read or measure a small chunk, so such chunks share a task: up to
# so many entries, but not so that fewer tasks are left than can keep the workers busy.
_ENTRIES_IN_A_TASK = 1 << 21
_LEAST_TASKS = 16


class _Shared(NamedTuple):
    """The keys that all tasks of one graph read."""

    model: TaskRef
    tiling: TaskRef


class Sweeps:
    """The state of a tiled solve.

    x is the latest solution of each tile, laid over one another in the order in which they were found, and
    zero elsewhere. Those layers stay with the scheduler; only the chunks' terms come here.
    """

    def __init__(self, image: da.Array, model: Model) -> None:
        self.model = model
        self.tile_solves = self.applications = 0
        self._tiling = Tiling(image.chunks, model.psf.shape, model.boundary == "periodic")
        self._graph = Graph(image.rechunk(self._tiling.chunks))
        self._layers: dict[Shape, Any] = {}
        self._turns: dict[Shape, int] = {}
        self._terms: dict[Shape, Terms] = {}
        self._measure(self._share(), self._tiling.indices(), solved=[])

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

    def sweep(self, indices: list[Shape], accuracy: float) -> None:
        """Solves these tiles as if one after another, and measures the chunks near them, all in one graph.

        A tile waits only for its neighbours of an earlier colour.
        """
        shared = self._share()
        rims = self._rims(shared, indices, overlaps=1)
        for index in sorted(indices, key=colour):
            region = self._region(shared, [index], rims, overlaps=1)
            self._layers[index] = self._graph.add(_tile.solve, shared.model, region, accuracy)
            self._turns[index] = self.tile_solves = self.tile_solves + 1
        self._measure(shared, sorted(self._near(indices, overlaps=1, reaches=2)), solved=indices)

    def x(self) -> da.Array:
        """The current x, in the tiling's chunks."""
        tasks = {}
        for index in self._tiling.indices():
            window, layers = self._tiling.window(index), self._x_near([index], overlaps=0, reaches=0)
            tasks[index] = (overlay, window, List(*layers)) if layers else (np.zeros, window.shape)
        return assemble(tasks, self._tiling.chunks, float)

    def _share(self) -> _Shared:
        return _Shared(self._graph.share(self.model), self._graph.share(self._tiling))

    def _measure(self, shared: _Shared, indices: list[Shape], *, solved: list[Shape]) -> None:
        """Renews the terms of these chunks. That runs the graph, and with it the solves of `solved`."""
        graph, rims = self._graph, self._rims(shared, indices, overlaps=0)
        terms = [
            graph.add(_tile.measure, shared.model, self._region(shared, group, rims, overlaps=0))
            for group in self._groups(indices)
        ]
        work = [graph.add(_tile.work, List(*map(self._layers.get, group))) for group in self._groups(solved)]
        values, layers = graph.run(fetch=terms + work, keep=[self._layers[index] for index in solved])
        self._terms.update(zip(indices, itertools.chain(*values[: len(terms)]), strict=True))
        self._layers.update(zip(solved, layers, strict=True))
        self.applications += sum(values[len(terms) :]) + len(indices) * (2 if solved else 1)

    def _region(
        self, shared: _Shared, indices: list[Shape], rims: dict[Shape, TaskRef], overlaps: int
    ) -> Task:
        """These chunks, or with an overlap their tiles, with all that bears on them."""
        around = {rims[near].key: rims[near] for near in self._near(indices, overlaps, 1) - set(indices)}
        nearby = List(*around.values()), List(*self._x_near(indices, overlaps, 2))
        return Task(None, Region, shared.tiling, overlaps, self._chunks(indices), *nearby)

    def _rims(self, shared: _Shared, indices: list[Shape], overlaps: int) -> dict[Shape, TaskRef]:
        """For each chunk around these, the task that cuts its rim. So no whole chunk waits or travels."""
        rims: dict[Shape, TaskRef] = {}
        around = {
            near for index in indices for near in self._tiling.near(index, overlaps, 1) if near != index
        }
        for group in self._groups(sorted(around)):
            rims |= dict.fromkeys(group, self._graph.add(Rims, shared.tiling, overlaps, self._chunks(group)))
        return rims

    def _chunks(self, indices: list[Shape]) -> Task:
        return Task(None, dict, Task(None, zip, indices, List(*map(self._graph.chunk, indices))))

    def _x_near(self, indices: list[Shape], overlaps: int, reaches: int) -> list[Any]:
        """The layers that meet these chunks with a margin, from the earliest on."""
        tiles = self._near(indices, overlaps + 1, reaches) & self._layers.keys()
        return [self._layers[tile] for tile in sorted(tiles, key=self._turns.__getitem__)]

    def _near(self, indices: list[Shape], overlaps: int, reaches: int) -> set[Shape]:
        return {near for index in indices for near in self._tiling.near(index, overlaps, reaches)}

    def _groups(self, indices: list[Shape]) -> list[list[Shape]]:
        entries = math.prod(map(max, self._tiling.chunks))
        length = max(min(_ENTRIES_IN_A_TASK // entries, len(indices) // _LEAST_TASKS), 1)
        return [indices[start : start + length] for start in range(0, len(indices), length)]
