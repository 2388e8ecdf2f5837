"""Total variation to a certified 1e-4, beside the time that other libraries need to come that near.

Each peer runs with the settings that its documentation shows and with a grid of others. It certifies nothing,
and the checks of its error are off the clock. A large problem takes the best setting of its small twin.
"""

import argparse
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np
import pylops
import pyproximal
import sigpy.mri
import ssnal
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle
from ssnal import operators as ops

TOLERANCE = 1e-4
KERNEL = ndimage.gaussian_filter(np.pad([[1.0]], 6), 2, mode="constant")
Array = np.ndarray
Look = Callable[[Array], None]


@dataclass
class Problem:
    """½‖A x − b‖² + lam · TV(x). `kind` is "denoise", "deblur", "deblur anisotropic" or "MRI"."""

    kind: str
    A: ops.Operator
    b: Array
    lam: float
    term: ssnal.Term | ssnal.TotalVariation
    mask: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.A.input_shape

    def objective(self, x: Array) -> float:
        x, axes = x.reshape(self.shape), range(len(self.shape))
        ends = 0 if self.kind == "MRI" else -1
        steps = abs(np.stack([np.diff(x, axis=a, append=x.take([ends], a)) for a in axes]))
        variation = np.sqrt((steps**2).sum(0)) if self.kind in ("denoise", "deblur") else steps
        return float((abs(self.A @ x - self.b) ** 2).sum() / 2 + self.lam * variation.sum())


def problem(kind: str, shape: tuple[int, ...]) -> Problem:
    """Shaded blobs of the same size at any extent, so that only the size of the problem changes."""
    rng = np.random.default_rng(0)
    blobs, shade = (ndimage.gaussian_filter(rng.normal(size=shape), width) for width in (6, 12))
    scene = (blobs > 0.4 * blobs.std()) * 0.5 + 0.3 + 0.08 * shade / shade.std()
    if kind == "denoise":
        b = scene + 0.1 * rng.normal(size=shape)
        return Problem(kind, ops.identity(shape), b, 0.1, ssnal.TotalVariation(0.1))
    if kind == "MRI":
        radius = np.hypot(*np.meshgrid(*(np.fft.fftshift(np.fft.fftfreq(n)) for n in shape)))
        mask = rng.random(shape) < 0.15 + (radius < 0.06)
        A = ops.diagonal(1.0 * mask) @ ops.fft(shape, centred=True)
        b = A @ scene + 0.01 * mask * (rng.normal(size=(*shape, 2)) @ [1, 1j])
        # SigPy's differences wrap around.
        L = ops.vstack([ops.convolution(shape, step, "periodic") for step in ([[1], [-1]], [[1, -1]])])
        return Problem(kind, A, b, 0.005, ssnal.Term(L, 0.005), mask)
    A = ops.convolution(shape, KERNEL, "zero")
    term = ssnal.TotalVariation(0.001, anisotropic=kind != "deblur")
    return Problem(kind, A, A @ scene + 0.01 * rng.normal(size=shape), 0.001, term)


def in_pylops(given: Problem) -> pylops.LinearOperator:
    if given.kind == "denoise":
        return pylops.Identity(given.b.size)
    return pylops.signalprocessing.Convolve2D(given.shape, KERNEL, offset=(6, 6), method="fft")


def primal_dual(given: Problem, look: Look, step: float) -> None:
    """Its documented steps are equal, which is `step` = 1."""
    count, size = len(given.shape), given.b.size
    D = pylops.Gradient(given.shape, edge=False, kind="forward")
    norm = pyproximal.L1(given.lam) if "anisotropic" in given.kind else pyproximal.L21(count, given.lam)
    loss, squared_norm = pyproximal.L2(b=given.b.ravel()), 4.0 * count
    if given.kind != "denoise":
        norm = pyproximal.VStack([loss, norm], nn=[size, count * size])
        loss, D = pyproximal.Box(), pylops.VStack([in_pylops(given), D])
        squared_norm += 1
    tau, mu = (factor / math.sqrt(squared_norm) for factor in (0.99 * step, 1 / step))
    solver = pyproximal.optimization.primaldual.PrimalDual
    solver(loss, norm, D, np.zeros(size), tau=tau, mu=mu, niter=100_000, callback=look)


def split_bregman(given: Problem, look: Look, setting: tuple[float, int]) -> None:
    """It thresholds at ε and weighs the split by ε, so it minimises ½μ‖A x − b‖² + ε²‖D x‖₁."""
    coupling, inner = setting
    steps = [pylops.FirstDerivative(given.shape, axis=a, kind="forward") for a in range(2)]
    epsilon = given.lam / coupling
    pylops.optimization.sparsity.splitbregman(
        in_pylops(given),
        given.b.ravel(),
        steps,
        niter_outer=100_000,
        niter_inner=inner,
        mu=epsilon / coupling,
        epsRL1s=[epsilon] * 2,
        tol=0,
        iter_lim=5,
        callback=look,
    )


