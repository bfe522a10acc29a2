"""Named arrays in .npy, .npz, .mat, HDF5 and raw files. Nothing is read until asked for, and nothing is unpickled."""

import contextlib
import math
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError

Index = tuple[int | slice, ...]


def split_spec(spec: PathLike) -> tuple[Path, str | None]:
    """FILE or FILE:KEY. A name that holds a colon is taken whole if that file exists."""
    text = os.fspath(spec)
    for end in reversed([i for i, letter in enumerate(text + ":") if letter == ":"]):
        if os.path.isfile(text[:end]):
            return Path(text[:end]), text[end + 1 :] or None
    what = "is a folder" if os.path.isdir(text) else "does not exist"
    raise InputError(f"{text} {what}; name a file, or an array in one as FILE:KEY")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Parsers raise almost anything on a damaged file; all of it means the same to the user."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: permission denied") from error
    except Exception as error:
        raise InputError(
            f"cannot read {path}: it is truncated or damaged ({error}); copy or export it again"
        ) from error


@dataclass
class Stored:
    """An array in a file, with its axes in the order in which its author saw them."""

    path: Path
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "biuf"

    def read(self, index: Index | None = None) -> Array:
        index = index or (slice(None),) * len(self.shape)
        if not self.numeric:
            raise InputError(f"{self} holds {self.dtype}, not real numbers; save it as a plain numeric array")
        count = math.prod(n for n, i in zip(self.shape, index, strict=True) if isinstance(i, slice))
        checks.require_memory(count * (self.dtype.itemsize + 8), f"reading {self}", "split the file")
        with reading(self.path):
            return np.array(self.fetch(index))

    def __str__(self) -> str:
        return f"{self.path}:{self.key}" if self.key else str(self.path)


def format_of(path: Path) -> str | None:
    """By content, not by name: "npy", "npz", "hdf5" (MATLAB 7.3 too), "mat" or None."""
    with reading(path), path.open("rb") as file:
        head = file.read(128)
        if not head:
            raise InputError(f"{path} is empty; copy or export it again")
        if head.startswith(b"\x93NUMPY"):
            return "npy"
        if head.startswith(b"PK\x03\x04"):
            return "npz"
        if h5py.is_hdf5(path):
            return "hdf5"
        return "mat" if head.startswith(b"MATLAB") else None


class Container:
    """An open file of named arrays."""

    def __init__(self, path: Path) -> None:
        self.path, self.format = path, format_of(path)
        self.hdf5: Any = None
        self._arrays: dict[str, Stored] = {}
        if self.format is None:
            raise InputError(
                f"{path} is not a .npy, .npz, .mat or HDF5 file; for raw binary signals give --raw-type and --raw-shape"
            )
        with reading(path):
            if self.format == "hdf5":
                self.hdf5 = h5py.File(path, "r")
            else:
                lister = {"npy": _npy, "npz": _npz, "mat": _mat}[self.format]
                self._arrays = {stored.key: stored for stored in lister(path)}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        if self.hdf5 is not None:
            self.hdf5.close()

    def get(self, key: str) -> Stored | None:
        if self.hdf5 is None:
            return self._arrays.get(key.replace(".", "/") if self.format == "mat" else key)
        with reading(self.path):
            item = self.hdf5.get(key, self.hdf5.get(key.replace(".", "/")))
            if not isinstance(item, h5py.Dataset) or item.shape is None:
                return None
            attributes = {**self.hdf5.attrs, **item.attrs}
        if "MATLAB_class" in attributes:  # MATLAB stores its arrays transposed
            dtype = np.dtype("U1") if attributes["MATLAB_class"] == b"char" else item.dtype
            return Stored(self.path, key, item.shape[::-1], dtype, lambda index: np.transpose(item[index[::-1]]))
        return Stored(self.path, key, item.shape, item.dtype, item.__getitem__, attributes)

    def arrays(self) -> list[Stored]:
        if self.hdf5 is None:
            return list(self._arrays.values())
        keys: list[str] = []
        with reading(self.path):
            self.hdf5.visit(keys.append)
        return [stored for key in keys if not key.startswith("#") and (stored := self.get(key))]

    def choose(self, key: str | None, role: str) -> Stored:
        """The array named `key`; without a key, the one named after its `role`, or the only one."""
        if stored := self.get(key or role):
            return stored
        arrays = self.arrays()
        candidates = [stored for stored in arrays if stored.numeric and math.prod(stored.shape) > 1]
        if key is None and len(candidates or arrays) == 1:
            return (candidates or arrays)[0]
        listed = ", ".join(f"{stored.key or 'one unnamed array'} {stored.shape}" for stored in arrays[:30])
        problem = f"has no array {key!r}" if key else f"does not say which array is the {role}"
        more = f" and {len(arrays) - 30} more" if len(arrays) > 30 else ""
        raise InputError(f"{self.path} {problem}; name one as FILE:KEY. It holds: {listed or 'no arrays'}{more}")


