"""Files written by NumPy, SciPy, tifffile, Pillow and scikit-learn are read value for value."""

import wave

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
import tifffile
from PIL import Image
from sklearn.datasets import dump_svmlight_file

INTEGERS = ["u1", "i1", "u2", "i2", "u4", "i4"]


def sample(shape, dtype="f8"):
    rng, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return rng.integers(max(limits.min, -(2**40)), min(limits.max, 2**40), shape).astype(dtype)
    values = rng.normal(size=shape)
    return (values + 1j * rng.normal(size=shape) if dtype.kind == "c" else values).astype(dtype)


@pytest.fixture
def check(ssnal, tmp_path):
    def check(name, expected, variable=None, **fields):
        """`inspect` gives the shape. Solving with the identity and a tiny lambda gives every value."""
        report = ssnal.report("inspect", name, *(["--variable", variable] if variable else []))
        assert report["shape"] == list(expected.shape)
        assert {key: report[key] for key in fields} == fields
        expected = expected.astype(complex if np.iscomplexobj(expected) else float)
        assert np.allclose(
            report["sum"], [expected.sum().real, expected.sum().imag][: np.size(report["sum"])]
        )
        choice = f', variable = "{variable}"' if variable else ""
        (tmp_path / "copy.toml").write_text(
            f'data = {{ file = "{name}"{choice} }}\nlambda = 1e-9\n'
            f'[[operator]]\nkind = "identity"\nshape = {list(expected.shape)}\n'
        )
        run = ssnal.run("solve", "copy.toml", "--output", "copy.npy", "--max-iterations", 50)
        assert run.returncode in (0, 1), run.stderr
        copy = np.load(tmp_path / "copy.npy")
        np.testing.assert_allclose(copy, expected, rtol=0, atol=1e-7 * np.abs(expected).max())
        return report

    return check


@pytest.mark.parametrize("order", ["<C", ">F"])
@pytest.mark.parametrize("dtype", [*INTEGERS, "u8", "i8", "f2", "f4", "f8", "g", "c8", "c16", "G", "?"])
def test_npy(check, tmp_path, dtype, order):
    values = np.asarray(sample((3, 4, 5), dtype), np.dtype(dtype).newbyteorder(order[0]), order=order[1])
    np.save(tmp_path / "a.npy", values)
    check("a.npy", values, dtype=np.dtype(dtype).name)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(check, ssnal, tmp_path, save):
    save(tmp_path / "a.npz", first=np.arange(3), second=sample((4, 2)))
    check("a.npz", sample((4, 2)), "second")
    assert "--variable" in ssnal.refusal("inspect", "a.npz")


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", [*INTEGERS, "i8", "f4", "f8", "c16", "?"])
def test_mat(check, ssnal, tmp_path, dtype, compress):
    values = sample((3, 4, 5), dtype)
    variables = {"text": "words", "record": {"a": 1}, "values": values, "one": sample((1, 1), dtype) + 1}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=compress)
    check("a.mat", values, "values", dtype=np.dtype(dtype).name)
    assert ssnal.report("inspect", "a.mat", "--variable", "one")["shape"] == [1, 1]
    assert "struct" in ssnal.refusal("inspect", "a.mat", "--variable", "record")


@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_sparse_mat(check, tmp_path, dtype):
    values = sample((6, 9), dtype) * sample((6, 9), "?")
    scipy.io.savemat(tmp_path / "a.mat", {"a": scipy.sparse.csc_array(values)})
    check("a.mat", values, entries=np.count_nonzero(values))


@pytest.mark.parametrize("dtype", [*INTEGERS, "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [
        {"rowsperstrip": 7},
        {"byteorder": ">", "bigtiff": True},
        {"tile": (16, 32), "compression": "zlib"},
        {"tile": (16, 16), "compression": "lzw", "predictor": True, "byteorder": ">"},
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits"},
        {"photometric": "miniswhite"},
    ],
    ids=str,
)
def test_tiff(check, tmp_path, dtype, options):
    if options.get("compression") in ("lzw", "packbits"):
        pytest.importorskip("imagecodecs")
    values = sample((2, 37, 45), dtype)
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    check("a.tif", values, dtype=np.dtype(dtype).name, axes="?YX")


@pytest.mark.parametrize("tile", [None, (16, 16)])
@pytest.mark.parametrize(
    ("layout", "shape", "axes"), [("contig", (20, 35, 3), "YXC"), ("separate", (3, 20, 35), "CYX")]
)
def test_colour_tiff(check, tmp_path, layout, shape, axes, tile):
    tifffile.imwrite(
        tmp_path / "a.tif", sample(shape, "u2"), photometric="rgb", planarconfig=layout, tile=tile
    )
    check("a.tif", sample(shape, "u2"), axes=axes)


@pytest.mark.parametrize(("bits", "dtype"), [(4, "u1"), (12, "u2"), (14, "u2")])
def test_packed_tiff(check, tmp_path, bits, dtype):
    pytest.importorskip("imagecodecs")
    values = sample((9, 13), dtype) % 2**bits
    tifffile.imwrite(tmp_path / "a.tif", values, bitspersample=bits)
    check("a.tif", values)


