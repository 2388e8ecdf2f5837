"""Deconvolves from Zarr to Zarr an image that is full of objects, on one worker and on two.

python benches/dask_scaling.py
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import ssnal
import ssnal.dask
import zarr
from distributed import Client, LocalCluster
from large import write_cells

SIGMAS = [1.5, 1.5]


def peak_memory() -> float:
    """This process's largest resident size so far, in MiB."""
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage also counts what the parent held when it started this process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1 << 20)


def run(folder: Path, workers: int) -> float:
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        started, output = time.perf_counter(), folder / f"x{workers}.zarr"
        result = ssnal.dask.deconvolve(folder / "image.zarr", ssnal.gaussian_psf(SIGMAS), output=output)
        seconds = time.perf_counter() - started
        peak = max(client.run(peak_memory).values())
    print(
        f"| {workers} | {seconds:.1f} | {result.tile_solves} | {peak:.0f} | {peak_memory():.0f} |", flush=True
    )
    if result.status != "converged":
        sys.exit(f"the solve ended as {result.status}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=4096, help="pixels along each side of the image")
    parser.add_argument("--chunk", type=int, default=512, help="pixels along each side of a chunk")
    parser.add_argument("--folder", type=Path, help="where to put the temporary Zarr arrays")
    arguments = parser.parse_args()

    shape, chunks = (arguments.side,) * 2, (arguments.chunk,) * 2
    print(f"{arguments.side}² pixels in chunks of {arguments.chunk}²\n")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        write_cells(zarr.create_array(folder / "image.zarr", shape=shape, chunks=chunks, dtype="u2"), SIGMAS)
        print("| workers | seconds | tiles | worker peak, MiB | client peak, MiB |\n" + "| --- " * 5 + "|")
        one, two = (run(folder, workers) for workers in (1, 2))
        if not np.array_equal(*(zarr.open_array(folder / f"x{workers}.zarr")[:] for workers in (1, 2))):
            sys.exit("the two results differ")
    print(f"\nspeed-up from one worker to two: {one / two:.2f}")


if __name__ == "__main__":
    main()
