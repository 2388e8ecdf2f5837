"""The adjoint of a linear JAX or PyTorch function, by that library's reverse mode."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ._convert import Array, Shape

_Function = Callable[[Array], Array]


class Transposed:
    """A function of arrays of `shape`, and its adjoint.

    They compute in `dtype`, or else in the library's usual precision, complex if `is_complex`.
    """

    def __init__(
        self, function: Callable[[Any], Any], shape: Shape, dtype: np.dtype[Any] | None, is_complex: bool
    ) -> None:
        self._arguments = function, shape, dtype, is_complex
        causes = []
        # A library that the program has not imported cannot have made the function.
        for name, derive in (("jax", _by_jax), ("torch", _by_torch)):
            if (library := sys.modules.get(name)) is not None:
                try:
                    self.x, self.y, self._apply, self._adjoint = derive(library, *self._arguments)
                    return
                except Exception as error:
                    causes.append(f"; {name} says: {str(error).strip().partition(chr(10))[0]}")
        raise TypeError(
            f"cannot use this function alone as an operator on x of shape {shape}: it must be a linear JAX "
            "or PyTorch function, with `shape` and `dtype` given if they are not those of b. Give any "
            f"other function with its adjoint, as a pair (apply, apply_adjoint){''.join(causes)}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Transposed, self._arguments

    x: Array
    """Zeros of the shape and type of the function's argument."""
    y: Array
    """Zeros of the shape and type of its result."""

    def apply(self, x: Array) -> Array:
        return self._apply(_like(self.x, x))

    def apply_adjoint(self, y: Array) -> Array:
        return self._adjoint(_like(self.y, y))


def _like(example: Array, values: Array) -> Array:
    return (values if example.dtype.kind == "c" else values.real).astype(example.dtype).reshape(example.shape)


def _by_jax(
    jax: Any, function: Any, shape: Shape, dtype: np.dtype[Any] | None, is_complex: bool
) -> tuple[Array, Array, _Function, _Function]:
    # JAX inspects the callable that it is given, and crashes on some that are built in.
    def apply(x: Any) -> Any:
        return function(x)

    wanted = (complex if is_complex else float) if dtype is None else dtype
    x = np.zeros(shape, jax.dtypes.canonicalize_dtype(wanted))
    result = jax.eval_shape(apply, x)
    y = np.zeros(result.shape, result.dtype)

    # JAX's pullback is the transpose, without the conjugates that make it the adjoint.
    def adjoint(y: Any) -> Any:
        return jax.vjp(apply, jax.numpy.zeros_like(x))[1](y.conj())[0].conj()

    jax.eval_shape(adjoint, y)
    return x, y, jax.jit(apply), jax.jit(adjoint)


def _by_torch(
    torch: Any, function: Any, shape: Shape, dtype: np.dtype[Any] | None, is_complex: bool
) -> tuple[Array, Array, _Function, _Function]:
    tensors = [*function.parameters(), *function.buffers()] if isinstance(function, torch.nn.Module) else []
    usual = next((tensor for tensor in tensors if tensor.is_floating_point()), torch.zeros(()))
    if dtype is None:
        dtype = np.dtype(f"c{2 * usual.element_size()}" if is_complex else f"f{usual.element_size()}")
    x = np.zeros(shape, dtype)

    def tensor(values: Array) -> Any:
        return torch.from_numpy(values).to(usual.device)

    with torch.enable_grad():
        origin = tensor(x.copy()).requires_grad_()
        image = function(origin).clone()
    if not image.requires_grad:
        raise TypeError("the result does not depend on x in a way that autograd follows")

    def apply(x: Array) -> Array:
        with torch.no_grad():
            return function(tensor(x)).numpy(force=True)

    # The graph of a linear function is the same at every x.
    def adjoint(y: Array) -> Array:
        return torch.autograd.grad(image, origin, tensor(y), retain_graph=True)[0].numpy(force=True)

    return x, np.zeros_like(image.numpy(force=True)), apply, adjoint
