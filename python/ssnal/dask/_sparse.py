"""The form in which x is kept and sent."""

from __future__ import annotations

import numpy as np

from .._convert import Array


class Sparse:
    """An array stored as its non-zero entries."""

    def __init__(self, dense: Array) -> None:
        self.shape = dense.shape
        self.places = np.flatnonzero(dense).astype(np.min_scalar_type(dense.size))
        self.values = dense.ravel()[self.places]

    def dense(self) -> Array:
        dense = np.zeros(self.shape, self.values.dtype)
        dense.ravel()[self.places] = self.values
        return dense

    def copy(self, box: tuple[slice, ...], *, into: Array) -> None:
        """``into[...] = self.dense()[box]``, without the rest."""
        places = np.unravel_index(self.places, self.shape)
        inside = np.ones(len(self.values), bool)
        for place, span in zip(places, box, strict=True):
            inside &= (span.start <= place) & (place < span.stop)
        moved = tuple(place[inside] - span.start for place, span in zip(places, box, strict=True))
        into[...] = 0
        into[moved] = self.values[inside]

    def __sizeof__(self) -> int:
        """Dask spills to disk by this."""
        return self.places.nbytes + self.values.nbytes
