"""Our images as ImageJ's hyperstacks: [frame, z, wavelength, y, x] in float32, with lengths in millimetres."""

import builtins
import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import __version__
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.formats import tiff
from oatbench.files.stored import Index, Stored
from oatbench.files.volumes import AddVolume, Volumes, places_of, plain_parameters
from oatbench.geometry import Grid

ENDINGS = [".tif", ".tiff"]
VERSION = 1
MARK = '{"oatbench_format": "image"'  # with which the text begins that ImageJ shows as Image > Show Info


def _is_time(axis: str) -> bool:
    """Any other axis of a series becomes the channels."""
    return axis == "frame"


def _stack_shape(shape: tuple[int, ...], axes: dict[str, int]) -> tuple[int, ...]:
    frames = axes.get("frame", 1)
    channels = int(np.prod(list(axes.values()))) // frames
    return frames, shape[2], channels, shape[1], shape[0]


def _description(volumes: Volumes, first: Array) -> dict[str, Any]:
    grid = volumes.grid
    info = {"oatbench_format": "image", "format_version": VERSION, "oatbench_version": __version__}
    info["grid"] = {"shape": grid.shape, "spacing": grid.spacing, "center": grid.center}
    info["axes"] = dict(volumes.axes)
    info["parameters"] = plain_parameters(volumes.parameters)
    description = {"axes": "TZCYXS", "unit": "mm", "spacing": 1e3 * float(grid.steps[2]), "Info": json.dumps(info)}
    # ImageJ's origin is the index at which a coordinate is zero.
    description |= {f"{name}origin": float(index) for name, index in zip("xyz", grid.to_index((0, 0, 0)), strict=True)}
    description |= {"min": 0.0, "max": float(np.nan_to_num(first).max()) or 1.0, "mode": "grayscale"}
    if "frame" in volumes.axes and volumes.parameters.get("frame_interval"):
        description["finterval"] = float(volumes.parameters["frame_interval"])
    return description


def _create(path: Path, volumes: Volumes, first: Array) -> int:
    """A file with room for all planes. Returns where they begin."""
    import tifffile

    shape = (*_stack_shape(volumes.grid.shape, dict(volumes.axes)), 1)  # one sample for each pixel
    resolution = tuple(1e-3 / volumes.grid.steps[:2])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")  # past 4 GB, as ImageJ itself does
        options = {"imagej": True, "byteorder": "<", "resolution": resolution, "returnoffset": True}
        place = tifffile.imwrite(path, shape=shape, dtype="<f4", metadata=_description(volumes, first), **options)  # type: ignore[arg-type]
    assert place
    return place[0]


@contextlib.contextmanager
def writer(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    _, depth, channels, height, width = _stack_shape(volumes.grid.shape, dict(volumes.axes))
    places = places_of(volumes.axes)
    start = None

    def add(volume: Array) -> None:
        nonlocal start
        start = start or _create(path, volumes, volume)
        indices = dict(zip(volumes.axes, next(places)[1:], strict=True))
        frame = indices.pop("frame", 0)
        channel = sum(indices.values())
        with builtins.open(path, "r+b") as file:
            for z in range(depth):
                file.seek(start + 4 * width * height * ((frame * depth + z) * channels + channel))
                file.write(np.ascontiguousarray(volume[:, :, z].T, "<f4").data)

    yield add


def _info(path: Path) -> dict[str, Any] | None:
    import tifffile

    with tifffile.TiffFile(path) as file:
        text = str((file.imagej_metadata or {}).get("Info", ""))
    return dict(json.JSONDecoder().raw_decode(text)[0]) if text.startswith(MARK) else None


def detect(path: Path, head: bytes) -> bool:
    return tiff.detect(path, head) and _info(path) is not None


def open(path: Path) -> Container:
    return _ImageContainer(path)


class _ImageContainer(Container):
    def __init__(self, path: Path) -> None:
        self._info = _info(path) or {}
        if self._info["format_version"] > VERSION:
            raise InputError(f"{path} has image format {self._info['format_version']}; upgrade oatbench to read it")
        self._grid = Grid(**self._info["grid"])
        axes = self._info["axes"]
        stack_shape = _stack_shape(self._grid.shape, axes)
        self._file = tiff.open(path)
        (stack,) = self._file.arrays()
        is_kept = [length > 1 for length in stack_shape[:3]] + [True, True]
        if [length for length in stack.shape if length > 1] != [length for length in stack_shape if length > 1]:
            self.close()
            raise InputError(
                f"{path} has been cropped or rearranged since oatbench wrote it, so its grid is no longer known; "
                "read it with tifffile, or start from the file as it was"
            )

        def fetch(index: Index) -> Array:
            x, y, z, *others = (slice(own, own + 1) if isinstance(own, int) else own for own in index)
            named = dict(zip(axes, others, strict=True))
            frames = named.pop("frame", slice(None))
            wanted = (frames, z, next(iter(named.values()), slice(None)), y, x)
            values = stack.fetch(tuple(own for own, kept in zip(wanted, is_kept, strict=True) if kept))
            lengths = [len(range(length)[own]) for length, own in zip(stack_shape, wanted, strict=True)]
            whole = np.reshape(values, lengths).transpose(4, 3, 1, 0, 2)
            counts = [*whole.shape[:3], *(whole.shape[3 if _is_time(name) else 4] for name in axes)]
            return whole.reshape([count for count, own in zip(counts, index, strict=True) if isinstance(own, slice)])

        super().__init__(path, [Stored(path, "image", (*self._grid.shape, *axes.values()), stack.dtype, fetch)])

    def close(self) -> None:
        self._file.close()

    def image_grid(self) -> Grid:
        return self._grid

    def image_notes(self, image: Stored) -> dict[str, Any]:
        return dict(self._info["parameters"]) | {"axes": list(self._info["axes"])}
