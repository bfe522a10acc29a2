"""Any HDF5 file. Those of MATLAB 7.3 are among them."""

from pathlib import Path

import h5py

from oatbench.files.container import Container
from oatbench.files.formats import matlab
from oatbench.files.stored import Stored, reading


def detect(path: Path, head: bytes) -> bool:
    return bool(h5py.is_hdf5(path))


def open(path: Path) -> Container:
    return Hdf5Container(path)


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
