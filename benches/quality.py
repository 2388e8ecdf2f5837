"""The error of `ssnal.deconvolve`, with no options, beside tuned Richardson-Lucy and Wiener.

    python benches/quality.py [--figure docs/images/quality.png]
    python benches/quality.py --time [--large]

Needs the ssnal package, SciPy, scikit-image and Matplotlib. docs/deconvolution.md describes the method.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import ssnal
from scenes import SCENES, Recording, record
from scipy import signal
from skimage.restoration import richardson_lucy, wiener

PHOTONS = (1000, 50)
LUCY_STEPS = (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 120, 200, 300, 500)
WIENER_BALANCES = np.logspace(-5, 3, 25)
SHOWN = (("nuclei", 50), ("filaments", 1000), ("galaxy", 1000), ("leaves", 1000))
TIMED = {"256 × 256": (256, 256), "2048 × 2048": (2048, 2048), "64 × 512 × 512": (64, 512, 512)}


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(np.ptp(truth) ** 2 / np.mean((estimate - truth) ** 2)))


def mirrored(shot: Recording) -> tuple[np.ndarray, tuple[slice, ...]]:
    """The image with mirrored margins, which spare the peers border artefacts, and its place in them."""
    margins = np.minimum(shot.psf.shape, 24)
    return np.pad(shot.image, np.c_[margins, margins], "symmetric"), tuple(slice(m, -m) for m in margins)


def lucy_results(shot: Recording) -> Iterator[np.ndarray]:
    """The iterates of Richardson-Lucy, with and without the true background in its model."""
    padded, inside = mirrored(shot)
    for background in 0, shot.background:
        counts = np.maximum(padded, 0)
        scene = np.full_like(padded, counts.mean())
        seen = signal.fftconvolve(np.ones_like(padded), np.flip(shot.psf), "same")
        for step in range(1, LUCY_STEPS[-1] + 1):
            expected = np.maximum(signal.fftconvolve(scene, shot.psf, "same") + background, 1e-9)
            scene = scene * signal.fftconvolve(counts / expected, np.flip(shot.psf), "same") / seen
            if step in LUCY_STEPS:
                yield scene[inside] + background


def wiener_results(shot: Recording) -> Iterator[np.ndarray]:
    """scikit-image's Wiener filter, with its Laplacian and with the identity as the regulariser."""
    padded, inside = mirrored(shot)
    for regulariser in None, np.ones((1,) * padded.ndim):
        for balance in WIENER_BALANCES:
            yield (
                wiener(padded - padded.mean(), shot.psf, balance, regulariser, clip=False)[inside]
                + padded.mean()
            )


def compare(shot: Recording) -> tuple[dict[str, np.ndarray], str]:
    def best(results: Iterator[np.ndarray]) -> np.ndarray:
        return max(results, key=lambda result: psnr(result, shot.truth))

    result = ssnal.deconvolve(shot.image, shot.psf)
    pictures = {
        "input": shot.image,
        "Wiener": best(wiener_results(shot)),
        "Richardson–Lucy": best(lucy_results(shot)),
    }
    parts = [part.partition("=")[0] for part in str(result.frames[0].prior).split(",")]
    return pictures | {"ssnal": result.image + result.frames[0].background}, ", ".join(parts)


def draw(path: Path, rows: list[tuple[Recording, dict[str, np.ndarray]]]) -> None:
    from matplotlib.colors import PowerNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 2.15 * len(rows)), layout="constrained")
    for panels, (shot, pictures) in zip(figure.subplots(len(rows), 5), rows, strict=True):
        scale = PowerNorm(0.7, shot.truth.min(), np.quantile(shot.truth, 0.998))
        for panel, (name, picture) in zip(panels, (pictures | {"truth": shot.truth}).items(), strict=True):
            panel.imshow(picture[40:168, 40:168], "gray", scale, interpolation="nearest")
            panel.set_title(
                name if name == "truth" else f"{name}, {psnr(picture, shot.truth):.1f} dB", fontsize=9
            )
            panel.set_axis_off()
    figure.savefig(path, dpi=100)


def quality(figure: Path | None) -> None:
    print("| scene | photons | input | Wiener | Richardson–Lucy | ssnal | its prior |\n" + "| --- " * 7 + "|")
    shown = {}
    for name in SCENES:
        for photons in PHOTONS:
            shot = record(name, photons)
            pictures, prior = compare(shot)
            scores = [psnr(picture, shot.truth) for picture in pictures.values()]
            cells = [f"**{score:.1f}**" if score == max(scores) else f"{score:.1f}" for score in scores]
            print(f"| {name} | {photons} | {' | '.join(cells)} | {prior} |", flush=True)
            shown[name, photons] = shot, pictures
    if figure:
        draw(figure, [shown[key] for key in SHOWN])


def seconds(work: Callable[..., object], *arguments: object, rounds: int, **options: object) -> float:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def timing(large: bool) -> None:
    print("| size | scene | ssnal (s) | 50 steps of Richardson–Lucy (s) | ratio |\n" + "| --- " * 5 + "|")
    for size, shape in list(TIMED.items())[: None if large else 1]:
        names = (
            ["volume"] if len(shape) == 3 else ["nuclei"] if shape[0] > 256 else ["spots", "nuclei", "leaves"]
        )
        for name in names:
            shot = record(name, 1000)
            psf = shot.psf if len(shape) == 3 else ssnal.gaussian_psf([1.5, 1.5])
            truth = np.pad(
                shot.truth, [(0, n - m) for n, m in zip(shape, shot.truth.shape, strict=True)], "symmetric"
            )
            light = signal.fftconvolve(truth - shot.background, psf, "same").clip(0) + shot.background
            image = np.random.default_rng(0).poisson(light).astype(float)
            rounds = 3 if shape[0] == 256 else 1
            ours = seconds(ssnal.deconvolve, image, psf, rounds=rounds)
            lucy = seconds(richardson_lucy, image, psf, 50, clip=False, rounds=rounds)
            print(f"| {size} | {name} | {ours:.2f} | {lucy:.2f} | {ours / lucy:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--figure", type=Path, help="also draw four of the scenes")
    parser.add_argument("--time", action="store_true", help="measure times in place of errors")
    parser.add_argument("--large", action="store_true", help="time 2048 × 2048 and a stack too")
    options = parser.parse_args()
    if options.time:
        timing(options.large)
    else:
        quality(options.figure)


if __name__ == "__main__":
    main()
