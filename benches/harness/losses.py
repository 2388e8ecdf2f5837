"""The losses h(z), z = Ax, each with its gradient, its conjugate and its least value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, xlogy

from .operators import Array, Map


@dataclass(frozen=True)
class Loss:
    value: Callable[[Array], float]
    gradient: Map
    conjugate: Callable[[Array], float]

    def least(self, size: int) -> float:
        """inf h = -h*(0)."""
        return -self.conjugate(np.zeros(size))


def inner(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def squared(b: Array) -> Loss:
    return Loss(lambda z: inner(z - b, z - b) / 2, lambda z: z - b, lambda y: inner(y, y / 2 + b))


def logistic(b: Array) -> Loss:
    return Loss(
        lambda z: np.logaddexp(0, -b * z).sum(),
        lambda z: -b * expit(-b * z),
        lambda y: np.sum(xlogy(-b * y, -b * y) + xlogy(1 + b * y, 1 + b * y)),
    )


def poisson_log(b: Array) -> Loss:
    return Loss(
        lambda z: np.sum(np.exp(z) - b * z),
        lambda z: np.exp(z) - b,
        lambda y: np.sum(xlogy(y + b, y + b) - (y + b)),
    )


def poisson(b: Array, background: float) -> Loss:
    return Loss(
        lambda z: np.sum(z + background - xlogy(b, z + background)),
        lambda z: 1 - b / (z + background),
        lambda y: np.sum(xlogy(b, b) - xlogy(b, 1 - y) - b - background * y),
    )
