"""Seeded recipes for problems. Each returns the contents of a problem file."""

import math
from typing import Any

import numpy as np

from . import kernels
from .operators import Array, Shape, Spec, product

NOISE = 1e-3
"""The noise's root mean square over the clean data's: 60 dB, as in the paper."""

STAR_PSF = kernels.gaussian((17, 17), 2)


def _random(stream: int) -> np.random.Generator:
    """Signals, operators and noise each draw from a stream of their own."""
    return np.random.default_rng([2018, stream])


def spikes(shape: Shape, density: float, *, signed: bool = False, decades: float = 1.0) -> Array:
    """Spikes at random places, with sizes log-uniform from 0.5 over `decades` powers of ten."""
    random, size = _random(0), math.prod(shape)
    count = max(1, round(density * size))
    heights = 0.5 * 10 ** random.uniform(0, decades, count)
    x = np.zeros(size)
    x[random.choice(size, count, replace=False)] = heights * (random.choice([-1, 1], count) if signed else 1)
    return x


def measure(operators: list[Spec], x: Array, *, scale: float = 1.0, **settings: Any) -> Spec:
    """The problem of recovering x from noisy data; `settings` are further keys of the file."""
    clean, random = product(operators).forward(x.reshape(-1)), _random(1)
    noise = random.standard_normal(clean.size)
    if np.iscomplexobj(clean):
        noise = noise + 1j * random.standard_normal(clean.size)
    data = clean + NOISE * np.linalg.norm(clean) / np.linalg.norm(noise) * noise
    return {"data": scale * data, "lambda_ratio": 1e-3, **settings, "operator": operators}


def blur(shape: Shape, kernel: Array, boundary: str = "periodic") -> Spec:
    return {"kind": "convolution", "shape": shape, "kernel": kernel, "boundary": boundary}


def deconvolution(
    shape: Shape,
    kernel: Array,
    boundary: str = "periodic",
    *,
    density: float = 0.01,
    signed: bool = False,
    **settings: Any,
) -> Spec:
    return measure([blur(shape, kernel, boundary)], spikes(shape, density, signed=signed), **settings)


def stars(side: int, **settings: Any) -> Spec:
    """A field with one star in a hundred pixels, under a Gaussian blur of width 2."""
    return deconvolution((side, side), STAR_PSF, **settings)


def ricker(size: int, **settings: Any) -> Spec:
    """Seismic reflectivity under a Ricker wavelet."""
    return deconvolution((size,), kernels.ricker(129, 6), density=0.02, signed=True, **settings)


def varying_blur(side: int, corners: list[Array], **settings: Any) -> Spec:
    """A blur that passes linearly between two kernels (left to right) or four (the corners)."""
    shape = (side, side)
    down, across = np.indices(shape) / (side - 1)
    weights = [1 - across, across]
    if len(corners) == 4:
        weights = [row * column for row in (1 - down, down) for column in weights]
    operators: list[Spec] = [
        {"kind": "hstack", "parts": [blur(shape, kernel, "zero") for kernel in corners]},
        {"kind": "vstack", "parts": [{"kind": "diagonal", "values": weight} for weight in weights]},
        {"kind": "identity", "shape": shape},
    ]
    return measure(operators, spikes(shape, 0.01), **settings)


def blurred_picture(side: int, name: str, **settings: Any) -> Spec:
    """Overlapping discs on a ramp, blurred, and sought in the wavelet basis `name`."""
    shape, random = (side, side), _random(2)
    down, across = np.indices(shape) / side
    picture = 0.3 * (down + across)
    for row, column, radius, shade in random.uniform(0, 1, (25, 4)):
        picture[np.hypot(down - row, across - column) < 0.03 + 0.15 * radius] = shade
    basis = {"kind": "wavelet", "shape": shape, "name": name, "levels": 4}
    operators = [blur(shape, kernels.gaussian((13, 13), 1.5)), {**basis, "adjoint": True}]
    return measure(operators, product([basis]).forward(picture.reshape(-1)), **settings)


def partial_transform(kind: str, shape: Shape, **settings: Any) -> Spec:
    """A random quarter of the `dct` or `fft` of spikes that span 60 dB."""
    random, size = _random(2), math.prod(shape)
    mask = (random.permutation(size) < size // 4).reshape(shape)
    x = spikes(shape, 0.04, signed=True, decades=3)
    if kind == "fft":
        x = x * np.exp(2j * np.pi * random.uniform(size=size))
    return measure([{"kind": "restriction", "mask": mask}, {"kind": kind, "shape": shape}], x, **settings)


def under_loss(loss: str, problem: Spec, x: Array, **settings: Any) -> Spec:
    """The operator of `problem`, with labels or counts drawn as `loss` assumes from the signal x."""
    z, random = product(problem["operator"]).forward(x), _random(1)
    if loss == "logistic":
        data = np.where(random.logistic(z) > 0, 1.0, -1.0)
    else:
        data = random.poisson(np.exp(z) if loss == "poisson_log" else z + settings["background"])
    return {**problem, "data": data.astype(float), "loss": loss, **settings}


def gaussian_matrix(rows: int, columns: int, **settings: Any) -> Spec:
    values = _random(2).standard_normal((rows, columns)) / math.sqrt(rows)
    x = spikes((columns,), 0.15 * rows / columns, signed=True)
    return measure([{"kind": "matrix", "values": values}], x, **settings)


def polynomial(samples: int, features: int, degree: int, **settings: Any) -> Spec:
    """A smooth response to skewed, correlated features in [-1, 1], fitted by all their monomials."""
    random = _random(2)
    factors = random.standard_normal((samples, 3)) @ random.standard_normal((3, features))
    raw = np.exp(0.3 * (factors + random.standard_normal((samples, features))))
    table = 2 * (raw - raw.min(axis=0)) / np.ptp(raw, axis=0) - 1
    response = np.tanh(table @ random.standard_normal((features, 4))).sum(axis=1)
    data = 5 + response + 0.2 * random.standard_normal(samples)
    operator = {"kind": "polynomial", "table": table, "degree": degree}
    return {"data": data, "lambda_ratio": 1e-3, **settings, "operator": [operator]}
