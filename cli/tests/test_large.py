"""Memory limits, tiles, files that stay on disk, and several files in one command."""

import json
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.ndimage
import tifffile

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory, or sends signals")
MIB = 1 << 20


def cells(*shape):
    rng = np.random.default_rng(0)
    field = scipy.ndimage.gaussian_filter(rng.normal(size=shape), 4)
    truth = 400 * np.clip(field / field.std() - 0.5, 0, 1)
    return truth, rng.poisson(scipy.ndimage.gaussian_filter(truth, 1.2) + 20).astype("u2")


def least_limit(ssnal, *arguments):
    return int(re.search(r"give at least (\d+) MiB", ssnal.refusal(*arguments, "--memory-limit", "1M"))[1])


@linux_only
@pytest.mark.parametrize(
    "model",
    [
        ["--prior", "tv=0.2,hessian=0.2", "--background", "uneven"],
        ["--lambda-ratio", 0.05, "--l2", 0.02, "--tol", 1e-8],
    ],
    ids=["prior", "lasso"],
)
def test_tiles_keep_the_limit_and_the_picture(ssnal, tmp_path, model):
    truth, image = cells(700, 900)
    tifffile.imwrite(tmp_path / "in.tif", image)
    command = ["deconvolve", "in.tif", "--psf", "gaussian:1.2", *model, "--output"]
    limit = least_limit(ssnal, *command, "tiled.tif", "--preview", "tiled.png")
    tiled = ssnal.report(*command, "tiled.tif", "--preview", "tiled.png", "--memory-limit", f"{limit}M")
    whole = ssnal.report(*command, "whole.tif")
    assert tiled["peak_memory"] < 1.1 * limit * MIB
    assert tiled["tiles"] > whole["tiles"] == 1 and "worst tile" in tiled["notes"][-1]
    for key in ("noise", "gain", "background", "lambda"):
        assert tiled[key] == pytest.approx(whole[key], rel=1e-6)
    tiled, whole = (tifffile.imread(tmp_path / f"{name}.tif") for name in ("tiled", "whole"))
    assert abs(tiled - whole)[8:-8, 8:-8].max() < 0.01 * whole.max()
    assert abs(20 * np.log10(np.std(tiled - truth) / np.std(whole - truth))) < 0.1


def test_what_cannot_be_tiled_says_why(ssnal, tmp_path):
    np.save(tmp_path / "in.npy", np.ones((1500, 1500), "u1"))
    command = ["deconvolve", "in.npy", "--psf", "gaussian:1", "-o", "out.npy", "--memory-limit", "300M"]
    assert "rules out tiles" in ssnal.refusal(*command, "--basis", "dct")
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


WRITERS = {
    "strips": lambda path, values: tifffile.imwrite(path, values, imagej=True, metadata={"axes": "CYX"}),
    "one_page": lambda path, values: tifffile.imwrite(path, values, imagej=True, truncate=True),
    "tiles": lambda path, values: tifffile.imwrite(
        path, values, tile=(96, 112), compression="zlib", photometric=1
    ),
    "colours": lambda path, values: tifffile.imwrite(path, np.moveaxis(values, 0, 2), photometric="rgb"),
    "rows": lambda path, values: np.save(path, values.astype(">f4")),
    "columns": lambda path, values: np.save(path, np.asfortranarray(np.moveaxis(values, 0, 2))),
    "slices": lambda path, values: [
        path.mkdir(),
        *(np.save(path / f"c{k}.npy", v) for k, v in enumerate(values)),
    ],
}


@pytest.mark.parametrize("kind", WRITERS)
def test_files_that_stay_on_disk(ssnal, tmp_path, kind):
    values = np.random.default_rng(0).integers(2, 60000, (3, 530, 1010), "u2")
    name = {"rows": "in.npy", "columns": "in.npy", "slices": "in"}.get(kind, "in.tif")
    axes, output = (
        "YXC" if kind in ("colours", "columns") else "CYX",
        "out.npy" if name == "in.npy" else "out.tif",
    )
    WRITERS[kind](tmp_path / name, values)
    np.save(tmp_path / "point.npy", np.pad([[1.0]], 1))
    # Under this point PSF the optimum is the data less λ.
    model = ["--psf", "point.npy", "--lambda", 1, "--l2", 0, "--background", 0, "--tol", 1e-9]
    report = ssnal.report("deconvolve", name, "--axes", axes, *model, "-o", output, "--memory-limit", "210M")
    assert report["frames"][0]["tiles"] > 1
    result = np.load(tmp_path / output) if name == "in.npy" else tifffile.imread(tmp_path / output)
    np.testing.assert_allclose(
        np.moveaxis(result, 2, 0) if kind == "columns" else result, values - 1.0, atol=0.1
    )
    assert {path.name for path in tmp_path.iterdir()} == {name, "point.npy", output}


