#!/usr/bin/env python3
"""Time the operators beside SciPy and PyWavelets, and print a Markdown table.

Needs cargo, numpy, scipy and PyWavelets. Each time is the mean of the fastest apply and the
fastest adjoint, in the best of several rounds. The peers run on one thread, with kernel spectra
computed beforehand.
"""

import argparse
import json
import math
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import mean

import numpy as np
import pywt
from scipy import fft, ndimage

# A shared machine runs slowly for seconds at a time, which repeats within a round cannot escape.
ROUNDS = 5
REPEAT_SECONDS = 0.06
MIN_REPEATS = 4
LARGE_BLOCK_BYTES = 31 << 20

Call = Callable[[], object]
# The ways in which a peer can do the job, each as (apply, adjoint). The fastest counts.
Ways = list[tuple[Call, Call]]


def seconds(call: Call) -> float:
    times: list[float] = []
    while len(times) < MIN_REPEATS or sum(times) < REPEAT_SECONDS:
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


PEERS: dict[str, Callable[..., Ways]] = {
    "convolution": convolution,
    "wavelet": wavelet,
    "dct": cosine,
    "fft": fourier,
}


def peer_seconds(kind: str, shape: list[int], variant: str) -> float:
    if kind not in PEERS:
        return math.nan
    ways = PEERS[kind](np.random.default_rng(0).random(shape), *variant.split())
    return min(mean(map(seconds, way)) for way in ways)


def timed_round(word: str) -> dict[tuple[str, str], list[float]]:
    """For each row's name and shape, our seconds on one thread and on two, and the peer's."""
    command = ["cargo", "bench", "--quiet", "--bench", "kernels", "--", word]
    output = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
    times = {}
    for row in map(json.loads, output.splitlines()):
        name, shape = f"{row['kind']} {row['variant']}".strip(), "×".join(map(str, row["shape"]))
        ours = map(mean, zip(row["apply"], row["adjoint"], strict=True))
        times[name, shape] = [*ours, peer_seconds(row["kind"], row["shape"], row["variant"])]
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="run only the rows whose name contains this")
    word = parser.parse_args().word
    # Once a large block is freed, glibc reuses memory and the peers stop paying for page faults.
    np.empty(LARGE_BLOCK_BYTES, np.uint8)
    warnings.filterwarnings("ignore", "Level value")
    rounds = [timed_round(word) for _ in range(ROUNDS)]
    print("| operator | shape | ours (ms) | peer (ms) | peer / ours | two-thread speed-up |")
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    for name, shape in rounds[0]:
        one, two, peer = np.min([times[name, shape] for times in rounds], axis=0)
        versus = "– | –" if math.isnan(peer) else f"{1e3 * peer:.3f} | {peer / one:.1f}"
        print(f"| {name} | {shape} | {1e3 * one:.3f} | {versus} | {one / two:.2f} |")


if __name__ == "__main__":
    main()
