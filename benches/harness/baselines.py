"""The paper's first-order baselines in NumPy: ADMM, linearised ADMM and accelerated proximal gradient."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .certificate import Problem
from .losses import inner
from .operators import Map
from .stopwatch import Stopwatch, Timed

MULTIPLIER_STEP = 1.618
FIRST_SIGMA = 10
"""In units of 1/‖A‖²."""
BALANCE_SPACING = 1.3
"""σ is revised at iteration counts that grow by this factor, so that it settles."""


def linearised_admm(problem: Problem) -> Timed:
    """ADMM with AAᵀ replaced by ‖A‖²·I in the step for y."""
    lipschitz = problem.lipschitz
    return partial(_dual_admm, problem, lipschitz, lambda sigma: lambda g: g / (1 + sigma * lipschitz))


def admm(problem: Problem) -> Timed:
    """The matrix is given; forming AAᵀ and its Cholesky factors is on the clock."""
    matrix, lipschitz = np.asarray(problem.operator.dense), problem.lipschitz

    def timed(watch: Stopwatch) -> None:
        gram = matrix @ matrix.conj().T

        def inverse(sigma: float) -> Map:
            factor = cho_factor(np.eye(len(gram)) + sigma * gram, overwrite_a=True, check_finite=False)
            return partial(cho_solve, factor, check_finite=False)

        _dual_admm(problem, lipschitz, inverse, watch)

    return timed


def _dual_admm(problem: Problem, lipschitz: float, inverse: Callable[[float], Map], watch: Stopwatch) -> None:
    """ADMM on min ½‖y‖² + ⟨b, y⟩ over Aᵀy + z = 0, ‖z‖∞ ≤ λ, with multiplier x and penalty σ.

    `inverse(σ)` stands for (I + σAAᵀ)⁻¹. σ follows the ratio of the two residuals.
    """
    a, norm = problem.operator, np.linalg.norm
    sigma, next_balance = FIRST_SIGMA / lipschitz, 10.0
    solve = inverse(sigma)
    x, y, back = problem.zero.copy(), np.zeros_like(problem.b), problem.zero.copy()
    for iteration in count(1):
        sparse = problem.shrink(x - sigma * back, sigma * problem.lam)
        watch.check(partial(problem.gap, sparse))
        misfit = y + problem.b - a.forward(sparse)
        y = y - solve(misfit)
        previous, back = back, a.backward(y)
        move = sparse - x - sigma * (back - previous)
        x += MULTIPLIER_STEP * move
        if iteration >= next_balance:
            next_balance = max(iteration + 10, iteration * BALANCE_SPACING)
            dual, primal = norm(move) / (sigma * norm(back)), norm(misfit) / norm(y)
            if max(dual, primal) > 2 * min(dual, primal):
                sigma *= 2 if dual > primal else 0.5
                solve = inverse(sigma)


def proximal_gradient(problem: Problem) -> Timed:
    """Accelerated, for any loss, with restarts and a step that grows and backtracks."""
    a, slope = problem.operator, problem.loss.gradient

    def timed(watch: Stopwatch) -> None:
        np.seterr(all="ignore")
        x = ahead = problem.zero
        image = image_ahead = np.zeros_like(problem.b)
        momentum, step = 1.0, 1 / lipschitz
        while True:
            residual = slope(image_ahead)
            gradient = a.backward(residual)
            step *= 1.1
            while True:
                trial = problem.shrink(ahead - step * gradient, step * problem.lam)
                trial_image, move = a.forward(trial), trial - ahead
                if step * inner(slope(trial_image) - residual, trial_image - image_ahead) <= inner(
                    move, move
                ):
                    break
                step /= 2
            watch.check(partial(problem.gap, trial))
            before = 1.0 if inner(move, trial - x) < 0 else momentum
            momentum = 0.5 + math.sqrt(0.25 + before**2)
            weight = (before - 1) / momentum
            ahead, image_ahead = trial + weight * (trial - x), trial_image + weight * (trial_image - image)
            x, image = trial, trial_image

    lipschitz = problem.lipschitz
    return timed
