"""Reading a saved series with several wavelengths, a frame at a time."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import open_container, split_spec
from oatbench.files.stored import Index, Stored
from oatbench.geometry import Grid


@dataclass
class SpectralSeries:
    """Images [x, y, z, wavelength] or [x, y, z, frame, wavelength], with what their file says of them."""

    stored: Stored
    grid: Grid | None
    notes: dict[str, Any]  # as `Container.image_notes` gives them

    def __post_init__(self) -> None:
        self.stored.require_numbers()
        if len(self.stored.shape) not in (4, 5) or 0 in self.stored.shape:
            raise InputError(
                f"{self.stored} has shape {self.stored.shape}; unmixing needs [x, y, z, wavelength] or "
                "[x, y, z, frame, wavelength], as `oatbench reconstruct --wavelength all` writes"
            )

    @property
    def frames(self) -> int | None:
        """None if it has no such axis."""
        return self.stored.shape[3] if len(self.stored.shape) == 5 else None

    def read(self, frame: int, wavelengths: list[int]) -> Array:
        """[x, y, z, wavelength]."""
        shape = (*self.stored.shape[:3], len(wavelengths))
        checks.require_memory(16 * np.prod(shape, dtype=float), "a frame at all its wavelengths")
        of_frame: Index = (slice(None),) * 3
        if self.frames:
            of_frame += (frame,)
        volumes = np.empty(shape, np.result_type(self.stored.dtype, np.float32), order="F")
        for place, wavelength in enumerate(wavelengths):
            volumes[..., place] = self.stored.read((*of_frame, wavelength))
        return checks.finite(volumes, f"frame {frame} of {self.stored}", [*"xyz", "wavelength"])


@contextlib.contextmanager
def open_series(spec: PathLike) -> Iterator[SpectralSeries]:
    path, key = split_spec(spec)
    with open_container(path) as container:
        stored = container.choose(key, "image")
        yield SpectralSeries(stored, container.image_grid(), container.image_notes(stored))
