"""Where the volumes of a reconstruction go: to files, or into one array."""

import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike, check_writable, clear_leftovers
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.images import PICTURES, output_format, save_series
from oatbench.files.volumes import places_of
from oatbench.geometry import Grid


def checkpoint_files(named: PathLike | None, output: Path | None, axes: Mapping[str, int]) -> list[Path]:
    """One for each volume. They lie beside the output, unless the user has named a place."""
    base = named or (output and f"{output}.checkpoint")
    if base and axes:
        return [Path(f"{base}.{index}") for index in range(math.prod(axes.values()))]
    return [Path(base)] if base else []


class Outputs:
    """`axes` are those that the images have after x, y and z. Of several processes, only the leader writes."""

    def __init__(self, paths: Sequence[Path], axes: Mapping[str, int]) -> None:
        for path in paths:
            output_format(path, series=bool(axes))
        self._paths = paths
        self._axes = axes

    def check(self, grid: Grid, backend: Backend, inputs: Sequence[Path], checkpoints: Sequence[Path]) -> None:
        """Refuse now what could not be kept once it has been computed, or would replace an input."""
        size = grid.size * math.prod(self._axes.values()) * np.dtype(backend.dtype).itemsize
        if self._axes and not self._paths:
            checks.require_memory(size, "this series", "name an output, to which it is written a frame at a time")
        if not backend.leads:
            return
        clear_leftovers(self._paths)
        for path in self._paths:
            check_writable(path, inputs)
            free = shutil.disk_usage(path.parent).free
            if output_format(path) not in PICTURES and size > free:
                raise InputError(
                    f"{path} needs {checks.size_text(size)} but its disk has {checks.size_text(free)} free"
                )
        written = {path.resolve() for path in self._paths}
        for path in checkpoints:
            if path.resolve() in written:
                raise InputError("the checkpoint and the output are one file; name another")
            if path.exists():
                check_writable(path, inputs, "checkpoint")

    def write(self, volumes: Iterator[Array], grid: Grid, backend: Backend, parameters: dict[str, Any]) -> Array | None:
        """Returns the image, unless it is a series that went to a file."""
        paths = self._paths if backend.leads else []
        if not self._axes:
            (image,) = volumes
            for path in paths:
                save_series(path, [image], grid, {}, parameters)
            return image
        if not self._paths:
            series = np.empty((*grid.shape, *self._axes.values()), backend.dtype, order="F")
            for place, volume in zip(places_of(self._axes), volumes, strict=True):
                series[place] = volume
            return series
        save_series(paths, volumes, grid, self._axes, parameters)  # one that writes nothing still takes part
        return None
