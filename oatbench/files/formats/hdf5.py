"""Any HDF5 file. Those of MATLAB 7.3 are among them."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from oatbench.files.container import Container
from oatbench.files.formats import matlab
from oatbench.files.stored import Stored, reading


def detect(path: Path, head: bytes) -> bool:
    return bool(h5py.is_hdf5(path))


def open(path: Path) -> Container:
    return Hdf5Container(path)


@contextlib.contextmanager
def creating(path: Path, **options: Any) -> Iterator[h5py.File]:
    """A new file. A full disk raises one OSError, where HDF5's own driver would fail again in closing each object."""
    with _FailsOnce(path, "w+") as target:
        file = h5py.File(target, "w", **options)
        try:
            yield file
        finally:
            file.close()
            if target.failure:
                raise target.failure


class _FailsOnce(io.FileIO):
    """After the first write that fails, it drops all others."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = memoryview(data).cast("B")
        with self._guard():
            left = whole
            while len(left) and not self.failure:
                left = left[super().write(left) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._guard():
            if not self.failure:
                super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = error


class Hdf5Container(Container):
    """It looks its arrays up when they are asked for, since a file may have thousands."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.file = h5py.File(path, "r")

    def close(self) -> None:
        self.file.close()

    def get(self, key: str) -> Stored | None:
        with reading(self.path):
            item = self.file.get(key)
            if item is None:  # MATLAB's users write a struct's field as scan.data
                item = self.file.get(key.replace(".", "/"))
            if item is None and "{" in key:
                return matlab.cell_member(self.path, self.file, key)
            if not isinstance(item, h5py.Dataset) or item.shape is None:
                return None
            attributes = {**self.file.attrs, **item.attrs}
            if "MATLAB_class" in attributes:
                return matlab.dataset(self.path, key, item)
        return Stored(self.path, key, item.shape, item.dtype, item.__getitem__, attributes)

    def arrays(self) -> list[Stored]:
        keys: list[str] = []
        with reading(self.path):
            self.file.visit(keys.append)
        found = [self.get(key) for key in keys if not key.startswith("#")]  # MATLAB keeps its cells under #refs#
        return [stored for stored in found if stored]

    def top_keys(self) -> list[str]:
        with reading(self.path):
            return list(self.file)
