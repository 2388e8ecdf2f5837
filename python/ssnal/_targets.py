"""The ways to set λ: for one solve, along a path, and for each item of a batch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from . import _convert
from ._convert import floats, number, numeric
from ._terms import listed

Noise: TypeAlias = float | Literal["estimate"]

DEFAULT_COUNT = 50
DEFAULT_SMALLEST_RATIO = 1e-3


def one_of(**choices: Any) -> tuple[str, Any]:
    """The name and value of the only argument that is not None."""
    given = [(name, value) for name, value in choices.items() if value is not None]
    if len(given) != 1:
        found = f", not {' and '.join(name for name, _ in given)}" if given else ""
        raise ValueError(f"give exactly one of {', '.join(choices)}{found}")
    return given[0]


def chosen(options: Mapping[str, Any], lam: Any, **searches: Any) -> dict[str, Any]:
    """The arguments that set λ and are not None: exactly one, or under terms at most one beside `lam`."""
    if not listed(options.get("terms"), options.get("total_variation")):
        return dict([one_of(lam=lam, **searches)])
    searched = [one_of(**searches)] if any(value is not None for value in searches.values()) else []
    return dict(searched) | ({} if lam is None else {"lam": lam})


def targets(given: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of the native model that set λ."""
    return {key: entry for name, value in given.items() for key, entry in target(name, value).items()}


def target(name: str, value: Any) -> dict[str, Any]:
    """The entry that one argument gives."""
    if name == "noise" and isinstance(value, str):
        if value != "estimate":
            raise ValueError(f'noise is {value!r}; give a standard deviation, or "estimate"')
        return {"estimate_noise": True}
    return {name: number(name, value)}


def grid(
    lam: ArrayLike | None, lambda_ratio: ArrayLike | None, count: int | None, smallest_ratio: float | None
) -> tuple[int, float] | tuple[list[float], bool]:
    """The values along a path: a count and the smallest ratio, or a list and whether it holds ratios."""
    if lam is None and lambda_ratio is None:
        return (
            DEFAULT_COUNT if count is None else _convert.count("count", count, least=1),
            DEFAULT_SMALLEST_RATIO if smallest_ratio is None else number("smallest_ratio", smallest_ratio),
        )
    name, values = one_of(lam=lam, lambda_ratio=lambda_ratio, count=count, smallest_ratio=smallest_ratio)
    return _values(name, values), name == "lambda_ratio"


def for_items(given: Mapping[str, Any], items: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The target that a batch shares, and each item's own. One item may meet any number of values."""
    if items == 0:
        raise ValueError("the batch is empty; b needs at least one item along its first axis")
    lists = [
        name for name in ("lambda_ratio", "lam") if name in given and numeric(name, given[name]).ndim > 0
    ]
    if not lists:
        return targets(given), [{} for _ in range(items)]
    name, values = lists[0], _values(lists[0], given[lists[0]])
    if not values or items not in (1, len(values)):
        raise ValueError(f"{name} has {len(values)} values for {items} items; give one, or one for each")
    return targets({key: given[key] for key in given.keys() - {name}}), [{name: value} for value in values]


def _values(name: str, values: ArrayLike) -> list[float]:
    array = floats(name, values, is_complex=False)
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; give a flat sequence")
    return array.tolist()
