"""`ssnal.deconvolve` on data with defects, shot noise and uneven backgrounds."""

import numpy as np
import pytest
import ssnal
from scipy import ndimage

PSF = ssnal.gaussian_psf([1.4, 1.4])
SCENE = np.zeros((72, 72))
SCENE[15:66:12, 18:66:11] = 1500
pytestmark = pytest.mark.filterwarnings("error")


def record(rng, scene=SCENE, psf=PSF, gain=0):
    light = ndimage.convolve(scene, psf)
    return (gain * rng.poisson(light / gain) if gain else light) + rng.normal(200, 3, scene.shape)


def assert_right(result, scene=SCENE):
    frame = result.frames[0]
    assert result.image.sum() == pytest.approx(scene.sum(), rel=0.08)
    assert frame.background == pytest.approx(200, abs=0.7) and frame.noise == pytest.approx(3, rel=0.1)
    assert frame.nonnegative and np.isfinite(result.residual).all()


def scattered(value):
    def spoil(image):
        image.flat[7::431] = value

    return spoil


DEFECTS = {
    "zero border": lambda image: image[:, :6].fill(0),
    "dead column": lambda image: image[:, 45].fill(0),
    "rotated corner": lambda image: np.multiply(
        image, np.clip(np.indices(image.shape).sum(0) / 2 - 9, 0, 1), image
    ),
    "dead pixels": scattered(0),
    "cold pixels": scattered(-900),
    "nan": scattered(np.nan),
    "infinity": scattered(np.inf),
}


@pytest.mark.parametrize("name", DEFECTS)
def test_defects_mislead_no_estimate(rng, name):
    image = record(rng)
    DEFECTS[name](image)
    assert_right(ssnal.deconvolve(image, PSF))


def test_a_dropped_slice_misleads_no_estimate(rng):
    scene, psf = np.zeros((16, 32, 32)), ssnal.gaussian_psf([1, 1.2, 1.2])
    scene[6, 8::8, 8::8] = 8000
    volume = record(rng, scene, psf)
    volume[12] = 0
    assert_right(ssnal.deconvolve(volume, psf), scene)


def test_clean_data_have_no_defects(rng):
    light = ndimage.convolve(SCENE, PSF)
    for image in record(rng), record(rng, gain=5), rng.poisson(light / 20), light:
        assert ssnal.deconvolve(image, PSF, lambda_ratio=0.1).frames[0].notes == []


@pytest.mark.parametrize("how", ["nan", "mask", "masked array", "variance", "saturation"])
def test_pixels_that_are_left_out_are_filled_in(rng, how):
    image = record(rng)
    bad = image > 300
    image[bad] = 1e4
    arguments = {
        "nan": {"image": np.where(bad, np.nan, image)},
        "mask": {"mask": bad},
        "masked array": {"image": np.ma.array(image, mask=bad)},
        "variance": {"variance": np.where(bad, np.inf, 9)},
        "saturation": {"saturation": 1e4},
    }[how]
    result = ssnal.deconvolve(**{"image": image, "psf": PSF} | arguments)
    assert_right(result)
    assert result.frames[0].left_out == bad.sum() > 20 and not result.residual[bad].any()


@pytest.mark.parametrize("gain", [0, 0.5, 6])
def test_read_noise_and_gain_are_estimated(rng, gain):
    scene = 3000 * ndimage.gaussian_filter(rng.normal(size=(128, 128)), 5).clip(0) / 0.15
    frame = ssnal.deconvolve(record(rng, scene, gain=gain), PSF, lambda_ratio=0.1).frames[0]
    assert frame.gain == pytest.approx(gain, rel=0.15) and frame.noise == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("shape", [(6000,), (128, 128), (30, 48, 48)], ids=str)
def test_interpolated_noise_is_not_taken_for_objects(rng, shape):
    image = 50 + ndimage.shift(rng.normal(0, 4, shape), 0.4, order=1, mode="mirror")
    result = ssnal.deconvolve(image, ssnal.gaussian_psf([2] * len(shape)))
    assert result.frames[0].noise == pytest.approx(image.std(), rel=0.25)
    assert result.image.std() < 0.25 * image.std()


