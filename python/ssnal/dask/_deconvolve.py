"""One deconvolution of a chunked array."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict, Unpack

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from .._model import state, with_nan
from .._options import SETTINGS, check_names, converted
from .._results import Frame, Progress, Status, warn_unconverged
from ..operators import Boundary
from . import _lasso, _pictures
from ._scheduler import chunked
from ._zarr import Ome, Output, opened


class Options(TypedDict, total=False):
    """The options of `ssnal.deconvolve` that apply when no λ is given."""

    prior: str | None
    smoothing: float | None
    spacing: ArrayLike | None
    separate_axes: int | Sequence[int]
    shared_axes: int | Sequence[int]
    channel_axis: int | None
    background: float | str | None
    noise: float | None
    gain: float | None
    variance: Any
    poisson: bool
    saturation: float | None
    centre_psf: bool | None
    flip_psf: bool
    psf_offset: float | None
    psf_oversampling: ArrayLike | None
    raw_psf: bool
    memory_limit: int | str | None


@dataclass(frozen=True, kw_only=True, eq=False)
class TiledSolution:
    """The result of `deconvolve`."""

    x: da.Array = field(repr=False)
    """The scene. Without an `output` it is held by the scheduler that solved it."""
    status: Status
    """It is "converged" if `gap` meets the tolerance."""
    lam: float
    """The absolute weight λ of the penalty; NaN under a prior."""
    objective: float
    """The objective at `x`; NaN under a prior."""
    gap: float
    """The relative duality gap: of the whole array for a given λ, and of the worst tile under a prior."""
    sweeps: int
    """Passes over the tiles that were not settled."""
    tile_solves: int
    """Solves of single tiles, in all sweeps."""
    applications: int
    """Convolutions of single tiles."""
    frames: Sequence[Frame] = ()
    """Under a prior, what was chosen for each channel or time point, with the notes of its worst tile."""


def deconvolve(
    image: Any,
    psf: ArrayLike | Sequence[ArrayLike],
    *,
    output: str | os.PathLike[str] | None = None,
    mask: Any = None,
    lam: float | None = None,
    lambda_ratio: float | None = None,
    boundary: Boundary | Literal["open"] | None = None,
    nonnegative: bool | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    memory_budget: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> TiledSolution:
    """Deconvolves a chunked array in overlapping tiles.

    With no λ it gives the picture of `ssnal.deconvolve`: the same choices are made from a sample of the
    chunks, and all tiles share them. With `lam` or `lambda_ratio` it minimises ½‖psf ∗ x − image‖² + λ‖x‖₁
    over the whole array instead, and estimates nothing.

    Parameters
    ----------
    image
        A real Dask or Zarr array, or the path of a Zarr array or an OME-Zarr image, whose axes and scales
        are then used. NaN and masked entries are left out. It is read several times, and must not change.
    psf
        The image of a point at index ``len // 2`` of each axis. It goes through `prepare_psf`, but
        under a λ it is only divided by its sum.
    output
        A new Zarr array to write the scene to, as 32-bit floats; an OME-Zarr image if `image` is one.
    mask
        True at the pixels to leave out, in the shape of the image or of one frame. It may be chunked too.
    lam, lambda_ratio
        Either λ, or its share of the least λ at which x = 0.
    boundary, nonnegative, tol
        As for `ssnal.deconvolve`. With a λ their defaults are "symmetric", False and 1e-6, and the boundary
        cannot be open.
    max_iterations, time_limit
        The limits of each tile. With a λ they are the most sweeps (200), and the seconds after which no
        further sweep starts.
    memory_budget
        Bytes for each tile's cached columns and factors, as for `ssnal.lasso`.
    callback, progress
        With a λ only: as for `ssnal.lasso`, once for each sweep.
    **options
        With no λ only: the other options of `ssnal.deconvolve`. `variance` may be chunked, and
        `memory_limit` is that of each task, by default 2 GiB.
    """
    check_names(options, Options)
    image, ome = opened(image)
    array = chunked("image", image)
    if array.dtype.kind == "c":
        raise TypeError("image is complex, but it must be real")
    destination = None if output is None else Output.at(output, ome)
    common = dict(boundary=boundary, nonnegative=nonnegative, tol=tol, memory_budget=memory_budget)
    common |= dict(max_iterations=max_iterations, time_limit=time_limit)
    given: Any = {name: value for name, value in common.items() if value is not None}
    if lam is None and lambda_ratio is None:
        if callback is not None or progress:
            raise ValueError("callback and progress need a λ; watch Dask's dashboard or its ProgressBar")
        fields = _under_a_prior(array, psf, mask, given | options, ome, destination)
    else:
        if options:
            raise ValueError(f"{min(options)} cannot be used with a λ, which names the plain Lasso; drop one")
        given |= dict(lam=lam, lambda_ratio=lambda_ratio, callback=callback, progress=progress)
        fields = _lasso.solve(_masked(array, mask, ()), np.asarray(psf), **given)
        if destination is not None:
            fields["x"] = destination.write(fields["x"])
    solution = TiledSolution(**fields)
    warn_unconverged([solution])
    for message in [message for frame in solution.frames for message in frame.warnings][:1]:
        warnings.warn(message, stacklevel=2)
    return solution


def _under_a_prior(
    array: da.Array, psf: Any, mask: Any, options: dict[str, Any], ome: Ome | None, output: Output | None
) -> dict[str, Any]:
    if ome is not None:
        stated = ome.options(np.ndim(psf if options.get("channel_axis") is None else psf[0]))
        options = stated | {name: value for name, value in options.items() if value is not None}
    variance = options.pop("variance", None)
    model = state(array.ndim, psf, options)
    array = _masked(array, mask, model.outer)
    if variance is not None:
        variance = _spread("variance", variance, array, model.outer)
    x, frames = _pictures.restore(array, variance, model, converted(options, SETTINGS), output)
    statuses = (frame.solution.status for frame in frames)
    return dict(
        x=x,
        status=next((status for status in statuses if status != "converged"), "converged"),
        lam=np.nan,
        objective=np.nan,
        gap=max(frame.solution.gap for frame in frames),
        sweeps=1,
        tile_solves=sum(frame.tiles for frame in frames),
        applications=sum(frame.solution.applications for frame in frames),
        frames=frames,
    )


def _spread(name: str, values: Any, array: da.Array, outer: Sequence[int]) -> da.Array:
    """A map in the shape of `array` or of one frame, in the shape and the chunks of `array`."""
    values = chunked(name, values)
    inner = [axis for axis in range(array.ndim) if axis not in outer]
    frame = tuple(array.shape[axis] for axis in inner)
    if values.shape == array.shape:
        return values.rechunk(array.chunks)
    if values.shape != frame:
        shapes = f"that of the data, {array.shape}, or of one frame, {frame}"
        raise ValueError(f"the {name} has shape {values.shape}; give it {shapes}")
    values = values.rechunk(tuple(array.chunks[axis] for axis in inner))
    values = values[tuple(slice(None) if axis in inner else None for axis in range(array.ndim))]
    return da.broadcast_to(values, array.shape, chunks=array.chunks)


def _masked(array: da.Array, mask: Any, outer: Sequence[int]) -> da.Array:
    if mask is None:
        return array
    return da.map_blocks(
        _left_out, array, _spread("mask", mask, array, outer), meta=np.empty((0,) * array.ndim)
    )


def _left_out(chunk: Any, mask: Any) -> Any:
    return np.where(mask != 0, np.nan, with_nan(chunk))
