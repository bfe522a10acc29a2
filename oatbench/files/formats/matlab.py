"""MATLAB's arrays, structs and cells, with their axes as MATLAB shows them."""

import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, cast

import numpy as np

from oatbench.checks import Array
from oatbench.files.container import Container
from oatbench.files.stored import Stored, in_memory, stacked, whole

HEADER_BYTES = 128
DESCRIPTION_BYTES = 2**18  # of a variable: enough for its name and shape, even if it is compressed
OBJECT_FIELDS = ("s0", "s1", "s2", "arr")  # in which SciPy hands over an object that it cannot read


def detect(path: Path, head: bytes) -> bool:
    """Files of version 7.3 are HDF5. That format takes them first, and calls on this module for their arrays."""
    return head.startswith(b"MATLAB")


def open(path: Path) -> Container:
    return _MatlabContainer(path, _arrays(path))


class _MatlabContainer(Container):
    def get(self, key: str) -> Stored | None:
        return super().get(key.replace(".", "/"))


def _arrays(path: Path) -> Iterator[Stored]:
    from scipy import io

    def load(name: str) -> Array:
        """MATLAB stores whole numbers in the smallest type that holds them. `mat_dtype` gives their own type back."""
        with warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            try:
                return cast(Array, io.loadmat(path, variable_names=[name], mat_dtype=True)[name])
            except np.exceptions.ComplexWarning:  # it would also drop imaginary parts
                return cast(Array, io.loadmat(path, variable_names=[name])[name])

    for name, shape, kind in _variables(path):
        if kind in ("struct", "cell"):
            yield from _unpacked(path, name, load(name))
        else:
            numeric = kind in ("double", "single") or "int" in kind
            yield whole(path, name, shape, np.dtype(kind if numeric else object), partial(load, name))


def _variables(path: Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """The name, shape and class of each. SciPy cannot list an object, such as a string, so it gets one at a time."""
    from scipy import io

    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        layout = "<II" if header.endswith(b"IM") else ">II"
        while file.tell() < size:
            start = file.tell()
            _, length = struct.unpack(layout, file.read(8))
            if start + 8 + length > size:
                raise ValueError("its last variable is cut short")
            file.seek(start)
            beginning = file.read(min(8 + length, DESCRIPTION_BYTES))
            file.seek(start + 8 + length)
            try:
                listed = io.whosmat(BytesIO(header + beginning))
            except TypeError:
                continue
            yield from (entry for entry in listed if entry[0] != "__function_workspace__")


def _unpacked(path: Path, key: str, value: Array) -> Iterator[Stored]:
    if value.dtype.names == OBJECT_FIELDS:
        return
    if value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from _unpacked(path, f"{key}/{name}", np.asarray(value[name].item()))
    elif value.dtype == object and value.ndim >= 2:
        cells = [np.asarray(cell) for cell in value.ravel("F")]
        members = [in_memory(path, f"{key}{{{number}}}", cell) for number, cell in enumerate(cells, 1)]
        yield _cells(path, key, value.shape, members)
        yield from members
    else:
        yield in_memory(path, key, value)


def dataset(path: Path, key: str, item: Any) -> Stored:
    """An HDF5 dataset of version 7.3, which stores its arrays transposed."""
    kind = item.attrs.get("MATLAB_class")
    if not hasattr(item, "shape") or item.attrs.get("MATLAB_empty"):  # a struct in a cell, or an empty array
        return Stored(path, key, (0, 0), np.dtype(object), np.zeros)
    if "MATLAB_object_decode" in item.attrs:  # its numbers only point to the object
        return Stored(path, key, (1, 1), np.dtype(object), np.zeros)
    if kind == b"cell":
        members = [dataset(path, f"{key}{{{n}}}", item.file[link]) for n, link in enumerate(item[()].ravel(), 1)]
        return _cells(path, key, item.shape[::-1], members)
    dtype = np.dtype("U1") if kind == b"char" else item.dtype
    return Stored(path, key, item.shape[::-1], dtype, lambda index: np.transpose(item[index[::-1]]))


def text_of(stored: Stored) -> str:
    """Of a row of characters, which version 7.3 stores as UTF-16."""
    values = np.asarray(stored.fetch((slice(None),) * len(stored.shape) if stored.dtype != object else ()))
    return values.astype("<u2").tobytes().decode("utf-16-le") if values.dtype.kind == "u" else "".join(values.ravel())


def cell_member(path: Path, file: Any, key: str) -> Stored | None:
    """NAME{N} in a file of version 7.3, counted from 1 as in MATLAB."""
    match = re.fullmatch(r"(.+)\{(\d{1,9})\}", key)
    cell = match and file.get(match[1].replace(".", "/"))
    if not match or cell is None or cell.attrs.get("MATLAB_class") != b"cell" or not 1 <= int(match[2]) <= cell.size:
        return None
    return dataset(path, key, file[cell[()].ravel()[int(match[2]) - 1]])


def _cells(path: Path, key: str, shape: tuple[int, ...], members: list[Stored]) -> Stored:
    """Equal cells as one array, with the cell array's own axes first. `members` runs through them as MATLAB does."""
    if len({member.shape for member in members}) != 1 or not all(member.numeric for member in members):
        problem = f"has cells that are not numeric arrays of one size; name one of them, as in {key}{{1}}"
        return Stored(path, key, shape, np.dtype(object), np.zeros, problem=problem)
    leading = tuple(length for length in shape if length > 1)
    return replace(stacked(path, key, members, leading, "F"), frame_axes=len(leading))
