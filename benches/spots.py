"""Detection and localisation of simulated spots: `ssnal deconvolve` beside Richardson-Lucy.

    python benches/spots.py target/release/ssnal

Needs NumPy, SciPy and scikit-image. docs/deconvolution.md describes the method.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage, spatial
from skimage.restoration import richardson_lucy

SIDE = 256
SIGMA = 1.5
BACKGROUND = 20.0
MATCH_RADIUS = 1.5
FIELDS = 2
RL_ITERATIONS = (10, 30, 100, 300, 1000)
# A name, the number of spots, and the range of their photon counts.
SCENES = (("sparse", 200, (500, 2000)), ("dense", 1500, (500, 2000)), ("faint", 400, (100, 300)))

Method = Callable[[np.ndarray], np.ndarray]


@dataclass
class Score:
    f1: float
    precision: float
    recall: float
    error: float
    seconds: float = 0.0


def profile(offsets: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (offsets / SIGMA) ** 2) / (SIGMA * np.sqrt(2 * np.pi))


def simulate(count: int, photons: tuple[int, int], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Spots at real-valued places, up to the border, under Poisson noise."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, SIDE - 1, (count, 2))
    rows, columns = (profile(np.arange(SIDE) - places[:, [axis]]) for axis in (0, 1))
    light = (rows * rng.uniform(*photons, (count, 1))).T @ columns
    return places, rng.poisson(light + BACKGROUND).astype(float)


def detect(image: np.ndarray) -> np.ndarray:
    """The 3x3 centroids of the local maxima, by falling 3x3 flux."""
    padded = np.pad(image, 1)
    peaks = np.argwhere((image == ndimage.maximum_filter(image, 3)) & (image > 0))
    steps = np.argwhere(np.ones((3, 3)))
    patches = np.stack([padded[tuple((peaks + step).T)] for step in steps], axis=1)
    flux = patches.sum(axis=1)
    return (peaks + patches @ (steps - 1) / flux[:, None])[np.argsort(-flux)]


def score(truth: np.ndarray, image: np.ndarray) -> Score:
    """The best F1 over flux thresholds. Brightest first, each detection takes the nearest free spot."""
    distances = spatial.distance.cdist(detect(image)[: 2 * len(truth)], truth)
    errors = np.full(len(distances), np.nan)
    for detection, row in enumerate(distances):
        if row.min() <= MATCH_RADIUS:
            errors[detection] = row.min()
            distances[:, row.argmin()] = np.inf
    hits, kept = np.cumsum(np.isfinite(errors)), np.arange(1, len(errors) + 1)
    f1 = 2 * hits / (kept + len(truth))
    best = f1.argmax()
    error = np.sqrt(np.nanmean(errors[: best + 1] ** 2))
    return Score(f1[best], hits[best] / kept[best], hits[best] / len(truth), error)


def ssnal(binary: Path, flags: list[str], image: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "in.npy", image)
        command = [str(binary), "deconvolve", "in.npy", "--psf", f"gaussian:{SIGMA}", "--output", "out.npy"]
        subprocess.run(command + flags, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return np.load(Path(folder) / "out.npy")


def lucy(iterations: int, offset: float, image: np.ndarray) -> np.ndarray:
    """Mirrored padding spares Richardson-Lucy its border artefacts."""
    pad, line = 16, profile(np.arange(-6, 7))
    padded = np.pad(np.maximum(image - offset, 0), pad, "symmetric")
    return richardson_lucy(padded, np.outer(line, line), iterations, clip=False)[pad:-pad, pad:-pad]


def measure(method: Method, fields: list[tuple[np.ndarray, np.ndarray]]) -> Score:
    rows = []
    for truth, image in fields:
        start = time.perf_counter()
        result = method(image)
        seconds = time.perf_counter() - start
        found = score(truth, result)
        rows.append([found.f1, found.precision, found.recall, found.error, seconds])
    return Score(*np.mean(rows, axis=0))


def compare(binary: Path, fields: list[tuple[np.ndarray, np.ndarray]]) -> Iterator[tuple[str, Score]]:
    yield "ssnal", measure(partial(ssnal, binary, []), fields)
    yield "ssnal `--poisson`", measure(partial(ssnal, binary, ["--poisson"]), fields)
    tried = [
        (f"Richardson-Lucy, {steps} steps, less {offset:g}", measure(partial(lucy, steps, offset), fields))
        for steps in RL_ITERATIONS
        for offset in (0, BACKGROUND)
    ]
    yield max(tried, key=lambda entry: entry[1].f1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", type=Path)
    binary = parser.parse_args().binary.resolve()
    print("| scene | method | F1 | precision | recall | error (px) | seconds |\n" + "| --- " * 7 + "|")
    for scene, count, photons in SCENES:
        for name, s in compare(binary, [simulate(count, photons, seed) for seed in range(FIELDS)]):
            figures = f"{s.f1:.3f} | {s.precision:.3f} | {s.recall:.3f} | {s.error:.2f} | {s.seconds:.2f}"
            print(f"| {scene} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
