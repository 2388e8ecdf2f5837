"""Zarr and OME-Zarr, in and out."""

from __future__ import annotations

import os
import shutil
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from .._convert import Shape
from ._scheduler import Graph

_METRES = {"angstrom": 1e-10, "nanometer": 1e-9, "micrometer": 1e-6, "millimeter": 1e-3, "centimeter": 1e-2}


def _zarr() -> Any:
    try:
        import zarr
    except ImportError:
        raise ImportError("a path as the image or the output needs Zarr: pip install 'zarr>=3'") from None
    return zarr


class Ome(NamedTuple):
    """The attributes of an OME-Zarr image, less all but its finest level."""

    attributes: dict[str, Any]
    zarr_format: int

    @property
    def multiscale(self) -> dict[str, Any]:
        return dict(self.attributes.get("ome", self.attributes)["multiscales"][0])

    @property
    def axes(self) -> list[dict[str, Any]]:
        # Versions before 0.4 name the axes only, or always have these five.
        kinds = {"t": "time", "c": "channel"}
        axes = self.multiscale.get("axes", "tczyx")
        named = [{"name": axis} if isinstance(axis, str) else axis for axis in axes]
        return [{"type": kinds.get(axis["name"], "space")} | axis for axis in named]

    def options(self, psf_ndim: int) -> dict[str, Any]:
        """`separate_axes` and `spacing` for a PSF along the last spatial axes."""
        axes = self.axes
        blurred = [place for place, axis in enumerate(axes) if axis["type"] == "space"][-psf_ndim:]
        spacing = [_METRES.get(axes[place].get("unit", ""), 1.0) for place in blurred]
        for owner in (self.multiscale, self.multiscale["datasets"][0]):
            for step in owner.get("coordinateTransformations", ()):
                scale = step.get("scale", [1] * len(axes))
                spacing = [size * scale[place] for size, place in zip(spacing, blurred, strict=True)]
        return {"separate_axes": sorted(set(range(len(axes))) - set(blurred)), "spacing": spacing}


def opened(image: Any) -> tuple[Any, Ome | None]:
    """The array behind a path or a Zarr group, and its OME attributes. Anything else is returned as it is."""
    if isinstance(image, str | os.PathLike):
        image = _zarr().open(os.fspath(image), mode="r")
    if hasattr(image, "shape") or not hasattr(image, "attrs"):
        return image, None
    attributes = dict(image.attrs)
    own = dict(attributes.get("ome", attributes))
    if not own.get("multiscales"):
        members = ", ".join(sorted(image.keys())[:8])
        raise ValueError(f"the Zarr group is no OME-Zarr image; name an array or an image in it ({members})")
    finest = own["multiscales"][0]["datasets"][0]
    own["multiscales"] = [own["multiscales"][0] | {"datasets": [finest | {"path": "0"}]}]
    attributes = attributes | {"ome": own} if "ome" in attributes else own
    return image[finest["path"]], Ome(attributes, image.metadata.zarr_format)


class Output(NamedTuple):
    """A new Zarr array of 32-bit floats, or an OME-Zarr image if the input was one."""

    path: str
    ome: Ome | None

    @classmethod
    def at(cls, path: str | os.PathLike[str], ome: Ome | None) -> Output:
        _zarr()
        if os.path.exists(path) and (not os.path.isdir(path) or os.listdir(path)):
            raise FileExistsError(f"the output {os.fspath(path)} exists; remove it, or choose another name")
        # A worker may be in another folder.
        return cls(os.fspath(path) if "://" in os.fspath(path) else os.path.abspath(path), ome)

    def create(self, shape: Shape, chunks: Shape) -> Any:
        # What was never written reads as NaN, and not as an empty scene.
        layout = {"shape": shape, "chunks": chunks, "dtype": "float32", "fill_value": float("nan")}
        if self.ome is None:
            return _zarr().create_array(self.path, **layout)
        group = _zarr().create_group(self.path, zarr_format=self.ome.zarr_format)
        if self.ome.zarr_format == 2:
            return group.create_array("0", **layout, chunk_key_encoding={"name": "v2", "separator": "/"})
        return group.create_array("0", **layout, dimension_names=[axis["name"] for axis in self.ome.axes])

    def write(self, x: da.Array) -> da.Array:
        """Stores `x`, and returns what was stored."""
        chunk = tuple(map(max, x.chunks))
        x = x.rechunk(chunk)
        graph = Graph(x)
        target = graph.share(self.create(x.shape, chunk))
        tasks = []
        for index in np.ndindex(x.numblocks):
            box = tuple(slice(k * side, (k + 1) * side) for k, side in zip(index, chunk, strict=True))
            tasks.append(graph.add(store, target, box, graph.chunk(index)))
        graph.run(fetch=tasks)
        return self.finish()

    def discard(self) -> None:
        """Removes what `create` made, unless it lies in a remote store."""
        if os.path.isdir(self.path):
            shutil.rmtree(self.path)

    def finish(self) -> da.Array:
        """Only now does the output become an image that viewers open."""
        node = _zarr().open(self.path, mode="r+")
        if self.ome is not None:
            node.attrs.update(self.ome.attributes)
            node = node["0"]
        return da.from_array(node, chunks=node.chunks, name=False)


def store(target: Any, box: tuple[slice, ...], values: Any) -> None:
    """Writes a part of an output."""
    if np.abs(values).max() > np.finfo(np.float32).max:
        raise ValueError("the result is too large for the output's 32-bit floats; scale the data down")
    target[box] = values
