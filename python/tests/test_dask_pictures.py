"""Deconvolution under a prior on Dask, beside `ssnal.deconvolve`."""

import os
import signal
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
import ssnal
import ssnal.dask
import zarr

PSF = ssnal.gaussian_psf([1.2, 1.2])
FIXED = {"prior": "hessian=0.5", "tol": 3e-3}


def cells(rng, *shape):
    """A recording of soft blobs in the last two axes."""
    along = np.r_[[0] * (len(shape) - 2), 1, 1]
    field = scipy.ndimage.gaussian_filter(rng.normal(size=shape), 4 * along)
    truth = 400 * np.clip(field / field.std() - 0.5, 0, 1)
    return rng.poisson(scipy.ndimage.gaussian_filter(truth, 1.2 * along) + 20).astype(float)


def assert_alike(tiled, whole):
    assert tiled.status == "converged" and tiled.tile_solves > len(whole.frames)
    for own, other in zip(tiled.frames, whole.frames, strict=True):
        assert (own.index, own.prior, own.noise, own.gain) == (
            other.index,
            other.prior,
            other.noise,
            other.gain,
        )
        assert own.left_out == pytest.approx(other.left_out, abs=3)
        assert own.misfit == pytest.approx(other.misfit, rel=0.01)
    # The outermost pixels depend on light from beyond the border, which the data hardly settle.
    assert abs(tiled.x.compute() - whole.image)[..., 8:-8, 8:-8].max() < 0.01 * whole.image.max()


def test_the_same_choices_and_picture(rng):
    image = cells(rng, 120, 230)
    chunked = da.from_array(image, (50, 115))
    tiled, whole = ssnal.dask.deconvolve(chunked, PSF), ssnal.deconvolve(image, PSF)
    assert_alike(tiled, whole)
    assert tiled.x.chunks == chunked.chunks


@pytest.mark.parametrize("kind", ["mask", "variance", "uneven", "channels"])
def test_options(rng, kind):
    image = cells(rng, 2, 2, 40, 230)
    options = {
        "mask": {"mask": rng.random((40, 230)) < 0.1, "separate_axes": (0, 1)},
        "variance": {"variance": image + 1, "shared_axes": (0, 1)},
        "uneven": {"background": "uneven", "shared_axes": (0, 1)},
        "channels": {"channel_axis": 1, "shared_axes": 0},
    }[kind]
    psf = [PSF, ssnal.gaussian_psf([1, 1])] if kind == "channels" else PSF
    tiled = ssnal.dask.deconvolve(da.from_array(image, (2, 1, 25, 60)), psf, **FIXED, **options)
    assert_alike(tiled, ssnal.deconvolve(image, psf, **FIXED, **options))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr_keeps_its_axes_scales_and_chunks(rng, tmp_path, zarr_format):
    image = cells(rng, 2, 40, 240)
    axes = [{"name": "c", "type": "channel"}] + [
        {"name": n, "type": "space", "unit": "micrometer"} for n in "yx"
    ]
    levels = [
        {
            "path": f"s{k}",
            "coordinateTransformations": [{"type": "scale", "scale": [1, 0.2 * 2**k, 0.1 * 2**k]}],
        }
        for k in range(2)
    ]

    def attributes(datasets):
        own = {"multiscales": [{"axes": axes, "datasets": datasets}], "omero": {"name": "cells"}}
        return own if zarr_format == 2 else {"ome": own | {"version": "0.5"}}

    group = zarr.create_group(tmp_path / "in.zarr", zarr_format=zarr_format, attributes=attributes(levels))
    group.create_array("s0", data=image.astype("u2"), chunks=(1, 40, 60))
    tiled = ssnal.dask.deconvolve(tmp_path / "in.zarr", PSF, output=tmp_path / "out.zarr", **FIXED)
    assert_alike(tiled, ssnal.deconvolve(image, PSF, separate_axes=0, spacing=(2, 1), **FIXED))
    written = zarr.open_group(tmp_path / "out.zarr")
    assert dict(written.attrs) == attributes([levels[0] | {"path": "0"}])
    assert written["0"].chunks == (1, 40, 60)
    np.testing.assert_array_equal(written["0"][:], tiled.x.compute())
    with pytest.raises(FileExistsError, match="remove it"):
        ssnal.dask.deconvolve(tmp_path / "in.zarr", PSF, output=tmp_path / "out.zarr")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_worker_changes_nothing(client, rng, tmp_path):
    image = cells(rng, 40, 720)
    mark = tmp_path / "killed"

    def kill_once(chunk, block_id=None):
        if block_id == (0, 4) and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    chunked = da.from_array(image, (40, 120))
    disturbed = ssnal.dask.deconvolve(chunked.map_blocks(kill_once, meta=np.empty((0, 0))), PSF, **FIXED)
    assert mark.exists()
    np.testing.assert_array_equal(
        disturbed.x.compute(), ssnal.dask.deconvolve(chunked, PSF, **FIXED).x.compute()
    )


def test_under_query_planning(tmp_path):
    script = """
import dask.array as da, numpy as np, ssnal, ssnal.dask, zarr
assert da.array_expr_enabled() if hasattr(da, "array_expr_enabled") else da._array_expr_enabled()
psf, image = ssnal.gaussian_psf([1.2, 1.2]), np.random.default_rng(0).poisson(20, (40, 240)) + 0.0
image[18:22, 100:140] += 100
stored, mask = zarr.create_array({}, data=image, chunks=(40, 120)), image == 12
options = dict(prior="tv=1", mask=mask, variance=image + 1)
whole = ssnal.deconvolve(image, psf, **options).image
for given, output in (stored, None), (da.from_array(image, 60) * 1, "out.zarr"):
    tiled = ssnal.dask.deconvolve(given, psf, output=output, **options).x.compute()
    assert abs(tiled - whole)[5:-5, 5:-5].max() < 3
assert ssnal.dask.deconvolve(stored, psf, lambda_ratio=0.5, output="x.zarr").x.compute()[20, 110:130].any()
batch = ssnal.dask.batch(np.eye(3), da.ones((4, 3), chunks=(2, 3)), lam=0.5)
assert np.allclose(batch.x.compute(), 0.5, 1e-2)
"""
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    run = subprocess.run([sys.executable, "-c", script], env=environment, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory_limit": "1M"}, r"a tile needs \d+ MiB"),
        ({"mask": np.ones((3, 3))}, "the mask has shape"),
        ({"mask": np.ones((30, 30))}, "all pixels are missing"),
        ({"progress": True}, "need a λ"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ssnal.dask.deconvolve(da.ones((30, 30)), PSF, **options)


def test_a_refused_run_leaves_no_output(rng, tmp_path):
    image, output = cells(rng, 40, 120), tmp_path / "out.zarr"
    for values, options, cause in [
        (image, {"mask": np.ones(image.shape)}, "all pixels are missing"),
        (-image, {"poisson": True}, "counts of 0 or more"),
        (1e40 * image, {}, "too large for the output's 32-bit floats"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ssnal.dask.deconvolve(da.from_array(values), PSF, prior="tv=1", output=output, **options)
        assert not output.exists()
