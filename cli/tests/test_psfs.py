"""PSFs and bad pixels, as the command meets them in files."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

SCENE = np.zeros((48, 48))
SCENE[12:40:12, 12:40:12] = 4000


def save(path, values, axes, micrometres, **metadata):
    metadata |= {"axes": axes, "unit": "um"}
    tifffile.imwrite(
        path, values.astype("f4"), imagej=True, resolution=(1 / micrometres,) * 2, metadata=metadata
    )


def record(psf):
    return ndimage.convolve(SCENE, psf / psf.sum()) + np.random.default_rng(0).normal(100, 1, SCENE.shape)


def gaussian(sigma):
    return ndimage.gaussian_filter(np.pad([[1.0]], int(5 * sigma)), sigma)


def assert_sharp(image):
    assert image[SCENE > 0].sum() > 0.8 * SCENE.sum() and image.sum() == pytest.approx(SCENE.sum(), rel=0.05)


def test_the_optics_give_each_channel_its_psf_on_the_files_pixels(ssnal, tmp_path):
    channels = []
    for wavelength in 450, 680:
        ssnal.report(
            "psf", "widefield", "--na", 1.2, "--wavelength", wavelength, "--pixel-size", 80, "-o", "k.npy"
        )
        channels.append(record(np.load(tmp_path / "k.npy")))
    save(tmp_path / "a.tif", np.stack(channels), "CYX", 0.08)
    ssnal.report(
        "deconvolve", "a.tif", "--psf", "widefield", "--na", 1.2, "--wavelength", "450,680", "-o", "x.npy"
    )
    for channel in np.load(tmp_path / "x.npy"):
        assert_sharp(channel)


def test_a_written_psf_has_the_images_pixel_size(ssnal, tmp_path):
    save(tmp_path / "a.tif", np.zeros((5, 8, 8)), "ZYX", 0.1, spacing=0.25)
    ssnal.report("psf", "confocal", "--na", 1.4, "--wavelength", 520, "--like", "a.tif", "-o", "k.tif")
    found = ssnal.report("inspect", "k.tif")
    assert found["axes"] == "ZYX" and found["sum"] == pytest.approx(1, rel=1e-5)
    assert [found["pixel_size"][axis] for axis in "zyx"] == pytest.approx([0.25, 0.1, 0.1])


def test_measured_psfs_are_prepared_and_resampled_to_the_image(ssnal, tmp_path):
    save(tmp_path / "a.tif", np.stack([record(gaussian(1.3)), record(gaussian(1.9))]), "CYX", 0.12)
    beads = np.stack([np.pad(gaussian(3.8), 9), gaussian(5.65)])
    save(tmp_path / "k.tif", 1e6 * beads + 200, "CYX", 0.04)
    report = ssnal.report("deconvolve", "a.tif", "--psf", "k.tif", "-o", "x.npy")
    for channel, frame in zip(np.load(tmp_path / "x.npy"), report["frames"], strict=True):
        assert_sharp(channel)
        assert "offset of 200" in frame["notes"][0] and "resampled" in " ".join(frame["notes"])
    raw = ssnal.run("deconvolve", "a.tif", "--psf", "k.tif", "--raw-psf", "-o", "x.npy")
    assert "the PSF does not fit" in raw.stderr


def test_nan_and_a_mask_are_left_out(ssnal, tmp_path):
    image, mask = record(gaussian(1.5)), np.zeros(SCENE.shape, "u1")
    image[12, 12], image[30:33, 3:9], mask[30:33, 3:9] = np.nan, 900, 255
    np.save(tmp_path / "a.npy", image)
    tifffile.imwrite(tmp_path / "m.tif", mask)
    flags = "--psf gaussian:1.5 --mask m.tif --background uneven -o x.npy --preview p.png"
    assert ssnal.report("deconvolve", "a.npy", *flags.split())["left_out"] == 19
    assert_sharp(np.load(tmp_path / "x.npy"))


def test_the_reported_flags_repeat_the_result(ssnal, tmp_path):
    disc = 80.0 * (np.hypot(*np.indices(SCENE.shape) - 22) < 12)
    np.save(tmp_path / "a.npy", np.random.default_rng(0).poisson(ndimage.gaussian_filter(disc, 1.5) + 20))
    report = ssnal.report("deconvolve", "a.npy", "--psf", "gaussian:1.5", "-o", "x.npy")
    again = ssnal.report(
        "deconvolve", "a.npy", "--psf", "gaussian:1.5", "-o", "y.npy", *report["flags"].split()
    )
    assert report["prior"] == again["prior"] != "points" and report["gap"] <= report["tol"] == 1e-3
    np.testing.assert_allclose(np.load(tmp_path / "y.npy"), np.load(tmp_path / "x.npy"), atol=0.2)


def test_the_planes_of_a_file_fill_a_grid_of_psfs(ssnal, tmp_path):
    psfs = np.stack([ndimage.gaussian_filter(np.pad([[1.0]], 10), sigma) for sigma in (1, 2)])
    right = np.clip((np.arange(48) + 0.5) / 24 - 0.5, 0, 1)
    image = ndimage.convolve(SCENE * (1 - right), psfs[0]) + ndimage.convolve(SCENE * right, psfs[1])
    np.save(tmp_path / "a.npy", image + np.random.default_rng(0).normal(100, 1, SCENE.shape))
    tifffile.imwrite(tmp_path / "k.tif", psfs.astype("f4"))
    for sources in ["--psf", "k.tif"], ["--psf", "gaussian:1", "--psf", "gaussian:2"]:
        ssnal.report("deconvolve", "a.npy", *sources, "--psf-grid", "1,2", "-o", "x.npy")
        assert_sharp(np.load(tmp_path / "x.npy"))
    assert "2 PSFs for a grid of [2, 2]" in ssnal.refusal(
        "deconvolve", "a.npy", "--psf", "k.tif", "--psf-grid", "2,2", "-o", "x.npy"
    )
