"""An open file of named arrays."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from oatbench import checks
from oatbench.errors import InputError
from oatbench.files.stored import Stored
from oatbench.files.times import Times, names_time
from oatbench.geometry import Grid

MOST_LISTED = 12
USUAL_NAMES = {
    "signals": ("signals", "raw_data", "sensor_data", "sinogram", "rcvdata"),
    "positions": ("positions", "geometry", "detector_positions", "detector_locations", "sensor_positions"),
    "eir": ("eir", "irf"),
}


class Unspecified(InputError):
    """The file is sound, but the user has yet to say what its arrays are."""


class Container:
    """A format that can list its arrays cheaply uses this class as it is."""

    def __init__(self, path: Path, arrays: Iterable[Stored] = ()) -> None:
        self.path = path
        self._arrays = {stored.key: stored for stored in arrays}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file."""

    def get(self, key: str) -> Stored | None:
        return self._arrays.get(key)

    def arrays(self) -> list[Stored]:
        return list(self._arrays.values())

    def top_keys(self) -> list[str]:
        """The names among which to look for a usual one."""
        return list(self._arrays)

    def image_grid(self) -> Grid | None:
        """Where the file's images lie, if it says."""
        return None

    def image_notes(self, image: Stored) -> dict[str, Any]:
        """The parameters that it keeps with an image, and as "axes" the names of the axes after x, y and z."""
        return {}

    def find(self, role: str) -> Stored | None:
        """The array named `role`, or else the only one with another of the names that labs give it."""
        exact = self.get(role)
        if exact:
            return exact
        named = [self.get(key) for key in self.top_keys() if key.lower() in USUAL_NAMES.get(role, ())]
        found = [stored for stored in named if stored and stored.numeric]
        return found[0] if len(found) == 1 else None

    def keys_beside(self, stored: Stored) -> list[str]:
        """Those in its own struct or group, and then those at the top."""
        group, _, _ = stored.key.replace(".", "/").rpartition("/")
        inner = [other.key for other in self.arrays() if other.key.rpartition("/")[0] == group] if group else []
        return [*inner, *self.top_keys()]

    def with_times(self, stored: Stored) -> Stored:
        """With any vector beside it that is named as times are, and is as long as one of its axes."""
        for key in self.keys_beside(stored):
            name = key.rpartition("/")[2]
            vector = self.get(key) if names_time(name) else None
            if not vector or not _is_time_vector(vector) or math.prod(vector.shape) > checks.MAX_SAMPLES:
                continue
            axes = [axis for axis, length in enumerate(stored.shape) if length == math.prod(vector.shape)]
            if axes and vector.key != stored.key:
                times = Times(vector.read().ravel(), name, str(vector))
                stored = replace(stored, times=dict.fromkeys(axes, times) | dict(stored.times))
        return stored

    def choose(self, key: str | None, role: str) -> Stored:
        """The array named `key`; without a key, the one with a usual name for its `role`, or the only one."""
        stored = self.get(key) if key else self.find(role)
        if stored:
            return stored
        arrays = self.arrays()
        remedy = f"name one as FILE:KEY. It holds: {_listing(arrays)}"
        if key:
            raise InputError(f"{self.path} has no array {key!r}; {remedy}")
        candidates = [stored for stored in arrays if _could_be_meant(stored)] or arrays
        if len(candidates) != 1:
            raise Unspecified(f"{self.path} does not say which array is the {role}; {remedy}")
        return candidates[0]


def _could_be_meant(stored: Stored) -> bool:
    is_one_cell = stored.key.endswith("}")  # MATLAB's cells count once, together
    return stored.numeric and math.prod(stored.shape) > 1 and not is_one_cell and not _is_time_vector(stored)


def _is_time_vector(stored: Stored) -> bool:
    is_vector = sum(length > 1 for length in stored.shape) == 1
    return stored.numeric and is_vector and names_time(stored.key.rpartition("/")[2])


def largest(arrays: list[Stored]) -> list[Stored]:
    """As many as a message can list, in the file's order."""
    by_size = sorted(range(len(arrays)), key=lambda index: -math.prod(arrays[index].shape))
    return [arrays[index] for index in sorted(by_size[:MOST_LISTED])]


def _listing(arrays: list[Stored]) -> str:
    listed = ", ".join(f"{stored.key or 'one unnamed array'} {stored.shape}" for stored in largest(arrays))
    if len(arrays) > MOST_LISTED:
        listed += f" and {len(arrays) - MOST_LISTED} more"
    return listed or "no arrays"