def _header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _npy(path: Path) -> Iterator[Stored]:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        if not dtype.hasobject and path.stat().st_size < file.tell() + math.prod(shape) * dtype.itemsize:
            raise ValueError(f"it is too short for an array of shape {shape}")
    # Mapped anew for each read, so that frames already done do not stay resident.
    yield Stored(path, "", shape, dtype, lambda index: np.load(path, mmap_mode="r", allow_pickle=False)[index])


def _whole(path: Path, key: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]) -> Stored:
    """An array whose format can only be read whole."""
    once = cache(load)

    def fetch(index: Index) -> Array:
        if not once.cache_info().currsize:
            checks.require_memory(math.prod(shape) * dtype.itemsize, f"reading {path}", "save it as HDF5 or .npy")
        return once()[index]

    return Stored(path, key, shape, dtype, fetch)


def _npz(path: Path) -> Iterator[Stored]:
    def load(name: str) -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(name) as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(f"{path} is a zip or spreadsheet file without arrays; export it as CSV, .npy or .mat")
        for name in names:
            with archive.open(name) as member:
                yield _whole(path, name[:-4], *_header(member), partial(load, name))


def _mat(path: Path) -> Iterator[Stored]:
    from scipy import io

    def load(name: str) -> Array:
        return io.loadmat(path, variable_names=[name])[name]

    def fields(key: str, value: Array) -> Iterator[Stored]:
        if value.dtype.names and value.size == 1:
            for name in value.dtype.names:
                yield from fields(f"{key}/{name}", np.asarray(value[name].item()))
        else:
            yield Stored(path, key, value.shape, value.dtype, value.__getitem__)

    for name, shape, kind in io.whosmat(path):
        if kind == "struct":
            yield from fields(name, load(name))
        else:
            numeric = kind in ("double", "single") or "int" in kind
            yield _whole(path, name, shape, np.dtype(kind if numeric else object), partial(load, name))


def open_raw(path: Path, type_name: str, shape: Sequence[int], skip: int = 0) -> Stored:
    """Headerless binary in C order, after `skip` bytes. The size must match exactly."""
    try:
        dtype = np.dtype(type_name)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iuf":
        raise InputError(f"unknown raw type {type_name!r}; use one like int16, uint16, float32, or >i2 for big-endian")
    sizes = tuple(checks.count(n, "each axis of the raw shape") for n in shape)
    expected = checks.count(skip, "the raw header's length", least=0) + math.prod(sizes) * dtype.itemsize
    if (actual := path.stat().st_size) != expected:
        raise InputError(f"{path} has {actual} bytes, but shape {sizes} of {dtype} needs {expected}; check both")
    return Stored(path, "", sizes, dtype, lambda index: np.memmap(path, dtype, "r", skip, sizes)[index])


def read_array(spec: PathLike, role: str, limit: int = checks.MAX_VOXELS) -> Array:
    """The array that FILE or FILE:KEY names, if it has at most `limit` values."""
    path, key = split_spec(spec)
    with Container(path) as container:
        stored = container.choose(key, role)
        if math.prod(stored.shape) > limit:
            raise InputError(f"{stored} has shape {stored.shape}, too large to be the {role}; name another array")
        return stored.read()
