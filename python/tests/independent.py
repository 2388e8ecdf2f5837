"""References that share no code with ssnal."""

import numpy as np
from scipy import ndimage

MODES = {"periodic": "wrap", "zero": "constant", "symmetric": "reflect"}


def lasso_gap(A, b, x, lam, nonnegative=False):
    """The relative duality gap of x, for a matrix or a SciPy operator."""
    x, b = np.ravel(x), np.ravel(b)
    residual = A @ x - b
    gradient = A.conj().T @ residual if isinstance(A, np.ndarray) else A.H @ residual
    pull = (-gradient).max() if nonnegative else abs(gradient).max()
    dual = residual * (lam / pull if pull > lam else 1)
    objective = np.vdot(residual, residual).real / 2 + lam * abs(x).sum()
    return (objective + np.vdot(dual, dual / 2 + b).real) / objective


def blur(x, psf, boundary):
    return ndimage.convolve(x, psf, mode=MODES[boundary])


def matrix_of(function, shape):
    return np.stack([np.ravel(function(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def stars(rng, shape, psf, boundary, share=0.02, noise=0.01):
    """A sparse scene, and its blurred and noisy image."""
    scene = (rng.random(shape) < share) * rng.uniform(1, 10, shape)
    return scene, blur(scene, psf, boundary) + noise * rng.normal(size=shape)
