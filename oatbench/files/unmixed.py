"""The HDF5 file of concentrations, total haemoglobin and oxygen saturation."""

from collections.abc import Iterable, Mapping
from typing import Any

import h5py

from oatbench.atomic import PathLike, replacing
from oatbench.files.images import write_header
from oatbench.geometry import Grid
from oatbench.unmixing.fit import Unmixed
from oatbench.unmixing.spectra import BLOOD


def save_unmixed(
    path: PathLike, results: Iterable[Unmixed], grid: Grid, frames: int | None, parameters: Mapping[str, Any]
) -> None:
    """A frame at a time. Without `frames` there is one result, and no axis for it."""
    axes = ["x", "y", "z", *["frame"] * bool(frames)]
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        for frame, result in enumerate(results):
            arrays = {"concentrations": result.concentrations}
            if set(BLOOD) <= set(result.absorbers):
                arrays |= {"total": result.total, "so2": result.so2}
            for name, array in arrays.items():
                more = array.shape[3:]
                if not frame:
                    shape = (*grid.shape, *([frames] if frames else []), *more)
                    chunks = (1, *grid.shape[1:], 1, *more) if frames else None
                    dataset = file.create_dataset(name, shape, array.dtype, chunks=chunks)
                    dataset.attrs["axes"] = ",".join([*axes, *["absorber"] * len(more)])
                file[name][(slice(None),) * 3 + (frame,) * bool(frames)] = array
        file["concentrations"].attrs["absorbers"] = result.absorbers
        write_header(file, "unmixed", grid, parameters)
