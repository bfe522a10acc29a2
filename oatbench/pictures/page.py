"""One HTML page that holds an image and its viewer, and needs no network."""

import base64
import json
import logging
import math
import zlib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from oatbench import __version__
from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.pictures.colours import colormap_of, usual_limits
from oatbench.pictures.style import SO2_COLOURS, Style
from oatbench.pictures.volume import Volume

log = logging.getLogger("oatbench")
BUDGET = 8_000_000  # values, which make a page of at most 22 MB
FEWEST_EACH = 128**2  # values of one image, before frames are left out instead
LARGEST = 32767
COLORMAPS = ("gray", "hot", "inferno", "viridis", "RdBu_r")
SCRIPTS = ("data", "panel", "slices", "projection", "controls")


class Page:
    """It is given the volumes of a series one by one, with the first of its `axes` running fastest.

    axes: each one's name, and a label for each of its places.
    """

    def __init__(self, axes: Mapping[str, Sequence[str]], style: Style, budget: int = BUDGET) -> None:
        self._style = style
        self._budget = budget
        self._lengths = [len(labels) for labels in axes.values()]
        self._axes = dict(axes)
        self._stride = 1  # along the first axis
        self._given = 0
        self._volumes: list[dict[str, Any]] = []
        self._samples: list[Array] = []
        self._notes: list[str] = []

    def _plan(self, first: Volume) -> None:
        grid = self._grid = first.grid
        budget = self._budget / (1 if first.so2 is None else 1.5)
        count = math.prod(self._lengths)
        if count > 1:
            self._stride = min(math.ceil(count * min(grid.size, FEWEST_EACH) / budget), self._lengths[0])
            name, labels = next(iter(self._axes.items()))
            self._axes[name] = labels[:: self._stride]
            count = math.prod(map(len, self._axes.values()))
        self._blocks = _blocks_within(grid, budget / count)
        if self._stride > 1:
            self._notes.append(f"It shows one {name} in {self._stride}.")
        if max(self._blocks) > 1:
            sides = "×".join(map(str, self._blocks))
            self._notes.append(f"Each value is the largest of {sides} of the {'×'.join(map(str, grid.shape))} voxels.")
        if self._notes:
            self._notes.insert(0, f"This page is reduced to at most {self._budget:,} values.")
            log.info("page: %s `oatbench view --budget` changes the limit.", " ".join(self._notes))

    def add(self, volume: Volume) -> None:
        if not self._given:
            self._plan(volume)
        place = self._given % self._lengths[0] if self._lengths else 0
        self._given += 1
        if place % self._stride:
            return
        values, so2 = _reduced(volume, self._blocks)
        unit = float(np.abs(values).max()) / LARGEST or 1.0
        words = np.round(values / unit).astype("<i2")
        # The low bytes and the high ones compress better apart.
        entry = {"unit": unit, "values": _packed(words.reshape(-1).view(np.uint8).reshape(-1, 2).T)}
        if so2 is not None:
            entry["so2"] = _packed(np.where(np.isnan(so2), 255, np.round(250 * np.clip(so2, 0, 1))).astype(np.uint8))
        self._volumes.append(entry)
        self._samples.append(values.max(axis=int(np.argmin(values.shape))).ravel())

    def html(self, parameters: Mapping[str, str]) -> str:
        style = self._style
        grid = self._grid
        blocks = np.array(self._blocks)
        maps = {name: _table(name) for name in dict.fromkeys([style.colormap, *COLORMAPS])}
        image = {
            "shape": (-(-np.array(grid.shape) // blocks)).tolist(),
            "origin": (1e3 * (grid.origin + (blocks - 1) / 2 * grid.steps)).tolist(),
            "steps": (1e3 * blocks * grid.steps).tolist(),
            "depth": style.depth,
            "limits": style.limits
            or usual_limits(np.concatenate(self._samples), style.signed, "so2" in self._volumes[0]),
            "db": style.db,
            "label": style.label,
            "axes": [{"name": name, "labels": list(labels)} for name, labels in self._axes.items()],
            "colormaps": maps,
            "so2Colours": _table(SO2_COLOURS),
            "volumes": self._volumes,
        }
        folder = resources.files("oatbench.pictures") / "viewer"
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        return environment.from_string((folder / "page.html.j2").read_text("utf-8")).render(
            title=style.title or "oatbench",
            grid=str(grid),
            notes=self._notes,
            parameters=parameters,
            version=__version__,
            image=json.dumps(image).replace("<", "\\u003c"),  # so that no text can end its element
            style=(folder / "page.css").read_text("utf-8"),
            script="\n".join((folder / f"{name}.js").read_text("utf-8") for name in SCRIPTS),
        )


def _blocks_within(grid: Grid, most: float) -> list[int]:
    """The voxels along each axis that become one. The shortest side grows first."""
    blocks = np.ones(3, int)
    shape = np.array(grid.shape)
    while (-(-shape // blocks)).prod() > max(most, 1):
        blocks[np.argmin(np.where(blocks < shape, blocks * grid.steps, np.inf))] += 1
    return list(map(int, blocks))


def _reduced(volume: Volume, blocks: Sequence[int]) -> tuple[Array, Array | None]:
    """The largest value of each block, so that thin vessels keep their brightness, and the sO₂ of that voxel."""
    corners = tuple(slice(None, None, side) for side in blocks)
    values = volume.values[corners].astype(float)
    so2 = None if volume.so2 is None else volume.so2[corners].copy()
    for offsets in np.ndindex(*blocks):
        some = tuple(slice(offset, None, side) for offset, side in zip(offsets, blocks, strict=True))
        own = volume.values[some]
        whole = tuple(map(slice, own.shape))
        if so2 is not None and volume.so2 is not None:
            np.copyto(so2[whole], volume.so2[some], where=own > values[whole])
        np.maximum(values[whole], own, out=values[whole])
    return np.ascontiguousarray(values), so2


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.tobytes(), 4)).decode()


def _table(colours: str | Sequence[str]) -> list[int]:
    """Red, green and blue for each of 256 shades."""
    return list(map(int, colormap_of(colours)(np.linspace(0, 1, 256), bytes=True)[:, :3].ravel()))
