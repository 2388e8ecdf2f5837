"""Tiled solves and batches, on Dask's local threads and on a cluster of worker processes."""

import io
import json
import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import threading

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pylops
import pytest
import ssnal
import ssnal.dask
import zarr
from dask.tokenize import tokenize
from independent import blur, lasso_gap, stars
from ssnal import operators

PSF = ssnal.gaussian_psf([1.2, 1.2])


class Unsplit:
    """An array that Dask reads as it would a file, and the size of each read."""

    def __init__(self, values):
        self._values, self.reads = values, []
        self.shape, self.ndim, self.dtype = values.shape, values.ndim, values.dtype

    def __getitem__(self, box):
        self.reads.append(self._values[box].size)
        return self._values[box]


def assert_certified(result, image, psf, boundary, nonnegative=False):
    """Checks the whole array's gap, and the objective against a solve in one piece."""
    A, x = operators.convolution(image.shape, psf, boundary), result.x.compute()
    objective = ((blur(x, psf, boundary) - image) ** 2).sum() / 2 + result.lam * abs(x).sum()
    assert result.status == "converged"
    assert result.objective == pytest.approx(objective, rel=1e-10)
    assert result.gap == pytest.approx(lasso_gap(A, image, x, result.lam, nonnegative), abs=1e-9)
    assert result.gap <= 1e-6
    whole = ssnal.lasso(A, image, lam=result.lam, nonnegative=nonnegative)
    assert objective == pytest.approx(whole.objective, rel=2e-6)
    assert x.min() >= 0 or not nonnegative


@pytest.mark.parametrize("boundary", ["periodic", "zero", "symmetric"])
def test_uneven_tiles_on_a_cluster_solve_the_global_problem(client, rng, boundary):
    _, image = stars(rng, (110, 75), PSF, boundary)
    seen = []
    chunked = da.from_array(image, chunks=((33, 47, 30), (40, 35)))
    result = ssnal.dask.deconvolve(chunked, PSF, lambda_ratio=0.01, boundary=boundary, callback=seen.append)
    assert result.x.chunks == chunked.chunks
    assert result.lam == pytest.approx(0.01 * abs(blur(image, PSF, boundary)).max())
    assert_certified(result, image, PSF, boundary)
    objectives = np.array([progress.objective for progress in seen])
    assert len(objectives) == result.sweeps + 1
    assert (np.diff(objectives) <= 1e-13 * objectives[1:]).all()


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("boundary", ["periodic", "zero", "symmetric"])
@pytest.mark.parametrize(
    ("shape", "chunks", "psf_shape"),
    [
        ((200,), 41, (6,)),
        ((395,), 12, (6,)),
        ((30, 40), (30, 2), (4, 5)),
        ((3, 40), (1, 20), (1, 3)),
        ((18, 20, 16), 8, (3, 2, 3)),
    ],
)
def test_lopsided_psfs_and_small_chunks_locally(rng, shape, chunks, psf_shape, boundary, nonnegative):
    psf = rng.random(psf_shape)
    psf /= psf.sum()
    _, image = stars(rng, shape, psf, boundary)
    result = ssnal.dask.deconvolve(
        da.from_array(image, chunks), 3 * psf, lambda_ratio=0.01, boundary=boundary, nonnegative=nonnegative
    )
    assert_certified(result, image, psf, boundary, nonnegative)


def test_settled_tiles_are_skipped_and_no_task_reads_more_than_a_chunk(rng):
    image = np.zeros((160, 160))
    image[:40, :40] = blur(np.pad(rng.random((20, 20)) < 0.05, 10).astype(float), PSF, "zero")

    source = Unsplit(image)
    result = ssnal.dask.deconvolve(
        da.from_array(source, 40, name=False), PSF, lambda_ratio=0.01, boundary="zero"
    )
    assert_certified(result, image, PSF, "zero")
    assert result.tile_solves == result.sweeps
    assert max(source.reads) == 40 * 40


