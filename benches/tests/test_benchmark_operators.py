import numpy as np
import pytest
from harness import instances, kernels, operators, problem_file
from scipy import ndimage

RANDOM = np.random.default_rng(0)
DCT = {"kind": "dct", "shape": (6,)}
MATRIX = {"kind": "matrix", "values": RANDOM.standard_normal((6, 6))}
MODES = {"periodic": "wrap", "zero": "constant", "symmetric": "reflect"}


def dense(function, size):
    return np.transpose([function(unit) for unit in np.eye(size)])


def matrix_of(spec):
    operator = operators.build(spec)
    return dense(operator.forward, operator.shape[1])


@pytest.mark.parametrize("boundary, mode", MODES.items())
@pytest.mark.parametrize(
    "shape, taps", [((9,), (4,)), ((7, 8), (3, 6)), ((5, 4, 6), (2, 3, 5)), ((5,), (9,))]
)
def test_convolution_agrees_with_ndimage(boundary, mode, shape, taps):
    x, kernel = RANDOM.standard_normal(shape), RANDOM.standard_normal(taps)
    image = operators.convolution(shape, kernel, boundary).forward(x.ravel())
    np.testing.assert_allclose(image, ndimage.convolve(x, kernel, mode=mode).ravel(), atol=1e-12)


@pytest.mark.parametrize(
    "spec",
    [
        *(instances.blur((5, 6), RANDOM.standard_normal((4, 3)), boundary) for boundary in MODES),
        {"kind": "diagonal", "values": np.array([1j, 2, 3 - 1j])},
        {"kind": "polynomial", "table": RANDOM.standard_normal((4, 2)), "degree": 3},
        {"kind": "cumsum", "shape": (5,), "scale": 2.0, "adjoint": True},
        {"kind": "fft", "shape": (3, 4)},
        {"kind": "wavelet", "shape": (8, 8), "name": "db2", "levels": 2},
        {"kind": "windowed_dct", "shape": (21,), "frame": 8, "hop": 4},
        {"kind": "restriction", "mask": np.array([1, 0, 1])},
        {"kind": "mixing", "shape": (3,), "values": RANDOM.standard_normal((2, 4))},
        *(
            {"kind": kind, "parts": [DCT, MATRIX]}
            for kind in ("product", "hstack", "vstack", "block_diagonal")
        ),
    ],
    ids=lambda spec: spec["kind"],
)
def test_backward_is_the_adjoint(spec):
    operator = operators.build(spec)
    np.testing.assert_allclose(
        dense(operator.backward, operator.shape[0]), matrix_of(spec).conj().T, atol=1e-12
    )


@pytest.mark.parametrize("kind, join", [("hstack", np.hstack), ("vstack", np.vstack)])
def test_stacks_place_their_parts_in_order(kind, join):
    stacked = matrix_of({"kind": kind, "parts": [DCT, MATRIX]})
    np.testing.assert_allclose(stacked, join([matrix_of(DCT), MATRIX["values"]]), atol=1e-12)


def test_a_written_problem_reads_back(tmp_path):
    spec = instances.varying_blur(12, [kernels.gaussian((5, 5), width) for width in (1, 2)], nonnegative=True)
    back = problem_file.read(problem_file.write(spec, tmp_path))
    assert back["nonnegative"] and back["lambda_ratio"] == spec["lambda_ratio"]
    np.testing.assert_array_equal(back["data"], spec["data"])
    written, read = (matrix_of({"kind": "product", "parts": each["operator"]}) for each in (spec, back))
    np.testing.assert_array_equal(read, written)
