"""Blur kernels, each with its origin at index len // 2 on every axis."""

import numpy as np
from scipy import special

from .operators import Array, Shape


def _offsets(shape: Shape) -> list[Array]:
    """Distances from the kernel's middle, which falls between two taps on an even axis."""
    return [index - (size - 1) / 2 for index, size in zip(np.indices(shape), shape, strict=True)]


def _radius(shape: Shape) -> Array:
    return np.linalg.norm(_offsets(shape), axis=0)


def _unit_sum(kernel: Array) -> Array:
    return kernel / kernel.sum()


def gaussian(shape: Shape, *widths: float, angle: float = 0.0) -> Array:
    """One standard deviation for all axes or one for each; `angle` turns the first two axes."""
    axes = _offsets(shape)
    if angle:
        turned = (axes[0] + 1j * axes[1]) * np.exp(1j * angle)
        axes[:2] = turned.real, turned.imag
    scaled = [axis / width for axis, width in zip(axes, np.broadcast_to(widths, len(axes)), strict=True)]
    return _unit_sum(np.exp(-np.square(scaled).sum(axis=0) / 2))


def airy(shape: Shape, first_zero: float) -> Array:
    """(2 J1(r) / r)², with the first dark ring at `first_zero` pixels."""
    r = np.maximum(_radius(shape), 1e-9) * special.jn_zeros(1, 1)[0] / first_zero
    return _unit_sum((special.j1(r) / r) ** 2)


def lorentzian(shape: Shape, half_width: float) -> Array:
    return _unit_sum(1 / (1 + (_radius(shape) / half_width) ** 2))


def ricker(size: int, width: float) -> Array:
    t = _radius((size,)) / width
    return (1 - t**2) * np.exp(-(t**2) / 2)


def exponential(reach: int, decay: float) -> Array:
    """Causal: zero before the origin, exp(-t / decay) for `reach` samples after it."""
    return np.concatenate([np.zeros(reach), np.exp(-np.arange(reach + 1) / decay)])