@pytest.mark.parametrize("form", ["nan", "masked", "option"])
def test_missing_pixels_are_left_out(rng, form):
    _, image = stars(rng, (70, 70), PSF, "zero")
    mask = rng.random(image.shape) < 0.05
    mask[:50, :50] = True
    spoilt = da.from_array(np.where(mask, np.nan if form == "nan" else 1e4, image), 24)
    given = da.ma.masked_array(spoilt, mask) if form == "masked" else spoilt
    options = {"lam": 0.01, "boundary": "zero", "mask": mask if form == "option" else None}
    tiled = ssnal.dask.deconvolve(given, PSF, **options)
    A = operators.convolution(image.shape, PSF, "zero")
    whole = ssnal.lasso(A, image, lam=0.01, sample_weight=1.0 - mask, tol=1e-8)
    assert tiled.objective == pytest.approx(whole.objective, rel=2e-6)


def test_ssnal_deconvolve_can_state_the_same_problem(rng):
    _, image = stars(rng, (40, 40), PSF, "symmetric")
    tiled = ssnal.dask.deconvolve(image, 2 * PSF, lam=0.01)
    same = {"background": 0, "l2": 0, "nonnegative": False, "boundary": "symmetric", "tol": 1e-6}
    whole = ssnal.deconvolve(image, 2 * PSF, lam=0.01, **same)
    assert tiled.objective == pytest.approx(whole.frames[0].solution.objective, rel=2e-6)


def test_a_sweep_is_one_small_graph(rng):
    psf = ssnal.gaussian_psf([0.5, 0.5])
    image, graphs = np.pad(stars(rng, (20, 20), psf, "zero", share=0.05)[1], 150), []
    with dask.config.set(scheduler=lambda graph, keys: graphs.append(graph) or dask.get(graph, keys)):
        chunked = da.from_array(Unsplit(image), 20, name=False)
        result = ssnal.dask.deconvolve(chunked, psf, lambda_ratio=0.05, boundary="zero")
    assert_certified(result, image, psf, "zero")
    assert len(graphs) == 1 + result.sweeps
    assert len(graphs[0]) < chunked.npartitions / 4
    assert sum(psf.tobytes() in cloudpickle.dumps(task) for task in graphs[1].values()) == 1


@pytest.mark.parametrize(
    "config", [{"scheduler": "processes", "num_workers": 1}, {"optimization.fuse.active": False}]
)
def test_an_image_with_a_graph_of_its_own(rng, config):
    _, trace = stars(rng, (90,), PSF[5], "symmetric", share=0.1)
    chunked = da.from_array(trace, 25)
    derived = (chunked - chunked.mean()).rechunk(30) + chunked.mean()
    with dask.config.set(config):
        result = ssnal.dask.deconvolve(derived, PSF[5], lambda_ratio=0.3)
    assert_certified(result, trace, PSF[5] / PSF[5].sum(), "symmetric")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


def test_operators_have_lasting_tokens():
    def token(weight):
        A = operators.convolution(8, [1, weight], "zero") @ operators.dct(8)
        before = tokenize(A, ensure_deterministic=True)
        A.apply_adjoint(np.ones(8))
        assert tokenize(A) == before
        return before

    assert token(2) == token(2) != token(3)


def test_calls_from_within_tasks_leave_the_workers_free(client, table):
    A, b = table

    def solve(lam):
        return ssnal.dask.batch(A, [b], lam=lam).status

    calls = [client.submit(solve, 1 + k, workers=worker) for k, worker in enumerate(client.nthreads())]
    assert [call.result(timeout=100) for call in calls] == [["converged"]] * 2


def test_from_zarr_to_zarr(client, rng, tmp_path):
    image = (100 * stars(rng, (64, 64), PSF, "symmetric", noise=0)[1]).astype("u2")
    da.from_array(image, 32).to_zarr(tmp_path / "image.zarr")
    result = ssnal.dask.deconvolve(zarr.open(tmp_path / "image.zarr"), PSF, lam=1, nonnegative=True)
    assert_certified(result, image, PSF, "symmetric", nonnegative=True)
    result.x.to_zarr(tmp_path / "x.zarr")
    np.testing.assert_array_equal(zarr.open(tmp_path / "x.zarr")[:], result.x.compute())


