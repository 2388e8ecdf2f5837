"""The instruments' operators in a problem file, what is written, and the preview."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from PIL import Image

X = np.random.default_rng(0).normal(size=(4, 8))
WAVE = np.exp(-2j * np.pi * (0.1 * np.arange(-2, 2)[:, None] - 0.3 * np.arange(-4, 4))) / np.sqrt(32)
GRID = "shape = [4, 8]"
KINDS = {
    f"'gradient', {GRID}, spacing = 2, axes = 1": np.diff(X, append=X[:, -1:])[None] / 2,
    f"'radon', {GRID}, angles = [0], bins = 8": X.sum(0)[None],
    f"'fan_beam', {GRID}, angles = [0], bins = 8, source_distance = 1e15, detector_distance = 0": X.sum(0)[
        None
    ],
    f"'nufft', {GRID}, points = [[0.1, -0.3]]": [(WAVE * X).sum()],
    f"'fft', {GRID}, axes = [1], centred = true": np.fft.fftshift(np.fft.fft(np.fft.ifftshift(X, 1)), 1)
    / 8**0.5,
    f"'stft', {GRID}, frame = 4, hop = 4, taper = 'rectangular'": np.fft.fft(X.reshape(4, 2, 4)) / 2,
    f"'coil_maps', maps = {[X.tolist()] * 2}": [X * X] * 2,
    f"'hadamard', {GRID}": scipy.linalg.hadamard(4) @ X @ scipy.linalg.hadamard(8) / 32**0.5,
    f"'permutation', {GRID}, indices = {list(range(31, -1, -1))}": X[::-1, ::-1],
    f"'crop', {GRID}, before = 1, after = [0, 2]": X[1:, 1:-2],
    f"'pad', {GRID}, after = 2, boundary = 'periodic'": np.pad(X, (0, 2), "wrap"),
    f"'binning', {GRID}, factors = [2, 4]": X.reshape(2, 2, 2, 4).sum((1, 3)),
    f"'varying_convolution', {GRID}, kernels = [[[[0]]], [[[4]]]], boundary = 'zero'": X
    * [[0], [1], [3], [4]],
}


@pytest.fixture
def written(ssnal, tmp_path):
    """What a problem whose x is X, or `data`, writes with these keys."""

    def solve(keys, *flags, data=X, operator=f"{{ kind = 'identity', {GRID} }}", lam="1e-9"):
        np.save(tmp_path / "b.npy", data)
        (tmp_path / "p.toml").write_text(f"data = 'b.npy'\nlambda = {lam}\noperator = {operator}\n{keys}")
        ssnal.report("solve", "p.toml", "--output", "x.npy", *flags)
        return np.load(tmp_path / "x.npy")

    return solve


@pytest.mark.parametrize("table", KINDS, ids=lambda table: table.split("'")[1])
def test_output_is_the_named_operator_on_x(written, table):
    found = written(f"output = {{ kind = {table} }}")
    np.testing.assert_allclose(found, np.array(KINDS[table]), atol=1e-7, strict=True)


def test_seeded_operators_follow_their_seed(written):
    def column(kind, seed):
        table = f"output = {{ kind = '{kind}', shape = [16, 32], seed = {seed} }}"
        return written(table, data=np.eye(1, 32).ravel())

    np.testing.assert_allclose(abs(column("sign_matrix", 1)), 0.25, atol=1e-7)
    assert (column("gaussian_matrix", 1) != column("gaussian_matrix", 2)).all()
    shuffled = written(f"output = {{ kind = 'random_permutation', {GRID}, seed = 1 }}")
    np.testing.assert_allclose(np.sort(shuffled, None), np.sort(X, None), atol=1e-7)
    assert not np.allclose(shuffled, X)


def test_each_solution_of_a_path_is_mapped_and_made_real(written):
    keys = f"output_part = 'magnitude'\n[[output]]\nkind = 'fft'\n{GRID}\n[[output]]\nkind = 'dct'\n{GRID}"
    shrunk = np.array([X - X.clip(-lam, lam) for lam in (1, 0.1)])
    expected = abs(np.fft.fft2(scipy.fft.dctn(shrunk, axes=(1, 2), norm="ortho"), norm="ortho"))
    np.testing.assert_allclose(written(keys, "--tol", "1e-12", lam="[1, 0.1]"), expected, atol=1e-5)
    np.testing.assert_allclose(written("output_part = 'real'", data=X + 1j), X, atol=1e-7)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("output = { kind = 'dct', shape = [8, 4] }", "takes shape [8, 4], but x has shape [4, 8]"),
        ("output = { kind = 'gradient', shape = [4, 8], axes = [2] }", "names axis 2"),
        ("output_part = 'phase'", "magnitude"),
    ],
)
def test_a_bad_output_is_refused(ssnal, tmp_path, keys, cause):
    (tmp_path / "p.toml").write_text(
        f"data = {X.tolist()}\nlambda = 1\noperator = {{ kind = 'dct', {GRID} }}\n{keys}"
    )
    assert cause in ssnal.refusal("solve", "p.toml", "--output", "x.npy")


def test_the_preview_draws_the_image_and_not_its_coefficients(written, tmp_path):
    synthesis = f"{{ kind = 'dct', {GRID}, adjoint = true }}"
    x = written("", "--preview", "p.png", operator=synthesis)
    np.testing.assert_allclose(x, scipy.fft.dctn(X, norm="ortho"), atol=1e-7)
    page = np.asarray(Image.open(tmp_path / "p.png"), float)
    data, result = page[26:250, 12:460], page[26:250, 472:920]
    assert data.std() > 30 and abs(data - result).max() <= 1


def test_a_batch_of_complex_volumes_has_a_preview(written, tmp_path):
    data = np.random.default_rng(1).normal(size=(6, 2, 3, 4, 8)) * 1j
    operator = "{ kind = 'fft', shape = [2, 3, 4, 8] }"
    written("batch = true", "--preview", "p.png", data=data, operator=operator, lam="0.1")
    assert Image.open(tmp_path / "p.png").height > 8 * 200
