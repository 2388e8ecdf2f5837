"""Deconvolution of arrays, by the implementation that the command uses."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._convert import Array, axis_index, flag, floats, number, word
from ._options import Converters, Settings, check_names, converted, native_settings
from ._results import Deconvolved, Frame, Solution, warn_unconverged
from ._targets import one_of, target
from .operators import Boundary

_CHOICES: Converters = {
    "basis": word,
    "boundary": word,
    "l2": number,
    "nonnegative": flag,
    "background": number,
    "poisson": flag,
    "debias": flag,
}
_PICTURE_TOL = 1e-4


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    centre_psf: bool | None = None,
    lam: float | None = None,
    lambda_ratio: float | None = None,
    noise: float | None = None,
    basis: str = "pixels",
    boundary: Boundary | Literal["open"] | None = None,
    l2: float | None = None,
    nonnegative: bool | None = None,
    background: float | None = None,
    poisson: bool = False,
    debias: bool = False,
    separate_axes: int | Sequence[int] = (),
    **settings: Unpack[Settings],
) -> Deconvolved:
    """Recovers the scene x from image = psf ∗ x + background + noise, with a certificate.

    It minimises ½‖psf ∗ x + background − image‖² + λ‖x‖₁ + (l2 / 2)‖x‖². Whatever is None is chosen from
    the data, and reported in `Deconvolved.frames`.

    Parameters
    ----------
    image
        A trace, an image or a volume of real numbers.
    psf
        The image of a point at index ``len // 2`` of each axis. It is divided by its sum.
    centre_psf
        Takes the PSF's peak for its centre instead. Unless this is given, a PSF that peaks at its first
        sample, as a decay or one in FFT order does, draws a warning.
    lam, lambda_ratio, noise
        At most one of λ, its share of the least λ at which x = 0, and the noise's standard deviation.
    basis
        What the scene is sparse in: "pixels", "dct", "wavelet", or a wavelet's name.
    boundary
        "periodic", "zero" or "symmetric". By default it is "open": a margin is solved for too, and cut off.
    l2
        Keeps extended objects from breaking into dots.
    nonnegative
        Whether x ≥ 0, which needs the pixel basis.
    background
        The constant level under the scene.
    poisson
        Fits photon counts by the Poisson loss.
    debias
        Refits the entries found by least squares, which undoes the penalty's loss of flux.
    separate_axes
        Axes of channels or time points. Each index along them is solved alone, and `psf` lacks them.
    **settings
        `tol`, `method`, the limits, `threads`, `callback` and `progress`, as for `lasso`. As in the
        command, `tol` is 1e-4 by default: a picture does not change visibly below it.
    """
    check_names(settings, Settings)
    image, psf = floats("image", image, is_complex=False), floats("psf", psf, is_complex=False)
    if centre_psf is None:
        _warn_of_leading_peak(psf)
    elif flag("centre_psf", centre_psf):
        psf = _native.centred_psf(psf)
    given = dict(basis=basis, boundary=boundary, l2=l2, nonnegative=nonnegative, background=background)
    choices = converted(given | dict(poisson=poisson, debias=debias), _CHOICES)
    if choices.get("boundary") == "open":
        del choices["boundary"]
    choices["separate_axes"] = [
        axis_index("each of separate_axes", axis, image.ndim) for axis in np.atleast_1d(separate_axes)
    ]
    if any(value is not None for value in (lam, lambda_ratio, noise)):
        choices |= target(*one_of(lam=lam, lambda_ratio=lambda_ratio, noise=noise))
        choices.pop("estimate_noise", None)
    settings.setdefault("tol", _PICTURE_TOL)
    with native_settings(settings) as native:
        fields = _native.deconvolve(image, psf, choices, native)
    frames = [Frame(**frame | {"solution": Solution(**frame["solution"])}) for frame in fields.pop("frames")]
    warn_unconverged([frame.solution for frame in frames])
    return Deconvolved(frames=frames, **fields)


def gaussian_psf(sigmas: ArrayLike) -> Array:
    """A sampled Gaussian of sum 1, with one standard deviation, in pixels, for each axis.

    >>> gaussian_psf([1, 2]).shape
    (9, 17)
    """
    return _native.gaussian_psf(floats("sigmas", sigmas, is_complex=False).ravel().tolist())


def _warn_of_leading_peak(psf: Array) -> None:
    places = zip(_native.psf_offset(psf), psf.shape, strict=True)
    if any(offset <= -(length // 2) < -1 for offset, length in places):
        message = (
            "the PSF peaks at its first sample, but its centre is index len // 2; "
            "pass centre_psf=True to take the peak for the centre, or False to keep it as it is"
        )
        warnings.warn(message, stacklevel=3)
