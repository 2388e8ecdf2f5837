#!/usr/bin/env python3
"""Time the operators beside other libraries, and print a Markdown table.

Needs cargo and benches/requirements.txt. Each time is the mean of the fastest apply and the
fastest adjoint, in the best of several rounds. The peers run on one thread, with kernel spectra
computed beforehand.
"""

import argparse
import json
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import mean

import imaging_peers
import numpy as np
import pywt
from imaging_peers import Call, Ways
from scipy import fft, ndimage

# A shared machine runs slowly for seconds at a time, which repeats within a round cannot escape.
ROUNDS = 5
REPEAT_SECONDS = 0.06
MIN_REPEATS = 4
# A call this long is timed once in a round.
SLOW_SECONDS = 0.25
LARGE_BLOCK_BYTES = 31 << 20

Key = tuple[str, str]


def seconds(call: Call) -> float:
    times: list[float] = []
    while sum(times) < (SLOW_SECONDS if len(times) < MIN_REPEATS else REPEAT_SECONDS):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def convolution(x: np.ndarray, width: str, family: str, boundary: str) -> Ways:
    periodic = boundary == "periodic"
    grid = x.shape if periodic else [fft.next_fast_len(n + int(width) // 2, real=True) for n in x.shape]
    response = fft.rfftn(np.random.default_rng(0).random([int(width)] * x.ndim), grid)

    def spectral() -> np.ndarray:
        spectrum = fft.rfftn(x, grid)
        spectrum *= response
        return fft.irfftn(spectrum, grid, overwrite_x=True)

    def separable() -> np.ndarray:
        y, factor = x, np.hamming(int(width))
        for axis in range(x.ndim):
            y = ndimage.correlate1d(y, factor, axis, mode="wrap" if periodic else "constant")
        return y

    return [(spectral, spectral)] + ([(separable, separable)] if family == "gaussian" else [])


def wavelet(x: np.ndarray, name: str, levels: str) -> Ways:
    analyze = partial(pywt.wavedecn, x, name, "periodization", int(levels))
    return [(analyze, partial(pywt.waverecn, analyze(), name, "periodization"))]


def cosine(x: np.ndarray) -> Ways:
    return [(partial(fft.dctn, x, norm="ortho"), partial(fft.idctn, x, norm="ortho"))]


def fourier(x: np.ndarray) -> Ways:
    z = x * (1 + 1j)
    return [(partial(fft.fftn, z, norm="ortho"), partial(fft.ifftn, z, norm="ortho"))]


def stationary_wavelet(x: np.ndarray, name: str, levels: str) -> Ways:
    analyze = partial(pywt.swtn, x, name, int(levels), trim_approx=True, norm=True)
    return [(analyze, partial(pywt.iswtn, analyze(), name, norm=True))]


PEERS: dict[str, dict[str, Callable[..., Ways]]] = {
    "convolution": {"SciPy": convolution},
    "wavelet": {"PyWavelets": wavelet},
    "stationary_wavelet": {"PyWavelets": stationary_wavelet},
    "dct": {"SciPy": cosine},
    "fft": {"SciPy": fourier},
    "radon": {"scikit-image": imaging_peers.scikit_image, "stored matrix": imaging_peers.stored_matrix},
    "nufft": {"FINUFFT": imaging_peers.flatiron, "SigPy": imaging_peers.sigpy_nufft},
}


def timed_round(command: list[str], times: dict[Key, dict[str, float]]) -> None:
    """For each row's name and shape, keeps our least seconds on one thread and on two, and each peer's."""
    output = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
    for row in map(json.loads, output.splitlines()):
        variant, _, crate = row["variant"].partition("by ")
        one, two = map(mean, zip(row["apply"], row["adjoint"], strict=True))
        found = {crate: one} if crate else {"one": one, "two": two, "normal": row["normal"]}
        for peer, ways_of in {} if crate else PEERS.get(row["kind"], {}).items():
            if ways := ways_of(np.random.default_rng(0).random(row["shape"]), *variant.split()):
                found[peer] = min(mean(map(seconds, way)) for way in ways)
        best = times.setdefault((f"{row['kind']} {variant}".strip(), "×".join(map(str, row["shape"]))), {})
        best |= {key: min(value, best.get(key, value)) for key, value in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="run only the rows whose name contains this")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--program", type=Path, help="a built kernels benchmark, in place of `cargo bench`")
    options = parser.parse_args()
    cargo = ["cargo", "bench", "--quiet", "--bench", "kernels", "--"]
    command = [str(options.program.resolve())] if options.program else cargo
    # Once a large block is freed, glibc reuses memory and the peers stop paying for page faults.
    np.empty(LARGE_BLOCK_BYTES, np.uint8)
    warnings.filterwarnings("ignore", "Level value")
    times: dict[Key, dict[str, float]] = {}
    for _ in range(options.rounds):
        timed_round([*command, options.word], times)
    print("| operator | shape | ours (ms) | AᴴA (ms) | peer / ours | two-thread speed-up |")
    print("| --- | --- | ---: | ---: | --- | ---: |")
    for (name, shape), best in times.items():
        if "one" in best:
            one, two, normal = (best.pop(key) for key in ("one", "two", "normal"))
            versus = ", ".join(f"{peer} {value / one:.2f}" for peer, value in best.items()) or "–"
            print(f"| {name} | {shape} | {1e3 * one:.3f} | {1e3 * normal:.3f} | {versus} | {one / two:.2f} |")


if __name__ == "__main__":
    main()
