"""Arithmetic on arrays that stay on a CUDA or OpenCL device. It launches `portable/arrays.h`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.device.executor import Executor
from oatbench.device.memory import Pool, Workspace
from oatbench.errors import DeviceError
from oatbench.operators.arrays import Arrays, Held, Images, SmoothField
from oatbench.sums.jobs import CUBE

MOST_THREADS = 2**17
PARTS = 8  # of a sum, that reach the host
FAN_IN = 128  # parts that one thread adds up
RESCALE = 2.0**50


class DeviceArray:
    """A buffer that returns to its pool when dropped, as an array's memory would."""

    def __init__(self, pool: Pool, buffer: Any) -> None:
        self.pool = pool
        self.buffer = buffer

    def __del__(self) -> None:
        if self.buffer is not None:
            self.pool.give(self.buffer)


class DeviceArrays(Arrays):
    """Float32, stored with their axes in the order `axes`."""

    def __init__(self, executor: Executor, shape: tuple[int, ...], axes: tuple[int, ...] = (0, 1, 2)) -> None:
        self.executor = executor
        self.shape = shape
        self.axes = axes
        self.size = 4 * math.prod(shape)
        self.whole = (1, 1, *shape)[-3:]
        self.stored = tuple(self.whole[axis] for axis in axes)
        wide = [axis for axis in axes if self.whole[axis] > 1]
        self.turned = wide != sorted(wide)

    def empty(self, space: Workspace) -> DeviceArray:
        space.requested += self.size
        return DeviceArray(space.pool, space.pool.take(self.size))

    def _enqueue(self, space: Workspace, kernel: str, *arguments: Any, shape: tuple[int, ...] = ()) -> int:
        """Returns the number of threads."""
        shape = shape or self.stored
        on_cpu = self.executor.on_cpu
        threads = min(MOST_THREADS, math.prod(shape[: 2 if on_cpu else 3]))
        values = [value.buffer if isinstance(value, DeviceArray) else value for value in arguments]
        space.launch(space.runtime.program("arrays", (("WHOLE_LINES", int(on_cpu)),)), kernel, threads, *shape, *values)
        return threads

    def stacked(self, space: Workspace, frames: Sequence[Held]) -> Any:
        """A buffer with one after another."""
        if len(frames) == 1:
            return frames[0].buffer
        stack = space.empty(len(frames) * self.size)
        for index, frame in enumerate(frames):
            self._enqueue(space, "copy_frame", stack, index, frame, 0)
        return stack

    def zero_stack(self, space: Workspace, count: int) -> tuple[Any, Callable[[], list[Held]]]:
        """A buffer of that many zero arrays, and a function that gives them one by one once it has been filled."""
        if count == 1:
            alone = self.empty(space)
            space.runtime.clear(alone.buffer, self.size)
            return alone.buffer, lambda: [alone]
        array = np.zeros((count, self.size // 4), np.float32) if self.executor.on_cpu else None
        shared = None if array is None else space.share(array)
        if array is None or shared is None:
            stack = space.zeros(count * self.size)
            return stack, lambda: self._unstacked(space, stack, count)

        def in_place() -> list[Held]:
            space.runtime.read(shared, array)
            return [DeviceArray(space.pool, space.pool.adopt(frame)) for frame in array]

        return shared, in_place

    def _unstacked(self, space: Workspace, stack: Any, count: int) -> list[Held]:
        frames = [self.empty(space) for _ in range(count)]
        for index, frame in enumerate(frames):
            self._enqueue(space, "copy_frame", frame, 0, stack, index)
        return frames

    def _launch(self, kernel: str, *arguments: Any) -> None:
        self.executor.call(lambda space, *_: self._enqueue(space, kernel, *arguments))

    def _sum(self, kernel: str, degree: int, *arguments: Any) -> float:
        """Squares can leave float32's range, so a sum near either end is taken again on scaled values."""

        def scaled_by(scale: float) -> tuple[float, float]:
            def work(space: Workspace, *_: object) -> Array:
                parts = space.empty(4 * min(MOST_THREADS, self.size // 4))
                count = self._enqueue(space, kernel, parts, scale, *arguments)
                while count > PARTS:
                    left = -(-count // FAN_IN)
                    fewer = space.empty(4 * left)
                    self._enqueue(space, "add_parts", fewer, count, parts, shape=(left, 1, 1))
                    parts = fewer
                    count = left
                values = np.empty(count, np.float32)
                space.runtime.read(parts, values)
                return values

            values = self.executor.call(work)
            with np.errstate(invalid="ignore"):
                return float(values.sum(dtype=float)) / scale**degree, float(np.abs(values).max())

        total, largest = scaled_by(1.0)
        if not math.isfinite(total):
            total = scaled_by(1 / RESCALE)[0]
        elif largest < 1e-11**degree:
            enlarged, _ = scaled_by(RESCALE)
            total = enlarged if math.isfinite(enlarged) else total
        if not math.isfinite(total):
            raise DeviceError(
                f"the solver's arrays are no longer finite on {self.executor.device}; run `oatbench selftest`"
            )
        return total

    def put(self, array: Array) -> Held:
        values = np.ascontiguousarray(array, np.float32)

        def work(space: Workspace, *_: object) -> DeviceArray:
            held = self.empty(space)
            steps = _steps(self.whole)
            if self.turned:
                self._enqueue(space, "turn", held, 1.0, space.upload(values), *(steps[axis] for axis in self.axes))
            else:
                space.runtime.write(held.buffer, values)
            return held

        return self.executor.call(work)

    def get(self, held: Held, factor: float | None = None) -> Array:
        def work(space: Workspace, *_: object) -> Array:
            array = np.empty(self.shape, np.float32)
            source = held.buffer
            scale = 1.0 if factor is None else factor
            if self.turned or scale != 1:
                source = space.share(array)
                source = space.empty(self.size) if source is None else source
                self._turn_back(space, source, float(scale), held)
            space.runtime.read(source, array)
            return array

        return self.executor.call(work)

    def _turn_back(self, space: Workspace, target: Any, factor: float, held: Held) -> None:
        steps = _steps(self.stored)
        back = (steps[place] for place in np.argsort(self.axes))
        self._enqueue(space, "turn", target, factor, held, *back, shape=self.whole)

    def plus(self, x: Held, factor: float, y: Held, in_place: bool = False) -> Held:
        def work(space: Workspace, *_: object) -> DeviceArray:
            target = x if in_place else self.empty(space)
            self._enqueue(space, "combine", target, 1.0, x, float(factor), y)
            return target

        return self.executor.call(work)

    def dot(self, x: Held, y: Held) -> float:
        return self._sum("sum_products", 2, x, y)


def _steps(shape: tuple[int, ...]) -> tuple[int, int, int]:
    return shape[1] * shape[2], shape[2], 1


class DeviceImages(DeviceArrays, Images):
    dtype = np.float32

    def __init__(
        self,
        executor: Executor,
        shape: tuple[int, ...],
        axes: tuple[int, ...] = (0, 1, 2),
        aspect: tuple[float, ...] = CUBE,
    ) -> None:
        super().__init__(executor, shape, axes)
        self.aspect = aspect
        self._per_edge = [1 / aspect[axis] for axis in axes]

    def zeros(self) -> Held:
        def work(space: Workspace, *_: object) -> DeviceArray:
            image = self.empty(space)
            space.runtime.clear(image.buffer, self.size)
            return image

        return self.executor.call(work)

    def finish(self, image: Held, factor: float = 1.0) -> Array:
        if self.turned:
            return self.get(image, factor)
        if factor != 1:
            self._launch("combine", image, float(factor), image, 0.0, image)
        memory = self.executor.call(lambda space, *_: space.pool.disown(image.buffer))
        if memory is None:
            return self.get(image)
        image.buffer = None
        return memory.view(np.float32).reshape(self.shape)

    def finisher(self, image: Held) -> Callable[[], Array]:
        if self.executor.on_cpu or not self.turned:
            return super().finisher(image)
        upright = DeviceArrays(self.executor, self.shape)

        def work(space: Workspace, *_: object) -> DeviceArray:
            result = upright.empty(space)
            self._turn_back(space, result, 1.0, image)
            return result

        return partial(upright.get, self.executor.call(work))

    def multiplier(self, field: SmoothField) -> Callable[[Held], None]:
        """The host blends across the lines once, which leaves a few values for each. The device blends along them."""
        values = field.values.transpose(self.axes)
        depth = self.stored[2]
        first = np.arange(depth)
        weights = np.ones((depth, 1))
        if field.blends:
            x, y, z = (field.blends[axis] for axis in self.axes)
            values = np.einsum("jb,icb->ijc", y, np.einsum("ia,abc->icb", x, values, order="C"))
            first = np.minimum((z != 0).argmax(axis=1), max(z.shape[1] - 4, 0))
            weights = np.take_along_axis(z, first[:, None] + np.arange(min(4, z.shape[1])), axis=1)
        kept = self.executor.kept_for(self)
        sizes = (values.shape[2], weights.shape[1])
        buffers = self.executor.call(lambda *_: (kept.copy(values), kept.copy(first, np.int32), kept.copy(weights)))
        return lambda image: self._launch("multiply_smooth", image, *sizes, *buffers)

    def hypot(self, target: Held, other: Held) -> None:
        self._launch("join_magnitudes", target, other)

    def roughness(self, image: Held) -> float:
        return self._sum("sum_roughness", 2, image, *self._per_edge)

    def add_smoothing(self, target: Held, factor: float, image: Held) -> None:
        self._launch("add_smoothing", target, float(factor), image, *self._per_edge)

    def total_variation(self, image: Held) -> float:
        return self._sum("sum_variation", 1, image, *self._per_edge)

    def clip_negative(self, target: Held) -> None:
        self._launch("clip_negative", target)

    def from_dual(self, target: Held, image: Held, weight: float, dual: Sequence[Held], clip: bool) -> None:
        least = 0.0 if clip else -math.inf
        self._launch(
            "from_dual", target, image, float(weight), least, *(dual[axis] for axis in self.axes), *self._per_edge
        )

    def step_dual(self, dual: Sequence[Held], rate: float, image: Held) -> None:
        self._launch("step_dual", image, float(rate), *(dual[axis] for axis in self.axes), *self._per_edge)
