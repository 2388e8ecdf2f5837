import time

import numpy as np
import pytest
from harness import baselines, instances
from harness.certificate import Problem, nnz
from harness.stopwatch import race

DATA = np.array([3.0, -2.0, 0.5, 0.0])
COUNTS = np.array([4.0, 0.0, 1.0, 7.0])


def denoising(data, lam=1.0, **settings):
    return Problem.of(
        {"data": data, "lambda": lam, "operator": [{"kind": "identity", "shape": (4,)}], **settings}
    )


@pytest.mark.parametrize(
    "problem, optimum",
    [
        (denoising(DATA), [2, -1, 0, 0]),
        (denoising(DATA, nonnegative=True), [2, 0, 0, 0]),
        (denoising(1j * DATA), [2j, -1j, 0, 0]),
        (denoising(COUNTS, loss="poisson_log"), np.log([3, 1, 1, 6])),
        (denoising(COUNTS, loss="poisson", background=1.0), [1, 0, 0, 2.5]),
        (denoising(np.ones(4), 0.2, loss="logistic"), np.log([4] * 4)),
    ],
)
def test_the_gap_vanishes_at_the_optimum_and_bounds_the_error_elsewhere(problem, optimum):
    optimum = np.array(optimum) + 0.0
    assert abs(problem.gap(optimum)) < 1e-14
    for x in (0.9 * optimum, optimum + 0.1):
        objective = problem.objective(x)
        error = (objective - problem.objective(optimum)) / (objective - problem.loss.least(4))
        assert problem.gap(x) >= error - 1e-14 > 0


def test_a_negative_entry_or_a_nan_is_never_certified():
    assert denoising(DATA, nonnegative=True).gap(np.array([2, -1e-12, 0, 0])) == np.inf
    assert denoising(DATA).gap(np.full(4, np.nan)) == np.inf


def test_the_constrained_gaps_notice_a_wrong_bound():
    problem, x, sigma = denoising(DATA), np.array([2.0, -1, 0, 0]), 1.5
    assert problem.gap_in_ball(x, 3) < 1e-14 and problem.gap_at_noise(x, sigma, x - DATA) < 1e-14
    for factor in (0.99, 1.01):
        assert (
            problem.gap_in_ball(x, 3 * factor) > 1e-3
            and problem.gap_at_noise(x, sigma * factor, x - DATA) > 1e-3
        )


def test_a_model_outside_the_certificate_is_refused():
    with pytest.raises(ValueError, match="l2"):
        denoising(DATA, l2=1.0)


def test_nnz_leaves_out_the_last_thousandth():
    assert [nnz(np.array(x)) for x in ([0.0, 0.0], [1, -1, 1e-4], [1, -1, 1e-2])] == [0, 2, 3]


@pytest.mark.parametrize("baseline", [baselines.admm, baselines.linearised_admm, baselines.proximal_gradient])
def test_the_baselines_reach_the_tolerance(baseline):
    problem = Problem.of(instances.gaussian_matrix(20, 50), 0.1)
    assert race(problem, baseline(problem), cap=60).certified


def test_a_peer_that_never_checks_counts_at_the_cap():
    run = race(denoising(DATA), lambda watch: time.sleep(600), cap=0.05)
    assert (run.seconds, run.certified) == (0.05, False)
