"""Operators that run in Rust, and the means to combine them with Python ones.

Arrays given to these functions are copied. A real operator also acts on complex arrays.

Examples
--------
>>> blur = convolution(64, [0.25, 0.5, 0.25], "periodic")
>>> A = blur @ wavelet(64, "db4", 3).H
>>> adjoint_test(A) < 1e-13
True
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from . import _convert
from ._convert import ShapeLike, axes, count, flag, floats, number, numeric, word
from ._operator import Operator, OperatorLike, as_operator, build, from_fn

__all__ = [
    "Operator",
    "adjoint_test",
    "as_operator",
    "binning",
    "block_diagonal",
    "coil_maps",
    "convolution",
    "crop",
    "cumsum",
    "dct",
    "diagonal",
    "fan_beam",
    "fft",
    "from_fn",
    "gaussian_matrix",
    "gradient",
    "hadamard",
    "hessian",
    "hstack",
    "identity",
    "kronecker",
    "matrix",
    "mixing",
    "norm_estimate",
    "normal",
    "nufft",
    "pad",
    "permutation",
    "polynomial",
    "radon",
    "random_permutation",
    "restriction",
    "selection",
    "sign_matrix",
    "sparse_matrix",
    "stationary_wavelet",
    "stft",
    "varying_convolution",
    "vstack",
    "wavelet",
    "windowed_dct",
]

Boundary = Literal["periodic", "zero", "symmetric"]
Taper = Literal["hann", "sine", "hamming", "rectangular"]
Axes = int | Sequence[int]


def identity(shape: ShapeLike) -> Operator:
    """y = x."""
    return build("identity", axes("shape", shape))


def diagonal(values: ArrayLike) -> Operator:
    """y = values · x, entry by entry, on arrays of the shape of `values`."""
    return build("diagonal", floats("values", values).copy())


def matrix(values: ArrayLike) -> Operator:
    """y = values @ x for an m × n array."""
    return build("matrix", floats("values", values, any_order=True).copy(order="K"))


def sparse_matrix(values: OperatorLike) -> Operator:
    """y = values @ x for a SciPy sparse matrix of any format."""
    if not hasattr(values, "tocoo"):
        raise TypeError(f"sparse_matrix takes a SciPy sparse matrix, not a {type(values).__name__}")
    return as_operator(values)


def mixing(shape: ShapeLike, values: ArrayLike) -> Operator:
    """y[i] = Σⱼ values[i, j] · x[j], where each x[j] and y[i] is an array of the given shape."""
    return build("mixing", axes("shape", shape), floats("values", values).copy())


def cumsum(shape: ShapeLike) -> Operator:
    """y[i] = x[0] + … + x[i] over the flattened array: the Heaviside basis."""
    return build("cumsum", axes("shape", shape))


def restriction(mask: ArrayLike) -> Operator:
    """y = x[mask] for a boolean mask."""
    mask = numeric("mask", mask)
    if mask.dtype != bool:
        raise TypeError(f"mask must be boolean, not {mask.dtype}; for indices, use selection")
    return build("restriction", mask.copy())


def selection(shape: ShapeLike, indices: ArrayLike) -> Operator:
    """y = x.ravel()[indices]. Repeated indices add up in the adjoint."""
    return build("selection", axes("shape", shape), _convert.indices("indices", indices))


def permutation(shape: ShapeLike, indices: ArrayLike) -> Operator:
    """y = x.ravel()[indices].reshape(shape), where `indices` names every entry once."""
    return build("permutation", axes("shape", shape), _convert.indices("indices", indices))


def random_permutation(shape: ShapeLike, seed: int) -> Operator:
    """A uniformly random `permutation`. A seed gives the same one on every machine."""
    return build("random_permutation", axes("shape", shape), _seed(seed))


def gaussian_matrix(shape: ShapeLike, seed: int) -> Operator:
    """An m × n matrix of independent normal entries of variance 1/m, drawn from `seed` and never stored."""
    return build("gaussian_matrix", _matrix_shape(shape), _seed(seed))


def sign_matrix(shape: ShapeLike, seed: int) -> Operator:
    """An m × n matrix of independent entries ±1/√m, drawn from `seed` and never stored."""
    return build("sign_matrix", _matrix_shape(shape), _seed(seed))


def _seed(seed: int) -> int:
    count("seed", seed)
    if seed >= 2**64:
        raise ValueError(f"seed is {seed}; give one below 2**64")
    return int(seed)


def _matrix_shape(shape: ShapeLike) -> ShapeLike:
    shape = axes("shape", shape)
    if len(shape) != 2:
        raise ValueError(f"shape is {shape}; give (rows, columns)")
    return shape


def crop(shape: ShapeLike, before: ShapeLike, after: ShapeLike) -> Operator:
    """Drops `before` entries from the start of each axis and `after` from its end: one count, or one each."""
    return build("crop", *_counts(shape, before=before, after=after))


def pad(shape: ShapeLike, before: ShapeLike, after: ShapeLike, boundary: Boundary = "zero") -> Operator:
    """Adds `before` entries at the start of each axis and `after` at its end, filled by `boundary`."""
    return build("pad", *_counts(shape, before=before, after=after), word("boundary", boundary))


def binning(shape: ShapeLike, factors: ShapeLike) -> Operator:
    """The sum of each block of `factors` entries: one factor for all axes, or one for each."""
    return build("binning", *_counts(shape, factors=factors))


def _counts(shape: ShapeLike, **named: ShapeLike) -> list[ShapeLike]:
    """The shape, and then each argument as a list. A single count stands for one on each axis."""
    shape = axes("shape", shape)
    lists: list[ShapeLike] = [shape]
    for name, values in named.items():
        counts = [count(f"each of {name}", value) for value in numeric(name, values).ravel().tolist()]
        lists.append(counts * len(shape) if len(counts) == 1 else counts)
    return lists


def varying_convolution(
    shape: ShapeLike, kernels: ArrayLike, boundary: Boundary, *, before: ShapeLike = 0, after: ShapeLike = 0
) -> Operator:
    """A `convolution` whose kernel changes over the array. ``kernels[i, j]`` is that of cell (i, j).

    Their grid cuts the array, less margins of `before` and `after` entries, into equal cells. Each entry of x
    spreads by the multilinear interpolation of the kernels at the centres of the cells around it.
    """
    shape, *margins = _counts(shape, before=before, after=after)
    kernels = floats("kernels", kernels, is_complex=False).copy()
    return build("varying_convolution", shape, kernels, word("boundary", boundary), *margins)


def convolution(shape: ShapeLike, kernel: ArrayLike, boundary: Boundary) -> Operator:
    """y[i] = Σₖ kernel[k] · x[i + c − k], where c is ``len // 2`` on each axis of the kernel.

    `boundary` continues x past its edges: "periodic", "zero" or "symmetric" (``b a | a b c d | d c``).
    The kernel has as many axes as `shape`, and is not normalised.
    """
    kernel = floats("kernel", kernel).copy()
    return build("convolution", axes("shape", shape), kernel, word("boundary", boundary))


def dct(shape: ShapeLike) -> Operator:
    """The orthonormal DCT-II along every axis, as ``scipy.fft.dctn(x, norm="ortho")``."""
    return build("dct", axes("shape", shape))


def fft(shape: ShapeLike, *, axes: Axes | None = None, centred: bool = False) -> Operator:
    """The unitary DFT along `axes` (by default all), as ``numpy.fft.fftn(x, axes=axes, norm="ortho")``.

    If `centred`, the origin and frequency zero lie at index ``len // 2``: ``fftshift(fftn(ifftshift(x)))``.
    """
    shape = _convert.axes("shape", shape)
    return build("fft_along", shape, _chosen(axes, len(shape)), flag("centred", centred))


def nufft(shape: ShapeLike, points: ArrayLike, accuracy: float = 1e-9) -> Operator:
    """y[j] = Σₖ x[k] · exp(−2πi points[j] · (k − shape // 2)) / √n, to an `accuracy` of 1e-3 to 1e-12.

    The last axis of `points` holds 1 to 3 coordinates, in cycles per sample, for the last axes of `shape`; a
    flat array lists single frequencies. Axes before those, such as coils, are transformed one by one.
    """
    points = floats("points", points, is_complex=False).copy()
    return build("nufft", axes("shape", shape), points, number("accuracy", accuracy))


def coil_maps(maps: ArrayLike) -> Operator:
    """y[c] = maps[c] · x, entry by entry: one array times many."""
    return build("coil_maps", floats("maps", maps).copy())


def hadamard(shape: ShapeLike) -> Operator:
    """The orthonormal Walsh–Hadamard transform along every axis, ordered as ``scipy.linalg.hadamard``."""
    return build("hadamard", axes("shape", shape))


def stft(shape: ShapeLike, frame: int, hop: int, taper: Taper = "hann") -> Operator:
    """The unitary DFT of tapered frames of `frame` samples, `hop` apart, along the last axis: a tight frame.

    That axis becomes ``(count, frame)``. The first frame starts ``frame - hop`` samples before the signal.
    `taper` is "hann", "sine", "hamming" or "rectangular", scaled so that its overlapping squares sum to one.
    """
    return build("stft", axes("shape", shape), count("frame", frame), count("hop", hop), word("taper", taper))


def windowed_dct(shape: ShapeLike, frame: int, hop: int) -> Operator:
    """The orthonormal DCT-II of rectangular frames of `frame` samples, `hop` apart, along the last axis.

    That axis becomes the two axes ``(count, frame)``. Zeros fill the last frame.
    """
    return build("windowed_dct", axes("shape", shape), count("frame", frame), count("hop", hop))


def wavelet(shape: ShapeLike, name: str, levels: int) -> Operator:
    """The periodised orthogonal wavelet analysis over all axes. Its adjoint is the synthesis.

    `name` is "haar", "db1" to "db10" or "sym2" to "sym10". Where every length split is even, it equals
    PyWavelets' ``coeffs_to_array(wavedecn(x, name, "periodization", levels))``.
    """
    return build("wavelet", axes("shape", shape), word("name", name), count("levels", levels))


def stationary_wavelet(shape: ShapeLike, name: str, levels: int) -> Operator:
    """The periodic undecimated wavelet analysis, a tight frame at any length, to ``(bands, *shape)``.

    The bands are those of PyWavelets' ``swtn(x, name, levels, trim_approx=True, norm=True)``: the
    approximation, then each level from the coarsest, with its keys in alphabetical order.
    """
    return build("stationary_wavelet", axes("shape", shape), word("name", name), count("levels", levels))


def gradient(shape: ShapeLike, spacing: ArrayLike | None = None, *, axes: Axes | None = None) -> Operator:
    """Along each axis, the next entry less this one, zero at the end, divided by the axis's `spacing`.

    The output has shape ``(bands, *shape)``, with a band for each of `axes` (by default all) in increasing
    order. `spacing` is one number, or one for each axis of `shape`; an infinite one leaves its axis out.
    """
    return build("gradient", *_grid(shape, spacing, axes))


def hessian(shape: ShapeLike, spacing: ArrayLike | None = None, *, axes: Axes | None = None) -> Operator:
    """For each pair of axes a ≤ b, a band of −DₐᵀDₐx if they are equal and √2 DₐD_b x if not.

    Dₐ, `spacing` and `axes` are those of `gradient`.
    """
    return build("hessian", *_grid(shape, spacing, axes))


def _chosen(chosen: Axes | None, ndim: int) -> list[int]:
    """The axes of an array of `ndim` axes that `chosen` names, counted from the front."""
    if chosen is None:
        return list(range(ndim))
    named = _convert.numeric("axes", chosen).ravel().tolist()
    indices = [_convert.axis_index("each of axes", axis, ndim) for axis in named]
    if len(set(indices)) < len(indices) or any(index >= ndim for index in indices):
        raise ValueError(f"axes is {chosen}; name each axis at most once, from 0 to {ndim - 1}")
    return indices


def _grid(shape: ShapeLike, spacing: ArrayLike | None, chosen: Axes | None) -> tuple[ShapeLike, list[float]]:
    """The shape, and a spacing for each axis that is infinite if the axis is not chosen."""
    shape = axes("shape", shape)
    steps = _reals("spacing", 1 if spacing is None else spacing)
    if len(steps) not in (1, len(shape)):
        raise ValueError(f"there are {len(steps)} spacings for the shape {shape}; give one for each axis")
    kept = _chosen(chosen, len(shape))
    return shape, [steps[axis % len(steps)] if axis in kept else math.inf for axis in range(len(shape))]


def _reals(name: str, values: ArrayLike) -> list[float]:
    return [float(value) for value in floats(name, values, is_complex=False).ravel()]


def radon(shape: ShapeLike, angles: ArrayLike, bins: int) -> Operator:
    """Joseph's parallel-beam projection, from ``(..., rows, columns)`` to ``(..., len(angles), bins)``.

    About the image's centre, bin k at the angle θ, in radians, integrates along
    column · cos θ − row · sin θ = k − (bins − 1) / 2. A volume is projected slice by slice.
    """
    return build("radon", axes("shape", shape), _reals("angles", angles), count("bins", bins))


def fan_beam(
    shape: ShapeLike,
    angles: ArrayLike,
    bins: int,
    source_distance: float,
    detector_distance: float,
    bin_width: float = 1.0,
) -> Operator:
    """As `radon`, for rays from a point source to a flat detector. Lengths are in pixels.

    At the angle 0 the source lies `source_distance` from the image's centre, on the side of row 0, and the
    detector `detector_distance` past the centre, with its bins `bin_width` apart.
    """
    distances = number("source_distance", source_distance), number("detector_distance", detector_distance)
    scan = axes("shape", shape), _reals("angles", angles), count("bins", bins)
    return build("fan_beam", *scan, *distances, number("bin_width", bin_width))


def polynomial(table: ArrayLike, degree: int) -> Operator:
    """The matrix of scikit-learn's ``PolynomialFeatures(degree)`` for `table`, which is never stored."""
    return build("polynomial", floats("table", table, is_complex=False).copy(), count("degree", degree))


def hstack(parts: Iterable[OperatorLike]) -> Operator:
    """[A₁ A₂ …]. With k parts of one input shape, x has shape ``(k, *shape)``; otherwise it is flat."""
    return build("hstack", [as_operator(part) for part in parts])


def vstack(parts: Iterable[OperatorLike]) -> Operator:
    """[A₁; A₂; …]. With k parts of one output shape, y has shape ``(k, *shape)``; otherwise it is flat."""
    return build("vstack", [as_operator(part) for part in parts])


def block_diagonal(parts: Iterable[OperatorLike]) -> Operator:
    """diag(A₁, A₂, …), with the input shape of `hstack` and the output shape of `vstack`."""
    return build("block_diagonal", [as_operator(part) for part in parts])


def kronecker(left: OperatorLike, right: OperatorLike) -> Operator:
    """left ⊗ right: `left` acts on the leading axes of x, and `right` on the trailing ones."""
    return build("kronecker", as_operator(left), as_operator(right))


def normal(A: OperatorLike) -> Operator:
    """AᴴA, in one step where A has a shortcut to it, as `nufft` and periodic convolutions by FFT do."""
    return build("normal", as_operator(A))


def adjoint_test(A: OperatorLike) -> float:
    """The relative mismatch of ⟨A x, y⟩ and ⟨x, Aᴴ y⟩ on random vectors: 1e-13 or less for a true adjoint."""
    operator = as_operator(A)
    return operator._handle.adjoint_test()


def norm_estimate(A: OperatorLike) -> float:
    """The spectral norm by power iteration: never above it, and typically within 1%."""
    operator = as_operator(A)
    return operator._handle.norm_estimate()
