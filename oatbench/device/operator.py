"""The fast kernels as an operator whose description, images and data stay on a CUDA or OpenCL device."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.device.arrays import DeviceArrays, DeviceImages
from oatbench.device.executor import Executor
from oatbench.device.filters import Filters, scratch_sizes
from oatbench.device.memory import Workspace
from oatbench.device.sums import Batch, Kernels, Sums
from oatbench.errors import DeviceMemoryError
from oatbench.operators import stages
from oatbench.operators.arrays import Held
from oatbench.operators.host import ENOUGH_ROWS, host_sink
from oatbench.operators.host_arrays import HostArrays
from oatbench.operators.operator import Operator
from oatbench.operators.projection import Projection, Term
from oatbench.operators.stages import Stage
from oatbench.progress import Tick, scaled
from oatbench.sums.paths import Spline


@dataclass
class _Prepared:
    """The sums of each term, the memory that describes their batches, and the limits that those were made for."""

    kept: Workspace
    sums: list[Sums] = field(default_factory=list)
    budget: int = 0
    filter_bytes: int = 0


class DeviceOperator(Operator):
    """The data stay on the host for a CPU, whose own FFTs are faster, and where they are very large."""

    def __init__(self, executor: Executor, kernels: Kernels, projection: Projection) -> None:
        self._executor = executor
        self._kernels = kernels
        self._projection = projection
        self._terms = projection.terms
        self._constants = executor.kept_for(self)
        self._prepared: dict[int, _Prepared] = {}  # by the number of frames that they can hold

        self.images: DeviceImages = DeviceImages(executor, projection.shape, projection.axes, projection.aspect)
        data = DeviceArrays(executor, projection.data_shape)
        too_large = data.size > min(executor.device.memory // 8, 2**32)
        self._device_data = None if executor.on_cpu or too_large else data
        self.data = self._device_data or HostArrays(np.float32)
        self.takes_frames_singly = self._fewest_together == math.inf

    @cached_property
    def _filters(self) -> Filters:
        return Filters(self._constants)

    @cached_property
    def _to_data(self) -> tuple[Stage, ...]:
        return stages.transposed(self._projection.filters)

    # From data to images

    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]:
        filters = (*first, *self._projection.filters)
        return self._together(frames, lambda some: self._gather(some, filters, tick))

    def _gather(self, frames: Sequence[Held], filters: Sequence[Stage], tick: Tick) -> list[Held]:
        count = len(frames)

        def work(space: Workspace, budget: int, tick: Tick) -> list[Held]:
            buffer, results = self.images.zero_stack(space, count)
            for term, sums in self._begin(space, budget, filters, self._capacity(count, self._executor.on_cpu)):
                with space.passing():
                    if self._device_data:
                        load = _on_batch(self._filters.to_traces, filters, term, sums, frames)
                    else:
                        load = sums.loader(space, filters, frames, term)
                    sums.gather(space, load, buffer, tick, count)
            return results()

        return self._executor.call(work, scaled(tick, 1 / self._projection.points))

    # From images to data

    def forward_each(self, images: Sequence[Held], tick: Tick) -> list[Held]:
        def spread(some: Sequence[Held]) -> list[Held]:
            return self._spread(lambda space: self.images.stacked(space, some), len(some), tick)

        return self._together(images, spread)

    def project_each(self, images: Sequence[Array], tick: Tick) -> Iterator[Array]:
        """A CPU can read a single image where it is on the host, unless its axes must be turned."""
        if len(images) > 1 or self.images.turned:
            return super().project_each(images, tick)
        frames = self._spread(lambda space: space.upload(images[0]), 1, tick)
        return map(self.data.get, frames)

    def _spread(self, buffer_in: Callable[[Workspace], Any], count: int, tick: Tick) -> list[Held]:
        """`buffer_in` gives a buffer that holds `count` images, one after another."""
        projection = self._projection
        capacity = self._capacity(count, cubic_needs_series=True)

        def work(space: Workspace, budget: int, tick: Tick) -> list[Held]:
            buffer = buffer_in(space)
            frames = [self._new_data(space) for _ in range(count)]
            for term, sums in self._begin(space, budget, projection.filters, capacity):
                with space.passing():
                    if self._device_data:
                        to_data = partial(self._filters.to_data, adds=not term.is_first)
                        sums.spread(space, buffer, _on_batch(to_data, self._to_data, term, sums, frames), tick, count)
                    else:
                        sums.spread_to_host(space, buffer, partial(self._filter_on_host, term, frames), tick, count)
            return frames

        return self._executor.call(work, scaled(tick, 1 / projection.points))

    def _new_data(self, space: Workspace) -> Held:
        if self._device_data:
            return self._device_data.empty(space)
        return np.zeros(self._projection.data_shape, np.float32)

    def _filter_on_host(self, term: Term, frames: list[Array], rows: Array, traces: Array) -> None:
        """Turns a batch's traces, one frame after another, into its rows of each frame's data."""
        count = len(frames)
        detectors = term.rows[rows]
        if len(rows) < ENOUGH_ROWS:
            sink = host_sink(stages.taken(self._to_data, np.tile(detectors, count)))
            blocks = np.split(sink(traces), count)
        else:
            sink = host_sink(stages.taken(self._to_data, detectors))
            blocks = [sink(block) for block in np.split(traces, count)]
        for data, block in zip(frames, blocks, strict=True):
            if term.is_first and term.weight == 1:
                data[detectors] = block
            else:
                data[detectors] += term.weight * block

    # Batches, for both directions

    def _capacity(self, frames: int, cubic_needs_series: bool) -> int:
        """The frames for which the kernels are to be made. Only those for series spread onto cubic traces, and on a CPU
        only they gather from those."""
        is_cubic = self._terms[0].plan.cubic is not None
        return max(frames, 2) if is_cubic and cubic_needs_series else frames

    @cached_property
    def _fewest_together(self) -> float:
        """The number of frames from which the kernels for series are used."""
        if any(term.plan.tables or term.plan.pieces for term in self._terms):
            return math.inf
        plan = self._terms[0].plan
        nonlinear = plan.beam is not None and not plan.beam.linear
        if self._executor.on_cpu and (isinstance(plan.paths, Spline) or nonlinear):
            return math.inf  # a CPU's kernels for series can do neither
        return 1 if plan.cubic is not None and self._executor.on_cpu else self._kernels.series.fewest_frames

    def _together(self, frames: Sequence[Held], run: Callable[[Sequence[Held]], list[Held]]) -> list[Held]:
        """Runs the frames one by one where that is faster, and in halves where the device has no room for all."""
        if len(frames) < max(self._fewest_together, 2):
            return [run([frame])[0] for frame in frames]
        with contextlib.suppress(DeviceMemoryError):
            return run(frames)
        half = len(frames) // 2
        return self._together(frames[:half], run) + self._together(frames[half:], run)

    def _begin(self, space: Workspace, budget: int, filters: Sequence[Stage], frames: int) -> list[tuple[Term, Sums]]:
        all_sums = self._sums_for(budget, filters, frames)
        if self._device_data:
            self._filters.begin(space, filters, frames * max(sums.most_detectors for sums in all_sums))
        return list(zip(self._terms, all_sums, strict=True))

    def _sums_for(self, budget: int, filters: Sequence[Stage], frames: int) -> list[Sums]:
        """The sums of each term. Their batches are made again only if they have to shrink."""
        filter_bytes = sum(scratch_sizes(filters)) if self._device_data else 0
        capacity = 2 ** (frames - 1).bit_length()
        if capacity not in self._prepared:
            self._prepared[capacity] = _Prepared(self._executor.kept_for(self))
        prepared = self._prepared[capacity]
        if prepared.sums and budget >= prepared.budget and filter_bytes <= prepared.filter_bytes:
            return prepared.sums

        prepared.sums = []  # in case the device runs out of memory below
        prepared.kept.close()
        all_sums = []
        for term in self._terms:
            kind = self._kernels.for_plan(term.plan, frames)
            all_sums.append(kind(prepared.kept, budget, term.plan, self._projection.near, filter_bytes, capacity))
        if self._device_data:
            for term, sums in zip(self._terms, all_sums, strict=True):
                for batch in sums.batches:
                    batch.buffers["rows"] = prepared.kept.copy(term.rows[batch.rows], np.int32)
        prepared.sums = all_sums
        prepared.budget = budget
        prepared.filter_bytes = filter_bytes
        return all_sums

    # For the solvers

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        arrays = self._device_data
        if arrays is None:
            return super().filtered(data, filters)
        total, width = arrays.shape

        def work(space: Workspace, budget: int, tick: Tick) -> Held:
            result = arrays.empty(space)
            runner = Filters(space)
            most = int(np.clip(budget // sum(scratch_sizes(filters)), 1, total))
            runner.begin(space, filters, most)
            between = space.empty(4 * width * most)
            for start in range(0, total, most):
                count = min(most, total - start)
                rows = space.copy(start + np.arange(count), np.int32)
                runner.to_traces(filters, [data.buffer], rows, count, between)
                runner.put(width, [result.buffer], rows, count, between)
            return result

        return self._executor.call(work)

    def reserve(self, images: int, data: int) -> AbstractContextManager[bool]:
        sizes = [self.images.size] * images
        if self._device_data:
            sizes += [self._device_data.size] * data
        return self._executor.reserve(sizes)


def _on_batch(
    move: Callable[..., None], filters: Sequence[Stage], term: Term, sums: Sums, frames: Sequence[Held]
) -> Callable[[Batch], None]:
    """Applies `Filters.to_traces` or `Filters.to_data` between the frames' data and a batch's traces."""
    buffers = [data.buffer for data in frames]
    return lambda batch: move(filters, buffers, batch.buffers["rows"], len(batch.rows), sums.traces, term.weight)
