"""What reaches a task: some chunks, the rims of those around them, and the layers of x nearby."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._convert import Array, Shape
from .._model import with_nan
from .._operator import Operator
from ._sparse import Sparse
from ._tiling import Tiling, Window


class Part(NamedTuple):
    """The image on a window."""

    window: Window
    values: Array


class Layer(NamedTuple):
    """x on a tile, and the work of the solve that found it."""

    window: Window
    values: Sparse
    applications: int


class Patch(NamedTuple):
    """Three nested windows, and what lies in them."""

    unknowns: Window
    measured: Window
    """The measurements that the unknowns touch."""
    outer: Window
    """All of x that touches those."""
    layers: list[Layer]
    image: list[Part]

    def load(self, blur: Operator) -> tuple[Array, Array, Array]:
        """x on the unknowns, a residual on the outer window, and which measurements are missing.

        The residual is true on the measured window, and 0 at the missing ones.
        """
        x = overlay(self.outer, self.layers)
        residual = blur.apply(x) if self.layers else np.zeros_like(x)
        measured = residual[self.measured.within(self.outer)]
        for part in self.image:
            for here, there in self.measured.common(part.window):
                measured[here] -= part.values[there]
        if np.isinf(measured).any():
            raise ValueError("the image holds infinity; every value must be finite, or NaN if it is missing")
        missing = np.isnan(measured)
        measured[missing] = 0
        return x[self.unknowns.within(self.outer)], residual, missing


class Rims:
    """What neighbours need of some chunks. It is one array, since Dask sizes and sends each on its own."""

    def __init__(self, tiling: Tiling, overlaps: int, chunks: dict[Shape, Any]) -> None:
        self._depths = tiling.margins(overlaps, 1)
        self.starts: dict[Shape, int] = {}
        faces, size = [], 0
        for index, chunk in chunks.items():
            self.starts[index], window = size, tiling.window(index)
            for face in window.faces(self._depths):
                faces.append(np.ravel(_unmasked(chunk[face.within(window)])))
                size += faces[-1].size
        self._values = np.concatenate(faces)

    def parts(self, tiling: Tiling, index: Shape) -> Iterator[Part]:
        """The rim of one chunk."""
        stop = self.starts[index]
        for face in tiling.window(index).faces(self._depths):
            start, stop = stop, stop + math.prod(face.shape)
            yield Part(face, self._values[start:stop].reshape(face.shape))

    def __sizeof__(self) -> int:
        """Dask spills to disk by this."""
        return self._values.nbytes


class Region(NamedTuple):
    """Some chunks, or with an overlap their tiles, and all that bears on them."""

    tiling: Tiling
    overlaps: int
    chunks: dict[Shape, Any]
    rims: list[Rims]
    layers: list[Layer]

    def patches(self) -> Iterator[Patch]:
        """One for each chunk."""
        for index in self.chunks:
            unknowns, measured, outer = (
                self.tiling.window(index, self.overlaps, reaches) for reaches in range(3)
            )
            layers = [layer for layer in self.layers if any(outer.common(layer.window))]
            image = [part for near in self.tiling.near(index, self.overlaps, 1) for part in self._parts(near)]
            yield Patch(unknowns, measured, outer, layers, image)

    def _parts(self, index: Shape) -> Iterable[Part]:
        """One of its own chunks, or the rim of another."""
        if index in self.chunks:
            return [Part(self.tiling.window(index), _unmasked(self.chunks[index]))]
        return next(rims for rims in self.rims if index in rims.starts).parts(self.tiling, index)


def _unmasked(values: Any) -> Any:
    return with_nan(values) if isinstance(values, np.ma.MaskedArray) else values


def overlay(window: Window, layers: list[Layer]) -> Array:
    """x on a window."""
    x = np.zeros(window.shape)
    for layer in layers:
        for here, there in window.common(layer.window):
            layer.values.copy(there, into=x[here])
    return x