@pytest.mark.parametrize("derived", [False, True])
def test_a_persisted_image(client, rng, derived):
    _, image = stars(rng, (64, 32), PSF, "symmetric")
    chunked = da.from_array(image + 1, 32).persist() - 1 if derived else da.from_array(image, 32).persist()
    result = ssnal.dask.deconvolve(chunked, PSF, lambda_ratio=0.05)
    assert_certified(result, image, PSF, "symmetric")


@pytest.mark.parametrize(("case", "chunk"), [("stars128", 50), ("stars512", 200)])
def test_the_oracle_certifies_star_fields(reference_data, client, tmp_path, case, chunk):
    folder = reference_data / "cases" / case
    image, psf = da.from_array(np.load(folder / "b.npy"), chunk), np.load(folder / "kernel.npy")
    np.save(
        tmp_path / "x.npy",
        ssnal.dask.deconvolve(image, psf, lambda_ratio=1e-3, boundary="periodic").x.compute(),
    )
    oracle = [sys.executable, reference_data / "tools" / "oracle.py", "certify"]
    report = subprocess.check_output([*oracle, folder / "problem.toml", tmp_path / "x.npy"])
    assert json.loads(report)["gap"] <= 1e-6


@pytest.mark.parametrize("image", [np.zeros(50), np.ones(50)])
def test_nothing_to_find(image):
    result = ssnal.dask.deconvolve(da.from_array(image, 10), [1, 2, 1], lambda_ratio=1)
    assert (result.status, result.sweeps) == ("converged", 0)
    assert not result.x.compute().any()


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iterations": 1, "tol": 1e-12}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
        ({"tol": 1e-17}, "stalled"),
    ],
)
def test_stopping_early_warns(rng, options, status):
    _, trace = stars(rng, (200,), PSF[5], "symmetric", share=0.1)
    with pytest.warns(ssnal.ConvergenceWarning, match=status):
        result = ssnal.dask.deconvolve(da.from_array(trace, 50), PSF[5], lambda_ratio=0.01, **options)
    assert result.status == status


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lambda_ratio": 0.1}, ValueError, "exactly one"),
        ({"prior": "tv"}, ValueError, "prior cannot be used with a λ"),
        ({"lam": 0}, ValueError, "lam is 0"),
        ({"tol": 2}, ValueError, "tol"),
        ({"boundary": "mirror"}, ValueError, "unknown boundary"),
        ({"psf": [1, 2, 1]}, ValueError, "as many axes"),
        ({"image": da.ones((2, 2, 2, 2))}, ValueError, "1 to 3 axes"),
        ({"image": da.ones((9, 9), dtype=complex)}, TypeError, "complex"),
        ({"image": da.full((9, 9), np.inf)}, ValueError, "infinity"),
        ({"image": da.ones((9, 9))[da.ones(9) > 0]}, ValueError, "unknown size"),
        ({"image": [["a"]]}, TypeError, "image must hold numbers"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        ssnal.dask.deconvolve(**{"image": da.ones((9, 9)), "psf": PSF, "lam": 1} | options)


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_rust_starts_no_pool_beside_dask():
    script = """
import os, dask, dask.array as da, numpy as np, ssnal.dask
dask.config.set(scheduler="synchronous")
image, psf = np.zeros((512, 1024)), ssnal.gaussian_psf([0.5, 0.5])
image[::200, ::200] = 1
print(len(os.listdir("/proc/self/task")))
ssnal.dask.deconvolve(da.from_array(image, 512), psf, lambda_ratio=0.5)
ssnal.dask.batch(ssnal.operators.identity(image.shape), [image], lam=2)
print(len(os.listdir("/proc/self/task")))
ssnal.operators.convolution((2048, 2048), psf, "zero") @ np.ones((2048, 2048))
print(len(os.listdir("/proc/self/task")))
"""
    environment = os.environ | {"RAYON_NUM_THREADS": "16"}
    counts = subprocess.check_output([sys.executable, "-c", script], env=environment)
    before, under_dask, outside = map(int, counts.split())
    assert under_dask < before + 16 <= outside


@pytest.mark.parametrize("form", [operators.matrix, pylops.MatrixMult, lambda A: (lambda x: A @ x, A.T.dot)])
def test_batch_of_frames_on_a_cluster(client, table, rng, form):
    A, data, lams = table[0], rng.normal(size=(7, 30)), np.linspace(1, 4, 7)
    result = ssnal.dask.batch(form(A), da.from_array(data, (3, 10)), lam=lams, shape=(6, 8))
    assert result.status == ["converged"] * 7
    assert result.x.chunks == ((3, 3, 1), (6,), (8,))
    assert all(lasso_gap(A, *item) <= 1e-6 for item in zip(data, result.x.compute(), lams, strict=True))


def test_batch_of_lambdas(table):
    A, b = table
    result = ssnal.dask.batch(A, [b], lambda_ratio=[0.5, 0.1], debias=True)
    for k, alone in enumerate(ssnal.batch(A, [b], lambda_ratio=[0.5, 0.1], debias=True)):
        assert result.objective[k] == pytest.approx(alone.objective, rel=2e-6)
        np.testing.assert_allclose(result.debiased[k], alone.debiased, atol=1e-4)


def test_each_worker_probes_once(client, table):
    # Every item has the same data, so only what a worker has kept can make one cheaper than another.
    A, b = table
    result = ssnal.dask.batch((A.dot, A.T.dot), np.tile(b, (8, 1)), lam=1)
    assert 1 <= (result.applications == result.applications.max()).sum() <= 2


def test_batch_refuses_what_cannot_reach_a_worker(table):
    A, b = table
    lock = threading.Lock()
    with pytest.raises(TypeError, match="must pickle"):
        ssnal.dask.batch((lambda x: lock and A @ x, A.T.dot), [b], lam=1)
    with pytest.raises(TypeError, match="takes no callback"):
        ssnal.dask.batch(A, [b], lam=1, callback=print)


def test_the_scheduler_in_force_is_used(table):
    graphs = []
    with dask.config.set(scheduler=lambda graph, keys: graphs.append(graph) or dask.get(graph, keys)):
        assert ssnal.dask.batch(table[0], [table[1]], lam=1).status == ["converged"]
    assert len(graphs) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_losing_a_worker_with_part_of_x(client, rng):
    _, image = stars(rng, (96, 96), PSF, "zero")
    killed = []

    def end_a_worker(progress):
        if progress.iterations == 1:
            held = client.has_what()
            busiest = max(held, key=lambda worker: len(held[worker]))
            assert held[busiest]
            killed.append(client.run(os.getpid, workers=[busiest])[busiest])
            os.kill(killed[0], signal.SIGKILL)

    chunked = da.from_array(image, 32)
    result = ssnal.dask.deconvolve(chunked, PSF, lambda_ratio=0.01, boundary="zero", callback=end_a_worker)
    assert killed and result.sweeps > 1
    assert_certified(result, image, PSF, "zero")


# What results that users have stored refer to. Add to it, and never remove.
STORED_NAMES = {
    "ssnal.dask": ["BatchSolution", "TiledSolution"],
    "ssnal.dask._batch": ["BatchSolution", "_Report", "_Solved", "_expand"],
    "ssnal.dask._deconvolve": ["TiledSolution"],
    "ssnal.dask._region": ["Layer", "overlay"],
    "ssnal.dask._sparse": ["Sparse"],
    "ssnal.dask._tile": ["expand"],
    "ssnal.dask._tiling": ["Span", "Window"],
}


def test_the_names_in_stored_results_last(rng):
    for module, names in STORED_NAMES.items():
        assert all(callable(pkgutil.resolve_name(f"{module}:{name}")) for name in names)

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("ssnal") or name in STORED_NAMES[module]
            return super().find_class(module, name)

    _, trace = stars(rng, (90,), PSF[5], "symmetric", share=0.1)
    tiled = ssnal.dask.deconvolve(da.from_array(trace, 30), PSF[5], lambda_ratio=0.3)
    batch = ssnal.dask.batch(np.eye(3), da.ones((4, 3), chunks=(2, 3)), lambda_ratio=0.3)
    for result in (tiled, batch):
        np.testing.assert_array_equal(Recorder(io.BytesIO(pickle.dumps(result))).load().x, result.x)
