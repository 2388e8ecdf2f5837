"""The geometry of tiles: chunks, their margins, and the windows that those make."""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from .._convert import Shape

Box = tuple[slice, ...]

# A tile extends past its chunk by this many reaches of the PSF, if the chunks have room. A seam's error
# fades over that distance, so a wider overlap means fewer sweeps of larger tiles.
_OVERLAP_IN_REACHES = 2
_LEAST_OVERLAP = 8


class Span(NamedTuple):
    """Places along one axis. With a period other than 0 they may wrap around the array."""

    start: int
    stop: int
    period: int

    def common(self, other: Span) -> Iterator[tuple[slice, slice]]:
        """Each run of places that both have, as a slice of this span and one of the other."""
        for shift in (-self.period, 0, self.period) if self.period else (0,):
            origin = other.start + shift
            start, stop = max(self.start, origin), min(self.stop, other.stop + shift)
            if start < stop:
                yield slice(start - self.start, stop - self.start), slice(start - origin, stop - origin)


class Window(NamedTuple):
    """A box of the whole array."""

    spans: tuple[Span, ...]

    @property
    def shape(self) -> Shape:
        return tuple(span.stop - span.start for span in self.spans)

    def common(self, other: Window) -> Iterator[tuple[Box, Box]]:
        """Each box of places that both have, within this window and within the other."""
        for runs in itertools.product(*map(Span.common, self.spans, other.spans)):
            own, others = zip(*runs, strict=True)
            yield own, others

    def within(self, outer: Window) -> Box:
        pairs = zip(self.spans, outer.spans, strict=True)
        return tuple(slice(own.start - other.start, own.stop - other.start) for own, other in pairs)

    def faces(self, depths: Shape) -> Iterator[Window]:
        """Slabs that cover the rim once: one at each end of each axis, less what earlier ones cover."""
        rest = list(self.spans)
        for axis, ((start, stop, period), depth) in enumerate(zip(self.spans, depths, strict=True)):
            for first in (start, stop - depth) if depth else ():
                rest[axis] = Span(first, first + depth, period)
                yield Window(tuple(rest))
            rest[axis] = Span(start + depth, stop - depth, period)


class Axis:
    """One axis. Its chunks are merged until tiles two apart touch no measurement in common."""

    def __init__(self, chunks: Shape, psf_length: int, periodic: bool) -> None:
        self._reach = psf_length // 2
        self.chunks = _merged(chunks, max(4 * self._reach, 1))
        wanted = max(_OVERLAP_IN_REACHES * self._reach, _LEAST_OVERLAP) if self._reach else 0
        self._overlap = max(min(wanted, min(self.chunks) // 2 - self._reach), 0)
        self._edges = [0, *itertools.accumulate(self.chunks)]
        self._period = self._edges[-1] if periodic else 0

    def margin(self, overlaps: int, reaches: int) -> int:
        """It is never longer than a chunk, for up to two of each."""
        return overlaps * self._overlap + reaches * self._reach if len(self.chunks) > 1 else 0

    def span(self, index: int, margin: int) -> Span:
        """A chunk with a margin, which either wraps around the array or ends with it."""
        start, stop = self._edges[index] - margin, self._edges[index + 1] + margin
        return (
            Span(start, stop, self._period)
            if self._period
            else Span(max(start, 0), min(stop, self._edges[-1]), 0)
        )

    def near(self, index: int, margin: int) -> set[int]:
        """The chunks that `span` meets."""
        start, stop, _ = self.span(index, margin)
        return {index, *(bisect_right(self._edges, end % self._edges[-1]) - 1 for end in (start, stop - 1))}


class Tiling:
    """The tiles of an array: one around each chunk.

    A margin is so many overlaps and so many reaches of the PSF. A tile is its chunk with one overlap.
    """

    def __init__(self, chunks: tuple[Shape, ...], psf_shape: Shape, periodic: bool) -> None:
        self._axes = [Axis(*pair, periodic) for pair in zip(chunks, psf_shape, strict=True)]
        self.chunks = tuple(axis.chunks for axis in self._axes)

    def indices(self) -> list[Shape]:
        return list(itertools.product(*(range(len(axis)) for axis in self.chunks)))

    def margins(self, overlaps: int, reaches: int) -> Shape:
        return tuple(axis.margin(overlaps, reaches) for axis in self._axes)

    def window(self, index: Shape, overlaps: int = 0, reaches: int = 0) -> Window:
        """A chunk with a margin."""
        return Window(tuple(map(Axis.span, self._axes, index, self.margins(overlaps, reaches))))

    def near(self, index: Shape, overlaps: int, reaches: int) -> Iterator[Shape]:
        """The chunks that `window` meets."""
        return itertools.product(*map(Axis.near, self._axes, index, self.margins(overlaps, reaches)))


def colour(index: Shape) -> Shape:
    """Tiles of one colour are not neighbours, but across the seam of an odd, periodic axis."""
    return tuple(i % 2 for i in index)


def _merged(chunks: Shape, least: int) -> Shape:
    merged = [0]
    for length in chunks:
        if merged[-1] >= least:
            merged.append(0)
        merged[-1] += length
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)
