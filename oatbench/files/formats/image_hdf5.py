"""Our own HDF5 file of an image, with its grid and its parameters."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from oatbench import __version__
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.encoding import printable
from oatbench.files.formats.hdf5 import Hdf5Container, creating
from oatbench.files.stored import Stored, reading
from oatbench.files.volumes import AddVolume, Volumes, places_of
from oatbench.geometry import Grid

ENDINGS = [".h5", ".hdf5"]
VERSIONS = {"image": 2, "unmixed": 2}  # the two kinds of file that have this header


def detect(path: Path, head: bytes) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return str(file.attrs.get("oatbench_format")) in VERSIONS


def open(path: Path) -> Container:
    return _ImageContainer(path)


class _ImageContainer(Hdf5Container):
    def image_grid(self) -> Grid:
        with reading(self.path):
            kind = str(self.file.attrs["oatbench_format"])
            version = self.file.attrs["format_version"]
            if version > VERSIONS[kind]:
                raise InputError(f"{self.path} has {kind} format {version}; upgrade oatbench to read it")
            return Grid(**self.file["grid"].attrs)

    def image_notes(self, image: Stored) -> dict[str, Any]:
        if "parameters" not in self.file:
            return {}
        with reading(self.path):
            group = self.file["parameters"]
            values = {name: _read_parameter(group, name) for name in (*group.attrs, *group)}
            values["absorbers"] = image.attributes.get("absorbers")
        notes = {name: value for name, value in values.items() if value is not None}
        return notes | {"axes": image.attributes.get("axes", "").split(",")[3:]}


def _read_parameter(group: h5py.Group, name: str) -> Any:
    if name in group:
        return group[name][()]
    value = group.attrs.get(name)
    if not isinstance(value, str):
        return value
    is_json = value == "null" or value.startswith(("[", "{"))  # and no text that only looks like a number
    if not is_json:
        return value
    try:
        return json.loads(value)
    except ValueError:
        return value


@contextlib.contextmanager
def writer(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    # A chunk holds one plane of one volume, so that no volume has to be read back to add the next.
    chunks = (1, *volumes.grid.shape[1:], *[1] * len(volumes.axes)) if volumes.axes else None
    with creating(path) as file:
        image = file.create_dataset("image", volumes.shape, volumes.dtype, chunks=chunks)
        places = places_of(volumes.axes)

        def add(volume: Array) -> None:
            image[next(places)] = volume

        yield add
        image.attrs["axes"] = ",".join([*"xyz", *volumes.axes])
        write_header(file, "image", volumes.grid, volumes.parameters)


def write_header(file: h5py.File, kind: str, grid: Grid, parameters: Mapping[str, Any]) -> None:
    version = 1 if grid.is_cubic else VERSIONS[kind]  # so that earlier releases read all that they can
    file.attrs.update(oatbench_format=kind, format_version=version, oatbench_version=__version__)
    file.create_group("grid").attrs.update(shape=grid.shape, spacing=grid.spacing, center=grid.center)
    group = file.create_group("parameters")
    for name, value in parameters.items():
        if isinstance(value, np.ndarray):
            group[name] = value
        elif isinstance(value, str | Path):
            group.attrs[name] = printable(str(value))
        elif isinstance(value, int | float):
            group.attrs[name] = value
        else:
            group.attrs[name] = json.dumps(value, default=str)
