"""Operators agree with SciPy and PyWavelets, outputs open elsewhere, and the manual's problems run."""

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.io.wavfile
import scipy.ndimage
import tifffile
from PIL import Image
from sklearn.preprocessing import PolynomialFeatures

A, B = np.array([[1.0, 2, 0], [-1, 0.5, 3]]), np.array([[2.0, -1, 1], [0, 1, 4]])
PARTS = (
    f'parts = [{{ kind = "matrix", values = {A.tolist()} }}, {{ kind = "matrix", values = {B.tolist()} }}]'
)


def normal(*shape):
    return np.random.default_rng(sum(shape)).normal(size=shape)


def dense(apply, *shape):
    """The matrix of a linear map on arrays of `shape`."""
    return np.stack([np.ravel(apply(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def wavelet(name):
    return dense(lambda x: pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", 2))[0], 8, 12)


def convolution(mode):
    return dense(lambda x: scipy.ndimage.convolve(x, np.outer([1, 2, -1], [1, 3, 2]), mode=mode), 4, 5)


def assert_optimal(ssnal, tmp_path, operator, matrix, keys="", real=False):
    """The command's x must meet the Lasso's optimality conditions for `matrix`."""
    b = normal(len(matrix)) + (1j * normal(1, len(matrix))[0] if np.iscomplexobj(matrix) else 0)
    np.save(tmp_path / "b.npy", b)
    (tmp_path / "p.toml").write_text(f'data = "b.npy"\nlambda_ratio = 0.1\n{keys}\n[[operator]]\n{operator}')
    lam = ssnal.report("solve", "p.toml", "--output", "x.npy", "--tol", 1e-11)["lambda"]
    x = np.load(tmp_path / "x.npy").ravel()
    pull = matrix.conj().T @ (b - matrix @ x)
    assert np.iscomplexobj(x) == (np.iscomplexobj(matrix) and not real)
    pull = pull.real if real else pull
    assert x.any() and np.abs(pull).max() <= lam * (1 + 1e-4)
    np.testing.assert_allclose(pull[x != 0], lam * x[x != 0] / np.abs(x[x != 0]), atol=1e-4 * lam)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize(
    "name", ["haar", *(f"{family}{n}" for family in ("db", "sym") for n in range(2, 11))]
)
def test_wavelets_match_pywavelets(ssnal, tmp_path, name):
    operator = f'kind = "wavelet"\nshape = [8, 12]\nname = "{name}"\nlevels = 2\nadjoint = true'
    assert_optimal(ssnal, tmp_path, operator, wavelet(name).T)


BLUR = "shape = [4, 5]\nkernel = [[1, 3, 2], [2, 6, 4], [-1, -3, -2]]\nboundary = "


@pytest.mark.parametrize(
    ("kind", "keys", "matrix"),
    [
        ("diagonal", "values = [1, -2, 3]\nscale = 2", np.diag([2.0, -4, 6])),
        ("matrix", f"values = {A.tolist()}\nadjoint = true\nscale = [0, 1]", 1j * A.T),
        ("polynomial", f"table = {A.tolist()}\ndegree = 2", PolynomialFeatures(2).fit_transform(A)),
        ("polynomial", f"values = {A.tolist()}\ndegree = 2", PolynomialFeatures(2).fit_transform(A)),
        ("cumsum", "shape = [5]", np.tri(5)),
        ("convolution", BLUR + '"periodic"', convolution("wrap")),
        ("convolution", BLUR + '"zero"', convolution("constant")),
        ("convolution", BLUR + '"symmetric"', convolution("reflect")),
        ("dct", "shape = [3, 5]", dense(lambda x: scipy.fft.dctn(x, norm="ortho"), 3, 5)),
        ("fft", "shape = [3, 5]", dense(lambda x: scipy.fft.fftn(x, norm="ortho"), 3, 5)),
        (
            "windowed_dct",
            "shape = [6]\nframe = 4\nhop = 2",
            dense(lambda x: scipy.fft.dct([x[:4], x[2:]], norm="ortho"), 6),
        ),
        ("restriction", "mask = [true, false, true]", np.eye(3)[[0, 2]]),
        ("selection", "shape = [4]\nindices = [3, 0, 3]", np.eye(4)[[3, 0, 3]]),
        ("mixing", f"shape = [2]\nvalues = {A.tolist()}", np.kron(A, np.eye(2))),
        (
            "sparse_matrix",
            "shape = [2, 3]\nrows = [0, 1, 1]\ncolumns = [2, 0, 0]\nvalues = [5, 1, 2]",
            np.array([[0.0, 0, 5], [3, 0, 0]]),
        ),
        ("sum", PARTS, A + B),
        ("kronecker", PARTS, np.kron(A, B)),
        ("hstack", PARTS, np.hstack([A, B])),
        ("vstack", PARTS, np.vstack([A, B])),
        ("block_diagonal", PARTS, np.block([[A, 0 * B], [0 * A, B]])),
        ("product", PARTS.replace("}]", ", adjoint = true }]"), A @ B.T),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_kinds(ssnal, tmp_path, kind, keys, matrix):
    assert_optimal(ssnal, tmp_path, f'kind = "{kind}"\n{keys}', matrix)


def test_real_x_under_complex_measurements(ssnal, tmp_path):
    matrix = scipy.fft.fft(np.eye(7), norm="ortho")
    assert_optimal(ssnal, tmp_path, 'kind = "fft"\nshape = [7]', matrix, "real_input = true", real=True)


def deconvolve(ssnal, source, *outputs):
    for output in ("x.npy", *outputs):
        ssnal.report("deconvolve", source, "--psf", "gaussian:1", "--output", output, "--preview", "p.png")
    return np.load(ssnal.folder / "x.npy")


def test_a_hyperstack_keeps_its_axes_and_pixel_size(ssnal, tmp_path):
    values = np.random.default_rng(0).poisson(20, (2, 5, 3, 12, 14)).astype("u2")
    values[1, 1:4, 0, 4:7, 5:8] += scipy.ndimage.gaussian_filter(
        np.pad([[[5e3]]], 1), 1, mode="constant"
    ).astype("u2")
    metadata = {"axes": "TZCYX", "spacing": 0.4, "unit": "\\u00B5m", "finterval": 2.5}
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, resolution=(10.623103, 8), metadata=metadata)
    x = deconvolve(ssnal, "a.tif", "x.tif")
    assert np.unravel_index(x.argmax(), values.shape) == (1, 2, 0, 5, 6)
    with tifffile.TiffFile(tmp_path / "x.tif") as file:
        assert file.series[0].axes == "TZCYX" and file.series[0].dataoffset is not None
        assert all(file.imagej_metadata[key] == metadata[key] for key in ("spacing", "unit", "finterval"))
        assert file.pages[0].resolution == pytest.approx((10.623103, 8), rel=1e-7)
        np.testing.assert_array_equal(file.asarray(), x.astype("f4"), strict=True)
    with Image.open(tmp_path / "x.tif") as pages, Image.open(tmp_path / "p.png") as preview:
        pages.seek(29)
        np.testing.assert_array_equal(pages, x[1, 4, 2].astype("f4"))
        assert np.ptp(preview) == 255


def test_colour_and_ome_channels_become_imagej_channels(ssnal, tmp_path):
    values = np.random.default_rng(0).integers(0, 255, (3, 5, 12, 14), "u1")
    tifffile.imwrite(tmp_path / "a.ome.tif", values, metadata={"axes": "CZYX", "PhysicalSizeX": 0.25})
    x = deconvolve(ssnal, "a.ome.tif", "x.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "x.tif"), x.swapaxes(0, 1).astype("f4"))
    assert ssnal.report("inspect", "x.tif")["pixel_size"]["x"] == 0.25
    Image.fromarray(np.moveaxis(values[:, 0], 0, 2)).save(tmp_path / "a.png")
    x = deconvolve(ssnal, "a.png", "x.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "x.tif"), np.moveaxis(x, 2, 0).astype("f4"))


def test_wav_and_text_outputs(ssnal, tmp_path):
    spikes = 9000 * normal(200, 2) * (normal(2, 200).T > 1.5)
    scipy.io.wavfile.write(
        tmp_path / "a.wav", 8000, scipy.ndimage.gaussian_filter1d(spikes, 1, 0).astype("i2")
    )
    x = deconvolve(ssnal, "a.wav", "x.wav", "x.csv")
    rate, sound = scipy.io.wavfile.read(tmp_path / "x.wav")
    assert rate == 8000 and x.min() < 0 < x.max()
    np.testing.assert_array_equal(sound, (x / 32768).astype("f4"))
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "x.csv", delimiter=","), x)
