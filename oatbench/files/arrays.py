"""Opening a file of arrays in any format that we read."""

import math
import os
from pathlib import Path
from typing import Protocol

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.formats import (
    hdf5,
    image_hdf5,
    image_matlab,
    image_tiff,
    ithera_irf,
    matlab,
    nifti,
    npy,
    npz,
    tdms,
    text,
    tiff,
)
from oatbench.files.stored import reading

HEAD_BYTES = 4096


class ArrayFormat(Protocol):
    """A module of `files.formats`."""

    def detect(self, path: Path, head: bytes) -> bool:
        """Whether the file, which begins with `head`, is in this format."""

    def open(self, path: Path) -> Container:
        """Any exception but an InputError is reported as damage to the file."""


# The first that detects a file reads it.
FORMATS: list[ArrayFormat] = [
    ithera_irf,
    nifti,
    npy,
    npz,
    image_matlab,
    image_tiff,
    image_hdf5,
    hdf5,
    matlab,
    tiff,
    tdms,
]


def split_spec(spec: PathLike) -> tuple[Path, str | None]:
    """FILE or FILE:KEY. A name that holds a colon is taken whole if that file exists."""
    whole = os.fspath(spec)
    possible_ends = [index for index, letter in enumerate(whole + ":") if letter == ":"]
    for end in reversed(possible_ends):
        if os.path.isfile(whole[:end]):
            return Path(whole[:end]), whole[end + 1 :] or None
    what = "is a folder" if os.path.isdir(whole) else "does not exist"
    raise InputError(f"{whole} {what}; name a file, or an array in one as FILE:KEY")


def format_of(path: Path) -> ArrayFormat | None:
    """None for text, and for anything else that no format detects."""
    with reading(path):
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if not head:
            raise InputError(f"{path} is empty; copy or export it again")
        return next((candidate for candidate in FORMATS if candidate.detect(path, head)), None)


def open_container(path: Path, or_text: bool = False) -> Container:
    """With `or_text`, a table of signals counts as a file of one array."""
    found = format_of(path)
    if found is None and not or_text:
        raise InputError(f"{path} is not a .npy, .npz, .mat or HDF5 file; save the array as one of them")
    with reading(path):
        return found.open(path) if found else text.open(path)


def read_array(spec: PathLike, role: str, limit: int = checks.MAX_VOXELS) -> Array:
    """The array that FILE or FILE:KEY names, if it has at most `limit` values."""
    path, key = split_spec(spec)
    with open_container(path) as container:
        stored = container.choose(key, role)
        if math.prod(stored.shape) > limit:
            raise InputError(f"{stored} has shape {stored.shape}, too large to be the {role}; name another array")
        return stored.read()
