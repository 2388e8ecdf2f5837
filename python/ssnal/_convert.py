"""Arguments in the forms that the native module takes. Errors name the argument."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
ShapeLike: TypeAlias = int | Sequence[int]

_LARGEST_COUNT = np.iinfo(np.intp).max
# The limit of the operators, and of the Rust view of a NumPy array.
_MOST_AXES = 32


def numeric(name: str, values: ArrayLike) -> Array:
    """`values` as an array of any number type."""
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them, since only b may have any")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not an array: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must hold numbers, but it is a {type(values).__name__} of dtype {array.dtype}"
        )
    if array.ndim > _MOST_AXES:
        raise ValueError(f"{name} has {array.ndim} axes, above the limit of {_MOST_AXES}")
    return array


def floats(name: str, values: ArrayLike, *, is_complex: bool | None = None, any_order: bool = False) -> Array:
    """`values` as aligned float64 or complex128 (by default, whichever fits), with at least one axis."""
    array = np.atleast_1d(numeric(name, values))
    if is_complex is None:
        is_complex = array.dtype.kind == "c"
    elif array.dtype.kind == "c" and not is_complex:
        raise TypeError(f"{name} is complex, but it must be real here")
    dtype = np.complex128 if is_complex else np.float64
    return np.require(array, dtype, ["A", "F" if any_order and array.flags.f_contiguous else "C"])


def precision(name: str, value: Any) -> np.dtype[Any]:
    """A real or complex type of single or double precision, from NumPy's, JAX's or PyTorch's name for it."""
    dtype = np.dtype(str(value).removeprefix("torch.") if type(value).__module__ == "torch" else value)
    if dtype.name not in ("float32", "float64", "complex64", "complex128"):
        raise TypeError(f"{name} is {dtype}; give float32, float64, complex64 or complex128")
    return dtype


def unmasked(
    b: ArrayLike, sample_weight: ArrayLike | None, stand_in: float
) -> tuple[Array, ArrayLike | None]:
    """The data and their weights, where an entry that is masked or has no weight is missing.

    A missing entry gets the weight 0 and the value `stand_in`, since its own may be unfit for the loss.
    """
    mask = np.ma.getmaskarray(np.ma.asarray(b)) if np.ma.is_masked(b) else None
    data = numeric("b", b if mask is None else np.ma.getdata(b))
    if mask is None and sample_weight is None:
        return data, None
    weights = np.ones(data.shape) if sample_weight is None else numeric("sample_weight", sample_weight)
    if weights.size != data.size:
        return data, weights
    if mask is not None:
        weights = np.where(mask.reshape(weights.shape), 0, weights)
    return np.where(weights.reshape(data.shape) == 0, stand_in, data), weights


def indices(name: str, values: ArrayLike) -> Array:
    """`values` as a flat array of unsigned integers."""
    array = numeric(name, values)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, not {array.dtype}")
    if array.size and array.min() < 0:
        raise ValueError(f"{name} holds {array.min()}; count from 0")
    return array.astype(np.uintp).ravel()


def count(name: str, value: object, least: int = 0) -> int:
    """A whole number. A float such as 1e6 will do."""
    if not number(name, value).is_integer() or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    whole = int(value)  # type: ignore[call-overload]
    if whole < least:
        raise ValueError(f"{name} is {value}; give {least} or more")
    return min(whole, _LARGEST_COUNT)


def number(name: str, value: object) -> float:
    """A real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    return float(value)


def flag(name: str, value: object) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def word(name: str, value: object) -> str:
    """A string."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    return value


def axes(name: str, value: ShapeLike) -> Shape:
    """A shape, from one length or several."""
    lengths: Any = value if np.iterable(value) else [value]
    return tuple(count(f"each length in {name}", length, 1) for length in lengths)


def axis_index(name: str, axis: Any, ndim: int) -> int:
    """An axis counted from the front, given one that may count from the back."""
    index = count(name, axis, least=-ndim)
    return index + ndim if index < 0 else index
