"""A solver's arithmetic on images, and its form that keeps them on a CUDA or OpenCL device throughout."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from oatbench.backend.contract import Sink, Source, Tick
from oatbench.backend.device import DeviceBackend
from oatbench.backend.plan import Plan
from oatbench.backend.runtime import OutOfMemory, Workspace
from oatbench.checks import Array
from oatbench.errors import DeviceError

Volume = Any  # an image, in whatever form its `Volumes` keeps it
MOST_THREADS = 2**17
RESCALE = 2.0**50


class Volumes(ABC):
    """Images of one shape. D is the differences to the next voxel along x, y and z; a dual has one image for each."""

    shape: tuple[int, ...]
    dtype: type[np.floating[Any]]

    @abstractmethod
    def zeros(self) -> Volume: ...

    @abstractmethod
    def put(self, array: Array) -> Volume:
        """The array, which the caller gives up, as a volume."""

    @abstractmethod
    def get(self, volume: Volume, factor: float | None = None) -> Array:
        """factor · volume, as a new array. Without a factor it may be the volume's own memory."""

    @abstractmethod
    def finish(self, volume: Volume, factor: float) -> Array:
        """As `get`, for a volume that is not used again, so that its memory can serve."""

    @abstractmethod
    def plus(self, x: Volume, factor: float, y: Volume, in_place: bool = False) -> Volume:
        """x + factor · y, as a new volume or in x."""

    @abstractmethod
    def dot(self, x: Volume, y: Volume) -> float: ...

    @abstractmethod
    def roughness(self, image: Volume) -> float:
        """‖D image‖², the paper's penalty."""

    @abstractmethod
    def add_smoothing(self, target: Volume, factor: float, image: Volume) -> None:
        """target += factor · DᵀD image."""

    @abstractmethod
    def total_variation(self, image: Volume) -> float:
        """The sum of the differences' lengths."""

    @abstractmethod
    def clip_negative(self, target: Volume) -> None: ...

    @abstractmethod
    def from_dual(self, target: Volume, image: Volume, weight: float, dual: Sequence[Volume], clip: bool) -> None:
        """target = image - weight · Dᵀ dual, with `clip` no less than zero."""

    @abstractmethod
    def step_dual(self, dual: Sequence[Volume], rate: float, image: Volume) -> None:
        """dual += rate · D image, then shortened to a length of at most 1 at each voxel."""

    def close(self) -> None:  # noqa: B027 - the host's arrays need no release
        """Release the memory."""


class _Held:
    """A buffer that returns to its pool when dropped, as an array's memory would."""

    def __init__(self, pool: list[Any]) -> None:
        self.pool, self.buffer = pool, pool.pop()

    def __del__(self) -> None:
        self.pool.append(self.buffer)


