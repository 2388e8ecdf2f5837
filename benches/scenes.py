"""Generated scenes of several kinds, and their blurred and noisy recordings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ssnal
from scipy import ndimage, signal

SIDE = 256
# A scene is blurred with this much of its surroundings, which are then cut off.
SURROUND = 16
FULL = SIDE + 2 * SURROUND
BACKGROUND = 10.0
READ_NOISE = 2.0

Rng = np.random.Generator


@dataclass
class Recording:
    image: np.ndarray
    psf: np.ndarray
    truth: np.ndarray
    background: float


def texture(rng: Rng, shape: tuple[int, ...], width: float) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return field / field.std()


def spots(rng: Rng, count: int = 400) -> np.ndarray:
    scene = np.zeros((FULL, FULL))
    scene[tuple(rng.integers(0, FULL, (2, count)))] = 8 * rng.uniform(0.2, 1, count) ** 2
    return scene


def filaments(rng: Rng) -> np.ndarray:
    scene = np.zeros((FULL, FULL))
    for _ in range(45):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(0.004 * texture(rng, (900,), 60))
        path = rng.uniform(0, FULL, (2, 1)) + 0.25 * np.cumsum([np.sin(heading), np.cos(heading)], axis=1)
        scene += rng.uniform(0.4, 1) * np.histogram2d(*path, FULL, [(0, FULL)] * 2)[0]
    scene = ndimage.gaussian_filter(scene, 0.7)
    return scene / scene.max()


def blobs(rng: Rng, shape: tuple[int, ...], count: int, radii: tuple[float, float]) -> np.ndarray:
    """Ellipsoids with a soft edge and a grain."""
    scene, grid = np.zeros(shape), np.indices(shape).T
    for _ in range(count):
        axes = rng.uniform(*radii, len(shape))
        distance = np.linalg.norm((grid - rng.uniform(0, shape)) / axes, axis=-1).T
        scene = np.maximum(scene, rng.uniform(0.3, 0.7) * np.clip((1 - distance) * axes.mean() / 1.5, 0, 1))
    return scene * (1 + 0.15 * texture(rng, shape, 2))


def galaxy(rng: Rng) -> np.ndarray:
    """A spiral among stars."""
    y, x = np.indices((FULL, FULL)) - FULL * 0.42
    radius = np.hypot(x, 1.5 * y)
    return (
        0.6 * np.exp(-radius / 30) * (1 + 0.6 * np.cos(2 * np.arctan2(y, x) - radius / 7))
        + spots(rng, 150) / 2
    )


def leaves(rng: Rng) -> np.ndarray:
    """Discs of all sizes that hide one another, which have the statistics of a photograph."""
    scene, (y, x) = np.full((FULL, FULL), 0.5), np.ogrid[:FULL, :FULL]
    for radius in np.minimum(3 / np.sqrt(rng.uniform(size=2500)), 50):
        scene[np.hypot(y - rng.uniform(0, FULL), x - rng.uniform(0, FULL)) < radius] = rng.uniform(0.05, 0.9)
    return ndimage.gaussian_filter(scene, 0.5) * (1 + 0.04 * texture(rng, scene.shape, 3))


def chromatogram(rng: Rng) -> np.ndarray:
    """Peaks that are wider than a sample, some of them overlapping."""
    time = np.arange(2000 + 2 * SURROUND)[:, None]
    peaks = np.exp(-0.5 * ((time - rng.uniform(50, 2000, 30)) / rng.uniform(3, 9, 30)) ** 2)
    return peaks @ rng.uniform(0.1, 1, 30)


SCENES: dict[str, tuple[Callable[[Rng], np.ndarray], np.ndarray]] = {
    "spots": (spots, ssnal.airy_psf(3.5)),
    "filaments": (filaments, ssnal.airy_psf(4)),
    "nuclei": (lambda rng: blobs(rng, (FULL, FULL), 30, (9, 22)), ssnal.gaussian_psf([2, 2])),
    "galaxy": (galaxy, ssnal.moffat_psf(3.5, 4)),
    "leaves": (leaves, ssnal.gaussian_psf([1.5, 1.5])),
    "chromatogram": (chromatogram, ssnal.gaussian_psf([5])),
    "volume": (
        lambda rng: blobs(rng, (24 + 2 * SURROUND, *[48 + 2 * SURROUND] * 2), 25, (6, 12)),
        ssnal.confocal_psf(1.2, 520, (200, 70, 70), pinhole=1.5, shape=(17, 17, 17)),
    ),
}


def record(name: str, photons: float) -> Recording:
    """The scene with about this many photons in its brightest blurred pixels, under shot and read noise."""
    rng = np.random.default_rng(list(name.encode()))
    make, psf = SCENES[name]
    truth = photons * make(rng) + BACKGROUND
    field = (slice(SURROUND, -SURROUND),) * truth.ndim
    light = signal.fftconvolve(truth - BACKGROUND, psf, "same")[field].clip(0) + BACKGROUND
    return Recording(
        rng.poisson(light) + rng.normal(0, READ_NOISE, light.shape), psf, truth[field], BACKGROUND
    )
