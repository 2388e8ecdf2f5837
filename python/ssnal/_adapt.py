"""Whatever a solve is given as its operator, with the number types of its two sides."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ._convert import Array, axes, numeric, precision
from ._operator import (
    Cast,
    Function,
    Operator,
    OperatorLike,
    as_operator,
    build,
    dense,
    from_fn,
    has_matvec,
    is_complex_linop,
    is_linop,
    is_operator,
)
from ._terms import is_pair
from ._transpose import Transposed


class Adapted(NamedTuple):
    """An operator. If only one of its sides is complex, it is complex and says which side is real."""

    operator: Operator
    calls: int = 0
    """The applications that it took to find that out."""
    real_input: bool = False
    real_output: bool = False


def adapt(A: OperatorLike, b: Array, options: Mapping[str, Any]) -> Adapted:
    """The operator for data like `b`. Of the `options`, `dtype` and what tells the form of x matter."""
    dtype = None if options.get("dtype") is None else precision("dtype", options["dtype"])
    data_type = _with_parts(np.dtype(float) if dtype is None else dtype, np.iscomplexobj(b))
    if is_pair(A):
        return _probe(A[0], A[1], np.zeros(b.shape or 1, data_type))
    if is_linop(A):
        unsure = dtype is None and data_type.kind != "c"
        if unsure and is_complex_linop(A):
            return Adapted(as_operator(A, dtype=complex), calls=1)
        found = _probe(A, A.H, np.zeros(A.oshape, data_type))
        return found._replace(calls=found.calls + unsure)
    if has_matvec(A) and not isinstance(A, Operator):
        operator = as_operator(A, dtype=dtype)
        if getattr(A, "clinear", True) or operator.dtype.kind != "c":
            return Adapted(operator)
        return _probe_pylops(A, operator, data_type)
    if callable(A) and not is_operator(A):
        return _transposed(A, b, dtype, options)
    if dtype is not None:
        raise TypeError(
            "dtype says what an operator's functions are given, and this one has none; leave it out"
        )
    return Adapted(as_operator(A) if is_operator(A) else build("matrix", dense(A)))


def _with_parts(dtype: np.dtype[Any], is_complex: bool) -> np.dtype[Any]:
    """`dtype`, or the complex type of its precision."""
    return np.result_type(dtype, np.complex64) if is_complex else dtype


def _probe(apply: Function, apply_adjoint: Function, y: Array) -> Adapted:
    """Learns the form of x from the adjoint, and from `apply` whether a complex x gives real data."""
    x = np.atleast_1d(numeric("the result of apply_adjoint", apply_adjoint(y.copy())))
    dtype = _with_parts(y.dtype, np.iscomplexobj(x))
    real_input, unsure = y.dtype.kind == "c" and x.dtype.kind != "c", dtype != y.dtype
    real_output = unsure and not np.iscomplexobj(apply(np.zeros(x.shape, dtype)))
    if real_input:
        apply = Cast(apply, y.real.dtype)
    if real_output:
        apply_adjoint = Cast(apply_adjoint, y.dtype)
    return Adapted(
        from_fn(x.shape, y.shape, apply, apply_adjoint, dtype=dtype), 1 + unsure, real_input, real_output
    )


def _probe_pylops(A: Any, declared: Operator, data_type: np.dtype[Any]) -> Adapted:
    """PyLops marks a map between real and complex arrays only as not `clinear`, whichever way it goes."""
    found = _probe(A.matvec, A.rmatvec, np.zeros(declared.shape[0], data_type))
    if found.operator.dtype.kind != "c":
        again = _probe(A.matvec, A.rmatvec, np.zeros(declared.shape[0], _with_parts(data_type, True)))
        found = again._replace(calls=found.calls + again.calls)
    return found._replace(operator=found.operator.reshape(declared.input_shape, declared.output_shape))


def _transposed(function: Any, b: Array, dtype: np.dtype[Any] | None, options: Mapping[str, Any]) -> Adapted:
    """Unless the options say otherwise, x is like the data."""
    like = b if options.get("x0") is None else numeric("x0", options["x0"])
    shape = like.shape if options.get("shape") is None else axes("shape", options["shape"])
    is_real = any(options.get(name) for name in ("real_input", "nonnegative"))
    is_real = is_real or any(options.get(name) is not None for name in ("lower", "upper"))
    pair = Transposed(function, shape, dtype, np.iscomplexobj(b) and not is_real)
    complex_x, complex_y = np.iscomplexobj(pair.x), np.iscomplexobj(pair.y)
    either = complex if complex_x or complex_y else float
    operator = from_fn(shape, pair.y.shape, pair.apply, pair.apply_adjoint, dtype=either)
    return Adapted(operator, real_input=complex_y and not complex_x, real_output=complex_x and not complex_y)