class DeviceVolumes(Volumes):
    """Launches `portable/volumes.h`. The images are stored with their axes in the order `axes`, that of a plan."""

    dtype = np.float32

    def __init__(self, backend: DeviceBackend, shape: tuple[int, ...], axes: tuple[int, ...], count: int) -> None:
        """Reserves `count` images, or raises OutOfMemory if they would leave the sums too little room."""
        self.backend, self.shape, self.axes = backend, shape, axes
        self.stored, size = tuple(shape[axis] for axis in axes), 4 * math.prod(shape)
        self.whole_lines = backend.sums.whole_lines
        self.threads = min(MOST_THREADS, math.prod(self.stored[: 2 if self.whole_lines else 3]))
        room = min(backend.budget, 4 * size + 2**24)
        if count * size + room > 0.75 * backend.devices[0].memory:  # some drivers would page rather than refuse
            raise OutOfMemory
        self.space = backend.keep([4 * self.threads, *[size] * count], room)
        self.parts, *self.pool = self.space.held

    def _enqueue(self, space: Workspace, kernel: str, *arguments: Any) -> None:
        program = space.runtime.program("volumes", (("WHOLE_LINES", int(self.whole_lines)),))
        values = [value.buffer if isinstance(value, _Held) else value for value in arguments]
        space.launch(program, kernel, self.threads, *self.stored, *values)

    def _launch(self, kernel: str, *arguments: Any) -> None:
        self.backend.call(lambda space, *_: self._enqueue(space, kernel, *arguments))

    def _sum(self, kernel: str, degree: int, *images: Volume) -> float:
        """Squares can leave float32's range, so a sum near either end is taken again on scaled values."""
        parts = np.empty(self.threads, np.float32)

        def scaled_by(scale: float) -> float:
            self._launch(kernel, self.parts, scale, *images)
            self.backend.call(lambda space, *_: space.runtime.read(self.parts, parts))
            with np.errstate(invalid="ignore"):
                return float(parts.sum(dtype=float)) / scale**degree

        total = scaled_by(1.0)
        if not math.isfinite(total):
            total = scaled_by(1 / RESCALE)
        elif np.abs(parts).max() < 1e-12**degree and math.isfinite(again := scaled_by(RESCALE)):
            total = again
        if not math.isfinite(total):
            raise DeviceError(f"the solver's image is no longer finite on {self.backend}; run `oatbench selftest`")
        return total

    def zeros(self) -> Volume:
        self._launch("fill_zeros", volume := _Held(self.pool))
        return volume

    def put(self, array: Array) -> Volume:
        volume, stored = _Held(self.pool), np.ascontiguousarray(array.transpose(self.axes), np.float32)
        self.backend.call(lambda space, *_: space.runtime.write(volume.buffer, stored))
        return volume

    def get(self, volume: Volume, factor: float | None = None) -> Array:
        array, spare = np.empty(self.stored, np.float32), _Held(self.pool)
        scale = 1.0 if factor is None else float(factor)

        def work(space: Workspace, *_: object) -> None:
            target = spare.buffer if (shared := space.share(array)) is None else shared
            self._enqueue(space, "combine", target, scale, volume, 0.0, volume)
            space.runtime.read(target, array)

        self.backend.call(work)
        return self._turned_back(array)

    def finish(self, volume: Volume, factor: float) -> Array:
        self._launch("combine", volume, float(factor), volume, 0.0, volume)
        memory = self.backend.call(lambda space, *_: space.runtime.disown(volume.buffer))
        return self.get(volume) if memory is None else self._turned_back(memory.view(np.float32).reshape(self.stored))

    def _turned_back(self, array: Array) -> Array:
        return np.ascontiguousarray(array.transpose(np.argsort(self.axes)))

    def plus(self, x: Volume, factor: float, y: Volume, in_place: bool = False) -> Volume:
        self._launch("combine", target := x if in_place else _Held(self.pool), 1.0, x, float(factor), y)
        return target

    def dot(self, x: Volume, y: Volume) -> float:
        return self._sum("sum_products", 2, x, y)

    def roughness(self, image: Volume) -> float:
        return self._sum("sum_roughness", 2, image)

    def add_smoothing(self, target: Volume, factor: float, image: Volume) -> None:
        self._launch("add_smoothing", target, float(factor), image)

    def total_variation(self, image: Volume) -> float:
        return self._sum("sum_variation", 1, image)

    def clip_negative(self, target: Volume) -> None:
        self._launch("clip_negative", target)

    def from_dual(self, target: Volume, image: Volume, weight: float, dual: Sequence[Volume], clip: bool) -> None:
        least = 0.0 if clip else -math.inf
        self._launch("from_dual", target, image, float(weight), least, *(dual[axis] for axis in self.axes))

    def step_dual(self, dual: Sequence[Volume], rate: float, image: Volume) -> None:
        self._launch("step_dual", image, float(rate), *(dual[axis] for axis in self.axes))

    def gather(self, plan: Plan, source: Source, tick: Tick) -> Volume:
        """As `Backend.gather`, for a plan whose axes are `axes`."""
        image = _Held(self.pool)

        def work(space: Workspace, budget: int, tick: Tick) -> None:
            self._enqueue(space, "fill_zeros", image)
            self.backend.sums(space, budget, plan).gather(source, tick, image.buffer)

        self.backend.call(work, tick)
        return image

    def spread(self, plan: Plan, image: Volume, sink: Sink, tick: Tick) -> Array:
        def work(space: Workspace, budget: int, tick: Tick) -> Array:
            return self.backend.sums(space, budget, plan).spread(image.buffer, sink, tick)

        return self.backend.call(work, tick)

    def close(self) -> None:
        self.backend.let_go(self.space)
