"""Deconvolves from Zarr to Zarr an image several times a worker's memory limit, on one worker and on two.

python benches/dask_scaling.py
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import ssnal
import ssnal.dask
from distributed import Client, LocalCluster

MIB = 1 << 20
PSF = ssnal.gaussian_psf([0.7, 0.7])
NOISE = 0.01
LAMBDA = 0.05


def star_field(side: int, chunk: int, occupied: float) -> da.Array:
    """Noise everywhere, and stars in a central disc that covers the share `occupied` of the image."""
    rng = da.random.default_rng(0)
    squares = ((da.arange(side, chunks=chunk) + 0.5) / side - 0.5) ** 2
    rows = da.broadcast_to(squares[:, None], (side, side), chunks=(chunk, chunk))
    inside = np.pi * (rows + squares) < occupied
    draw = rng.random((side, side), chunks=chunk)
    scene = da.where(inside & (draw < 0.002), 1 + 2000 * draw, 0)

    def blur(block: np.ndarray) -> np.ndarray:
        return ssnal.operators.convolution(block.shape, PSF, "zero") @ block

    blurred = scene.map_overlap(blur, depth=len(PSF) // 2, boundary=0, meta=scene._meta)
    return blurred + NOISE * rng.standard_normal((side, side), chunks=chunk)


def peak_memory() -> float:
    """This process's largest resident size so far, in MiB."""
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage also counts what the parent held when it started this process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MIB


def run(folder: Path, workers: int, limit: int) -> float:
    cluster = LocalCluster(
        n_workers=workers, threads_per_worker=1, memory_limit=limit, host="127.0.0.1", dashboard_address=None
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
    parser.add_argument("--occupied", type=float, default=0.1, help="share of the image that has stars")
    parser.add_argument("--memory-limit", type=int, default=300, help="MiB for each worker")
    parser.add_argument("--folder", type=Path, help="where to put the temporary Zarr arrays")
    arguments = parser.parse_args()

    image, limit = star_field(arguments.side, arguments.chunk, arguments.occupied), arguments.memory_limit
    print(
        f"{image.nbytes / MIB:.0f} MiB in {image.npartitions} chunks, stars in {arguments.occupied:.0%}: "
        f"{image.nbytes / MIB / limit:.1f} times a worker's limit of {limit} MiB\n"
    )
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        image.to_zarr(folder / "image.zarr")
        print("| workers | seconds | sweeps | tile solves | gap | worker peak, MiB | client peak, MiB |")
        print("| --- " * 7 + "|")
        one, two = (run(folder, workers, limit * MIB) for workers in (1, 2))
    print(f"\nspeed-up from one worker to two: {one / two:.2f}")


if __name__ == "__main__":
    main()