def test_an_uneven_background_is_taken_off(rng):
    y, x = np.indices(SCENE.shape) / 72
    glow = 150 * x + 90 * np.sin(2.5 * y)
    result = ssnal.deconvolve(record(rng) + glow, PSF, background="uneven")
    assert (result.background - 200 - glow).std() < 1 and result.frames[0].background == pytest.approx(
        200 + glow.mean(), abs=1
    )
    assert result.image.sum() == pytest.approx(SCENE.sum(), rel=0.1)


def test_a_psf_that_does_not_fit_draws_a_warning(rng):
    assert ssnal.deconvolve(record(rng), PSF).frames[0].misfit == pytest.approx(1, abs=0.1)
    with pytest.warns(UserWarning, match="PSF does not fit"):
        assert ssnal.deconvolve(record(rng), ssnal.gaussian_psf([2.8, 2.8])).frames[0].misfit > 2


def test_a_bead_with_its_offset_serves_as_the_psf(rng):
    result = ssnal.deconvolve(record(rng), 9e4 * np.pad(PSF, 8) + 500)
    assert_right(result)
    assert "offset of 500" in result.frames[0].notes[0]


def test_each_channel_has_its_own_psf(rng):
    psfs = [PSF, ssnal.gaussian_psf([2, 0.8])]
    channels = [record(rng, psf=psf) for psf in psfs]
    result = ssnal.deconvolve(np.stack(channels, axis=-1), psfs, channel_axis=-1)
    np.testing.assert_array_equal(result.image[..., 1], ssnal.deconvolve(channels[1], psfs[1]).image)
    with pytest.raises(ValueError, match="1 PSFs for 2 channels"):
        ssnal.deconvolve(np.stack(channels), [PSF], channel_axis=0)


def test_time_points_share_one_choice_past_a_dropped_frame(rng):
    film = np.stack([record(rng), np.zeros_like(SCENE), record(rng), record(rng)])
    result = ssnal.deconvolve(film, PSF, shared_axes=0)
    assert len({(frame.noise, frame.background, frame.solution.lam) for frame in result.frames}) == 1
    np.testing.assert_allclose(result.image.sum((1, 2)) / SCENE.sum(), [1, 0, 1, 1], atol=0.08)


def test_counts_under_a_psf_with_negative_values():
    counts = np.pad([3, 9, 3], 6)
    result = ssnal.deconvolve(counts, [-0.02, 0.22, 0.6, 0.22, -0.02], poisson=True)
    assert result.image.sum() == pytest.approx(15, rel=0.15) and "negative" in result.frames[0].notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": np.ones((72, 72))}, "all 5184 pixels"),
        ({"mask": np.zeros(72)}, "the mask has shape"),
        ({"variance": 0 * SCENE}, "positive"),
        ({"variance": SCENE + 1, "gain": 2}, "replaces"),
        ({"gain": -1}, "gain"),
        ({"background": "wavy"}, "uneven"),
        ({"background": "uneven:1"}, "larger width"),
        ({"psf_oversampling": 0}, "oversampling"),
    ],
)
def test_bad_options_are_named(rng, options, message):
    with pytest.raises(ValueError, match=message):
        ssnal.deconvolve(record(rng), PSF, **options)


@pytest.mark.parametrize("model", ["poisson", "variance"])
def test_a_masked_pixel_may_hold_anything(rng, model):
    image, mask = rng.poisson(50, (32, 32)).astype(float), np.eye(32, dtype=bool)
    options = {"poisson": True} if model == "poisson" else {"variance": np.where(mask, 0, 50)}
    psf = ssnal.gaussian_psf([1, 1])
    clean, spoilt = (
        ssnal.deconvolve(values, psf, prior="tv=1", mask=mask, **options)
        for values in (image, np.where(mask, -9999, image))
    )
    assert spoilt.status == "converged" and np.array_equal(clean.image, spoilt.image)
