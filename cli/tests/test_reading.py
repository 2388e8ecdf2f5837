"""Files written by the usual Python libraries are read value for value."""

import gzip
import struct
import wave

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
import tifffile
from astropy.io import fits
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
def check(ssnal):
    def check(name, expected, variable=None, **fields):
        report = ssnal.report("inspect", name, *(["--variable", variable] if variable else []))
        assert report["shape"] == list(expected.shape)
        assert {key: report[key] for key in fields} == fields
        expected = expected.astype(complex if np.iscomplexobj(expected) else float)
        assert np.allclose(
            report["sum"], [expected.sum().real, expected.sum().imag][: np.size(report["sum"])]
        )
        copy = ssnal.values(name, expected.shape, variable)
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


@pytest.mark.parametrize("compress", [False, True])
def test_fields_of_a_struct(check, ssnal, tmp_path, compress):
    run = {
        "name": "words",
        "empty": np.zeros(0),
        "inner": {"a": 1, "b": sample((3, 5))},
        "z": sample((2, 3), "c16"),
    }
    scipy.io.savemat(tmp_path / "a.mat", {"run": run}, do_compression=compress)
    check("a.mat", sample((3, 5)), "run.inner.b")
    check("a.mat", sample((2, 3), "c16"), "run.z")
    assert "--variable run.name" in ssnal.refusal("inspect", "a.mat")
    assert "it has a, b" in ssnal.refusal("inspect", "a.mat", "--variable", "run.inner.c")
    assert "no values" in ssnal.refusal("inspect", "a.mat", "--variable", "run.empty")


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        *((dtype, {}) for dtype in ["u1", ">i2", "i8", "f2", ">f4", "c8", "c16", "?"]),
        ("u2", {"chunks": (2, 4, 5)}),
        ("u2", {"chunks": (1, 9, 4), "maxshape": (None, 9, 11), "compression": "gzip"}),
        ("f8", {"chunks": (2, 4, 5), "compression": "gzip", "shuffle": True, "fletcher32": True}),
        ("i8", {"compression": "lzf", "shuffle": True}),
    ],
    ids=str,
)
def test_hdf5(check, tmp_path, dtype, options, libver):
    values = sample((3, 9, 11), dtype)
    with h5py.File(tmp_path / "a.h5", "w", libver=libver) as file:
        file["title"] = "words"
        file.create_dataset("entry/data", data=values, **options)
    check("a.h5", values, dtype=np.dtype(dtype).name)


