"""PSFs from formulas and optics, against independent integrals, and the preparation of measured ones."""

import numpy as np
import pytest
import ssnal
from scipy import integrate, ndimage, signal, special


def radii(shape):
    return np.hypot(*(np.indices(shape).T - np.array(shape) // 2).T)


def relative(values):
    return values / values.max()


def test_the_focal_plane_is_the_airy_pattern():
    v = 2 * np.pi * 1.2 / 500 * 10 * radii((121, 121)) + 1e-12
    found = ssnal.widefield_psf(1.2, 500, 10, shape=(121, 121))
    np.testing.assert_allclose(relative(found), (2 * special.j1(v) / v) ** 2, atol=2e-3)


def test_light_is_summed_over_each_pixel():
    coarse = ssnal.moffat_psf(1.5, 3)
    alpha = 0.75 / np.sqrt(2 ** (1 / 3) - 1)
    light = integrate.dblquad(lambda y, x: (1 + (x * x + y * y) / alpha**2) ** -3, 0.5, 1.5, -0.5, 0.5)[0]
    centre = len(coarse) // 2
    assert coarse[centre, centre + 1] == pytest.approx(light * 2 / (np.pi * alpha**2), rel=5e-3)
    airy = ssnal.airy_psf(0.5145 * 500 / 1.2 / 80)
    np.testing.assert_allclose(airy, ssnal.widefield_psf(1.2, 500, 80, shape=airy.shape), atol=2e-4)


@pytest.mark.parametrize("na", [1.2, 1.42], ids=["all rays pass", "past the critical angle"])
def test_a_mismatch_of_indices_follows_gibson_and_lanni(na):
    k, oil, water, depth, step = 2 * np.pi / 520, 1.515, 1.34, 6000, 250

    def intensity(r, z):
        rho = np.linspace(0, 1, 4001)
        path = depth * np.sqrt(water**2 - (na * rho) ** 2 + 0j)
        path = path + np.multiply.outer(z, np.sqrt(oil**2 - (na * rho) ** 2))
        return abs(integrate.simpson(special.j0(k * na * r * rho) * np.exp(1j * k * path) * rho, x=rho)) ** 2

    trials = np.arange(-9000, -6000, 5.0)
    planes = trials[intensity(0, trials).argmax()] - step * np.arange(-8, 9)
    expected = np.array([intensity(r, planes) for r in range(0, 601, 100)]).T
    found = ssnal.widefield_psf(
        na, 520, (step, 10, 10), immersion_index=oil, sample_index=water, depth=depth, shape=(17, 1, 121)
    )
    np.testing.assert_allclose(relative(found)[:, 0, 60::10], relative(expected), atol=0.025)
    assert abs(relative(found) - relative(found)[::-1]).max() > 0.1


@pytest.mark.parametrize("pinhole", [0, 0.5, 2])
def test_a_confocal_multiplies_the_excitation_by_what_the_pinhole_passes(pinhole):
    size, shape = (300, 12, 12), (5, 241, 241)
    emission, excitation = (ssnal.widefield_psf(1.3, colour, size, shape=shape) for colour in (560, 488))
    hole = np.clip(pinhole * 0.61 * 560 / 1.3 / 12 + 0.5 - radii((101, 101)), 0, 1)
    expected = excitation * signal.fftconvolve(emission, hole[None], "same")
    found = ssnal.confocal_psf(1.3, 560, size, excitation=488, pinhole=pinhole, shape=shape)
    np.testing.assert_allclose(relative(found), relative(expected), atol=3e-3)


def test_the_default_shape_reaches_the_faint_outskirts():
    for make in ssnal.widefield_psf, ssnal.confocal_psf:
        psf = relative(make(1.4, 520, (200, 80, 80)))
        assert max(psf[0].max(), psf[:, 0].max()) < 2e-3 and psf[tuple(np.array(psf.shape) // 2)] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelength": 0.52}, "nanometres"),
        ({"pixel_size": 0.065}, "nanometres"),
        ({"immersion_index": 1.33}, "below the immersion"),
        ({"na": np.nan}, "NA"),
        ({"depth": -1}, "depth"),
        ({"depth": 1e9, "sample_index": 1.33}, "too large"),
        ({"shape": (3, 3, 3)}, "each of the 2"),
    ],
)
def test_bad_optics_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ssnal.widefield_psf(**{"na": 1.4, "wavelength": 520, "pixel_size": 65} | options)


CLEAN = {
    "gaussian": ssnal.gaussian_psf([1, 2]),
    "cut gaussian": ssnal.gaussian_psf([3, 3])[9:16, 9:16],
    "box": np.ones((9, 9)),
    "disc": 1.0 * (radii((15, 15)) < 6),
    "moffat": ssnal.moffat_psf(3, 1.5),
    "airy": ssnal.airy_psf(3),
    "widefield": ssnal.widefield_psf(1.4, 520, (300, 100, 100), shape=(21, 25, 25)),
    "decay": 0.98 ** np.arange(100),
    "sinc": np.sinc(np.arange(-100, 101) / 2.5),
    "motion": np.eye(15),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_psf_is_left_as_it_is(name):
    prepared, notes = ssnal.prepare_psf(CLEAN[name])
    np.testing.assert_allclose(prepared, CLEAN[name] / CLEAN[name].sum(), rtol=1e-12)
    assert notes == []


@pytest.mark.parametrize("offset", [300, 0], ids=["with its offset", "with negative values"])
def test_a_bead_loses_its_offset_and_its_noise(rng, offset):
    true = np.pad(ssnal.gaussian_psf([2, 1.3, 1.3]), 14)
    bead = rng.poisson(3000 * relative(true)) + offset + rng.normal(0, 4, true.shape)
    prepared, notes = ssnal.prepare_psf(bead)
    assert prepared.min() == 0 and prepared.max() == pytest.approx(true.max(), rel=0.04)
    assert ("offset" in notes[0]) == (offset > 0) and "negative" in " ".join(notes)
    assert ssnal.prepare_psf(bead + 300, raw=True)[0].max() < 0.1 * true.max()


def test_an_empty_border_is_cropped_once_the_offset_is_off():
    prepared, notes = ssnal.prepare_psf(np.pad(CLEAN["gaussian"], 20) + 1)
    assert prepared.shape <= CLEAN["gaussian"].shape and "cropped" in notes[-1]
    assert prepared.max() == pytest.approx(CLEAN["gaussian"].max(), rel=1e-3)


@pytest.mark.parametrize("oversampling", [4, (2.5, 3), 0.7])
def test_resampling_keeps_the_centre_and_the_width(oversampling):
    factors = np.broadcast_to(oversampling, 2)
    prepared, notes = ssnal.prepare_psf(ssnal.gaussian_psf(3 * factors), oversampling=oversampling)
    np.testing.assert_allclose(ndimage.center_of_mass(prepared), np.array(prepared.shape) // 2, atol=1e-6)
    assert np.sqrt((prepared * radii(prepared.shape) ** 2).sum() / 2) == pytest.approx(3, rel=0.015)
    assert "resampled" in notes[0]


def test_a_kernel_far_off_centre_draws_a_warning():
    kernel, spike = 0.9 ** np.arange(60) - 0.6 ** np.arange(60), 1.0 * (np.arange(300) == 100)
    trace = np.convolve(spike, kernel)[:300]
    with pytest.warns(UserWarning, match="centre_psf=True"):
        ssnal.deconvolve(trace, kernel, lam=1e-3)
    assert ssnal.deconvolve(trace, kernel, lam=1e-3, centre_psf=True).image.argmax() == 100 + kernel.argmax()
