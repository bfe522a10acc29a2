"""NumPy's zip archive of arrays."""

import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.formats.npy import read_header
from oatbench.files.stored import whole


def detect(path: Path, head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def open(path: Path) -> Container:
    arrays = []
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    shape, dtype = read_header(member)
                arrays.append(whole(path, name.removesuffix(".npy"), shape, dtype, partial(_load, path, name)))
    if not arrays:
        raise InputError(f"{path} is a zip or spreadsheet file without arrays; export it as CSV, .npy or .mat")
    return Container(path, arrays)


def _load(path: Path, name: str) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)