def test_mask_palette_and_pillow_tiff(check, tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", sample((9, 13), "?"))
    check("mask.tif", sample((9, 13), "?"), dtype="bool")
    tifffile.imwrite(tmp_path / "lut.tif", sample((9, 13), "u1"), colormap=sample((3, 256), "u2"))
    check("lut.tif", sample((9, 13), "u1"))
    Image.fromarray(sample((90, 130), "u2")).save(tmp_path / "lzw.tif", compression="tiff_lzw")
    check("lzw.tif", sample((90, 130), "u2"))


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_axes(check, tmp_path, truncate):
    values, metadata = sample((2, 3, 4, 5, 6), "u2"), {"axes": "TZCYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite(
        tmp_path / "a.tif", values, imagej=True, resolution=(4, 8), metadata=metadata, truncate=truncate
    )
    check("a.tif", values, axes="TZCYX", pixel_size={"x": 0.25, "y": 0.125, "z": 0.5, "unit": "um"})


@pytest.mark.parametrize("ome", [False, True])
@pytest.mark.parametrize("axes", ["CZYX", "ZCYX", "TZYX"])
def test_ome_and_tifffile_axes(check, tmp_path, axes, ome):
    values = sample((2, 5, 6, 7), "f4")
    metadata = {"axes": axes, "PhysicalSizeX": 0.1, "PhysicalSizeZ": 300, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite(tmp_path / "a.tif", values, ome=ome, metadata=metadata)
    report = check("a.tif", values, axes=axes)
    assert not ome or report["pixel_size"]["z"] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((9, 13), "u1"), ((9, 13), "u2"), ((9, 13), "?"), ((9, 13, 3), "u1"), ((9, 13, 4), "u1")],
)
def test_png(check, tmp_path, shape, dtype):
    Image.fromarray(sample(shape, dtype)).save(tmp_path / "a.PNG")
    check("a.PNG", sample(shape, dtype))


@pytest.mark.parametrize("colours", [4, 200])
def test_palette_png(check, tmp_path, colours):
    image = Image.fromarray(sample((19, 13, 3), "u1")).quantize(colours)
    image.save(tmp_path / "a.png")
    check("a.png", np.asarray(image.convert("RGB")), axes="YXC")


@pytest.mark.parametrize("shape", [(50,), (50, 2)])
@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav(check, tmp_path, shape, dtype):
    scipy.io.wavfile.write(tmp_path / "a.wav", 8000, sample(shape, dtype))
    check("a.wav", sample(shape, dtype), interval=1 / 8000)


def test_24_bit_wav(check, tmp_path):
    values = sample(51, "i4") >> 8
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 3, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(int(value).to_bytes(3, "little", signed=True) for value in values))
    check("a.wav", values, dtype="int24")


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market(check, tmp_path, kind, symmetry):
    a = sample((6, 6), "c16" if symmetry == "hermitian" else "f8") * sample((6, 6), "?")
    values = {"general": a[:4], "skew-symmetric": a - a.T}.get(symmetry, a + a.T.conj())
    scipy.io.mmwrite(tmp_path / "a.mtx", kind(values), symmetry=symmetry)
    check("a.mtx", values)


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm(check, tmp_path, zero_based):
    features = sample((20, 4)) * sample((20, 4), "?")
    dump_svmlight_file(features, sample(20), str(tmp_path / "a"), zero_based=zero_based, comment="made up")
    check("a", features)
    check("a", sample(20), "targets")


@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
def test_savetxt(check, tmp_path, delimiter):
    np.savetxt(tmp_path / "a.txt", sample((7, 3)), delimiter=delimiter, header=delimiter.join("abc"))
    check("a.txt", sample((7, 3)))


@pytest.mark.parametrize(
    ("name", "variable", "shape", "axes", "total"),
    [
        ("xy_16bit_calibrated__nuclei_various_shapes.tif", None, [253, 269], "YX", 2258624463),
        ("xy_float__h2b_bg_corr.tif", None, [42, 60], "YX", 20912.6397),
        ("xyc_16bit__nuclei_tubulin_crop.tif", None, [2, 156, 163], "CYX", 1699841879),
        ("xyz_16bit__spots.tif", None, [17, 88, 89], "ZYX", 158634001),
        ("grains-crop.png", None, [60, 55], "YX", 428999),
        ("housing_scale", "features", [506, 13], "YX", -1496.40776),
        ("housing_scale", "targets", [506], "X", 11401.6),
        ("lund_a.mtx", None, [147, 147], "YX", 1.88259921e10),
        ("prob502_angiogram.mat", "angiogram", [100, 100], "YX", 384.3333),
        ("prob502_angiogram.mat", "mask", [100, 100], "YX", 3321),
    ],
)
def test_reference_files(ssnal, reference, name, variable, shape, axes, total):
    report = ssnal.report(
        "inspect", reference / "files" / name, *(["--variable", variable] if variable else [])
    )
    assert (report["shape"], report["axes"]) == (shape, axes)
    assert report["sum"] == (total if isinstance(total, int) else pytest.approx(total, rel=1e-7))
    assert name != "lund_a.mtx" or report["entries"] == 2449
