"""Schedules a deconvolution under a prior. The choice, the tiles and their solves are the native module's."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import getitem
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import List, Task

from .. import _native
from .._convert import Array, Shape
from .._model import Model, with_nan
from .._options import pool
from .._results import Frame
from ._scheduler import Graph, assemble
from ._zarr import Output, store

Bounds = tuple[tuple[int, int], ...]
_WORK = ("applications", "term_applications", "iterations", "outer_steps", "newton_steps", "cg_steps")
_ALL_LEFT_OUT = "all pixels are missing, masked or saturated; the mask is true where one is left out"


class Job(NamedTuple):
    """What every task needs."""

    shape: Shape
    model: Model
    has_variance: bool
    settings: dict[str, Any]

    def steps(self) -> _native.Steps:
        return _native.Steps(self.shape, self.model.psfs, self.model.channel_axis, self.model.choices)

    def reader(self, parts: list[tuple[Bounds, Any]]) -> Callable[[Any], tuple[Array, Array | None]]:
        """Serves the native module the windows that were fetched for it."""
        fetched = dict(parts)

        def read(bounds: Any) -> tuple[Array, Array | None]:
            values = with_nan(fetched[tuple(bounds)])
            return (values[0], values[1]) if self.has_variance else (values, None)

        return read


def restore(
    image: da.Array, variance: da.Array | None, model: Model, settings: dict[str, Any], output: Output | None
) -> tuple[da.Array, list[Frame]]:
    """The scene, and the report of each frame. One graph makes the choices and solves the tiles."""
    job = Job(image.shape, model, variance is not None, settings)
    steps = job.steps()
    chunk = tuple(map(max, image.chunks))
    sides = tuple(steps.tile_shape(chunk))
    source = image if variance is None else da.stack([image, variance.rechunk(image.chunks)]).rechunk({0: 2})
    graph, edges = Graph(source), [[0, *itertools.accumulate(axis)] for axis in source.chunks]
    shared = graph.share(job)
    # Tasks must not share a chunk of the output.
    stored = [own if side % own == 0 else side for own, side in zip(chunk, sides, strict=True)]
    target = None if output is None else graph.share(output.create(image.shape, tuple(stored)))

    def fetch(windows: Iterable[Any]) -> List:
        leading = ((0, 2),) * job.has_variance
        keys = dict.fromkeys(map(tuple, windows))
        return List(*(Task(None, _pair, key, _window(graph, edges, leading + key)) for key in keys))

    choices, reports, scenes = [], [], {}
    for group in steps.groups():
        choices.append(graph.add(_choose, shared, group, fetch(steps.reads_of_choice(group))))
        for index in group:
            blocks = steps.reads_of_surface(index)
            surface = graph.add(_surface, shared, index, fetch(blocks)) if blocks else None
            for core, window in steps.tiles(index, sides):
                solved = graph.add(_solve, shared, core, choices[-1], surface, fetch([window]), target)
                reports.append(graph.add(getitem, solved, 1))
                scenes[tuple(start // side for (start, _), side in zip(core, sides, strict=True))] = solved
    try:
        fields, kept = graph.run(fetch=reports, keep=list(scenes.values()) if output is None else ())
        if all(own["left_out"] == pixels for own, pixels in fields):
            raise ValueError(_ALL_LEFT_OUT)
    except ValueError:
        # The input was refused, and the corrected call should find its output free.
        if output is not None:
            output.discard()
        raise
    tiles = sorted(((model.frame(own), pixels) for own, pixels in fields), key=lambda tile: tile[0].index)
    frames = [_merged(list(own)) for _, own in itertools.groupby(tiles, key=lambda tile: tile[0].index)]
    if output is not None:
        return output.finish(), frames
    calls = {place: (getitem, solved, 0) for place, solved in zip(scenes, kept, strict=True)}
    return assemble(calls, da.core.normalize_chunks(sides, image.shape), float).rechunk(image.chunks), frames


def _window(graph: Graph, edges: list[list[int]], bounds: Bounds) -> Task:
    """Reads a window within the task that needs it, so that no whole chunk waits or travels."""

    def part(index: Shape) -> Task:
        starts = [axis[k] for axis, k in zip(edges, index, strict=True)]
        box = tuple(
            slice(max(low - at, 0), high - at) for (low, high), at in zip(bounds, starts, strict=True)
        )
        place = tuple(max(at - low, 0) for (low, _), at in zip(bounds, starts, strict=True))
        return Task(None, _cut, graph.chunk(index), box, place)

    spans = [
        range(bisect_right(axis, low) - 1, bisect_right(axis, high - 1))
        for axis, (low, high) in zip(edges, bounds, strict=True)
    ]
    shape = tuple(high - low for low, high in bounds)
    return Task(None, _joined, shape, List(*map(part, itertools.product(*spans))))


def _pair(bounds: Bounds, values: Any) -> tuple[Bounds, Any]:
    return bounds, values


def _cut(chunk: Any, box: tuple[slice, ...], place: Shape) -> tuple[Shape, Any]:
    part = chunk[box]
    return place, with_nan(part) if np.ma.is_masked(part) else np.array(part)


def _joined(shape: Shape, parts: list[tuple[Shape, Any]]) -> Any:
    values = np.empty(shape, np.result_type(*{part.dtype for _, part in parts}))
    for place, part in parts:
        values[tuple(slice(at, at + length) for at, length in zip(place, part.shape, strict=True))] = part
    return values


def _choose(job: Job, group: list[list[int]], parts: list[tuple[Bounds, Any]]) -> Any:
    with pool(1):
        return job.steps().choose(group, job.reader(parts), job.settings)


def _surface(job: Job, index: list[int], parts: list[tuple[Bounds, Any]]) -> Array | None:
    with pool(1):
        return job.steps().surface(index, job.reader(parts))


def _solve(job: Job, core: Bounds, chosen: Any, surface: Any, parts: list[Any], target: Any) -> Any:
    """The scene, unless it goes to the `target`; and the report, with the number of pixels."""
    choice, cut_short = chosen
    with pool(1):
        scene, report = job.steps().solve(core, choice, surface, job.reader(parts), job.settings)
    if cut_short is not None and report["solution"]["status"] == "converged":
        report["solution"]["status"] = cut_short
    if target is not None:
        store(target, tuple(slice(*span) for span in core), scene)
    return scene if target is None else None, (report, scene.size)


def _merged(tiles: list[tuple[Frame, int]]) -> Frame:
    """The report of a frame's worst tile, with the counts of all."""
    frames, seen = [frame for frame, _ in tiles], [pixels - frame.left_out for frame, pixels in tiles]
    worst = max(frames, key=lambda frame: (frame.solution.status != "converged", frame.solution.gap))
    squares = math.fsum(frame.misfit**2 * count for frame, count in zip(frames, seen, strict=True))
    warnings = [text for frame, count in zip(frames, seen, strict=True) for text in frame.warnings if count]
    work: dict[str, Any] = {name: sum(getattr(frame.solution, name) for frame in frames) for name in _WORK}
    return replace(
        worst,
        tiles=len(frames),
        left_out=sum(frame.left_out for frame in frames),
        misfit=math.sqrt(squares / max(sum(seen), 1)),
        background=float(np.average([frame.background for frame in frames], weights=[n for _, n in tiles])),
        warnings=warnings[:1] if any(seen) else worst.warnings,
        solution=replace(worst.solution, **work),
    )
