"""`ssnal.deconvolve` on arrays."""

import pickle

import numpy as np
import pytest
import ssnal
from independent import blur, lasso_gap, matrix_of, stars

PSF = ssnal.gaussian_psf([1.2, 1.2])


def test_defaults_find_the_background_the_noise_and_the_flux(rng):
    scene, image = stars(rng, (64, 64), PSF, "zero", share=0.002, noise=0.005)
    result = ssnal.deconvolve(image + 7, 5 * PSF)
    assert result.status == "converged"
    assert result.frames[0].background == pytest.approx(7, abs=0.01)
    assert result.frames[0].noise == pytest.approx(0.005, rel=0.3)
    assert np.linalg.norm(result.image - scene) < 0.2 * np.linalg.norm(scene)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).image, result.image)


@pytest.mark.parametrize("boundary", ["periodic", "zero", "symmetric"])
def test_given_choices_are_the_problem_that_is_solved(rng, boundary):
    _, image = stars(rng, (20, 16), PSF, boundary)
    result = ssnal.deconvolve(
        image + 2, PSF, lam=0.01, boundary=boundary, background=2, l2=0, nonnegative=False, tol=1e-6
    )
    A = matrix_of(lambda x: blur(x, PSF, boundary), image.shape)
    assert lasso_gap(A, image, result.image, 0.01) <= 1e-6
    np.testing.assert_allclose(result.residual, image - blur(result.image, PSF, boundary), atol=1e-12)


def test_a_psf_in_fft_order_draws_a_warning_and_can_be_centred(rng):
    _, image = stars(rng, (24, 24), PSF, "zero")
    wrapped, choices = np.fft.ifftshift(PSF), {"lam": 0.01, "l2": 0, "background": 0, "tol": 1e-8}
    with pytest.warns(UserWarning, match="centre_psf=True"):
        ssnal.deconvolve(image, wrapped, **choices | {"tol": 0.1})
    centred = ssnal.deconvolve(image, wrapped, centre_psf=True, **choices)
    np.testing.assert_allclose(centred.image, ssnal.deconvolve(image, PSF, **choices).image, atol=1e-5)


def test_an_endless_time_limit():
    assert ssnal.deconvolve(np.eye(9), PSF, time_limit=np.inf).status == "converged"


def test_separate_axes_are_solved_alone(rng):
    channels = [stars(rng, (24, 24), PSF, "zero")[1] for _ in range(2)]
    result = ssnal.deconvolve(np.stack(channels, axis=-1), PSF, noise=0.01, separate_axes=-1)
    assert [frame.index for frame in result.frames] == [(0,), (1,)]
    np.testing.assert_array_equal(result.image[..., 1], ssnal.deconvolve(channels[1], PSF, noise=0.01).image)


@pytest.mark.parametrize("options", [{"poisson": True}, {"basis": "haar"}, {"debias": True}], ids=str)
def test_other_models_explain_the_data(rng, options):
    counts = rng.poisson(300 * stars(rng, (32, 32), PSF, "zero", share=0.005, noise=0)[1] + 5).astype("u2")
    result = ssnal.deconvolve(counts, PSF, **options)
    assert result.residual.std() < 0.3 * counts.std()
    assert not np.array_equal(result.image, ssnal.deconvolve(counts, PSF).image)


def test_the_default_boundary_has_the_commands_name(rng):
    _, image = stars(rng, (24, 24), PSF, "zero")
    default, named, other = (ssnal.deconvolve(image, PSF, boundary=name) for name in (None, "open", "zero"))
    assert np.array_equal(named.image, default.image) and not np.array_equal(named.image, other.image)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"psf": [1, 2, 1]}, ValueError, "PSF has shape"),
        ({"psf": 0 * PSF}, ValueError, "sums to"),
        ({"image": np.full((9, 9), np.nan)}, ValueError, "finite"),
        ({"image": np.ones((9, 9), complex)}, TypeError, "image is complex"),
        ({"lam": 1, "noise": 1}, ValueError, "not lam and noise"),
        ({"basis": "curvelet"}, ValueError, "unknown basis"),
        ({"separate_axes": 5}, ValueError, "separate_axes"),
        ({"weights": 1}, TypeError, "weights"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        ssnal.deconvolve(**{"image": np.ones((9, 9)), "psf": PSF} | options)