def test_hdf5_datasets_are_chosen_by_path(check, ssnal, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"], file["group/b"] = np.arange(3), sample((4, 2))
        file["group/loop"] = file["group"]
    check("a.h5", sample((4, 2)), "/group/b")
    assert "a, group/b" in ssnal.refusal("inspect", "a.h5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:900])
    assert "damaged" in ssnal.refusal("inspect", "cut.h5")


def test_the_layout_of_hdf5_1_6(check, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", libver="earliest") as file:
        start = file.create_dataset("a", data=sample(5)).id.get_offset()
    new, old = struct.pack("<BBQQ6x", 3, 1, start, 40), struct.pack("<BBB5xQII", 2, 2, 1, start, 5, 8)
    content = (tmp_path / "a.h5").read_bytes()
    assert new in content
    (tmp_path / "a.h5").write_bytes(content.replace(new, old))
    with h5py.File(tmp_path / "a.h5") as file:
        check("a.h5", file["a"][...])


def test_matlab_7_3(check, ssnal, tmp_path):
    dense, z = sample((3, 4, 5)), sample((2, 3), "c16")
    sparse = scipy.sparse.csc_array(sample((6, 9)) * sample((6, 9), "?"))
    pairs = np.ascontiguousarray(z.T).view([("real", "f8"), ("imag", "f8")])
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, values, kind in [
            ("a", dense.T, "double"),
            ("run/z", pairs, "double"),
            ("text", [[72]], "char"),
        ]:
            file.create_dataset(name, data=values, compression="gzip").attrs["MATLAB_class"] = np.bytes_(kind)
        file["s/data"], file["s/ir"], file["s/jc"] = sparse.data, sparse.indices, sparse.indptr
        file["s"].attrs["MATLAB_sparse"] = np.uint64(6)
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    check("a.mat", dense, "a", format="mat")
    check("a.mat", z, "run.z")
    check("a.mat", sparse.toarray(), "s", entries=sparse.nnz)
    assert "(a, run.z, s)" in ssnal.refusal("inspect", "a.mat")


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits(check, tmp_path, dtype, name):
    fits.writeto(tmp_path / name, sample((3, 9, 11), dtype))
    check(name, sample((3, 9, 11), dtype), dtype=np.dtype(dtype).name, axes="?YX")


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
@pytest.mark.parametrize("compression", ["RICE_1", "GZIP_1", "GZIP_2", "HCOMPRESS_1"])
def test_tile_compressed_fits(check, tmp_path, compression, dtype):
    values = (sample((37, 45)) * 100 + 1000).astype(dtype)
    unit = fits.CompImageHDU(values, compression_type=compression, tile_shape=(16, 20), quantize_method=1)
    unit.writeto(tmp_path / "a.fz")
    check("a.fz", fits.getdata(tmp_path / "a.fz"))


def test_fits_scaling_and_blank(ssnal, tmp_path):
    unit = fits.PrimaryHDU(np.array([[1, 2], [-99, 4]], "i2"))
    unit.header.update(BSCALE=0.5, BZERO=10, BLANK=-99, OBSERVER="@")
    unit.writeto(tmp_path / "a.fits")
    (tmp_path / "a.fits").write_bytes((tmp_path / "a.fits").read_bytes().replace(b"'@", b"'\xe9"))
    report = ssnal.report("inspect", "a.fits")
    assert (report["min"], report["sum"], report["not_finite"]) == (10.5, 33.5, 1)


def test_fits_extensions(check, ssnal, tmp_path):
    images = [
        fits.ImageHDU(sample((4, 5)) + k, name=name, ver=k // 2 + 1)
        for k, name in enumerate(["SCI", "ERR", "SCI"])
    ]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "D", array=[1.0])])
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto(tmp_path / "a.fits")
    assert "SCI,1, ERR, SCI,2" in ssnal.refusal("inspect", "a.fits")
    for variable, offset in [("err", 1), ("SCI,2", 2), ("1", 0)]:
        check("a.fits", sample((4, 5)) + offset, variable)
    table.writeto(tmp_path / "table.fits")
    assert "tables" in ssnal.refusal("inspect", "table.fits")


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
        {"compression": "zstd", "predictor": True, "rowsperstrip": 20},
        {"photometric": "miniswhite"},
    ],
    ids=str,
)
def test_tiff(check, tmp_path, dtype, options):
    if options.get("compression") in ("lzw", "packbits", "zstd"):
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


def write_imagej(path, values, description, **options):
    options = {"photometric": "minisblack", "metadata": None} | options
    tifffile.imwrite(path, values, description="ImageJ=1.54f\n" + description.replace(" ", "\n"), **options)


@pytest.mark.parametrize(("order", "axes"), [("czt", "TZC"), ("zct", "TCZ"), ("tzc", "CZT"), ("ctz", "ZTC")])
def test_imagej_order(check, tmp_path, order, axes):
    values = sample([*({"C": 2, "Z": 3, "T": 4}[letter] for letter in axes), 5, 6], "u2")
    write_imagej(tmp_path / "a.tif", values, f"images=24 channels=2 slices=3 frames=4 order={order}")
    check("a.tif", values, axes=axes + "YX")


