"""The problem file's operators in NumPy, SciPy and PyWavelets. Nothing here calls ssnal."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pywt
from scipy import fft

Array = np.ndarray
Map = Callable[[Array], Array]
Shape = tuple[int, ...]
Spec = dict[str, Any]
"""A table of a problem file, with arrays in place of their paths."""


@dataclass(frozen=True)
class Linear:
    """A linear map between flat vectors; `dense` is its matrix where it was given as one."""

    shape: tuple[int, int]
    forward: Map
    backward: Map
    dense: Array | None = None

    def adjoint(self) -> "Linear":
        return Linear(self.shape[::-1], self.backward, self.forward)

    def __matmul__(self, first: "Linear") -> "Linear":
        if self.shape[1] != first.shape[0]:
            raise ValueError(f"cannot multiply operators of shapes {self.shape} and {first.shape}")
        return Linear(
            (self.shape[0], first.shape[1]),
            lambda x: self.forward(first.forward(x)),
            lambda y: first.backward(self.backward(y)),
        )


def square(shape: Shape, forward: Map, backward: Map) -> Linear:
    size = math.prod(shape)
    return Linear(
        (size, size),
        lambda x: forward(x.reshape(shape)).reshape(-1),
        lambda y: backward(y.reshape(shape)).reshape(-1),
    )


def matrix(values: Array) -> Linear:
    return Linear(values.shape, values.dot, values.conj().T.dot, values)


def monomials(table: Array, degree: int) -> Array:
    from sklearn.preprocessing import PolynomialFeatures

    return PolynomialFeatures(degree, order="F").fit_transform(table)


def gather(index: Array, size: int) -> Linear:
    """x[index]; the adjoint adds up the entries that came from one place."""
    index = index.reshape(-1)
    return Linear((index.size, size), lambda x: x[index], lambda y: np.bincount(index, y, size))


def restriction(mask: Array) -> Linear:
    index = np.flatnonzero(mask)

    def fill(y: Array) -> Array:
        x = np.zeros(mask.size, y.dtype)
        x[index] = y
        return x

    return Linear((index.size, mask.size), lambda x: x[index], fill)


def convolution(shape: Shape, kernel: Array, boundary: str) -> Linear:
    """Same-size convolution of real arrays by real FFTs on the smallest fast grid."""
    if boundary == "symmetric":
        margins = [(k - 1 - k // 2, k // 2) for k in kernel.shape]
        source = np.pad(np.arange(math.prod(shape)).reshape(shape), margins, "symmetric")
        inside = np.pad(np.ones(shape, bool), margins)
        blur = convolution(source.shape, kernel, "periodic")
        return restriction(inside) @ blur @ gather(source, math.prod(shape))
    padded = [fft.next_fast_len(n + k // 2, True) for n, k in zip(shape, kernel.shape, strict=True)]
    grid = {"periodic": shape, "zero": tuple(padded)}[boundary]
    offsets = np.indices(kernel.shape)
    taps = np.zeros(grid)
    np.add.at(
        taps, tuple((i - k // 2) % n for i, k, n in zip(offsets, kernel.shape, grid, strict=True)), kernel
    )
    response = fft.rfftn(taps)
    mirrored, crop = response.conj(), tuple(map(slice, shape))

    def filter_by(gain: Array, x: Array) -> Array:
        spectrum = fft.rfftn(x, grid)
        spectrum *= gain
        return fft.irfftn(spectrum, grid, overwrite_x=True)[crop]

    return square(shape, lambda x: filter_by(response, x), lambda y: filter_by(mirrored, y))


def wavelet(shape: Shape, name: str, levels: int) -> Linear:
    # Periodised transforms stay orthogonal at any depth, so the warning about borders does not apply.
    warnings.filterwarnings("ignore", "Level value of")
    _, slices = pywt.coeffs_to_array(pywt.wavedecn(np.zeros(shape), name, "periodization", levels))
    return square(
        shape,
        lambda x: pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", levels))[0],
        lambda y: pywt.waverecn(pywt.array_to_coeffs(y, slices), name, "periodization"),
    )


def windowed_dct(size: int, frame: int, hop: int) -> Linear:
    starts = np.arange(0, max(size - frame, 0) + hop, hop)
    length = int(starts[-1]) + frame
    pad = Linear((length, size), lambda x: np.pad(x, (0, length - size)), lambda y: y[:size])
    frames = np.add.outer(starts, np.arange(frame))
    cosines = square(frames.shape, lambda x: fft.dct(x, norm="ortho"), lambda y: fft.idct(y, norm="ortho"))
    return cosines @ gather(frames, length) @ pad


def mixing(size: int, values: Array) -> Linear:
    return Linear(
        (values.shape[0] * size, values.shape[1] * size),
        lambda x: (values @ x.reshape(-1, size)).reshape(-1),
        lambda y: (values.conj().T @ y.reshape(-1, size)).reshape(-1),
    )


def block_diagonal(parts: Sequence[Linear]) -> Linear:
    rows, columns = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0).T
    return Linear(
        (int(rows[-1]), int(columns[-1])),
        lambda x: np.concatenate([p.forward(x[columns[i] : columns[i + 1]]) for i, p in enumerate(parts)]),
        lambda y: np.concatenate([p.backward(y[rows[i] : rows[i + 1]]) for i, p in enumerate(parts)]),
    )


def build(spec: Spec) -> Linear:
    """The operator that one table describes."""
    operator = _plain(spec)
    if spec.get("adjoint"):
        operator = operator.adjoint()
    if scale := spec.get("scale"):
        operator = square((operator.shape[0],), lambda x: scale * x, lambda y: scale * y) @ operator
    return operator


def product(specs: Sequence[Spec]) -> Linear:
    return reduce(Linear.__matmul__, map(build, specs))


def _plain(spec: Spec) -> Linear:
    shape, values = tuple(spec.get("shape", ())), spec.get("values", np.empty(0))
    match spec["kind"]:
        case "identity":
            return square(shape, np.asarray, np.asarray)
        case "diagonal":
            conjugate = values.conj()
            return square(values.shape, lambda x: values * x, lambda y: conjugate * y)
        case "matrix":
            return matrix(values)
        case "polynomial":
            return matrix(monomials(spec.get("table", values), spec["degree"]))
        case "cumsum":
            return square(shape, np.cumsum, lambda y: y[::-1].cumsum()[::-1])
        case "convolution":
            return convolution(shape, spec["kernel"], spec["boundary"])
        case "dct":
            return square(shape, lambda x: fft.dctn(x, norm="ortho"), lambda y: fft.idctn(y, norm="ortho"))
        case "fft":
            return square(shape, lambda x: fft.fftn(x, norm="ortho"), lambda y: fft.ifftn(y, norm="ortho"))
        case "wavelet":
            return wavelet(shape, spec["name"], spec["levels"])
        case "windowed_dct":
            return windowed_dct(shape[0], spec["frame"], spec["hop"])
        case "restriction":
            return restriction(spec["mask"])
        case "mixing":
            return mixing(math.prod(shape), values)
        case "product":
            return product(spec["parts"])
        case "block_diagonal" | "hstack" | "vstack" as kind:
            parts = [build(part) for part in spec["parts"]]
            blocks, ones = block_diagonal(parts), np.ones((1, len(parts)))
            if kind == "hstack":
                return mixing(parts[0].shape[0], ones) @ blocks
            return blocks @ mixing(parts[0].shape[1], ones.T) if kind == "vstack" else blocks
    raise ValueError(f"the benchmark has no independent operator of kind {spec['kind']!r}")
