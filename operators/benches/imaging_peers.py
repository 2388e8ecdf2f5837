"""The imaging libraries' ways to do what `radon` and `nufft` do, each as (apply, adjoint)."""

import math
from collections.abc import Callable
from functools import cache, partial

import finufft
import numpy as np
import sigpy
from scipy import sparse
from skimage import transform

Call = Callable[[], object]
# The ways in which a peer can do the job. The fastest counts.
Ways = list[tuple[Call, Call]]

FFTW_MEASURE = 0
# SigPy's oversampling and width. The first is its default, whose error of 5e-3 is above any that we offer.
# Its kernel cannot go much below 1e-6.
SIGPY_GRIDS = {1e-3: (1.25, 4), 1e-6: (2, 7)}


@cache
def joseph_matrix(side: int, views: int) -> sparse.csr_array:
    """The matrix of `radon`, for evenly spread views and a detector as wide as the diagonal."""
    bins, blocks = math.ceil(side * math.sqrt(2)), []
    ray, line = np.indices((bins, side), dtype=np.int32)
    offset, centred = ray - (bins - 1) / 2, line - (side - 1) / 2
    for angle in np.pi * np.arange(views) / views:
        cos, sin = math.cos(angle), math.sin(angle)
        by_rows = abs(cos) >= abs(sin)
        place = (offset + centred * sin) / cos if by_rows else (centred * cos - offset) / sin
        place = place + (side - 1) / 2
        near = np.floor(place).astype(np.int32) + np.array([0, 1], np.int32)[:, None, None]
        weight = (1 - abs(place - near)) / max(abs(cos), abs(sin))
        kept = (near >= 0) & (near < side) & (weight > 1e-12)
        pixel = line * side + near if by_rows else near * side + line
        entries = weight[kept], (np.broadcast_to(ray, kept.shape)[kept], pixel[kept])
        blocks.append(sparse.csr_array(entries, shape=(bins, side * side)))
    return sparse.vstack(blocks, format="csr")


def stored_matrix(x: np.ndarray, views: str) -> Ways:
    matrix = joseph_matrix(x.shape[-1], int(views))
    slices = np.ascontiguousarray(x.reshape(-1, matrix.shape[1]).T).squeeze()
    sinograms = matrix @ slices
    return [(partial(form.dot, slices), partial(form.T.dot, sinograms)) for form in (matrix, matrix.tocsc())]


def scikit_image(x: np.ndarray, views: str) -> Ways:
    if x.ndim > 2:
        return []
    degrees = 180 * np.arange(int(views)) / int(views)
    project = partial(transform.radon, x, degrees, circle=False)
    return [(project, partial(transform.iradon, project(), degrees, len(x), filter_name=None, circle=False))]


def _points(x: np.ndarray, count: str) -> np.ndarray:
    return np.random.default_rng(0).uniform(-0.5, 0.5, (int(count), x.ndim))


def flatiron(x: np.ndarray, count: str, accuracy: str) -> Ways:
    """FINUFFT with measured FFTW plans and sorted points, on either of its grids."""
    z, y, ways = x * (1 + 1j), np.ones(int(count), complex), []
    for fineness in (2.0, 1.25) if float(accuracy) >= 1e-9 else (2.0,):
        options = {"eps": float(accuracy), "nthreads": 1, "fftw": FFTW_MEASURE, "upsampfac": fineness}
        plans = [finufft.Plan(kind, x.shape, **options) for kind in (2, 1)]
        for plan in plans:
            plan.setpts(*np.ascontiguousarray(2 * np.pi * _points(x, count).T))
        ways.append((partial(plans[0].execute, z, y.copy()), partial(plans[1].execute, y, z.copy())))
    return ways


def sigpy_nufft(x: np.ndarray, count: str, accuracy: str) -> Ways:
    if float(accuracy) not in SIGPY_GRIDS or x.size * int(count) > 2**34:
        return []
    points, grid = _points(x, count) * x.shape, SIGPY_GRIDS[float(accuracy)]
    forward = partial(sigpy.nufft, x * (1 + 1j), points, *grid)
    return [(forward, partial(sigpy.nufft_adjoint, forward(), points, x.shape, *grid))]
