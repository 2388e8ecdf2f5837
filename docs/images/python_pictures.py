"""Draws the pictures of docs/python.md from that page's own code."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

HERE = Path(__file__).parent


def draw_spikes(page: dict) -> None:
    figure, (top, bottom) = plt.subplots(2, figsize=(8, 3.6), sharex=True, layout="constrained")
    top.plot(page["b"], color="0.3", linewidth=1)
    top.set_title("b", loc="left")
    spikes = np.flatnonzero(page["spikes"])
    bottom.plot(page["result"].x, linewidth=1, label="result.x")
    bottom.plot(spikes, page["spikes"][spikes], "o", color="C1", fillstyle="none", label="true spikes")
    bottom.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0)
    figure.savefig(HERE / "python-spikes.png", dpi=90)


def draw_stars(page: dict) -> None:
    figure, panels = plt.subplots(1, 3, figsize=(8, 2.9), layout="constrained")
    pictures = {"image": page["image"], "sharp.image": page["sharp"].image, "stars": page["stars"]}
    for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
        panel.imshow(picture, cmap="gray", vmax=None if title == "image" else 400, interpolation="nearest")
        panel.set_title(title)
        panel.set_axis_off()
    figure.savefig(HERE / "python-stars.png", dpi=90)


def main() -> None:
    text, page = (HERE.parent / "python.md").read_text(encoding="utf-8"), {}
    for block, picture in re.findall(r"```python\n(.*?)```(?:\s+!\[.*?python-(\w+)\.png)?", text, re.DOTALL):
        exec(block, page)
        if picture:
            {"spikes": draw_spikes, "stars": draw_stars}[picture](page)


if __name__ == "__main__":
    main()
