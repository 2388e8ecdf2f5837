"""The manual's command lines, problem files and examples run, and its flags and links exist."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import tifffile
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
PAGES = {
    page: page.read_text("utf-8")
    for pattern in ("*.md", "cli/*.md", "docs/**/*.md")
    for page in sorted(ROOT.glob(pattern))
}
# A tutorial makes its own files, so it is run from start to end and not block by block.
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
MANUAL = "\n".join(text for page, text in PAGES.items() if page not in TUTORIALS)
PROBLEMS = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
SHELL = "\n".join(re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL))


@pytest.fixture
def files(tmp_path):
    """Every file that the manual names."""
    rng = np.random.default_rng(0)

    def spots(*shape):
        scene = 3000.0 * (rng.random(shape) < 0.005)
        return scipy.ndimage.gaussian_filter(scene, 1.3) + rng.normal(20, 1, shape)

    def table(name, header, *columns):
        np.savetxt(tmp_path / name, np.column_stack(columns), delimiter=",", header=header, comments="")

    psf = scipy.ndimage.gaussian_filter(np.pad([[[1.0]]], 3), 1.3)
    for name, values in {"stack.tif": spots(8, 24, 24).astype("u2"), "psf.tif": psf.astype("f4")}.items():
        tifffile.imwrite(tmp_path / name, values, imagej=True, metadata={"axes": "ZYX"})
    (tmp_path / "wells").mkdir()
    for name in ("a1.tif", "a2.tif"):
        tifffile.imwrite(tmp_path / "wells" / name, spots(48, 48).astype("u2"))
    Image.fromarray(spots(64, 64).clip(0, 255).astype("u1")).save(tmp_path / "photo.png")
    decay = 0.7 ** np.arange(12)
    signal = np.convolve(rng.random(100) < 0.1, decay)[:100] + rng.normal(0, 0.02, 100)
    table("trace.csv", "time,signal", np.arange(100), signal)
    table("decay.csv", "response", decay)
    np.save(tmp_path / "blurred.npy", spots(64, 64))
    np.save(tmp_path / "kernel.npy", np.full((3, 3), 1 / 9))
    (tmp_path / "train.libsvm").write_text("1 1:1 2:0.5\n-1 1:-1 3:2\n1 2:1 3:-1\n-1 1:0.5 2:-2\n")
    (tmp_path / "problem.toml").write_text(PROBLEMS[0])
    for name, values in scans(rng).items():
        np.save(tmp_path / name, values)


def scans(rng):
    """The files of the page on reconstruction."""
    angles = np.pi * np.arange(12) / 12
    chords = 2 * np.sqrt(np.maximum(20**2 - (np.arange(91) - 45 - 5 * np.cos(angles)[:, None]) ** 2, 0))
    spokes = np.linspace(-0.5, 0.5, 32)[:, None] * np.c_[np.cos(angles), np.sin(angles)][:, None]
    pixels = np.indices((32, 32)) - 16
    maps = np.exp(np.tensordot(rng.normal(0, 0.03, (4, 2)) * (1 + 1j), pixels, 1)) / 2
    waves = np.exp(-2j * np.pi * np.tensordot(spokes, pixels, 1)) / 32
    psf = scipy.ndimage.gaussian_filter(np.pad([[1.0]], 15), 5)
    molecules = scipy.ndimage.gaussian_filter(3000.0 * (rng.random((2, 64, 64)) < 0.001), (0, 5, 5))
    return {
        "angles": angles,
        "sinogram": chords,
        "spokes": spokes,
        "maps": maps,
        "kspace": np.tensordot(maps * (np.hypot(*pixels) < 10), waves, [(1, 2), (2, 3)]),
        "readings": rng.normal(size=256),
        "fine_psf": psf,
        "frames": molecules.reshape(2, 16, 4, 16, 4).sum((2, 4)) + rng.normal(0, 3, (2, 16, 16)),
    }


@pytest.mark.parametrize("text", PROBLEMS, ids=range(len(PROBLEMS)))
def test_problem_file(ssnal, files, tmp_path, text):
    (tmp_path / "problem.toml").write_text(text)
    assert ssnal.report("solve", "problem.toml", "--output", "x.npy")["status"] == "converged"


@pytest.mark.parametrize("line", dict.fromkeys(re.findall(r"^ssnal (.*)", SHELL, re.MULTILINE)))
def test_command_line(ssnal, files, tmp_path, line):
    report = ssnal.report(*shlex.split(line, comments=True))
    assert line.startswith("psf") or all(
        one["status"] == "converged" for one in report.get("files", [report])
    )
    assert all((tmp_path / name).stat().st_size for name in re.findall(r"--(?:output|preview) (\S+)", line))


@pytest.mark.parametrize("name", sorted(example.stem for example in ROOT.glob("examples/*.rs")))
def test_example(ssnal, tmp_path, name):
    gallery = PAGES[ROOT / "docs/gallery.md"]
    assert f"(../examples/{name}.rs)" in gallery and f"(images/gallery/{name}.jpg)" in gallery
    program = ssnal.binary.parent / "examples" / name
    run = subprocess.run([program], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0 and run.stdout, run.stderr


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_tutorial_makes_the_picture_that_it_ends_in(ssnal, tmp_path, page):
    options = ["--only", page.stem, "--command", ssnal.binary, "--output", tmp_path]
    command = [sys.executable, ROOT / "docs/images/draw.py", *options]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    assert PAGES[page].endswith(f"(../images/{page.stem}.png)\n")
    assert (
        Image.open(tmp_path / f"{page.stem}.png").size
        == Image.open(ROOT / f"docs/images/{page.stem}.png").size
    )


def test_the_manual_and_the_help_name_the_same_flags(ssnal):
    def flags(text):
        return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text)) - {"--help"}

    helped = flags(
        "".join(ssnal.run(name, "--help").stdout for name in ("solve", "deconvolve", "psf", "inspect"))
    )
    names = ("command", "deconvolution", "psf", "file-formats", "large-data")
    pages = (PAGES[ROOT / f"docs/{name}.md"] for name in names)
    assert flags(re.sub(r"(cargo|python) [^`\n]*", "", "".join(pages))) == helped


def anchor_of(heading):
    """As Markdown renderers make it: lower case, without punctuation, with hyphens for spaces."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", text):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
                assert anchor in map(anchor_of, headings), f"{page.name} links to {path}#{anchor}"


def test_each_page_with_rust_is_a_doctest():
    included = re.findall(r'include_str!\("\.\./(.*)"\)', (ROOT / "src/lib.rs").read_text("utf-8"))
    assert {page for page, text in PAGES.items() if "```rust" in text} <= {ROOT / path for path in included}
