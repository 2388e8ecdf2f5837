"""The prior that `ssnal.deconvolve` chooses, judged against the truth."""

import warnings

import numpy as np
import pytest
import ssnal
from independent import blur, matrix_of
from scipy import ndimage, optimize

PSF = ssnal.gaussian_psf([1.5, 1.5])
Y, X = np.indices((80, 80))
pytestmark = pytest.mark.filterwarnings("error")


def record(rng, scene, psf=PSF):
    return rng.poisson(ndimage.convolve(scene, psf, mode="nearest") + 10) + rng.normal(0, 2, scene.shape)


def stars(rng, count=25):
    scene = np.zeros(X.shape)
    scene[tuple(rng.integers(4, 76, (2, count)))] = rng.uniform(1500, 6000, count)
    return scene


def error(result, scene):
    return np.linalg.norm(result.image + result.frames[0].background - 10 - scene)


def parts(result):
    return {part.partition("=")[0] for part in result.frames[0].prior.split(",")}


BLOCKS = 300.0 * (np.hypot(Y - 30, X - 28) < 17) + 150.0 * ((abs(Y - 58) < 12) & (abs(X - 55) < 18))
CLOUD = 200 * np.exp(-((Y - 40) ** 2 + (X - 35) ** 2) / 300)


@pytest.mark.parametrize(
    ("kind", "expected", "gain"),
    [("stars", {"points"}, 8), ("blocks", {"tv", "wavelet"}, 1.5), ("cloud", {"hessian"}, 4)],
)
def test_each_kind_of_scene_gets_its_prior(rng, kind, expected, gain):
    scene = {"stars": stars(rng), "blocks": BLOCKS, "cloud": CLOUD}[kind]
    image = record(rng, scene)
    result = ssnal.deconvolve(image, PSF)
    assert parts(result) & expected and ("points" in parts(result)) == (kind == "stars")
    assert error(result, scene) < np.linalg.norm(image - 10 - scene) / gain
    assert result.image.min() >= 0 and result.frames[0].solution.gap <= result.frames[0].tol <= 1e-3


def test_stars_stay_sharp_on_a_galaxy_that_keeps_its_outskirts(rng):
    points, radius = stars(rng), np.hypot(Y - 40, X - 35)
    galaxy = 150 * np.exp(-radius / 8)
    result = ssnal.deconvolve(record(rng, points + galaxy), PSF, background=10)
    outskirts = (radius > 22) & ~ndimage.binary_dilation(points > 0, iterations=2)
    assert result.image[points > 0].sum() > 0.85 * points.sum()
    assert result.image[outskirts].sum() == pytest.approx(galaxy[outskirts].sum(), rel=0.15)
    assert (result.image - galaxy)[outskirts].std() < 2


@pytest.mark.parametrize(("bright", "faint"), [(5e4, 400), (8e4, 250), (8e3, 250)])
def test_faint_spots_survive_beside_a_bright_object(rng, bright, faint):
    scene = np.where((abs(Y - 40) < 25) & (X < 28), bright, 0)
    scene[8::13, 50::11] = faint
    found = ssnal.deconvolve(record(rng, scene), PSF).image
    assert found[:, 42:].sum() == pytest.approx(scene[:, 42:].sum(), rel=0.3)


def test_the_peaks_of_a_chromatogram_do_not_shatter(rng):
    peaks = np.exp(-0.5 * ((np.arange(900)[:, None] - [150, 400, 430, 700]) / 7) ** 2) @ [900, 500, 700, 200]
    psf = ssnal.gaussian_psf([4])
    result = ssnal.deconvolve(ndimage.convolve(peaks, psf) + rng.normal(10, 3, 900), psf)
    assert error(result, peaks) < 0.05 * np.linalg.norm(peaks)


def test_the_darkest_areas_of_a_photograph_are_not_cut_off(rng):
    scene = 500 + 60 * np.sin(X / 9) * np.cos(Y / 7) - 350 * (np.hypot(Y - 30, X - 50) < 3.5)
    result = ssnal.deconvolve(record(rng, scene), PSF)
    assert result.image[30, 50] + result.frames[0].background < 260


