"""What an input says about its array reaches the output, as Astropy, tifffile, Pillow and pandas read it."""

import csv

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable
from PIL import Image
from scipy import ndimage


def spots(*shape):
    scene = np.zeros(shape)
    scene[..., 6::9] = 400
    return ndimage.gaussian_filter(scene, 1) + 20 + np.random.default_rng(0).normal(size=shape)


@pytest.fixture
def deconvolve(ssnal, tmp_path):
    def deconvolve(name, output, *flags):
        """The result as .npy holds it, and the notes of the run that writes `output`."""
        for path in ("result.npy", output):
            run = ssnal.run(
                "deconvolve", name, "--psf", "gaussian:1", "--lambda-ratio", 0.05, "-o", path, *flags
            )
            assert run.returncode == 0, run.stderr
        return np.load(tmp_path / "result.npy"), run.stderr

    return deconvolve


def sky():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [250.4, 36.5], [7, 9]
    wcs.wcs.cdelt = [-2.7e-4, 2.7e-4]
    return wcs


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_keeps_its_header(deconvolve, tmp_path, kind):
    primary, image = fits.PrimaryHDU(), kind(spots(20, 24).astype("u2"), sky().to_header())
    primary.header.update(TELESCOP="Ours", BUNIT="wrong")
    image.header.update({"BUNIT": "adu", "HIERARCH LONG NAME": 2.5, "REMARK": "long " * 30 + "text"})
    fits.HDUList([primary, image]).writeto(tmp_path / "a.fits", checksum=True)
    result, _ = deconvolve("a.fits", "x.fits")
    with fits.open(tmp_path / "x.fits", checksum=True) as file:
        file.verify("exception")
        header = file[0].header
        np.testing.assert_allclose(file[0].data, result, atol=1e-9)
    assert [header[key] for key in ("TELESCOP", "BUNIT", "LONG NAME")] == ["Ours", "adu", 2.5]
    assert header["REMARK"] == image.header["REMARK"] and header.count("BUNIT") == 1
    assert not {"BZERO", "CHECKSUM", "ZIMAGE", "TFORM1"} & set(header)
    np.testing.assert_allclose(WCS(header).all_pix2world(3, 4, 0), sky().all_pix2world(3, 4, 0), rtol=1e-12)


def test_blank_pixels_are_left_out_of_the_fit(deconvolve, tmp_path):
    values = spots(20, 24).astype("i2")
    fits.writeto(tmp_path / "whole.fits", values)
    values[3, 10] = -32768
    fits.writeto(tmp_path / "a.fits", values, fits.Header({"BLANK": -32768}))
    (whole, _), (result, notes) = deconvolve("whole.fits", "x.fits"), deconvolve("a.fits", "x.fits")
    assert "missing: 1" in notes and np.nansum(result) == pytest.approx(whole.sum(), rel=0.02)


def test_fits_keeps_its_distortion_tables(deconvolve, tmp_path):
    wcs = sky()
    wcs.cpdis1 = wcs.cpdis2 = DistortionLookupTable(np.full((3, 3), 0.5, "f4"), (1, 1), (1, 1), (12, 12))
    units = wcs.to_fits()
    units[0].data = spots(20, 24)
    units.writeto(tmp_path / "a.fits")
    deconvolve("a.fits", "x.fits")
    with fits.open(tmp_path / "x.fits") as file:
        found = WCS(file[0].header, file).all_pix2world(3, 4, 0)
    np.testing.assert_allclose(found, wcs.all_pix2world(3, 4, 0), rtol=1e-12)


def test_a_radio_cube_keeps_its_axes(deconvolve, ssnal, tmp_path):
    fits.writeto(
        tmp_path / "a.fits", spots(1, 2, 20, 24), fits.Header({"CTYPE3": "FREQ", "CTYPE4": "STOKES"})
    )
    deconvolve("a.fits", "x.fits")
    report = ssnal.report("inspect", "x.fits")
    assert (report["shape"], report["axes"]) == ([1, 2, 20, 24], "?CYX")


