"""The geometry of tiles: chunks, their margins, and colours that keep tiles apart."""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._convert import Shape

Box = tuple[slice, ...]
Span = tuple[int, int]

# A tile extends past its chunk by this many reaches of the PSF, if the chunks have room. A seam's error
# fades over that distance, so a wider overlap means fewer sweeps of larger tiles.
_OVERLAP_IN_REACHES = 2
_LEAST_OVERLAP = 8


class Piece(NamedTuple):
    """The part of one chunk that lies in a window."""

    chunk: Shape
    in_chunk: Box
    in_window: Box


class Axis:
    """One axis. Its chunks are merged until tiles two apart touch no measurement in common."""

    def __init__(self, chunks: Shape, psf_length: int, periodic: bool) -> None:
        self.reach = psf_length // 2
        self.chunks = _merged(chunks, max(4 * self.reach, 1))
        wanted = max(_OVERLAP_IN_REACHES * self.reach, _LEAST_OVERLAP) if self.reach else 0
        self.overlap = max(min(wanted, min(self.chunks) // 2 - self.reach), 0)
        self._edges = [0, *itertools.accumulate(self.chunks)]
        self._wraps = periodic and len(self.chunks) > 1

    def colour(self, index: int) -> int:
        closes_odd_ring = self._wraps and index == len(self.chunks) - 1 and index % 2 == 0
        return 2 if closes_odd_ring else index % 2

    def span(self, index: int, margin: int) -> Span:
        """A chunk with a margin, which either wraps around the array or ends with it."""
        start, stop = self._edges[index] - margin, self._edges[index + 1] + margin
        return (start, stop) if self._wraps else (max(start, 0), min(stop, self._edges[-1]))

    def pieces(self, span: Span) -> Iterator[tuple[int, slice, slice]]:
        position, stop = span
        while position < stop:
            wrapped = position % self._edges[-1]
            index = bisect_right(self._edges, wrapped) - 1
            length = min(self._edges[index + 1] - wrapped, stop - position)
            in_chunk, in_window = wrapped - self._edges[index], position - span[0]
            yield index, slice(in_chunk, in_chunk + length), slice(in_window, in_window + length)
            position += length


class Window:
    """A chunk with a margin on each axis."""

    def __init__(self, axes: list[Axis], index: Shape, margins: Iterable[int]) -> None:
        self._axes = axes
        self._spans = [axis.span(i, margin) for axis, i, margin in zip(axes, index, margins, strict=True)]
        self.shape = tuple(stop - start for start, stop in self._spans)

    def pieces(self) -> list[Piece]:
        along = [axis.pieces(span) for axis, span in zip(self._axes, self._spans, strict=True)]
        return [Piece(*zip(*parts, strict=True)) for parts in itertools.product(*along)]

    def within(self, outer: Window) -> Box:
        spans = zip(self._spans, outer._spans, strict=True)
        return tuple(slice(start - origin, stop - origin) for (start, stop), (origin, _) in spans)


class Tiling:
    """The tiles of an array: one around each chunk."""

    def __init__(self, chunks: tuple[Shape, ...], psf_shape: Shape, periodic: bool) -> None:
        self._axes = [Axis(*pair, periodic) for pair in zip(chunks, psf_shape, strict=True)]
        self.chunks = tuple(axis.chunks for axis in self._axes)
        self.indices: list[Shape] = list(itertools.product(*(range(len(axis)) for axis in self.chunks)))

    def window(self, index: Shape, *, overlap: bool = False, reaches: int = 0) -> Window:
        """A chunk, or with `overlap` its tile, and so many reaches of the PSF around that."""
        return Window(
            self._axes, index, (overlap * axis.overlap + reaches * axis.reach for axis in self._axes)
        )

    def by_colour(self, indices: Iterable[Shape]) -> list[list[Shape]]:
        """Sets of tiles that share no measurement, so that their gains in the objective add up."""
        sets: dict[Shape, list[Shape]] = {}
        for index in indices:
            colour = tuple(axis.colour(i) for axis, i in zip(self._axes, index, strict=True))
            sets.setdefault(colour, []).append(index)
        return [sets[colour] for colour in sorted(sets)]


def _merged(chunks: Shape, least: int) -> Shape:
    merged = [0]
    for length in chunks:
        if merged[-1] >= least:
            merged.append(0)
        merged[-1] += length
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)
