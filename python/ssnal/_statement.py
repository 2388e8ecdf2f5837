"""A problem as the native module takes it: an operator, its number types, and the model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _terms
from ._adapt import adapt
from ._convert import Array, axes, axis_index, flag, floats, unmasked
from ._operator import Operator, OperatorLike
from ._options import MODEL, Options, check_names, converted, native_settings
from ._results import Solution, solution_of


class Statement:
    """A problem in native form. `target` sets its λ, unless a task does so."""

    def __init__(
        self, A: OperatorLike, b: ArrayLike, options: Mapping[str, Any], target: Mapping[str, Any]
    ) -> None:
        check_names(options, Options)
        self._stand_in = 1 if options.get("loss") == "logistic" else 0
        b, weights = unmasked(b, options.get("sample_weight"), self._stand_in)
        self._options = options = {**options, "sample_weight": weights}
        self.operator, self._probes, self._real_adjoint, real_output = adapt(A, b, options)
        if options.get("shape") is not None:
            self.operator = self._on_grid(axes("shape", options["shape"]))

        self._model = model = converted(options, MODEL) | dict(target)
        if (axis := options.get("group_axis")) is not None:
            if "groups" in model:
                raise ValueError("give groups or group_axis, not both")
            model["group_axis"] = axis_index("group_axis", axis, len(self.operator.input_shape))
        loss = model.get("loss", "squared")
        delta = model.pop("delta", 1.0 if loss == "huber" else None)
        model["loss"] = loss, delta, model.pop("background", None)

        is_complex = self.operator.dtype.kind == "c" or b.dtype.kind == "c"
        self._complex_x = is_complex and not self._has_real_input()
        self._complex_data = is_complex and not (real_output and self._complex_x and b.dtype.kind != "c")
        for name in ("linear", "x0"):
            if options.get(name) is not None:
                model[name] = floats(name, options[name], is_complex=self._complex_x)
        terms = _terms.listed(options.get("terms"), options.get("total_variation"))
        built = [_terms.native(term, self.operator.input_shape, self._complex_x) for term in terms]
        # A handle can call Python only for as long as its operator lives.
        self._term_operators = [operator for operator, _ in built]
        self._term_probes = sum(_terms.is_pair(getattr(term, "operator", None)) for term in terms)
        model["terms"] = [(None if L is None else L._handle, choices) for L, choices in built]
        self.problem = _native.Problem(
            self.operator._handle, self._data(b), model, self._complex_x, self._complex_data
        )

    @contextmanager
    def settings(self, *, parallel: bool = False) -> Iterator[dict[str, Any]]:
        """The native settings, for one solve or for several that may run side by side."""
        # Python operators are seldom safe to call from two threads at once.
        calls_python = any(L is not None and L._calls_python for L in [self.operator, *self._term_operators])
        threads = (1 if calls_python else 0) if parallel else None
        with native_settings(self._options, threads, self._shaped) as settings:
            if "max_applications" in settings:
                settings["max_applications"] = max(settings["max_applications"] - self._probes, 0)
            yield settings

    def solution(self, fields: dict[str, Any]) -> Solution:
        """The native result. The first one also counts the calls that found the operators' types."""
        fields["applications"] += self._probes
        fields["term_applications"] += self._term_probes
        self._probes = self._term_probes = 0
        for k, (operator, (lam, dual)) in enumerate(zip(self._term_operators, fields["terms"], strict=True)):
            if operator is not None and operator.dtype.kind == "c" and not self._complex_x:
                fields["terms"][k] = lam, dual.view(complex)[..., 0]
        return solution_of(fields)

    def batch(self, data: Iterable[ArrayLike], own: Iterable[dict[str, Any]]) -> list[Solution]:
        """A solution for each of `data`, with the λ and `x0` that `own` holds for it."""
        items = []
        for b, choices in zip(data, own, strict=True):
            if "x0" in choices:
                choices = choices | {"x0": floats("x0", choices["x0"], is_complex=self._complex_x)}
            items.append((self._data(b), choices))
        with self.settings(parallel=True) as settings:
            return [self.solution(fields) for fields in self.problem.batch(items, settings)]

    def _data(self, b: ArrayLike) -> Array:
        filled, _ = unmasked(b, self._options["sample_weight"], self._stand_in)
        return floats("b", filled, is_complex=self._complex_data)

    def _shaped(self, reals: Array) -> Array:
        return reals.view(complex if self._complex_x else float).reshape(self.operator.input_shape)

    def _has_real_input(self) -> bool:
        if self._options.get("real_input") is not None:
            return flag("real_input", self._options["real_input"])
        bounded = self._model.get("nonnegative", False) or "lower" in self._model or "upper" in self._model
        return bounded or self._real_adjoint

    def _on_grid(self, shape: tuple[int, ...]) -> Operator:
        if np.prod(shape, dtype=float) != self.operator.shape[1]:
            raise ValueError(f"shape is {shape}, but the operator takes {self.operator.shape[1]} entries")
        return self.operator.reshape(shape, self.operator.output_shape)