@pytest.mark.parametrize(
    ("units", "sizes", "interval"),
    [
        ({"unit": "um", "yunit": "nm", "zunit": "nm", "tunit": "usec"}, [0.25, 1.25e-4, 0.3], 5e-6),
        (
            {"unit": "a\\u005Cu0041", "yunit": "line", "zunit": "deg", "tunit": "cycle"},
            [0.25, None, None],
            None,
        ),
    ],
)
def test_units_survive(deconvolve, ssnal, tmp_path, units, sizes, interval):
    metadata = {"axes": "TZYX", "spacing": 300, "finterval": 5} | units
    values = spots(2, 5, 8, 12).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, resolution=(4, 8), metadata=metadata)
    deconvolve("a.tif", "x.tif")
    for name in ("a.tif", "x.tif"):
        report = ssnal.report("inspect", name)
        assert [*map(report["pixel_size"].get, "xyz"), report.get("interval")] == pytest.approx(
            [*sizes, interval]
        )
    with tifffile.TiffFile(tmp_path / "x.tif") as file:
        assert all(file.imagej_metadata[key] == metadata[key] for key in [*units, "spacing", "finterval"])
        assert file.pages[0].resolution == (4, 8)


@pytest.mark.parametrize(("shape", "dtype"), [((20, 24), "u1"), ((20, 24, 3), "u1"), ((20, 24), "u2")])
def test_png_keeps_the_levels_of_a_photograph(deconvolve, tmp_path, shape, dtype):
    picture = spots(20, 24) if len(shape) == 2 else np.moveaxis(spots(3, 20, 24), 0, -1)
    Image.fromarray(picture.astype(dtype)).save(tmp_path / "a.png")
    result, notes = deconvolve("a.png", "x.png")
    top = np.iinfo(dtype).max
    np.testing.assert_array_equal(Image.open(tmp_path / "x.png"), result.round().clip(0, top))
    assert f"{(result.round() > top).sum()} outside 0 to {top} were clipped" in notes


def test_png_spreads_other_values_over_its_levels(deconvolve, tmp_path):
    np.save(tmp_path / "a.npy", spots(20, 24) / 1e4)
    result, notes = deconvolve("a.npy", "x.png")
    np.testing.assert_allclose(Image.open(tmp_path / "x.png"), 65535 * result / result.max(), atol=0.51)
    assert "scaled" in notes


@pytest.mark.parametrize(
    "axis", [np.arange(40) / 8, 900 - 2 * np.arange(40), [f"10:{k:02}" for k in range(40)]]
)
@pytest.mark.parametrize(
    ("names", "written"),
    [
        (["Time, s", "Height"], ["Time, s", "Height"]),
        (["=cmd|x", "a;@SUM(A)"], ["'=cmd|x", "a;'@SUM(A)"]),
        (None, None),
    ],
)
def test_a_trace_keeps_its_axis_and_names(deconvolve, tmp_path, axis, names, written):
    def rows():
        with open(tmp_path / "x.csv", newline="") as file:
            return list(csv.reader(file))

    with open(tmp_path / "a.csv", "w", newline="") as file:
        csv.writer(file).writerows([*([names] if names else []), *zip(axis, spots(40), strict=True)])
    result, _ = deconvolve("a.csv", "x.csv")
    assert len(rows()) == 40 + bool(names) and (not names or rows()[0] == written)
    places, values = zip(*rows()[-40:], strict=True)
    assert list(map(type(axis[0]), places)) == list(axis)
    np.testing.assert_allclose(np.array(values, float), result, atol=1e-9)
    deconvolve("a.csv", "x.csv", "--column", 2)
    np.testing.assert_allclose(np.array(rows(), float), result[:, None], atol=1e-9)


def test_two_signals_are_not_a_trace_and_its_axis(ssnal, tmp_path):
    np.savetxt(tmp_path / "a.csv", spots(2, 40).T, delimiter=",")
    assert "--column" in ssnal.refusal("deconvolve", "a.csv", "--psf", "gaussian:1", "-o", "x.csv")
