"""Reading a saved series with several wavelengths, a frame at a time."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files import images
from oatbench.files.arrays import Container, split_spec
from oatbench.files.stored import Stored, reading
from oatbench.geometry import Grid


@dataclass
class SpectralSeries:
    """Images [x, y, z, wavelength] or [x, y, z, frame, wavelength], with what their file says of them."""

    stored: Stored
    grid: Grid | None
    notes: dict[str, Any]  # any of `images.NOTES`, and "axes"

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
        shape, whole = (*self.stored.shape[:3], len(wavelengths)), (slice(None),) * 3
        checks.require_memory(16 * np.prod(shape, dtype=float), "a frame at all its wavelengths")
        volumes = np.empty(shape, np.result_type(self.stored.dtype, np.float32), order="F")
        for place, wavelength in enumerate(wavelengths):
            volumes[..., place] = self.stored.read((*whole, *[frame] * bool(self.frames), wavelength))
        return checks.finite(volumes, f"frame {frame} of {self.stored}", [*"xyz", "wavelength"])


@contextlib.contextmanager
def open_series(spec: PathLike) -> Iterator[SpectralSeries]:
    path, key = split_spec(spec)
    if images.is_nifti(path):
        yield _nifti(path)
        return
    with Container(path) as container:
        stored, notes = container.choose(key, "image"), {}
        if (grid := images.stored_grid(container)) and "parameters" in container.hdf5:
            with reading(path):
                group = container.hdf5["parameters"]
                known = {**group.attrs, **{name: group[name][()] for name in images.NOTES if name in group}}
                notes = {name: known[name] for name in images.NOTES if name in known and str(known[name]) != "null"}
                notes = {name: value for name, value in notes.items() if name == "depth" or not isinstance(value, str)}
                notes["axes"] = stored.attributes.get("axes", "").split(",")[3:]
        yield SpectralSeries(stored, grid, notes)


def _nifti(path: Path) -> SpectralSeries:
    file, grid = images.open_nifti(path)
    notes = {}
    with reading(path):
        for text in (extension.get_content() for extension in file.header.extensions):
            if isinstance(text, bytes) and text.startswith(b'{"oatbench"'):
                notes = json.loads(text.rstrip(b"\0"))
    if notes.get("oatbench", 1) > images.VERSION:
        raise InputError(f"{path} has image format {notes['oatbench']}; upgrade oatbench to read it")
    # A compressed file reads only forwards, and its wavelengths lie one after another, so each has its own reader.
    reader: Callable[[Any], Any] = cache(lambda wavelength: images.open_nifti(path)[0].dataobj)
    stored = Stored(path, "", file.shape, file.get_data_dtype(), lambda index: reader(index[-1])[index])
    return SpectralSeries(stored, grid, notes)
