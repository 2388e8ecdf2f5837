#!/usr/bin/env python3
"""Time the operators beside SciPy and PyWavelets, and print a Markdown table.

Needs cargo, numpy, scipy and PyWavelets. Each time is the mean of the fastest apply and the
fastest adjoint. The peers run on one thread, with kernel spectra computed beforehand.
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="run only the rows whose name contains this")
    command = ["cargo", "bench", "--quiet", "--bench", "kernels", "--", parser.parse_args().word]
    output = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
    # Once a large block is freed, glibc reuses memory and the peers stop paying for page faults.
    np.empty(LARGE_BLOCK_BYTES, np.uint8)
    warnings.filterwarnings("ignore", "Level value")
    print("| operator | shape | ours (ms) | peer (ms) | peer / ours | two-thread speed-up |")
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    for row in map(json.loads, output.splitlines()):
        one, two = map(mean, zip(row["apply"], row["adjoint"], strict=True))
        peer = peer_seconds(row["kind"], row["shape"], row["variant"])
        name, shape = f"{row['kind']} {row['variant']}".strip(), "×".join(map(str, row["shape"]))
        versus = "– | –" if math.isnan(peer) else f"{1e3 * peer:.3f} | {peer / one:.1f}"
        print(f"| {name} | {shape} | {1e3 * one:.3f} | {versus} | {one / two:.2f} |", flush=True)


if __name__ == "__main__":
    main()
