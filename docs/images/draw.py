"""Draws the manual's pictures by running the manual's own code and the examples."""

import argparse
import contextlib
import re
import shlex
import subprocess
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import ssnal
from PIL import Image, ImageDraw

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
TUTORIALS = {page.stem: page for page in sorted(ROOT.glob("docs/tutorials/*.md"))}
THUMBNAIL = (360, 200)


def keep(picture: str, folder: Path) -> None:
    """Copies a picture with a palette, which makes it several times smaller."""
    Image.open(picture).convert("RGB").quantize(64).save(folder / picture, optimize=True)


def follow_tutorial(name: str, command: Path, folder: Path) -> None:
    """Runs a tutorial's Python and its `ssnal` commands in order, and keeps the picture that they make."""
    variables: dict = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIALS[name].read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(block, variables)
        elif language == "sh":
            for arguments in re.findall(r"^ssnal (.*)", block, re.MULTILINE):
                subprocess.run([command, *shlex.split(arguments)], check=True)
    keep(f"{name}.png", folder)


def draw_spikes(page: dict) -> plt.Figure:
    figure, (top, bottom) = plt.subplots(2, figsize=(8, 3.6), sharex=True, layout="constrained")
    top.plot(page["b"], color="0.3", linewidth=1)
    top.set_title("b", loc="left")
    spikes = np.flatnonzero(page["spikes"])
    bottom.plot(page["result"].x, linewidth=1, label="result.x")
    bottom.plot(spikes, page["spikes"][spikes], "o", color="C1", fillstyle="none", label="true spikes")
    bottom.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0)
    return figure


def draw_stars(page: dict) -> plt.Figure:
    figure, panels = plt.subplots(1, 3, figsize=(8, 2.9), layout="constrained")
    pictures = {"image": page["image"], "sharp.image": page["sharp"].image, "stars": page["stars"]}
    for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
        panel.imshow(picture, cmap="gray", vmax=None if title == "image" else 400, interpolation="nearest")
        panel.set_title(title)
        panel.set_axis_off()
    return figure


def draw_python_page(folder: Path) -> None:
    text, page = (ROOT / "docs/python.md").read_text("utf-8"), {}
    for block, picture in re.findall(r"```python\n(.*?)```(?:\s+!\[.*?python-(\w+)\.png)?", text, re.DOTALL):
        exec(block, page)
        if picture:
            {"spikes": draw_spikes, "stars": draw_stars}[picture](page).savefig(
                f"python-{picture}.png", dpi=90
            )
            keep(f"python-{picture}.png", folder)


def draw_gallery(examples: Path, folder: Path) -> None:
    """A thumbnail of each example's picture, or of its report if it draws none; and the README's picture."""
    folder.mkdir(exist_ok=True)
    for name in sorted(source.stem for source in ROOT.glob("examples/*.rs")):
        report = subprocess.check_output([examples / name], text=True)
        if (picture := Path(f"out/{name}.png")).exists():
            thumbnail = Image.open(picture)
            thumbnail.thumbnail(THUMBNAIL, Image.Resampling.LANCZOS)
        else:
            thumbnail = Image.new("RGB", (THUMBNAIL[0], THUMBNAIL[1] // 2), "whitesmoke")
            text = "\n".join(textwrap.fill(line, 48) for line in report.splitlines())
            ImageDraw.Draw(thumbnail).text((12, 12), text, fill="black", font_size=14)
        thumbnail.save(folder / f"{name}.jpg", quality=85, optimize=True)
    Image.open("out/deblur.png").save(folder.parent / "deblur.png", optimize=True)


def main() -> None:
    subjects = [*TUTORIALS, "python", "gallery"]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=subjects, default=subjects)
    add("--command", type=Path, default=ROOT / "target/release/ssnal", help="it has examples/ beside it")
    add("--output", type=Path, default=HERE, help="the folder for the pictures")
    options = parser.parse_args()
    command, folder = options.command.resolve(), options.output.resolve()
    warnings.simplefilter("error", ssnal.ConvergenceWarning)
    for subject in options.only:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            if subject == "gallery":
                draw_gallery(command.parent / "examples", folder / "gallery")
            elif subject == "python":
                draw_python_page(folder)
            else:
                follow_tutorial(subject, command, folder)


if __name__ == "__main__":
    main()