@pytest.fixture
def wells(tmp_path):
    (tmp_path / "wells").mkdir()
    for name in "ac":
        tifffile.imwrite(tmp_path / f"wells/{name}.tif", cells(48, 48)[1])
    return ["deconvolve", "wells", "--psf", "gaussian:1.2", "--prior", "tv=0.5", "--output", "sharp"]


def test_a_bad_file_does_not_stop_the_rest_and_a_rerun_skips_them(ssnal, wells, tmp_path):
    (tmp_path / "wells/b.tif").write_bytes(b"II*\0 cut short")
    (tmp_path / "wells/notes.doc").write_text("no data")
    run = ssnal.run(*wells, "--json", "--preview", "previews")
    assert run.returncode == 1 and run.stderr.count("b.tif") == 1
    assert [one["status"] for one in json.loads(run.stdout)["files"]] == ["converged", "failed", "converged"]
    assert (tmp_path / "previews/c.preview.png").exists()
    ssnal.report("deconvolve", "wells/c.tif", *wells[2:-1], "alone.tif")
    assert (tmp_path / "alone.tif").read_bytes() == (tmp_path / "sharp/c.tif").read_bytes()

    np.save(tmp_path / "wells/b.npy", cells(48, 48)[1])
    (tmp_path / "wells/b.tif").unlink()
    report = ssnal.report(*wells, "--skip-existing")
    assert [one["status"] for one in report["files"]] == ["skipped", "converged", "skipped"]
    assert (tmp_path / "sharp/b.npy").exists()


def test_results_replace_no_input_and_not_each_other(ssnal, wells, tmp_path):
    assert "choose another folder" in ssnal.refusal(*wells[:-1], "wells")
    assert "need a folder" in ssnal.refusal(*wells[:-1], "one.tif", "--skip-existing")
    np.save(tmp_path / "wells/a.npy", np.ones((9, 9)))
    assert "both be written" in ssnal.refusal(*wells, "--format", "npy")


@linux_only
def test_ctrl_c_keeps_what_is_done_and_what_was_there(ssnal, wells, tmp_path):
    tifffile.imwrite(tmp_path / "wells/b.tif", cells(600, 600)[1])
    (tmp_path / "sharp").mkdir()
    (tmp_path / "sharp/b.tif").write_text("earlier")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    run = subprocess.Popen([ssnal.binary, *wells, "--json"], cwd=tmp_path, **pipes)
    while not (tmp_path / "sharp/a.tif").exists() and run.poll() is None:
        time.sleep(0.005)
    run.send_signal(signal.SIGINT)
    report = json.loads(run.communicate()[0])
    assert (run.returncode, report["converged"], report["not_done"]) == (130, 1, 2)
    assert sorted(path.name for path in (tmp_path / "sharp").iterdir()) == ["a.tif", "b.tif"]
    assert (tmp_path / "sharp/b.tif").read_text() == "earlier"


@linux_only
def test_a_full_disk_keeps_the_earlier_output(ssnal, wells, tmp_path):
    (tmp_path / "sharp").mkdir()
    (tmp_path / "sharp/a.tif").write_text("earlier")
    shell = ["sh", "-c", 'trap "" XFSZ; ulimit -f 4; exec "$@"', "sh", ssnal.binary, *wells]
    run = subprocess.run(shell, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2 and "cannot write" in run.stderr
    assert [(path.name, path.read_text()) for path in (tmp_path / "sharp").iterdir()] == [
        ("a.tif", "earlier")
    ]


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish", "powershell"])
def test_completions(ssnal, shell):
    run = ssnal.run("completions", shell)
    assert run.returncode == 0 and "memory-limit" in run.stdout


@linux_only
@pytest.mark.parametrize("shape", [(260, 260), (1100, 1000)], ids=str)
def test_the_choice_of_a_prior_keeps_the_limit_too(ssnal, tmp_path, shape):
    np.save(tmp_path / "in.npy", cells(*shape)[1])
    command = ["deconvolve", "in.npy", "--psf", "gaussian:1.2", "--output", "out.npy"]
    limit = least_limit(ssnal, *command)
    assert ssnal.report(*command, "--memory-limit", f"{limit}M")["peak_memory"] < 1.1 * limit * MIB