def test_a_photograph_without_noise_is_sharpened(rng):
    scene = np.kron(rng.uniform(200, 1000, (10, 10)), np.ones((8, 8)))
    scene[30:33, 50:53] = scene[60:64, 11:14] = 10
    scene[28:35, 48:55] = np.minimum(scene[28:35, 48:55], 150)
    image = ndimage.convolve(scene, PSF)
    assert error(ssnal.deconvolve(image, PSF), scene - 10) < 0.5 * np.linalg.norm(image - scene)


def test_saturated_stars_get_their_flux_back(rng):
    scene = np.zeros(X.shape)
    scene[15::17, 14::17] = 9000
    result = ssnal.deconvolve(record(rng, scene).clip(max=400), PSF)
    assert (
        result.image.sum() == pytest.approx(scene.sum(), rel=0.05)
        and "saturated" in result.frames[0].notes[0]
    )


def test_hot_pixels_do_not_become_objects(rng):
    image = record(rng, CLOUD)
    image.flat[11::397] += 3000
    result = ssnal.deconvolve(image, PSF)
    assert result.image.max() < 1.1 * CLOUD.max() and result.frames[0].left_out == len(image.flat[11::397])


def test_the_reported_choice_repeats_the_result_and_smoothing_moves_it(rng):
    image = record(rng, BLOCKS + CLOUD)
    chosen = ssnal.deconvolve(image, PSF)
    given = {
        name: getattr(chosen.frames[0], name)
        for name in ("prior", "noise", "gain", "background", "nonnegative")
    }
    np.testing.assert_allclose(ssnal.deconvolve(image, PSF, **given).image, chosen.image, atol=0.5)
    misfits = [
        ssnal.deconvolve(image, PSF, smoothing=factor, **given).frames[0].misfit for factor in (0.4, 3)
    ]
    assert misfits[0] < chosen.frames[0].misfit < misfits[1]


@pytest.mark.parametrize("prior", ["points", "tv", "hessian", "wavelet", "tv,hessian", "points,hessian"])
def test_a_named_prior_is_kept(rng, prior):
    result = ssnal.deconvolve(record(rng, CLOUD + stars(rng))[20:52, 20:52], PSF, prior=prior)
    assert parts(result) - {"edges", "bright"} == set(prior.split(","))


def test_a_fixed_prior_is_the_problem_that_the_manual_states(rng):
    psf, noise, weight = ssnal.gaussian_psf([1.2]), 0.5, 1.5
    trace = blur(np.repeat([0.0, 8, 3, 0], 8), psf, "symmetric") + rng.normal(0, noise, 32)
    options = {"noise": noise, "background": 0, "nonnegative": False, "boundary": "symmetric", "tol": 1e-9}
    found = ssnal.deconvolve(trace, psf, prior=f"tv={weight}", **options).image
    # In terms of its steps up and down, x has a linear penalty and only bounds.
    steps = np.tril(np.ones((32, 32)))
    A = matrix_of(lambda x: blur(x, psf, "symmetric"), (32,)) @ np.c_[steps, -steps] / noise
    price = np.tile(np.arange(32) > 0, 2) * weight * np.linalg.norm(psf) / noise

    def objective(u):
        residual = A @ u - trace / noise
        return residual @ residual / 2 + price @ u, A.T @ residual + price

    u = optimize.minimize(objective, np.zeros(64), jac=True, bounds=[(0, None)] * 64, tol=1e-15).x
    np.testing.assert_allclose(found, steps @ (u[:32] - u[32:]), atol=5e-3)


def test_spacing_weakens_the_prior_along_a_coarse_axis(rng):
    scene = np.zeros((12, 24, 24))
    scene[2::2, 6:18, 6:18] = 60
    psf = ssnal.gaussian_psf([0.5, 1.2, 1.2])
    image, given = record(rng, scene, psf), {"prior": "tv=2", "background": 10}
    equal, coarse = (
        ssnal.deconvolve(image, psf, spacing=spacing, **given) for spacing in (None, (500, 100, 100))
    )
    assert error(coarse, scene) < 0.7 * error(equal, scene)


