"""Penalties on a transform of x."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._convert import Shape, axis_index, flag, floats, number, numeric
from ._operator import Function, Operator, OperatorLike, as_operator, build, dense, from_fn, is_operator


@dataclass(frozen=True, eq=False)
class Term:
    """The penalty ``lam * N(L x)``, where N is the l1 norm or a sum of the norms of groups.

    Pass one or a list as `terms` to `lasso`, `path`, `cross_validate` or `batch`.

    Examples
    --------
    >>> from ssnal import lasso
    >>> jumps = Term(np.diff(np.eye(4), axis=0), 0.2)
    >>> lasso(np.eye(4), [0.1, -0.1, 5.1, 4.9], terms=jumps).x.round(2).tolist()
    [0.1, 0.1, 4.9, 4.9]
    """

    operator: OperatorLike
    """L: anything that `lasso` takes for A. The functions of a pair get x in its own shape."""
    lam: float
    """Its weight λ."""
    _: KW_ONLY
    group_axis: int | None = None
    """Entries of L x that differ only along this axis form a group."""
    weights: ArrayLike | None = field(default=None, repr=False)
    """One for each group, for each entry of L x, or for each index of its first axis. Weights that differ
    within a group multiply its entries before the norm is taken."""
    dual0: ArrayLike | None = field(default=None, repr=False)
    """The dual point to start from beside `x0`, such as that of an earlier solution."""


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """The penalty ``lam * Σ ‖∇x‖``, with the differences of `ssnal.operators.gradient`.

    ``total_variation=lam`` is short for ``terms=TotalVariation(lam)``.
    """

    lam: float
    """Its weight λ."""
    _: KW_ONLY
    spacing: Sequence[float] | None = None
    """The distance between samples along each axis of x. Default 1."""
    axes: Sequence[int] | None = None
    """The axes to take differences along. Default all but `channel_axis`."""
    channel_axis: int | None = None
    """An axis of channels whose differences share one norm, so that their edges coincide."""
    anisotropic: bool = False
    """Whether each axis has a norm of its own, which favours edges along the axes."""
    weights: ArrayLike | None = field(default=None, repr=False)
    """As for `Term`: typically one for each sample of x."""
    dual0: ArrayLike | None = field(default=None, repr=False)
    """As for `Term`."""


Terms = Term | TotalVariation | Sequence[Term | TotalVariation]


def listed(terms: Terms | None, total_variation: float | None) -> list[Term | TotalVariation]:
    """The terms that the two options state."""
    given = list(terms) if isinstance(terms, list | tuple) else [] if terms is None else [terms]
    for term in given:
        if not isinstance(term, Term | TotalVariation):
            raise TypeError(f"terms takes ssnal.Term and ssnal.TotalVariation, not {type(term).__name__}")
    short = [] if total_variation is None else [TotalVariation(number("total_variation", total_variation))]
    return [*short, *given]  # type: ignore[list-item]


def native(
    term: Term | TotalVariation, shape: Shape, is_complex: bool
) -> tuple[Operator | None, dict[str, Any]]:
    """A term's operator on an x of this shape and type, and its options by the names of Rust's methods."""
    options: dict[str, Any] = {"lam": number("a term's lam", term.lam)}
    if term.weights is not None:
        options["weights"] = floats("a term's weights", term.weights, is_complex=False)
    if term.dual0 is not None:
        options["dual0"] = floats("dual0", term.dual0, is_complex=is_complex or None).view(float)
    if isinstance(term, Term):
        operator = _adapt(term.operator, shape, is_complex)
        if term.group_axis is not None:
            options["group_axis"] = axis_index("group_axis", term.group_axis, len(operator.output_shape))
        return operator, options
    options["anisotropic"] = flag("anisotropic", term.anisotropic)
    if term.spacing is not None:
        options["spacing"] = floats("spacing", term.spacing, is_complex=False).ravel().tolist()
    if term.axes is not None:
        options["axes"] = [axis_index("axes", axis, len(shape)) for axis in np.atleast_1d(term.axes)]
    if term.channel_axis is not None:
        options["channel_axis"] = axis_index("channel_axis", term.channel_axis, len(shape))
    return None, options


def is_pair(L: OperatorLike) -> bool:
    """Whether an operator is given as its two functions."""
    return isinstance(L, tuple | list) and len(L) == 2 and all(map(callable, L))


def _adapt(L: OperatorLike, shape: Shape, is_complex: bool) -> Operator:
    if is_pair(L):
        return _of_pair(L[0], L[1], np.zeros(shape, complex if is_complex else float))
    return as_operator(L) if is_operator(L) else build("matrix", dense(L))


def _of_pair(apply: Function, apply_adjoint: Function, x: np.ndarray[Any, Any]) -> Operator:
    """Learns the shape and type of L x from one call."""
    image = np.atleast_1d(numeric("the result of a term's apply", apply(x)))
    return from_fn(x.shape, image.shape, apply, apply_adjoint, dtype=np.result_type(x, image))
