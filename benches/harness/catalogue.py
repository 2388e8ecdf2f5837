"""The generated problems, by name. `python -m harness.catalogue FOLDER` writes them as problem files."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import problem_file
from .instances import (
    STAR_PSF,
    blurred_picture,
    deconvolution,
    gaussian_matrix,
    partial_transform,
    polynomial,
    ricker,
    stars,
    varying_blur,
)
from .kernels import airy, exponential, gaussian, lorentzian
from .operators import Spec

Recipes = dict[str, Callable[[], Spec]]

FIELD = (96, 96)
CUBE = (32, 32, 32)
_field = partial(deconvolution, FIELD)

FAMILIES: Recipes = {
    "gaussian": lambda: stars(96),
    "gaussian_zero": lambda: stars(96, boundary="zero"),
    "gaussian_symmetric": lambda: stars(96, boundary="symmetric"),
    "gaussian_narrow": lambda: _field(gaussian((9, 9), 1), signed=True),
    "airy": lambda: _field(airy((63, 63), 5)),
    "airy_zero": lambda: _field(airy((49, 49), 4), "zero", nonnegative=True),
    "lorentzian": lambda: _field(lorentzian((63, 63), 2)),
    "lorentzian_symmetric": lambda: _field(lorentzian((33, 33), 1.5), "symmetric"),
    "anisotropic": lambda: _field(gaussian((9, 25), 1, 3)),
    "rotated": lambda: _field(gaussian((25, 25), 1, 3, angle=0.6), "zero"),
    "even_kernel": lambda: _field(gaussian((12, 16), 1.5, 2), "zero"),
    "odd_shape": lambda: deconvolution((83, 127), gaussian((13, 13), 1.5), signed=True),
    "nonnegative": lambda: stars(128, nonnegative=True),
    "crowded": lambda: stars(96, density=0.08),
    "sparse": lambda: stars(128, density=0.001),
    "scaled_up": lambda: stars(96, scale=1e8),
    "scaled_down": lambda: stars(96, scale=1e-8),
    "ratio_1e-1": lambda: stars(96, lambda_ratio=1e-1),
    "ratio_1e-2": lambda: stars(96, lambda_ratio=1e-2),
    "ratio_1e-4": lambda: _field(gaussian((13, 13), 1.5), lambda_ratio=1e-4),
    "ratio_1e-5": lambda: _field(gaussian((9, 9), 1), lambda_ratio=1e-5),
    "ricker": lambda: ricker(4096),
    "exponential": lambda: deconvolution(
        (4096,), exponential(300, 20), "zero", density=0.02, nonnegative=True
    ),
    "lorentzian_1d": lambda: deconvolution((4001,), lorentzian((801,), 4), "zero"),
    "cube": lambda: deconvolution(CUBE, gaussian((9, 9, 9), 1.2), density=0.002),
    "cube_elongated": lambda: deconvolution(
        (25, 32, 36), gaussian((15, 7, 7), 2.5, 1, 1), "zero", density=0.002, nonnegative=True
    ),
    "picture_haar": lambda: blurred_picture(128, "haar"),
    "picture_db4": lambda: blurred_picture(128, "db4", lambda_ratio=1e-4),
    "partial_dct": lambda: partial_transform("dct", (16384,), lambda_ratio=1e-4),
    "partial_fourier": lambda: partial_transform("fft", (128, 128)),
    "dense_gaussian": lambda: gaussian_matrix(400, 2000),
    "varying_width": lambda: varying_blur(96, [gaussian((17, 17), 1.2), STAR_PSF]),
    "varying_angle": lambda: varying_blur(
        96, [gaussian((19, 19), 1.2, 2.4, angle=angle) for angle in (0.8, -0.8, -0.4, 0.4)]
    ),
}
"""Small problems that vary one thing at a time, to compare the default method with FISTA."""

STAND_INS: Recipes = {
    "stars_128": lambda: stars(128),
    "stars_256": lambda: stars(256),
    "stars_nonnegative": lambda: stars(128, nonnegative=True),
    "ricker_8192": lambda: ricker(8192),
    "picture_256": lambda: blurred_picture(256, "haar"),
    "partial_dct_65536": lambda: partial_transform("dct", (65536,)),
    "partial_fourier_256": lambda: partial_transform("fft", (256, 256)),
    "gaussian_matrix": lambda: gaussian_matrix(1000, 4000),
    "polynomial_tall": lambda: polynomial(3000, 6, 8, lambda_ratio=1e-4),
    "polynomial_wide": lambda: polynomial(500, 12, 6, lambda_ratio=1e-4),
    "polynomial_widest": lambda: polynomial(186, 60, 4),
}
"""The problems on which the peers are timed when no folder of problem files is given."""


def main() -> None:
    recipes = FAMILIES | STAND_INS
    parser = argparse.ArgumentParser(description="Write generated problems to FOLDER/NAME/problem.toml.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"default: the families. Known: {', '.join(recipes)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(recipes):
        parser.error(f"no problem is named {', '.join(unknown)}; --help lists the names")
    for name in arguments.names or FAMILIES:
        print(problem_file.write(recipes[name](), arguments.folder / name))


if __name__ == "__main__":
    main()
