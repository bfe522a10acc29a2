"""Reading a saved image or series a volume at a time, to look at it."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import open_container, split_spec
from oatbench.files.stored import Stored
from oatbench.geometry import Grid

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class SavedImage:
    """For a file from `unmix`, the values are the total haemoglobin, and `so2` goes with them."""

    values: Stored
    so2: Stored | None
    grid: Grid | None
    parameters: dict[str, Any]

    def __post_init__(self) -> None:
        self.values.require_numbers()
        if not 2 <= len(self.values.shape) <= 5 or 0 in self.values.shape:
            raise InputError(
                f"{self.values} has shape {self.values.shape}; an image is [x, y, z], or a series of those"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a volume."""
        return (*self.values.shape, 1)[:3]

    def series_axes(self) -> dict[str, int]:
        lengths = self.values.shape[3:]
        names = self.parameters.get("axes") or []
        if len(names) != len(lengths):
            names = ["frame", "wavelength"][: len(lengths)]
            log.info("%s does not name its axes after z; they are taken as %s", self.values, " and ".join(names))
        return dict(zip(names, lengths, strict=True))

    def read(self, stored: Stored, place: tuple[int, ...]) -> Array:
        """The volume of `values` or of `so2` at that place in a series."""
        whole = [slice(None)] * min(len(stored.shape), 3)
        volume = stored.read((*whole, *place)).reshape(self.shape)
        return volume if volume.dtype in (np.float32, np.float64) else volume.astype(np.float32)


@contextlib.contextmanager
def open_image(spec: PathLike) -> Iterator[SavedImage]:
    path, key = split_spec(spec)
    with open_container(path) as container:
        grid = container.image_grid()
        so2 = None if key else container.get("so2")
        total = so2 and container.get("total")
        values = total or container.choose(key, "image")
        yield SavedImage(values, so2 if total else None, grid, container.image_notes(values))
