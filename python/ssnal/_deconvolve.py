"""Deconvolution of arrays, by the implementation that the command uses."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._convert import Array, axis_index, flag, floats, number, numeric, word
from ._options import Converters, Settings, check_names, converted, native_settings
from ._psf import numbers, prepare_psf
from ._results import Deconvolved, Frame, solution_of, warn_unconverged
from ._targets import one_of, target
from .operators import Boundary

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
}
_LASSO_TOL = 1e-4
# A PSF is far off centre if its peak and its centre of mass both lie this many pixels from index len // 2.
_FAR = 1.5


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike | Sequence[ArrayLike],
    *,
    prior: str | None = None,
    smoothing: float | None = None,
    spacing: ArrayLike | None = None,
    separate_axes: int | Sequence[int] = (),
    shared_axes: int | Sequence[int] = (),
    channel_axis: int | None = None,
    boundary: Boundary | Literal["open"] | None = None,
    nonnegative: bool | None = None,
    background: float | str | None = None,
    noise: float | None = None,
    gain: float | None = None,
    variance: ArrayLike | None = None,
    poisson: bool = False,
    mask: ArrayLike | None = None,
    saturation: float | None = None,
    centre_psf: bool | None = None,
    flip_psf: bool = False,
    psf_offset: float | None = None,
    psf_oversampling: ArrayLike | None = None,
    raw_psf: bool = False,
    lam: float | None = None,
    lambda_ratio: float | None = None,
    l2: float | None = None,
    basis: str | None = None,
    debias: bool = False,
    **settings: Unpack[Settings],
) -> Deconvolved:
    """Recovers the scene x from image = psf ∗ x + background + noise, with a certificate.

    Whatever is None is chosen from the data, and reported in `Deconvolved.frames`. Any of `lam`,
    `lambda_ratio`, `l2`, `basis` and `debias` names the plain Lasso in place of a prior.

    Parameters
    ----------
    image
        A trace, an image or a volume of real numbers. NaN and masked entries are left out and filled in.
    psf
        The image of a point at index ``len // 2`` of each axis. It goes through `prepare_psf`.
    prior
        "points", "tv", "hessian", "wavelet", or several, as in "points,hessian". With weights, as in
        `Frame.prior`, it is fixed.
    smoothing
        Multiplies the prior's weights: 2 gives a smoother result, and 0.5 a sharper one.
    spacing
        The distance between pixels along each axis of the PSF, in any unit.
    separate_axes
        Axes of channels or time points. Each index along them is solved alone, and `psf` lacks them.
    shared_axes
        Separate axes along which the frames share all that is chosen, so that a film does not flicker.
    channel_axis
        A separate axis with a PSF for each index. `psf` is then a sequence of them.
    boundary
        "periodic", "zero" or "symmetric". By default it is "open": a margin is solved for too, and cut off.
    nonnegative
        Whether x ≥ 0, which needs the pixel basis.
    background
        The constant level under the scene; or "uneven" or "uneven:WIDTH", to estimate one that changes over
        WIDTH pixels.
    noise, gain
        The noise's standard deviation in the darkest areas, and the camera's counts for one photon. A `noise`
        without a `gain` holds everywhere.
    variance
        In their place, the variance of each pixel, in the shape of the image or of one frame.
    poisson
        Fits photon counts by the Poisson loss.
    mask
        True at the pixels to leave out, in the shape of the image or of one frame.
    saturation
        Leaves out the pixels at or above this level: by default the highest value, if pixels pile up there.
    centre_psf, flip_psf, psf_offset, psf_oversampling, raw_psf
        The options of `prepare_psf`. Unless `centre_psf` is given, a PSF far off centre draws a warning.
    lam, lambda_ratio
        λ in ½‖psf ∗ x + background − image‖² + λ‖x‖₁ + (l2 / 2)‖x‖², or its share of the least λ at which
        x = 0. Give at most one of these and `noise`.
    l2
        Keeps extended objects from breaking into dots.
    basis
        What the scene is sparse in: "pixels", "dct", "wavelet", or a wavelet's name.
    debias
        Refits the entries found by least squares, which undoes the penalty's loss of flux.
    **settings
        `tol`, `method`, the limits, `threads`, `callback` and `progress`, as for `lasso`. As in the
        command, `tol` is by default 1e-3 for extended light and else 1e-4: a picture does not change
        visibly below that.
    """
    check_names(settings, Settings)
    image = _with_nan(image)
    given = dict(
        basis=basis, boundary=boundary, l2=l2, nonnegative=nonnegative, poisson=poisson, debias=debias
    )
    choices = converted(
        given | dict(gain=gain, variance=variance, mask=mask, saturation=saturation), _CHOICES
    )
    choices |= converted(dict(prior=prior, smoothing=smoothing, spacing=spacing), _CHOICES)
    choices |= _background(background)
    if choices.get("boundary") == "open":
        del choices["boundary"]
    for name, places in dict(separate_axes=separate_axes, shared_axes=shared_axes).items():
        choices[name] = [axis_index(f"each of {name}", axis, image.ndim) for axis in np.atleast_1d(places)]
    if any(value is not None for value in (lam, lambda_ratio, noise)):
        choices |= target(*one_of(lam=lam, lambda_ratio=lambda_ratio, noise=noise))
        choices.pop("estimate_noise", None)

    kernels: Any = [psf]
    if channel_axis is not None:
        channel_axis = axis_index("channel_axis", channel_axis, image.ndim)
        kernels = psf
    centre = centre_psf is not None and flag("centre_psf", centre_psf)
    steps: Any = dict(
        centre=centre, flip=flip_psf, offset=psf_offset, oversampling=psf_oversampling, raw=raw_psf
    )
    prepared = [prepare_psf(kernel, **steps) for kernel in kernels]
    for kernel, _ in prepared if centre_psf is None else ():
        _warn_if_off_centre(kernel)

    if debias or any(value is not None for value in (lam, lambda_ratio, l2, basis)):
        settings.setdefault("tol", _LASSO_TOL)
    with native_settings(settings) as native:
        fields = _native.deconvolve(image, [kernel for kernel, _ in prepared], channel_axis, choices, native)
    earlier = {*choices["separate_axes"], *choices["shared_axes"]} & set(range(channel_axis or 0))
    frames = []
    for frame in fields.pop("frames"):
        notes = prepared[0 if channel_axis is None else frame["index"][len(earlier)]][1] + frame["notes"]
        frames.append(Frame(**frame | {"solution": solution_of(frame["solution"]), "notes": notes}))
    warn_unconverged([frame.solution for frame in frames])
    for message in [message for frame in frames for message in frame.warnings][:1]:
        warnings.warn(message, stacklevel=2)
    return Deconvolved(frames=frames, **fields)


def _with_nan(image: ArrayLike) -> Array:
    """The image as floats, with NaN at its masked entries."""
    if not isinstance(image, np.ma.MaskedArray):
        return floats("image", image, is_complex=False)
    return np.where(np.ma.getmaskarray(image), np.nan, floats("image", image.data, is_complex=False))


def _background(background: float | str | None) -> dict[str, float | None]:
    if not isinstance(background, str):
        return converted({"background": background}, {"background": number})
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
            warnings.warn(message, stacklevel=3)
            return
