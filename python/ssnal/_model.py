"""The options of a deconvolution, checked and converted for the native module."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._convert import Array, axis_index, count, flag, floats, number, numeric, word
from ._options import Converters, converted
from ._psf import numbers, prepare_psf
from ._results import Frame, solution_of
from ._targets import one_of, target

_UNITS = {"": 0, "K": 10, "M": 20, "G": 30}
# A PSF is far off centre if its peak and its centre of mass both lie this many pixels from index len // 2.
_FAR = 1.5


def _bytes(name: str, size: Any) -> int:
    if not isinstance(size, str):
        return count(name, int(size) if isinstance(size, float) and size.is_integer() else size)
    digits = size.rstrip("KMGkmgIiBb ")
    unit = size[len(digits) :].strip().upper().rstrip("IB")
    if unit not in _UNITS or not digits.replace(".", "", 1).isdecimal():
        raise ValueError(f'{name} is {size!r}; give a number of bytes, or a size such as "512M" or "2G"')
    return int(float(digits) * (1 << _UNITS[unit]))


_CHOICES: Converters = {
    "prior": word,
    "smoothing": number,
    "spacing": numbers,
    "basis": word,
    "boundary": word,
    "l2": number,
    "nonnegative": flag,
    "gain": number,
    "variance": lambda name, values: floats(name, values, is_complex=False),
    "mask": lambda name, values: np.atleast_1d(numeric(name, values) != 0),
    "saturation": number,
    "poisson": flag,
    "debias": flag,
    "memory_limit": _bytes,
}
_PSF_STEPS = {
    "flip_psf": "flip",
    "psf_offset": "offset",
    "psf_oversampling": "oversampling",
    "raw_psf": "raw",
}


class Model(NamedTuple):
    """The arguments that state a deconvolution, and what was done to each PSF."""

    psfs: list[Array]
    channel_axis: int | None
    choices: dict[str, Any]
    psf_notes: list[list[str]]

    @property
    def outer(self) -> list[int]:
        """The axes that are solved separately."""
        channels = [] if self.channel_axis is None else [self.channel_axis]
        return sorted({*self.choices["separate_axes"], *self.choices["shared_axes"], *channels})

    def frame(self, fields: dict[str, Any]) -> Frame:
        """From the native module's report."""
        channel = 0 if self.channel_axis is None else fields["index"][self.outer.index(self.channel_axis)]
        notes = self.psf_notes[channel] + fields["notes"]
        fields = fields | {"solution": solution_of(fields["solution"]), "notes": notes}
        return Frame(**fields)


def state(ndim: int, psf: Any, options: Mapping[str, Any]) -> Model:
    """`options` are those of `ssnal.deconvolve`, for an image with `ndim` axes. Any may be left out."""
    choices = converted(options, _CHOICES) | _background(options.get("background"))
    if choices.get("boundary") == "open":
        del choices["boundary"]
    for name in ("separate_axes", "shared_axes"):
        places = np.atleast_1d(options.get(name, ()))
        choices[name] = [axis_index(f"each of {name}", axis, ndim) for axis in places]
    strengths = {name: options.get(name) for name in ("lam", "lambda_ratio", "noise")}
    if any(value is not None for value in strengths.values()):
        choices |= target(*one_of(**strengths))
        choices.pop("estimate_noise", None)

    kernels, channel_axis, centre = [psf], options.get("channel_axis"), options.get("centre_psf")
    if channel_axis is not None:
        kernels, channel_axis = psf, axis_index("channel_axis", channel_axis, ndim)
    steps = {step: options[name] for name, step in _PSF_STEPS.items() if name in options}
    steps["centre"] = centre is not None and flag("centre_psf", centre)
    cells = 1
    if options.get("psf_grid") is not None:
        grid = choices["psf_grid"] = [
            count("each of psf_grid", n, 1) for n in np.atleast_1d(options["psf_grid"])
        ]
        kernels, cells = [cell for kernel in kernels for cell in _cells(kernel, grid)], math.prod(grid)
    prepared = [prepare_psf(kernel, **steps) for kernel in kernels]
    for kernel, _ in prepared if centre is None else ():
        _warn_if_off_centre(kernel)
    where = "in the grid's first cell, " if cells > 1 else ""
    notes = [[where + note for note in steps] for _, steps in prepared[::cells]]
    return Model([kernel for kernel, _ in prepared], channel_axis, choices, notes)


def _cells(psfs: Any, grid: list[int]) -> list[Any]:
    """The PSFs of a grid row by row, from a flat or a nested sequence of them."""
    cells = [psfs]
    while cells and _depth(cells[0]) > len(grid):
        cells = [cell for row in cells for cell in row]
    if not cells or len(cells) != math.prod(grid):
        raise ValueError(f"there are {len(cells)} PSFs for a psf_grid of {grid}; give one for each cell")
    return cells


def _depth(values: Any) -> int:
    """The number of axes, also of a list of arrays that differ in size."""
    return 1 + _depth(values[0]) if isinstance(values, list | tuple) and values else np.ndim(values)


def with_nan(image: Any, name: str = "image") -> Array:
    """The image as floats, with NaN at its masked entries."""
    if not isinstance(image, np.ma.MaskedArray):
        return floats(name, image, is_complex=False)
    return np.where(np.ma.getmaskarray(image), np.nan, floats(name, image.data, is_complex=False))


def _background(background: float | str | None) -> dict[str, float | None]:
    if not isinstance(background, str):
        return converted({"background": background}, {"background": number})
    if background == "estimate":
        return {}
    name, colon, width = background.partition(":")
    if name != "uneven" or (colon and not width.replace(".", "", 1).isdecimal()):
        raise ValueError(f'background is {background!r}; give a number, "uneven" or "uneven:WIDTH"')
    return {"uneven_background": float(width) if colon else None}


def _warn_if_off_centre(psf: Array) -> None:
    offsets = _native.psf_offset(psf)
    for axis, (offset, length) in enumerate(zip(offsets, psf.shape, strict=True)):
        profile = np.moveaxis(psf, axis, 0).reshape(length, -1).sum(axis=1)
        mass = profile @ np.arange(length) - length // 2
        if offset <= -(length // 2) < -1 or min(abs(offset), abs(mass)) > _FAR:
            message = (
                f"the PSF peaks {offsets} pixels from its centre, which is index len // 2, so the result is "
                "shifted; pass centre_psf=True to take the peak for the centre, or False to keep it as it is"
            )
            warnings.warn(message, stacklevel=4)
            return
