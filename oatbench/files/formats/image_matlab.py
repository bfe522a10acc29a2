"""Our images as MATLAB's files: version 5, or 7.3 where the image is too large for that."""

import builtins
import contextlib
import math
import re
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from oatbench import __version__
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.formats import hdf5, matlab
from oatbench.files.stored import Stored, reading
from oatbench.files.volumes import AddVolume, Volumes, places_of, plain_parameters
from oatbench.geometry import Grid

ENDINGS = [".mat"]
VERSION = 1
LARGEST_IN_VERSION_5 = 2**31 - 2**10  # bytes of one variable
MARK = b"Created by oatbench"

# The codes of version 5: of elements, and for each type of number those of its element and of its class.
INT8, INT32, UINT32, MATRIX = 1, 5, 6, 14
NUMBERS = {4: (7, 7), 8: (9, 6)}
CLASSES = {"float32": "single", "float64": "double", "bool": "logical"}


def _header(version: str, code: int) -> bytes:
    text = f"MATLAB {version} MAT-file, {MARK.decode()} {__version__}" + ", HDF5 schema 1.00 ." * (version == "7.3")
    return text.encode().ljust(116) + bytes(8) + struct.pack("<H", code) + b"IM"


def _other_variables(volumes: Volumes) -> dict[str, Any]:
    grid = volumes.grid
    variables: dict[str, Any] = {"oatbench_format_version": float(VERSION), **dict(zip("xyz", grid.axes, strict=True))}
    variables |= {
        "spacing": grid.steps,
        "center": np.array(grid.center),
        "axis_names": ",".join([*"xyz", *volumes.axes]),
    }
    plain = plain_parameters(volumes.parameters)
    arrays = {name: value for name, value in volumes.parameters.items() if isinstance(value, np.ndarray)}
    fields = {_field_name(name): _as_matlab(value) for name, value in (plain | arrays).items()}
    fields = {name: value for name, value in fields.items() if np.size(value) and (not isinstance(value, str) or value)}
    return variables | ({"parameters": fields} if fields else {})


def _field_name(name: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "p", re.sub(r"\W", "_", name, flags=re.ASCII))[:63]


def _as_matlab(value: Any) -> Array | str:
    """Numbers are doubles, as MATLAB's users expect. Whatever is no number becomes text."""
    if isinstance(value, str):
        return value
    with contextlib.suppress(TypeError, ValueError):
        return np.atleast_2d(np.asarray(value, bool if isinstance(value, bool) else float))
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def writer(path: Path, volumes: Volumes) -> contextlib.AbstractContextManager[AddVolume]:
    size = math.prod(volumes.shape) * volumes.dtype.itemsize
    return _version_5(path, volumes, size) if size <= LARGEST_IN_VERSION_5 else _version_7_3(path, volumes)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


@contextlib.contextmanager
def _version_5(path: Path, volumes: Volumes, size: int) -> Iterator[AddVolume]:
    """SciPy takes only whole arrays, so the image is written here. In MATLAB's order, its volumes follow each other."""
    from scipy import io

    kind, matlab_class = NUMBERS[volumes.dtype.itemsize]
    flags = _element(UINT32, struct.pack("<II", matlab_class, 0))
    lead = flags + _element(INT32, np.array(volumes.shape, "<i4").tobytes()) + _element(INT8, b"image")
    lead += struct.pack("<II", kind, size)
    with builtins.open(path, "wb") as file:

        def add(volume: Array) -> None:
            file.write(np.ascontiguousarray(volume.T, volumes.dtype.newbyteorder("<")).data)

        file.write(_header("5.0", 0x0100) + struct.pack("<II", MATRIX, len(lead) + size + -size % 8) + lead)
        yield add
        file.write(bytes(-size % 8))
        io.savemat(file, _other_variables(volumes), long_field_names=True)


@contextlib.contextmanager
def _version_7_3(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    """It is HDF5 with the axes reversed, after a block for MATLAB's header."""
    places = places_of(volumes.axes)
    with hdf5.creating(path, userblock_size=512) as file:
        image = file.create_dataset("image", volumes.shape[::-1], volumes.dtype)
        image.attrs["MATLAB_class"] = np.bytes_(CLASSES[volumes.dtype.name])

        def add(volume: Array) -> None:
            image[next(places)[::-1]] = volume.T

        yield add
        _store(file, _other_variables(volumes))
    with builtins.open(path, "r+b") as raw:
        raw.write(_header("7.3", 0x0200))


def _store(group: h5py.Group, variables: Mapping[str, Any]) -> None:
    for name, value in variables.items():
        if isinstance(value, dict):
            _store(group.create_group(name), value)
            group[name].attrs["MATLAB_class"] = np.bytes_("struct")
        elif isinstance(value, str):
            group[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            group[name].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
        else:
            array = np.atleast_2d(value)
            group[name] = array.T.astype(np.uint8) if array.dtype == bool else array.T
            group[name].attrs["MATLAB_class"] = np.bytes_(CLASSES[array.dtype.name])
            if array.dtype == bool:
                group[name].attrs["MATLAB_int_decode"] = np.int32(1)


def detect(path: Path, head: bytes) -> bool:
    return head.startswith(b"MATLAB") and MARK in head[: matlab.HEADER_BYTES]


def open(path: Path) -> Container:
    return _ImageContainer(hdf5.open(path) if h5py.is_hdf5(path) else matlab.open(path))


class _ImageContainer(Container):
    def __init__(self, file: Container) -> None:
        self._file = file
        super().__init__(file.path, file.arrays())

    def close(self) -> None:
        self._file.close()

    def get(self, key: str) -> Stored | None:
        return self._file.get(key)

    def _value(self, key: str) -> Any:
        """Text, a number, or an array without its axes of one."""
        stored = self.choose(key, key)
        if stored.numeric:
            values = np.squeeze(stored.read())
            return values.item() if not values.ndim else values
        return matlab.text_of(stored)

    def image_grid(self) -> Grid:
        with reading(self.path):
            version = self._value("oatbench_format_version")
            if version > VERSION:
                raise InputError(f"{self.path} has image format {version:g}; upgrade oatbench to read it")
            return Grid(self.choose("image", "image").shape[:3], self._value("spacing"), self._value("center"))

    def image_notes(self, image: Stored) -> dict[str, Any]:
        with reading(self.path):
            keys = [stored.key for stored in self.arrays() if stored.key.startswith("parameters/")]
            notes = {key.partition("/")[2]: self._value(key) for key in keys}
            return notes | {"axes": self._value("axis_names").split(",")[3:]}
