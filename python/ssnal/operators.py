"""Operators that run in Rust, and the means to combine them with Python ones.

>>> blur = convolution(64, [0.25, 0.5, 0.25], "periodic")
>>> A = blur @ wavelet(64, "db4", 3).H
>>> adjoint_test(A) < 1e-13
True

Arrays given to these functions are copied. A real operator also acts on complex arrays.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from numpy.typing import ArrayLike

from . import _convert
from ._convert import ShapeLike, axes, count, floats, numeric, word
from ._operator import Operator, OperatorLike, as_operator, build, from_fn

__all__ = [
    "Operator",
    "adjoint_test",
    "as_operator",
    "block_diagonal",
    "convolution",
    "cumsum",
    "dct",
    "diagonal",
    "fft",
    "from_fn",
    "hstack",
    "identity",
    "kronecker",
    "matrix",
    "mixing",
    "norm_estimate",
    "polynomial",
    "restriction",
    "selection",
    "sparse_matrix",
    "vstack",
    "wavelet",
    "windowed_dct",
]

Boundary = Literal["periodic", "zero", "symmetric"]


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


def fft(shape: ShapeLike) -> Operator:
    """The unitary DFT along every axis, as ``numpy.fft.fftn(x, norm="ortho")``."""
    return build("fft", axes("shape", shape))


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


def adjoint_test(A: OperatorLike) -> float:
    """The relative mismatch of ⟨A x, y⟩ and ⟨x, Aᴴ y⟩ on random vectors: 1e-13 or less for a true adjoint."""
    operator = as_operator(A)
    return operator._handle.adjoint_test()


def norm_estimate(A: OperatorLike) -> float:
    """The spectral norm by power iteration: never above it, and typically within 1%."""
    operator = as_operator(A)
    return operator._handle.norm_estimate()