def test_a_large_picture_is_judged_by_its_few_objects_and_has_no_seams(rng):
    scene = np.zeros((330, 540))
    scene[120:200, 230:310] = BLOCKS
    result = ssnal.deconvolve(record(rng, scene), PSF)
    alone = ssnal.deconvolve(record(rng, BLOCKS), PSF)
    found = result.image[120:200, 230:310] + result.frames[0].background - 10
    # The small picture can afford more steps for its adaptive weights, which gains up to 3 dB on flat blocks.
    assert np.linalg.norm(found - BLOCKS) < 1.5 * error(alone, BLOCKS) and result.image[:100].max() < 3


@pytest.mark.parametrize(
    "options", [{"time_limit": 0}, {"callback": lambda _: True}], ids=["time", "callback"]
)
def test_a_stop_during_the_choice_is_reported(rng, options):
    with pytest.warns(ssnal.ConvergenceWarning):
        result = ssnal.deconvolve(record(rng, CLOUD), PSF, **options)
    assert result.status in ("time_limit", "interrupted") and np.isfinite(result.image).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "curvelet"}, "use points, tv"),
        ({"prior": "tv=1,hessian"}, "every part"),
        ({"prior": "tv=-1"}, "needs a weight"),
        ({"prior": "points=3,edges=1"}, "need one of"),
        ({"prior": "tv", "lam": 1}, "plain Lasso"),
        ({"smoothing": 0}, "smoothing"),
        ({"spacing": [1]}, "spacing"),
    ],
)
def test_bad_priors_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ssnal.deconvolve(CLOUD, PSF, **options)


def varying_blur(scene, psfs):
    """Each pixel spreads by the interpolation of the PSFs at the centres of the cells around it."""
    rows, columns = len(psfs), len(psfs[0])

    def tent(index, cell, cells):
        return np.interp((index + 0.5) / 80 * cells - 0.5, range(cells), np.eye(cells)[cell])

    return sum(
        ndimage.convolve(scene * tent(Y, i, rows) * tent(X, j, columns), psfs[i][j], mode="reflect")
        for i, j in np.ndindex(rows, columns)
    )


@pytest.mark.parametrize(
    ("kind", "options"), [("stars", {}), ("stars", {"lambda_ratio": 0.01, "l2": 0}), ("tiles", {})]
)
def test_a_grid_of_psfs_restores_the_whole_field(rng, kind, options):
    psfs = [[ssnal.gaussian_psf([tall, wide]) for wide in (0.8, 1.4, 2.2)] for tall in (2.0, 0.9)]
    scene = stars(rng) if kind == "stars" else 400.0 * ((Y // 9 + X // 11) % 2)
    image = rng.poisson(varying_blur(scene, psfs) + 10)
    result = ssnal.deconvolve(image, psfs, psf_grid=(2, 3), **options)
    with warnings.catch_warnings(action="ignore"):
        uniform = ssnal.deconvolve(image, PSF, **options)
    assert result.status == "converged" and error(result, scene) < 0.6 * error(uniform, scene)


def test_a_grid_needs_a_psf_for_each_cell():
    with pytest.raises(ValueError, match=r"5 PSFs for a psf_grid of \[2, 3\]"):
        ssnal.deconvolve(np.ones((20, 20)), [PSF] * 5, psf_grid=(2, 3))
    with pytest.raises(ValueError, match="finer than the image"):
        ssnal.deconvolve(np.ones((2, 20)), [PSF] * 3, psf_grid=(3, 1))


def test_a_very_bright_smooth_scene_does_not_turn_into_speckle(rng):
    scene = 1e5 * CLOUD / CLOUD.max()
    result = ssnal.deconvolve(record(rng, scene), PSF)
    assert parts(result) != {"points"} and error(result, scene) < 0.03 * np.linalg.norm(scene)
