"""Series of frames, which every method reads and works on a few at a time, through `run_series`."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.operators.operator import MOST_FRAMES
from oatbench.progress import Progress, part_of

GROUP_BYTES = 2**28  # of the images, or of the signals, of the frames that go together
Frame = TypeVar("Frame")
Result = TypeVar("Result")


def run_series(
    read: Callable[[int], Frame],
    count: int,
    size: int,
    work: Callable[[list[Frame], Progress | None], Iterable[Result]],
    progress: Progress | None = None,
) -> Iterator[Result]:
    """The result of each of `count` frames. Only `size` of them are in memory at a time.

    read: gives the frame of that index.
    work: gives the results of a group of frames, and reports its progress on them.
    """
    for start in range(0, count, size):
        indices = range(start, min(start + size, count))
        yield from work([read(index) for index in indices], part_of(progress, indices, count))


def frames_at_once(total: int, *shapes: tuple[int, ...], copies: float = 1) -> int:
    """How many of `total` frames go together, if each has that many copies of arrays of these shapes."""
    frame_bytes = 4 * copies * max(math.prod(shape) for shape in shapes)
    fitting = max(1, int(GROUP_BYTES / frame_bytes))
    power_of_two = 2 ** (fitting.bit_length() - 1)
    return min(checks.count(total, "the number of frames"), MOST_FRAMES, power_of_two)


class Frames:
    """An argument that is either one frame with that many `dimensions`, or a series with one more axis in front."""

    def __init__(self, values: Any, dimensions: int) -> None:
        self.is_series = _dimensions_of(values, dimensions + 1) == dimensions + 1
        self._values = values

    def __len__(self) -> int:
        return len(self._values) if self.is_series else 1

    def reader(self, check: Callable[[Any], Frame]) -> Callable[[int], Frame]:
        """A function that gives what `check` makes of a frame. In a series, its errors name the frame."""

        def read(index: int) -> Frame:
            if not self.is_series:
                return check(self._values)
            try:
                return check(self._values[index])
            except InputError as error:
                raise InputError(f"frame {index} (a series has its frames on the first axis): {error}") from None

        return read

    def collect(self, results: Iterable[Array], shape: tuple[int, ...], dtype: Any, out: Any = None) -> Array:
        """The frames' results, each of that shape, as one array: a new one, or `out`."""
        if not self.is_series and out is None:
            (result,) = results
            return result
        whole_shape = (len(self), *shape) if self.is_series else shape
        if out is None:
            size = math.prod(whole_shape) * np.dtype(dtype).itemsize
            checks.require_memory(size, "this series", "take fewer frames at a time")
            results = iter(results)
            first = next(results)
            results = itertools.chain([first], results)
            out = _room_for_all(first, whole_shape, dtype)
        else:
            self._check_out(out, whole_shape, dtype)
        for index, result in enumerate(results):
            out[index if self.is_series else ...] = result
        return out  # type: ignore[no-any-return]

    def _check_out(self, out: Any, shape: tuple[int, ...], dtype: Any) -> None:
        if tuple(getattr(out, "shape", ())) != shape or np.dtype(out.dtype).kind != np.dtype(dtype).kind:
            raise InputError(f"out must be an array of floating-point numbers, of the shape {shape}")
        in_memory = isinstance(out, np.ndarray) and isinstance(self._values, np.ndarray)
        if out is self._values or (in_memory and np.may_share_memory(out, self._values)):
            raise InputError("out would overwrite the signals; give another array")


def _room_for_all(first: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """The array that the first result begins, if it is of that size, since the others then need no copy."""
    whole = first.base
    is_its_start = isinstance(whole, np.ndarray) and whole.ctypes.data == first.ctypes.data and first.flags.c_contiguous
    if isinstance(whole, np.ndarray) and is_its_start and (whole.shape, whole.dtype) == ((shape[0], first.size), dtype):
        return whole.reshape(shape)
    return np.empty(shape, dtype)


def _dimensions_of(values: Any, most: int) -> int:
    """Looks into at most that many levels of lists. An array on disk is not read."""
    levels = 0
    while isinstance(values, list | tuple) and values and levels < most:
        values = values[0]
        levels += 1
    return levels + len(getattr(values, "shape", ()))
