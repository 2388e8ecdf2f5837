"""Deconvolution of arrays, by the implementation that the command uses."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Literal, Unpack

from numpy.typing import ArrayLike

from . import _native
from ._model import state, with_nan
from ._options import Settings, check_names, native_settings
from ._results import Deconvolved, warn_unconverged
from .operators import Boundary

_LASSO_TOL = 1e-4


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
    psf_grid: int | Sequence[int] | None = None,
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
    memory_limit: int | str | None = None,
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
    psf_grid
        The PSF changes over the field. This is the number of equal cells along each axis, and `psf` holds the
        PSF at the centre of each, row by row.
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
    memory_limit
        The most bytes that the whole process may hold, or a size such as "2G". By default it may take most of
        the memory that is free. A frame that needs more is solved in overlapping tiles.
    **settings
        `tol`, `method`, the limits, `threads`, `callback` and `progress`, as for `lasso`. As in the
        command, `tol` is by default 1e-3 for extended light and else 1e-4: a picture does not change
        visibly below that.
    """
    options = dict(locals())
    check_names(settings, Settings)
    image = with_nan(image)
    model = state(image.ndim, psf, options)
    names_the_lasso = debias or any(value is not None for value in (lam, lambda_ratio, l2, basis))
    if names_the_lasso and settings.get("tol") is None:
        settings["tol"] = _LASSO_TOL
    with native_settings(settings) as native:
        fields = _native.deconvolve(image, model.psfs, model.channel_axis, model.choices, native)
    frames = [model.frame(frame) for frame in fields.pop("frames")]
    warn_unconverged([frame.solution for frame in frames])
    for message in [message for frame in frames for message in frame.warnings][:1]:
        warnings.warn(message, stacklevel=2)
    return Deconvolved(frames=frames, **fields)
