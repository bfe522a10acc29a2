"""An operator whose description, images and data stay on a CUDA or OpenCL device."""

import contextlib
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from oatbench.backend import Tick
from oatbench.backend.paths import Spline
from oatbench.checks import Array
from oatbench.device.arrays import DeviceArrays, DeviceImages
from oatbench.device.filters import Filters, scratch_sizes
from oatbench.device.memory import Workspace
from oatbench.device.sums import Batch, Sums
from oatbench.errors import DeviceMemoryError
from oatbench.operators import stages
from oatbench.operators.arrays import Held
from oatbench.operators.host_arrays import HostArrays
from oatbench.operators.operator import ENOUGH_ROWS, Operator, host_sink, host_source, shared
from oatbench.operators.projection import Projection, Term
from oatbench.operators.stages import Stage

if TYPE_CHECKING:
    from oatbench.device.backend import DeviceBackend


@dataclass
class _Batches:
    """The sums of each term, the memory that describes them, and the limits that they were made for."""

    kept: Workspace
    sums: list[Sums] = field(default_factory=list)
    budget: int = 0
    filter_bytes: int = 0


class DeviceOperator(Operator):
    """The data and their filters stay on the host for a CPU, whose FFTs are faster, and for data of a great size."""

    def __init__(self, backend: "DeviceBackend", projection: Projection) -> None:
        self.backend, self.projection = backend, projection
        self.images: DeviceImages = DeviceImages(backend, projection.shape, projection.axes)
        rows = DeviceArrays(backend, projection.data_shape)
        self._rows = None if backend.sums.on_cpu or rows.size > min(backend.devices[0].memory // 8, 2**32) else rows
        self.data = self._rows or HostArrays(np.float32)
        self._constants, self._batches = backend.kept_for(self), dict[int, _Batches]()  # by the frames that they hold
        self._terms = projection.terms
        direct, plan = all(term.plan.tables is None for term in self._terms), self._terms[0].plan
        if backend.sums.on_cpu and (isinstance(plan.paths, Spline) or (plan.beam and not plan.beam.linear)):
            direct = False  # its kernels for series have neither
        # Only the kernels for series spread onto cubic traces.
        self._least_spread = 1 if projection.parts[0].plan.cubic is None else 2
        self._fewest_together = backend.series.fewest_frames if direct else math.inf

    @cached_property
    def _filters(self) -> Filters:
        return Filters(self._constants)

    @cached_property
    def _to_data(self) -> tuple[Stage, ...]:
        return stages.transposed(self.projection.filters)

    def _planned(self, budget: int, filters: Sequence[Stage], frames: int) -> list[Sums]:
        """The sums of each term. Their batches are made again only if they have to shrink."""
        need, job = sum(scratch_sizes(filters)) if self._rows else 0, self.projection
        capacity, kind = 2 ** (frames - 1).bit_length(), self.backend.series if frames > 1 else self.backend.sums
        if capacity not in self._batches:
            self._batches[capacity] = _Batches(self.backend.kept_for(self))
        made = self._batches[capacity]
        if not made.sums or budget < made.budget or need > made.filter_bytes:
            made.sums, made.budget, made.filter_bytes = [], budget, need
            made.kept.close()
            every = [kind(made.kept, budget, term.plan, job.near, need, capacity) for term in self._terms]
            for term, sums in zip(self._terms, every, strict=True):
                for batch in sums.batches if self._rows else []:
                    batch.buffers["rows"] = made.kept.copy(term.rows[batch.rows], np.int32)
            made.sums = every
        return made.sums

    def _begin(self, space: Workspace, budget: int, filters: Sequence[Stage], frames: int) -> list[tuple[Term, Sums]]:
        every = self._planned(budget, filters, frames)
        if self._rows:
            self._filters.begin(space, filters, frames * max(sums.most_detectors for sums in every))
        return list(zip(self._terms, every, strict=True))

    def _together(self, frames: Sequence[Held], run: Callable[[Sequence[Held]], list[Held]]) -> list[Held]:
        """One by one where that is faster, and in halves where the device has no room for all."""
        if len(frames) < self._fewest_together:
            return [run([frame])[0] for frame in frames]
        with contextlib.suppress(DeviceMemoryError):
            return run(frames)
        half = len(frames) // 2
        return self._together(frames[:half], run) + self._together(frames[half:], run)

    def forward_each(self, images: Sequence[Held], tick: Tick) -> list[Held]:
        return self._together(
            images, lambda some: self._spread(lambda space: self.images.stacked(space, some), len(some), tick)
        )

    def project(self, image: Array, tick: Tick) -> Array:
        if self.images.turned:
            return super().project(image, tick)
        return self.data.get(self._spread(lambda space: space.upload(image), 1, tick)[0])

    def _spread(self, images_in: Callable[[Workspace], Any], count: int, tick: Tick) -> list[Held]:
        def work(space: Workspace, budget: int, tick: Tick) -> list[Held]:
            images, job = images_in(space), self.projection
            frames: list[Held] = [
                self._rows.empty(space) if self._rows else np.zeros(job.data_shape, np.float32) for _ in range(count)
            ]
            for index, (term, sums) in enumerate(
                self._begin(space, budget, job.filters, max(count, self._least_spread))
            ):
                with space.passing():
                    if self._rows:
                        move = partial(self._filters.to_data, adds=bool(index % job.points))
                        sums.spread(space, images, self._mover(move, self._to_data, term, sums, frames), tick, count)
                    else:
                        sums.spread_to_host(space, images, self._filler(term, frames), tick, count)
            return frames

        return self.backend.call(work, shared(tick, self.projection))

    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]:
        return self._together(frames, lambda some: self._gather(some, (*first, *self.projection.filters), tick))

    def _gather(self, frames: Sequence[Held], filters: Sequence[Stage], tick: Tick) -> list[Held]:
        def work(space: Workspace, budget: int, tick: Tick) -> list[Held]:
            count, alone = len(frames), self.images.empty(space) if len(frames) == 1 else None
            images = alone.buffer if alone else space.empty(count * self.images.size)
            space.runtime.clear(images, count * self.images.size)
            for term, sums in self._begin(space, budget, filters, count):
                if self._rows:
                    load = self._mover(self._filters.to_traces, filters, term, sums, frames)
                else:
                    load = sums.writer(host_source(filters, frames, term, np.float32))
                with space.passing():
                    sums.gather(space, load, images, tick, count)
            return [alone] if alone else self.images.unstacked(space, images, count)

        return self.backend.call(work, shared(tick, self.projection))

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        if not (rows := self._rows):
            return super().filtered(data, filters)

        def work(space: Workspace, budget: int, tick: Tick) -> Held:
            (total, width), result, passing = rows.shape, rows.empty(space), Filters(space)
            most = int(np.clip(budget // sum(scratch_sizes(filters)), 1, total))
            passing.begin(space, filters, most)
            between = space.empty(4 * width * most)
            for start in range(0, total, most):
                some = space.copy(np.arange(start, end := min(start + most, total)), np.int32), end - start
                passing.to_traces(filters, [data.buffer], *some, between)
                passing.put(width, [result.buffer], *some, between)
            return result

        return self.backend.call(work)

    def _filler(self, term: Term, frames: list[Array]) -> Callable[[Array, Array], None]:
        def fill(rows: Array, traces: Array) -> None:
            count, whose = len(frames), term.rows[rows]
            sink = host_sink(stages.taken(self._to_data, np.tile(whose, count if len(rows) < ENOUGH_ROWS else 1)))
            each = np.split(sink(traces), count) if len(rows) < ENOUGH_ROWS else map(sink, np.split(traces, count))
            for data, own in zip(frames, each, strict=True):
                data[whose] = own if self.projection.points == 1 else data[whose] + term.weight * own

        return fill

    @staticmethod
    def _mover(
        move: Callable[..., None], filters: Sequence[Stage], term: Term, sums: Sums, frames: Sequence[Held]
    ) -> Callable[[Batch], None]:
        buffers = [data.buffer for data in frames]
        return lambda batch: move(filters, buffers, batch.buffers["rows"], len(batch.rows), sums.traces, term.weight)

    def reserve(self, images: int, data: int) -> AbstractContextManager[bool]:
        return self.backend.reserve([self.images.size] * images + ([self._rows.size] * data if self._rows else []))