def test_imagej_signed_and_colour(check, tmp_path):
    values = sample((5, 6), "i2")
    write_imagej(tmp_path / "a.tif", (values.astype(int) + 32768).astype("u2"), "cf=0 c0=-32768.0 c1=1.0")
    check("a.tif", values, dtype="int16")
    values = sample((4, 5, 6, 3), "u1")
    write_imagej(tmp_path / "a.tif", values, "images=4 channels=3 slices=4", photometric="rgb")
    check("a.tif", values, axes="ZYXC")


@pytest.mark.parametrize(
    ("shape", "stated", "axes", "layout"),
    [
        ((3, 6, 7), "ZYX", "ZYX", "separate"),
        ((2, 4, 6, 7), "TZYX", "TZYX", "separate"),
        ((6, 7, 3), "YXZ", "YXZ", "contig"),
        ((2, 6, 7, 3), "TYXS", "TYXC", "contig"),
        ((5, 6, 7), "XYZ", "XYZ", None),
    ],
)
def test_stated_axes_outrank_the_pages(check, tmp_path, shape, stated, axes, layout):
    options = {"photometric": "rgb" if layout else "minisblack", "planarconfig": layout}
    tifffile.imwrite(tmp_path / "a.tif", sample(shape, "u1"), metadata={"axes": stated}, **options)
    check("a.tif", sample(shape, "u1"), axes=axes)


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize("dpi", [72, 96, 300, 25400])
def test_screen_resolution_is_no_pixel_size(ssnal, tmp_path, name, dpi):
    Image.fromarray(sample((5, 6), "u1")).save(tmp_path / name, dpi=(dpi, dpi))
    assert ("pixel_size" in ssnal.report("inspect", name)) == (dpi == 25400)


