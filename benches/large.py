"""The time and the memory of the command on a stack, untiled and under a memory limit.

python benches/large.py target/release/ssnal [--side 2048] [--limit 2G]
"""

import argparse
import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

MIB = 1 << 20
SIGMAS = [1.5, 1.2, 1.2]
SLICES = 64
# The scene repeats after this many pixels, and its noise does not.
PERIOD = 256
BACKGROUND = 100


def cells(shape: tuple[int, ...]) -> np.ndarray:
    """One period of grainy blobs that fill a quarter of the space."""
    rng = np.random.default_rng(0)
    body, grain = (ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap") for width in (7, 2))
    return 300 * np.clip(4 * (body / body.std() - 0.6), 0, 1) * (1 + 0.15 * grain / grain.std())


def write_cells(target: Any, sigmas: list[float]) -> np.ndarray:
    """Fills an array with the blurred scene under shot noise, and returns one period of the scene."""
    scene, rng = cells(tuple(min(length, PERIOD) for length in target.shape)), np.random.default_rng(1)
    light = ndimage.gaussian_filter(scene, sigmas, mode="wrap") + BACKGROUND
    for top in range(0, target.shape[-2], PERIOD):
        band = np.tile(light, math.ceil(target.shape[-1] / PERIOD))
        band = band[..., : target.shape[-2] - top, : target.shape[-1]]
        target[..., top : top + PERIOD, :] = rng.poisson(band)
    return scene


def run(binary: Path, folder: Path, side: int, limit: str | None) -> None:
    image, output, shape = folder / "stack.tif", folder / "sharp.tif", (SLICES, side, side)
    stack = tifffile.memmap(image, shape=shape, dtype="u2", imagej=True, metadata={"axes": "ZYX"})
    scene = write_cells(stack, SIGMAS)
    stack.flush()
    command = [binary, "deconvolve", image, "--psf", "gaussian:" + ",".join(map(str, SIGMAS)), "--json"]
    command += ["--output", output, *(["--memory-limit", limit] if limit else [])]
    report = json.loads(subprocess.check_output(command))
    repeats, level = (side // PERIOD,) * 2, report["background"] - BACKGROUND
    pairs = zip(tifffile.memmap(output), scene, strict=True)
    error = np.mean([np.mean((plane + level - np.tile(truth, repeats)) ** 2) for plane, truth in pairs])
    voxels, peak = math.prod(shape), report["peak_memory"]
    print(
        f"| {SLICES} × {side} × {side} | {limit or 'none'} | {report['tiles']} | {report['seconds']:.0f} "
        f"| {1e6 * report['seconds'] / voxels:.2f} | {peak / MIB:.0f} | {peak / voxels:.0f} "
        f"| {10 * np.log10(np.ptp(scene) ** 2 / error):.2f} | {report['prior']} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("binary", type=Path)
    parser.add_argument("--side", type=int, default=2048, help=f"of the large stack; a multiple of {PERIOD}")
    parser.add_argument("--limit", default="2G")
    parser.add_argument("--folder", type=Path, help="where to put the temporary files")
    options = parser.parse_args()
    print("| stack | limit | tiles | seconds | µs a voxel | peak, MiB | bytes a voxel | PSNR, dB | prior |")
    print("| --- " * 9 + "|")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        for side, limit in dict.fromkeys([(512, None), (512, options.limit), (options.side, options.limit)]):
            run(options.binary, Path(folder), side, limit)


if __name__ == "__main__":
    main()
