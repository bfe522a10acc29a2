"""NumPy's file of one array."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from oatbench.checks import Array
from oatbench.files.container import Container
from oatbench.files.stored import Index, Stored
from oatbench.files.volumes import AddVolume, Volumes

ENDINGS = [".npy"]


def detect(path: Path, head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def open(path: Path) -> Container:
    with path.open("rb") as file:
        shape, dtype = read_header(file)
        needed = file.tell() + math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and path.stat().st_size < needed:
        raise ValueError(f"it is too short for an array of shape {shape}")

    def fetch(index: Index) -> Array:
        """Mapped anew for each read, so that frames already done do not stay resident."""
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    return Container(path, [Stored(path, "", shape, dtype, fetch)])


@contextlib.contextmanager
def writer(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    """A series is in Fortran order, in which its volumes follow each other."""
    is_series = bool(volumes.axes)
    with path.open("wb") as file:
        header = {"descr": volumes.dtype.str, "fortran_order": is_series, "shape": volumes.shape}
        np.lib.format.write_array_header_1_0(file, header)
        yield lambda volume: file.write(np.ascontiguousarray(volume.T if is_series else volume).data)
