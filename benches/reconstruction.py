"""From data to a certified 1e-4 in MRI and CT, beside SigPy and PyLops.

    python benches/reconstruction.py [--shrink 4]

Both problems have anisotropic total variation, the kind that these peers offer. Our time includes building
the operator, and a peer's leaves out its operator, its step sizes and our look at its objective. A peer
stops within 1e-4 of our objective, which is no less than the optimum. Several settings race for a while,
and the one that is then ahead goes on. Everything runs on one thread, and times are those of the processor.
"""

import os

os.environ.update(dict.fromkeys(["RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"))

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pylops
import sigpy
import ssnal
from pylops.optimization.cls_sparsity import SplitBregman
from skimage import data, transform
from ssnal import operators

sys.path.append(str(Path(__file__).resolve().parents[1] / "operators" / "benches"))
from imaging_peers import joseph_matrix

TOLERANCE = 1e-4
# Multiples of our time: what each setting gets in the race, and where the winner is stopped.
RACE, CAP = 1.0, 12.0
# Well below the tolerance, and below the error of the kernel that SigPy is given.
NUFFT_ACCURACY = 1e-6
COILS = 8
VIEWS = 60

Iterates = Iterator[np.ndarray]


@dataclass
class Case:
    name: str
    operator: Callable[[], operators.Operator]
    data: np.ndarray
    lam: float
    peer: str
    settings: dict[str, Iterates]


def phantom(side: int) -> np.ndarray:
    return transform.resize(data.shepp_logan_phantom(), (side, side), order=0, anti_aliasing=False)


def mri(side: int) -> Case:
    """A quarter as many spokes as the side, each with twice as many samples."""
    rng, spokes, lam = np.random.default_rng(0), side // 4, 0.004
    rays = np.outer(
        np.exp(1j * np.pi * np.arange(spokes) / spokes), (np.arange(2 * side) - side) / (2 * side)
    )
    points = np.stack([rays.real, rays.imag], -1)
    down, across = np.indices((side, side)) * 2 / side - 1
    maps = 1 / (across + 1j * down - 1.5 * np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None])
    maps /= np.linalg.norm(maps, axis=0)

    def operator() -> operators.Operator:
        return operators.nufft(maps.shape, points, NUFFT_ACCURACY) @ operators.coil_maps(maps)

    clean = operator() @ (phantom(side) * np.exp(1j * down))
    b = clean + 0.01 * (rng.normal(size=clean.shape) + 1j * rng.normal(size=clean.shape))
    balance = operators.norm_estimate(operator()) / math.sqrt(8)

    def by_sigpy(scale: float, **settings: object) -> Iterates:
        # Its default kernel is too rough to reach the tolerance, and its differences wrap around.
        sense = sigpy.linop.NUFFT(maps.shape, side * points, 1.25, 6) * sigpy.linop.Multiply(down.shape, maps)
        inside = scale * (np.indices(down.shape) > 0)
        differences = sigpy.linop.Multiply(inside.shape, inside) * sigpy.linop.FiniteDifference(down.shape)
        penalty = sigpy.prox.L1Reg(inside.shape, lam / scale)
        sense.H(sense(maps[0]))  # Compiles its kernels.
        app = sigpy.app.LinearLeastSquares(
            sense, b, proxg=penalty, G=differences, show_pbar=False, **settings
        )
        while True:
            yield app.x
            app.alg.update()

    settings = {f"PDHG, σ = {sigma:g}": by_sigpy(balance, sigma=sigma) for sigma in (0.1, 0.01, 0.001)}
    settings |= {f"ADMM, ρ = {rho:g}": by_sigpy(1, solver="ADMM", rho=rho, max_cg_iter=5) for rho in (0.1, 1)}
    return Case(f"radial MRI, {side}², {COILS} coils, {spokes} spokes", operator, b, lam, "SigPy", settings)


def ct(side: int) -> Case:
    shape, lam = (side, side), side / 128

    def operator() -> operators.Operator:
        return operators.radon(shape, np.pi * np.arange(VIEWS) / VIEWS, math.ceil(side * math.sqrt(2)))

    clean = operator() @ phantom(side)
    b = clean + 0.005 * clean.mean() * np.random.default_rng(0).normal(size=clean.shape)
    # The stored matrix is this very projection, and faster than the Radon transforms in PyLops.
    projection = pylops.MatrixMult(joseph_matrix(side, VIEWS).tocsc())
    differences = [pylops.FirstDerivative(shape, axis, kind="forward") for axis in (0, 1)]

    def by_pylops(threshold: float) -> Iterates:
        # It shrinks by ε and weighs the data by μ, which makes λ = ε² / μ.
        solver, weights = SplitBregman(projection), {"mu": threshold**2 / lam, "epsRL1s": [threshold] * 2}
        x = solver.setup(b.ravel(), differences, niter_outer=10**9, niter_inner=1, **weights)
        while True:
            yield x.reshape(shape)
            x = solver.step(x, iter_lim=5, damp=0)

    settings = {f"split Bregman, ε = {threshold:g}": by_pylops(threshold) for threshold in (0.1, 0.03, 0.01)}
    return Case(f"CT, {side}², {VIEWS} views", operator, b, lam, "PyLops", settings)


class Runner:
    """One setting of a peer, with its seconds so far and its least error."""

    def __init__(self, name: str, iterates: Iterates, error_of: Callable[[np.ndarray], float]) -> None:
        self.name, self.iterates, self.error_of = name, iterates, error_of
        self.seconds, self.error = 0.0, error_of(next(iterates))

    def run(self, until: float) -> "Runner":
        while self.seconds < until and self.error > TOLERANCE:
            start = time.process_time()
            x = next(self.iterates)
            self.seconds += time.process_time() - start
            self.error = min(self.error, self.error_of(x))
        return self


def row(case: Case) -> str:
    start = time.process_time()
    a, term = case.operator(), ssnal.TotalVariation(case.lam, anisotropic=True)
    solution = ssnal.lasso(a, case.data, terms=term, tol=TOLERANCE)
    ours = time.process_time() - start
    if solution.status != "converged":
        sys.exit(f"{case.name}: {solution.status}")

    def objective(x: np.ndarray) -> float:
        variation = sum(abs(np.diff(x, axis=axis)).sum() for axis in (0, 1))
        return float(np.linalg.norm(a @ x - case.data) ** 2 / 2 + case.lam * variation)

    best = objective(solution.x)
    runners = [Runner(*setting, lambda x: objective(x) / best - 1) for setting in case.settings.items()]
    raced = [runner.run(RACE * ours) for runner in runners]
    winner = min(raced, key=lambda runner: (max(runner.error, TOLERANCE), runner.seconds)).run(CAP * ours)
    stopped = f", stopped at an error of {winner.error:.1e}" if winner.error > TOLERANCE else ""
    ratio = f"{'≥' if stopped else ''}{winner.seconds / ours:.1f}×"
    peer = f"{case.peer} ({winner.name}){stopped}"
    return f"| {case.name} | {ours:.2f} | {solution.applications} | {peer} | {ratio} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shrink", type=int, default=1, help="divide the images' sides by this")
    shrink = parser.parse_args().shrink
    print("| problem | seconds | applications | peer at its best setting | peer / ours |")
    print("| --- | ---: | ---: | --- | ---: |")
    for make, side in ((mri, 256), (ct, 512)):
        print(row(make(side // shrink)), flush=True)


if __name__ == "__main__":
    main()
