"""Deconvolves from Zarr to Zarr an image several times a worker's memory limit, on one worker and on two.

python benches/dask_scaling.py
"""

import argparse
import itertools
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import ssnal
import ssnal.dask
import zarr
from distributed import Client, LocalCluster

MIB = 1 << 20
PSF = ssnal.gaussian_psf([0.7, 0.7])
STARS_PER_PIXEL = 0.002
NOISE = 0.01
LAMBDA = 0.05


def write_star_field(path: Path, side: int, chunk: int, occupied: float) -> None:
    """Noise everywhere, and stars in a central square that covers the share `occupied` of the image."""
    rng, reach = np.random.default_rng(0), len(PSF) // 2
    width = int(side * occupied**0.5)
    places = rng.integers(0, width, (int(STARS_PER_PIXEL * width**2), 2)) + (side - width) // 2
    fluxes = rng.uniform(1, 5, len(places))
    blur = ssnal.operators.convolution((chunk + 2 * reach,) * 2, PSF, "zero")
    image = zarr.create_array(path, shape=(side, side), chunks=(chunk, chunk), dtype=float, compressors=None)
    for row, column in itertools.product(range(0, side, chunk), repeat=2):
        local = places - (row - reach, column - reach)
        near = ((local >= 0) & (local < chunk + 2 * reach)).all(axis=1)
        block = NOISE * rng.standard_normal(blur.input_shape)
        if near.any():
            scene = np.zeros(blur.input_shape)
            np.add.at(scene, tuple(local[near].T), fluxes[near])
            block += blur @ scene
        own = block[reach:-reach, reach:-reach]
        image[row : row + chunk, column : column + chunk] = own[: side - row, : side - column]


def peak_memory() -> float:
    """This process's largest resident size so far, in MiB."""
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage also counts what the parent held when it started this process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MIB


def run(folder: Path, workers: int, limit: int) -> float:
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=limit,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        started = time.perf_counter()
        image = da.from_zarr(folder / "image.zarr")
        result = ssnal.dask.deconvolve(image, PSF, lam=LAMBDA, boundary="zero", nonnegative=True)
        result.x.to_zarr(folder / f"x{workers}.zarr")
        seconds = time.perf_counter() - started
        peak = max(client.run(peak_memory).values())
    print(
        f"| {workers} | {seconds:.1f} | {result.sweeps} | {result.tile_solves} | {result.gap:.1e} "
        f"| {peak:.0f} | {peak_memory():.0f} |",
        flush=True,
    )
    if result.status != "converged":
        sys.exit(f"the solve ended as {result.status}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=12800, help="pixels along each side of the image")
    parser.add_argument("--chunk", type=int, default=400, help="pixels along each side of a chunk")
    parser.add_argument("--occupied", type=float, default=0.04, help="share of the image that has stars")
    parser.add_argument("--memory-limit", type=int, default=300, help="MiB for each worker")
    parser.add_argument("--folder", type=Path, help="where to put the temporary Zarr arrays")
    arguments = parser.parse_args()

    side, chunk, limit = arguments.side, arguments.chunk, arguments.memory_limit
    size = 8 * side**2 / MIB
    print(f"{size:.0f} MiB in chunks of {chunk}², with stars in {arguments.occupied:.0%} of it")
    print(f"{size / limit:.1f} times a worker's limit of {limit} MiB\n")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        write_star_field(folder / "image.zarr", side, chunk, arguments.occupied)
        print("| workers | seconds | sweeps | tile solves | gap | worker peak, MiB | client peak, MiB |")
        print("| --- " * 7 + "|")
        one, two = (run(folder, workers, limit * MIB) for workers in (1, 2))
    print(f"\nspeed-up from one worker to two: {one / two:.2f}")


if __name__ == "__main__":
    main()