@pytest.mark.parametrize("options", [{"ome": True}, {}])
def test_one_of_several_series(check, ssnal, tmp_path, options):
    series = [sample((2, 5, 6), "u2"), sample((2, 5, 6), "u2") // 2, sample((7, 8), "f4")]
    with tifffile.TiffWriter(tmp_path / "a.tif", **options) as file:
        for index, values in enumerate(series):
            file.write(values, metadata={"axes": "ZYX"[-values.ndim :], "Name": f"Pos{index}"})
    assert "3 series" in ssnal.refusal("inspect", "a.tif")
    for number, values in enumerate(series, 1):
        check("a.tif", values, str(number), axes="ZYX"[-values.ndim :])
    if options:
        check("a.tif", series[1], "Pos1")


def test_pages_written_one_at_a_time_are_one_stack(check, tmp_path):
    for page in sample((3, 5, 6), "u2"):
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    check("a.tif", sample((3, 5, 6), "u2"))


def test_ome_planes_out_of_order_and_in_other_files(check, ssnal, tmp_path):
    def write(files):
        data = "".join(
            f'<TiffData FirstZ="{z}" IFD="{1 - z}" PlaneCount="1"><UUID>{file}</UUID></TiffData>'
            for z, file in enumerate(files)
        )
        pixels = f'<Pixels DimensionOrder="XYZCT" SizeZ="2" SizeC="1" SizeT="1">{data}</Pixels>'
        text = f'<OME UUID="a"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(tmp_path / "a.tif", sample((2, 5, 6), "u2"), description=text, metadata=None)

    write("aa")
    check("a.tif", sample((2, 5, 6), "u2")[::-1], axes="ZYX")
    write("ab")
    assert "OME-TIFF set" in ssnal.refusal("inspect", "a.tif")


def test_metamorph_stack(check, ssnal, tmp_path):
    values = sample((5, 6, 7), "u2")
    options = {"extratags": [(33629, "2I", 5, (1, 1) * 5, True)], "metadata": None}
    tifffile.imwrite(tmp_path / "a.stk", values[0], **options)
    with open(tmp_path / "a.stk", "ab") as file:
        file.write(values[1:].tobytes())
    check("a.stk", values)
    tifffile.imwrite(tmp_path / "a.stk", values[0], compression="zlib", **options)
    assert "MetaMorph" in ssnal.refusal("inspect", "a.stk")


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("shape", [(37, 45), (37, 45, 3)])
def test_jpeg(ssnal, tmp_path, shape, progressive):
    ramp = np.indices(shape).T @ [2, 3, 20][: len(shape)]
    Image.fromarray(ramp.T.astype("u1")).save(tmp_path / "a.jpg", progressive=progressive)
    expected = np.asarray(Image.open(tmp_path / "a.jpg"))
    # The standard lets decoders round differently.
    np.testing.assert_allclose(ssnal.values("a.jpg", shape), expected, atol=3.5)
    (tmp_path / "cut.jpg").write_bytes((tmp_path / "a.jpg").read_bytes()[:-120])
    assert "damaged" in ssnal.refusal("inspect", "cut.jpg")


def test_folder_of_slices(check, ssnal, tmp_path):
    values, folder = sample((2, 12, 4, 5), "u2"), tmp_path / "stack"
    folder.mkdir()
    (folder / "notes.txt").write_text("words")
    for channel, expected, axes in [(0, values[0], "ZYX"), (1, values, "CZYX")]:
        for z, plane in enumerate(values[channel]):
            tifffile.imwrite(folder / f"cell3_ch{channel}_z{z}.tif", plane)
        check("stack", expected, axes=axes)
    assert "reads the files in" in ssnal.refusal(
        "deconvolve", "stack", "--psf", "gaussian:1", "-o", "stack/cell3_ch0_z0.tif"
    )
    tifffile.imwrite(folder / "cell3_ch1_z3.tif", plane.T)
    assert "cell3_ch1_z3.tif is uint16 of shape [5, 4]" in ssnal.refusal("inspect", "stack")
    tifffile.imwrite(folder / "psf.tif", plane)
    assert "several series" in ssnal.refusal("inspect", "stack")


@pytest.mark.parametrize(
    ("name", "start", "wanted"),
    [
        ("a", bytes(128) + b"DICM", "DICOM"),
        ("a", b"II*\0".ljust(128, b"\0") + b"DICM", "DICOM"),
        ("folder/IM1", bytes(128) + b"DICM", "DICOM"),
        ("a", bytes(344) + b"n+1\0", "NIfTI"),
        ("a.gz", gzip.compress(bytes(344) + b"n+1\0"), "NIfTI"),
        ("a", bytes(208) + b"MAP ", "MRC"),
        ("a", b"ZISRAWFILE", "CZI"),
        ("a", b"\xda\xce\xbe\x0a", "ND2"),
        ("a", b"p\0\0\0\x10\0\0\0*", "LIF"),
        ("a.cfl", b"", "BART"),
        ("a.hdr", b"# Dimensions\n4 4 1\n", "BART"),
        ("a", "C 1 CLIENT".ljust(3200).encode("cp037"), "SEG-Y"),
        ("a.sgy", b" " * 3200, "SEG-Y"),
        ("folder/zarr.json", b"{}", "Zarr"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(ssnal, tmp_path, name, start, wanted):
    (tmp_path / "folder").mkdir()
    (tmp_path / name).write_bytes(start if name.endswith((".gz", ".hdr")) else start + bytes(range(256)))
    refusal = ssnal.refusal("inspect", name.split("/")[0])
    assert wanted in refusal and "Python" in refusal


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
        ("m13.fits", None, [300, 300], "YX", 13293397),
        ("testhdf5_7.4_GLNX86.mat", None, [1, 9], "YX", 9 * np.pi),
    ],
)
def test_reference_files(ssnal, reference, name, variable, shape, axes, total):
    report = ssnal.report(
        "inspect", reference / "files" / name, *(["--variable", variable] if variable else [])
    )
    assert (report["shape"], report["axes"]) == (shape, axes)
    assert report["sum"] == (total if isinstance(total, int) else pytest.approx(total, rel=1e-7))
    assert name != "lund_a.mtx" or report["entries"] == 2449
