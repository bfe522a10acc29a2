"""An array in a file, which is not read until it is asked for."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.times import Times

Index = tuple[int | slice, ...]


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
    frame_axes: int = 0  # leading axes that count cells or files, and so are no axes of one frame
    problem: str = ""  # why it cannot be read as one array, and what to do
    times: Mapping[int, Times] = field(default_factory=dict)  # by the axis that they run along

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "biuf"

    def read(self, index: Index | None = None) -> Array:
        index = index or (slice(None),) * len(self.shape)
        self.require_numbers()
        count = math.prod(n for n, i in zip(self.shape, index, strict=True) if isinstance(i, slice))
        checks.require_memory(count * (self.dtype.itemsize + 8), f"reading {self}", "split the file")
        with reading(self.path):
            return np.array(self.fetch(index))

    def require_numbers(self) -> None:
        if not self.numeric:
            other = f"holds {self.dtype}, not real numbers; save it as a plain numeric array"
            raise InputError(f"{self} {self.problem or other}")

    def __str__(self) -> str:
        return f"{self.path}:{self.key}" if self.key else str(self.path)


def in_memory(path: Path, key: str, array: Array) -> Stored:
    """An array that has been read already."""
    return Stored(path, key, array.shape, array.dtype, array.__getitem__)


def stacked(path: Path, key: str, members: Sequence[Stored], leading: tuple[int, ...], order: Any = "C") -> Stored:
    """Arrays of one shape as one, whose `leading` axes run through them in that `order`."""
    first = members[0]
    numbers = np.arange(len(members)).reshape(leading, order=order)

    def fetch(index: Index) -> Array:
        chosen = np.asarray(numbers[index[: numbers.ndim]])
        parts = np.array([members[number].fetch(index[numbers.ndim :]) for number in chosen.ravel().tolist()])
        return parts.reshape(chosen.shape + parts.shape[1:])

    dtype = np.result_type(*{member.dtype for member in members})
    times = {axis + len(leading): each for axis, each in first.times.items()}
    return Stored(path, key, leading + first.shape, dtype, fetch, first.attributes, times=times)


def whole(path: Path, key: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]) -> Stored:
    """An array whose format can only be read whole."""
    once = cache(load)

    def fetch(index: Index) -> Array:
        if not once.cache_info().currsize:
            checks.require_memory(math.prod(shape) * dtype.itemsize, f"reading {path}", "save it as HDF5 or .npy")
        return once()[index]

    return Stored(path, key, shape, dtype, fetch)