def sigpy_recon(given: Problem, look: Look, sigma: float | None) -> None:
    """By default it takes a dual step of 1."""
    maps, options = np.ones((1, *given.shape), complex), {} if sigma is None else {"sigma": sigma}
    app = sigpy.mri.app.TotalVariationRecon(
        given.b[None], maps, given.lam, weights=1.0 * given.mask, max_iter=100_000, show_pbar=False, **options
    )
    while True:
        app.alg.update()
        look(app.x)


PEERS = {
    ("PyProximal", "denoise"): (primal_dual, [1.0, 0.15, 0.07, 0.3]),
    ("PyProximal", "deblur"): (primal_dual, [1.0, 20.0, 10.0, 40.0]),
    ("PyProximal", "deblur anisotropic"): (primal_dual, [1.0, 20.0, 10.0, 40.0]),
    ("PyLops", "deblur anisotropic"): (split_bregman, [(1.0, 5), (0.03, 1), (0.1, 1)]),
    ("SigPy", "MRI"): (sigpy_recon, [None, 0.05, 0.15]),
}
"""For each peer and each kind that it can state: its function, its documented setting, and the others."""


class Over(Exception):
    """Unwinds a peer that has arrived or run out of time."""


def race(run: Callable[[Look], None], is_near: Callable[[Array], bool], cap: float) -> float:
    """A peer's seconds to an iterate that is near enough, or infinity. Checks are 5% apart in time."""
    spent, due, resumed = 0.0, 0.0, time.perf_counter()

    def look(x: Array) -> None:
        nonlocal spent, due, resumed
        spent += time.perf_counter() - resumed
        if spent > cap or (spent >= due and is_near(x)):
            raise Over
        due, resumed = (1.05 * spent if spent >= due else due), time.perf_counter()

    with suppress(Over):
        run(look)
    return spent if spent <= cap else math.inf


def chambolle(given: Problem, is_near: Callable[[Array], bool], cap: float) -> tuple[float, float]:
    """scikit-image shows no iterates: its default call, and the last of a doubling series to fall short."""

    def timed(**options: float) -> tuple[float, bool]:
        start = time.perf_counter()
        x = denoise_tv_chambolle(given.b, given.lam, **options)
        return time.perf_counter() - start, is_near(x)

    seconds, arrived = timed()
    documented, steps, short = seconds if arrived else math.inf, 100, seconds
    while not arrived and 2 * short < cap:
        seconds, arrived = timed(eps=0, max_num_iter=(steps := 2 * steps))
        short = short if arrived else seconds
    return documented, short if arrived else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=30, help="a peer's time, as a multiple of ssnal's")
    parser.add_argument(
        "--side", type=int, default=256, help="of the small images; the large have four times it"
    )
    options = parser.parse_args()
    small, large, cube = (options.side,) * 2, (4 * options.side,) * 2, (options.side // 2,) * 3
    rows = [(kind, small) for kind in ("denoise", "deblur", "deblur anisotropic", "MRI")]
    rows += [("denoise", large), ("deblur", large), ("denoise", cube)]
    print("| problem | ssnal, seconds | peer | as documented | at its best |")
    print("| --- | ---: | --- | ---: | ---: |")
    best_settings, ratios, ours = {}, [], {}
    for kind, shape in rows:
        given, seconds = problem(kind, shape), math.inf
        for _ in range(3 if shape == small else 1):
            start = time.perf_counter()
            found = ssnal.lasso(given.A, given.b, terms=given.term, tol=TOLERANCE)
            seconds = min(seconds, time.perf_counter() - start)
        assert found.status == "converged" and math.isclose(found.objective, given.objective(found.x))
        # Our objective is above the optimum, so this asks less of the peers than the tolerance does.
        enough, cap, ours[kind, shape] = (1 + TOLERANCE) * found.objective, options.cap * seconds, seconds

        def is_near(x: Array, given: Problem = given, enough: float = enough) -> bool:
            return given.objective(x) <= enough

        times = (
            {"scikit-image": chambolle(given, is_near, cap)} if (kind, shape) == ("denoise", small) else {}
        )
        for (name, stated), (run, settings) in PEERS.items():
            if kind == stated:
                taken: dict[object, float] = {}
                for setting in settings if shape == small else [best_settings[name, kind]]:
                    limit = min([cap, *taken.values()])
                    taken[setting] = race(
                        lambda look, r=run, g=given, s=setting: r(g, look, s), is_near, limit
                    )
                best_settings[name, kind] = min(taken, key=taken.__getitem__)
                times[name] = taken.get(settings[0], math.nan), min(taken.values())
        for name, pair in times.items():
            cells = (
                "" if math.isnan(t) else f"{t / seconds:.1f}×" if t < math.inf else f"≥{options.cap:g}×"
                for t in pair
            )
            print(
                f"| {kind}, {'×'.join(map(str, shape))} | {seconds:.3g} | {name} | {' | '.join(cells)} |",
                flush=True,
            )
        ratios.append(min(cap, *(best for _, best in times.values())) / seconds)
    print(f"\nThe geometric mean against the best peer of each row is {geometric_mean(ratios):.1f}×.")
    for kind in ("denoise", "deblur"):
        growth = ours[kind, large] / ours[kind, small]
        print(f"To {kind} sixteen times the pixels takes {growth:.0f} times as long.")


if __name__ == "__main__":
    main()
