"""Point spread functions: from formulas, from the optics, and from measurements. Each sums to 1."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from . import _native
from ._convert import Array, axes, flag, floats, number
from ._options import Converters, converted


def numbers(name: str, values: ArrayLike) -> list[float]:
    """One real number or several, as a list."""
    return list(floats(name, values, is_complex=False).ravel())


_OPTICS: Converters = dict(
    immersion_index=number, sample_index=number, depth=number, excitation=number, pinhole=number, shape=axes
)
_PREPARATION: Converters = dict(offset=number, centre=flag, flip=flag, oversampling=numbers, raw=flag)


def gaussian_psf(sigmas: ArrayLike) -> Array:
    """A sampled Gaussian of sum 1, with one standard deviation, in pixels, for each axis.

    Examples
    --------
    >>> gaussian_psf([1, 2]).shape
    (9, 17)
    """
    return _native.gaussian_psf(numbers("sigmas", sigmas))


def airy_psf(fwhm: float) -> Array:
    """The Airy pattern of a round aperture, with this full width at half maximum in pixels."""
    return _native.airy_psf(number("fwhm", fwhm))


def moffat_psf(fwhm: float, beta: float = 2.5) -> Array:
    """A star's profile (1 + (r / α)²)^−β, with this full width at half maximum in pixels."""
    return _native.moffat_psf(number("fwhm", fwhm), number("beta", beta))


def widefield_psf(
    na: float,
    wavelength: float,
    pixel_size: ArrayLike,
    *,
    immersion_index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0,
    shape: Sequence[int] | None = None,
) -> Array:
    """The PSF of a wide-field microscope, by Gibson and Lanni's scalar model. Lengths are in nanometres.

    Parameters
    ----------
    na, wavelength
        The objective's numerical aperture, and the wavelength of emission.
    pixel_size
        One number or (y, x) for the plane of best focus, or (z, y, x) for a volume centred on it.
    immersion_index
        By default that of air, water, silicone oil or oil, as suits the NA.
    sample_index, depth
        The sample's index, by default that of the immersion medium, and how far the point lies past the
        coverslip.
    shape
        By default the PSF reaches to where a thousandth of its peak is left.

    Examples
    --------
    >>> widefield_psf(1.4, 520, (200, 65, 65), shape=(21, 33, 33)).shape
    (21, 33, 33)
    """
    options = dict(immersion_index=immersion_index, sample_index=sample_index, depth=depth, shape=shape)
    return _optical(False, na, wavelength, pixel_size, options)


def confocal_psf(
    na: float,
    wavelength: float,
    pixel_size: ArrayLike,
    *,
    excitation: float | None = None,
    pinhole: float = 1,
    immersion_index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0,
    shape: Sequence[int] | None = None,
) -> Array:
    """The PSF of a confocal microscope.

    `excitation` is by default the `wavelength` of emission, and `pinhole` is a diameter in Airy units. The
    other arguments are those of `widefield_psf`.
    """
    options = dict(immersion_index=immersion_index, sample_index=sample_index, depth=depth, shape=shape)
    return _optical(True, na, wavelength, pixel_size, options | dict(excitation=excitation, pinhole=pinhole))


def prepare_psf(
    psf: ArrayLike,
    *,
    offset: float | None = None,
    centre: bool = False,
    flip: bool = False,
    oversampling: ArrayLike | None = None,
    raw: bool = False,
) -> tuple[Array, list[str]]:
    """A measured PSF made ready, as `deconvolve` does it, and a note for each step that was taken.

    A camera's offset is taken off, noise and negative values in the outskirts are cleared, and the empty
    border that this leaves is cropped. A clean PSF is only divided by its sum.

    Parameters
    ----------
    offset
        The camera's offset, in place of the level of the outskirts where they are flat.
    centre
        Takes the peak for the centre, which is otherwise index ``len // 2`` of each axis.
    flip
        Mirrors every axis about the centre.
    oversampling
        How many of the PSF's samples span one pixel of the image: one number, or one for each axis.
    raw
        Takes only the steps that are asked for.
    """
    options = dict(offset=offset, centre=centre, flip=flip, oversampling=oversampling, raw=raw)
    return _native.prepared_psf(floats("psf", psf, is_complex=False), converted(options, _PREPARATION))


def _optical(confocal: bool, na: float, wavelength: float, pixel_size: ArrayLike, options: dict) -> Array:
    sizes = numbers("pixel_size", pixel_size)
    sizes *= 2 if len(sizes) == 1 else 1
    lens = number("na", na), number("wavelength", wavelength)
    return _native.optical_psf(confocal, *lens, sizes, converted(options, _OPTICS))
