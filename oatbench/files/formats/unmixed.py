"""Our HDF5 file of concentrations, total haemoglobin and oxygen saturation."""

from collections.abc import Iterable, Mapping
from typing import Any

import h5py

from oatbench.atomic import PathLike, replacing
from oatbench.checks import Array
from oatbench.files.formats.hdf5 import creating
from oatbench.files.formats.image_hdf5 import write_header
from oatbench.geometry import Grid
from oatbench.unmixing.fit import Unmixed
from oatbench.unmixing.spectra import BLOOD


def save_unmixed(
    path: PathLike, results: Iterable[Unmixed], grid: Grid, frames: int | None, parameters: Mapping[str, Any]
) -> None:
    """A frame at a time. Without `frames` there is one result, and no axis for it."""
    with replacing(path) as temporary, creating(temporary) as file:
        for frame, result in enumerate(results):
            arrays = {"concentrations": result.concentrations}
            if set(BLOOD) <= set(result.absorbers):
                arrays |= {"total": result.total, "so2": result.so2}
            for name, array in arrays.items():
                if name not in file:
                    _create(file, name, array, frames)
                if frames:
                    file[name][:, :, :, frame] = array
                else:
                    file[name][...] = array
        file["concentrations"].attrs["absorbers"] = result.absorbers
        write_header(file, "unmixed", grid, parameters)


def _create(file: h5py.File, name: str, first: Array, frames: int | None) -> None:
    axes = ["x", "y", "z", "absorber"][: first.ndim]
    shape = list(first.shape)
    chunks = None
    if frames:
        chunks = (1, *shape[1:3], 1, *shape[3:])
        axes.insert(3, "frame")
        shape.insert(3, frames)
    dataset = file.create_dataset(name, tuple(shape), first.dtype, chunks=chunks)
    dataset.attrs["axes"] = ",".join(axes)
