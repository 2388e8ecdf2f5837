"""The operator class, and the adapters that turn other libraries' operators into it."""

from __future__ import annotations

import math
import numbers
import weakref
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _native
from ._convert import Array, Shape, ShapeLike, axes, floats, indices, numeric, precision
from ._transpose import Transposed

if TYPE_CHECKING:
    _Base = object
else:
    # SciPy and PyLops compose only with instances of this class.
    try:
        from scipy.sparse.linalg import LinearOperator as _Base
    except ImportError:
        _Base = object

OperatorLike: TypeAlias = Any
Function: TypeAlias = Callable[[Array], ArrayLike]


class Operator(_Base):
    """A linear map from arrays of `input_shape` to arrays of `output_shape`, run in Rust.

    Build one with the functions of `ssnal.operators`. ``A @ x`` applies it to an array that has its input
    shape or is flat. ``A @ B``, ``A + B``, ``A - B``, ``2 * A`` and ``A.H`` give new operators, where ``B``
    may also come from SciPy, PyLops or SigPy. It pickles if its Python parts do, and SciPy takes it as a
    ``LinearOperator`` of `shape` ``(m, n)`` on flat vectors.
    """

    __module__ = "ssnal.operators"
    __array_ufunc__ = None

    _handle: _native.Handle
    """It can call Python functions only for as long as this object lives."""
    _functions: list[Callable[..., Any]]
    _recipe: tuple[str, tuple[Any, ...]]
    _calls_python: bool

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError(
            "build an Operator with a function of ssnal.operators, such as as_operator or from_fn"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        name, arguments = self._recipe
        return build, (name, *arguments)

    def __repr__(self) -> str:
        return f"<ssnal {self._recipe[0]}: {self.input_shape} -> {self.output_shape}, {self.dtype}>"

    input_shape: Shape
    """The shape of x."""
    output_shape: Shape
    """The shape of A x."""
    shape: tuple[int, int]
    """The numbers of entries of A x and of x."""
    dtype: np.dtype[Any]
    """float64 or complex128."""

    @property
    def H(self) -> Operator:
        """The adjoint."""
        return build("adjoint", self)

    def adjoint(self) -> Operator:
        """The adjoint, as `H`."""
        return self.H

    def apply(self, x: ArrayLike) -> Array:
        """A x in the output shape, for an x that has the input shape or is flat."""
        return _apply(self._handle, x)

    def apply_adjoint(self, y: ArrayLike) -> Array:
        """Aᴴ y in the input shape, for a y that has the output shape or is flat."""
        return _apply(self._adjoint_handle, y)

    @cached_property
    def _adjoint_handle(self) -> _native.Handle:
        return _native.adjoint(self._handle)

    def reshape(self, input_shape: ShapeLike, output_shape: ShapeLike) -> Operator:
        """The same map between arrays of other shapes and the same sizes."""
        return build("reshape", self, axes("input_shape", input_shape), axes("output_shape", output_shape))

    def black_box(self) -> Operator:
        """The same map, of which a solver sees only the shapes, `apply` and `apply_adjoint`."""
        return build("black_box", self)

    def _matvec(self, x: Array) -> Array:
        return self.apply(np.ravel(x)).ravel()

    def _rmatvec(self, y: Array) -> Array:
        return self.apply_adjoint(np.ravel(y)).ravel()

    def _adjoint(self) -> Operator:
        return self.H

    def __matmul__(self, other: Any) -> Any:
        if is_operator(other):
            return build("product", self, as_operator(other))
        x = numeric("the array", other)
        if x.shape == self.input_shape or x.ndim > 2 or x.shape[:1] != self.shape[1:]:
            return self.apply(x)
        return self._matvec(x) if x.ndim == 1 else np.stack([self._matvec(column) for column in x.T], axis=1)

    def __rmatmul__(self, other: Any) -> Any:
        if is_operator(other):
            return as_operator(other) @ self
        transpose = self.H.reshape(*self.shape)
        return (transpose @ numeric("the array", other).conj().T).conj().T

    def __mul__(self, other: Any) -> Any:
        return build("scale", self, complex(other)) if _is_scalar(other) else self @ other

    def __rmul__(self, other: Any) -> Any:
        return self * other if _is_scalar(other) else self.__rmatmul__(other)

    def __truediv__(self, other: complex) -> Operator:
        return self * (1 / other)

    def __neg__(self) -> Operator:
        return self * -1

    def __add__(self, other: OperatorLike) -> Operator:
        return build("sum", self, as_operator(other))

    def __radd__(self, other: OperatorLike) -> Operator:
        return as_operator(other) + self

    def __sub__(self, other: OperatorLike) -> Operator:
        return self + -as_operator(other)

    def __rsub__(self, other: OperatorLike) -> Operator:
        return as_operator(other) - self


def _apply(handle: _native.Handle, x: ArrayLike) -> Array:
    return handle.apply(floats("the array", x, is_complex=handle.is_complex or None))


def build(name: str, *arguments: Any) -> Operator:
    """Calls the native constructor `name`. Pickles store this call, so names and arguments must last."""
    parts: list[Operator] = []
    functions: list[Callable[..., Any]] = []

    def native(argument: Any) -> Any:
        if isinstance(argument, Operator) and name != "from_fn":
            parts.append(argument)
            return argument._handle
        if type(argument) in (list, tuple):
            return type(argument)(map(native, argument))
        if isinstance(argument, np.ndarray):
            return _viewable(argument)
        if callable(argument):
            # The garbage collector cannot see into Rust, so a strong reference there would leak any object
            # that holds an operator of its own methods.
            functions.append(partial(argument))
            return weakref.proxy(functions[-1])
        return argument

    handle = getattr(_native, name)(*map(native, arguments))
    operator = object.__new__(Operator)
    operator._handle, operator._recipe, operator._functions = handle, (name, arguments), functions
    operator._calls_python = name == "from_fn" or any(part._calls_python for part in parts)
    operator.input_shape, operator.output_shape = tuple(handle.input_shape), tuple(handle.output_shape)
    dtype = np.dtype(complex if handle.is_complex else float)
    shape = math.prod(operator.output_shape), math.prod(operator.input_shape)
    if _Base is not object:
        _Base.__init__(operator, dtype, shape)  # type: ignore[call-arg]
    operator.dtype, operator.shape = dtype, shape
    return operator


def _viewable(array: Array) -> Array:
    """Rust needs booleans of 0 or 1, which Pillow's are not, and alignment, which a pickle can lose."""
    return np.where(array, True, False) if array.dtype == bool else np.require(array, requirements="A")


def from_fn(
    input_shape: ShapeLike,
    output_shape: ShapeLike,
    apply: Function,
    apply_adjoint: Function | None = None,
    *,
    dtype: DTypeLike | None = None,
) -> Operator:
    """The operator of two functions: ``apply(x)`` returns A x and ``apply_adjoint(y)`` returns Aᴴ y.

    Each gets a new array of the given shape, which it may keep, change or return. That array has the type
    `dtype`: float64 by default, or float32, complex64 or complex128. A result may be flat, and of any number
    type and layout. A JAX or PyTorch function needs no `apply_adjoint`, and has that library's precision by
    default.
    """
    if not (callable(apply) and (apply_adjoint is None or callable(apply_adjoint))):
        raise TypeError("apply and apply_adjoint must be callable")
    inputs, outputs = axes("input_shape", input_shape), axes("output_shape", output_shape)
    if apply_adjoint is None:
        pair = Transposed(apply, inputs, None if dtype is None else precision("dtype", dtype), False)
        apply, apply_adjoint, dtype = pair.apply, pair.apply_adjoint, _double(np.result_type(pair.x, pair.y))
    given = np.dtype(dtype)
    is_complex = given.kind == "c"
    if given in (np.float32, np.complex64):
        apply, apply_adjoint = Cast(apply, given), Cast(apply_adjoint, given)
    forwards = apply, partial(_returned, "apply", outputs, is_complex)
    backwards = apply_adjoint, partial(_returned, "apply_adjoint", inputs, is_complex)
    return build("from_fn", inputs, outputs, forwards, backwards, is_complex)


class Cast:
    """A function that is given its argument as `dtype`, which takes the real part if that is real."""

    def __init__(self, function: Function, dtype: np.dtype[Any]) -> None:
        self._function, self._dtype = function, dtype

    def __call__(self, x: Array) -> ArrayLike:
        return self._function((x if self._dtype.kind == "c" else x.real).astype(self._dtype))


def _double(dtype: DTypeLike | None) -> type:
    return complex if np.dtype(dtype).kind == "c" else float


def _returned(name: str, shape: Shape, is_complex: bool, result: ArrayLike) -> Array:
    array = numeric(f"the result of {name}", result)
    if array.dtype.kind == "c" and not is_complex:
        raise TypeError(f"{name} returned complex values, but the operator is real; give it a complex dtype")
    given, wanted = ([length for length in lengths if length != 1] for lengths in (array.shape, shape))
    if array.size != math.prod(shape) or (given != wanted and min(len(given), len(wanted)) > 1):
        raise ValueError(f"{name} returned shape {array.shape}, but the operator needs {shape}")
    return floats(name, array, is_complex=is_complex)


def as_operator(A: OperatorLike, *, dtype: DTypeLike | None = None) -> Operator:
    """`A` as an `Operator`, to combine with others.

    `A` is a 2-D array, a SciPy sparse matrix or ``LinearOperator``, a PyLops operator or a SigPy ``Linop``.
    `dtype` is the type that its functions are given, by default of double precision. A ``Linop`` does not
    say whether it is complex, so without `dtype` its adjoint is called once to find out.
    """
    if isinstance(A, Operator):
        return A
    if is_linop(A):
        if dtype is None:
            dtype = complex if is_complex_linop(A) else float
        return from_fn(A.ishape, A.oshape, A, A.H, dtype=dtype)
    if has_matvec(A):
        rows, columns = A.shape
        declared = _double(getattr(A, "dtype", None)) if dtype is None else dtype
        flat = from_fn(columns, rows, A.matvec, A.rmatvec, dtype=declared)
        return flat.reshape(getattr(A, "dims", columns), getattr(A, "dimsd", rows))
    if _is_sparse(A):
        if len(A.shape) != 2:
            raise ValueError(f"the sparse matrix has shape {A.shape}; it needs two axes")
        entries = A.tocoo()
        places = indices("rows", entries.row), indices("columns", entries.col)
        return build("sparse_matrix", A.shape, *places, floats("the matrix", entries.data).copy())
    return build("matrix", dense(A).copy(order="K"))


def dense(A: OperatorLike) -> Array:
    """`A` as a matrix of floats, copied only if it must be."""
    try:
        return floats("the matrix", A, any_order=True)
    except TypeError:
        raise TypeError(
            f"cannot use a {type(A).__name__} as an operator; give a 2-D array of numbers, a SciPy sparse "
            "matrix or LinearOperator, a PyLops or SigPy operator, or two functions (apply, apply_adjoint) "
            "as a pair or through from_fn"
        ) from None


def is_linop(A: object) -> bool:
    """Whether `A` is like a SigPy Linop."""
    return hasattr(A, "ishape") and hasattr(A, "oshape")


def is_complex_linop(A: Any) -> bool:
    """Whether the adjoint of a Linop takes real values to complex ones: one application.

    The values come in a complex array, because many a Linop gives its result the type of its argument.
    """
    y = np.random.default_rng(0).normal(size=A.oshape).astype(complex)
    return bool(np.imag(A.H(y)).any())


def has_matvec(A: object) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "rmatvec")


def _is_sparse(A: object) -> bool:
    return hasattr(A, "tocoo")


def is_operator(A: object) -> bool:
    """Whether `A` is any operator but a dense matrix or a pair of functions."""
    return isinstance(A, Operator) or is_linop(A) or has_matvec(A) or _is_sparse(A)


def _is_scalar(value: object) -> bool:
    return isinstance(value, numbers.Number) or (isinstance(value, np.ndarray) and value.ndim == 0)
