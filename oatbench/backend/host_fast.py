"""Host code of gather and spread: the batching that all devices share, and the launches for GPUs."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from oatbench.backend import records
from oatbench.backend.contract import Rows, Sink, Source, Tick
from oatbench.backend.plan import Plan
from oatbench.backend.runtime import Defines, Workspace
from oatbench.checks import Array

TRACE_BYTES = 2**24  # a batch of traces; larger only spills the host's filters from its caches
DIRECT_BYTES = 2**21  # without tables a batch costs little to start, so it stays in the cache
TABLE_BYTES = 3 * 2**26


class FastSums(ABC):
    """One call of gather or spread. Subclasses launch the kernels for a batch."""

    strip = 1  # SIR channels are padded to a multiple of this
    overreach = 0  # samples that a kernel may load, and discard, past the last trace
    most_layers = 64
    whole_lines = False  # whether a thread of `portable/volumes.h` takes a line of voxels

    def __init__(self, space: Workspace, budget: int, plan: Plan) -> None:
        self.space, self.plan, self.voxels = space, plan, math.prod(plan.shape)
        self.stride = -(-plan.channels // self.strip) * self.strip if plan.weighting == "sir" else 1
        self.trace_bytes = 4 * plan.samples * self.stride
        self.rows = int(plan.row_range()[1].max()) if plan.tables else 0
        work = space.runtime.launch_work / self.voxels
        detectors = min(budget // 2, TRACE_BYTES) // self.trace_bytes
        layers = 0
        if plan.tables:
            layers = max(1, int(min(self.most_layers, 60 * work, min(budget // 2, TABLE_BYTES) // self.layer_bytes())))
        else:
            detectors = min(detectors, int(4 * work / plan.channels), DIRECT_BYTES // self.trace_bytes)
        self.batches = [
            (np.concatenate(groups), records.pack_layers(plan, groups) if plan.tables else np.zeros(0, records.LAYER))
            for groups in plan.batches(max(1, detectors), layers)
        ]
        self.most_detectors = max(len(rows) for rows, _ in self.batches)
        self.most_layers = max(len(layers) for _, layers in self.batches)
        self.packed = records.pack_detectors(plan)
        weighting, cubic = records.WEIGHTINGS.index(plan.weighting), int(plan.cubic is not None)
        variant = ("TAPS", plan.tables.taps if plan.tables else 3 + cubic), ("WEIGHTING", weighting), ("CUBIC", cubic)
        self.program = space.runtime.program("fast", (*variant, *self.defines()))
        self.record = space.upload(records.pack_plan(plan, self.stride, self.rows), records.PLAN)
        self.detectors = space.empty(self.most_detectors * self.packed[0].nbytes)
        self.layers = space.empty(self.most_layers * records.LAYER.itemsize)
        self.traces = space.empty(self.most_detectors * self.trace_bytes + 4 * self.overreach)
        self.prepare()

    def defines(self) -> Defines:
        return ()

    @abstractmethod
    def layer_bytes(self) -> int:
        """The device memory that one layer takes."""

    @abstractmethod
    def prepare(self) -> None:
        """Allocate what the kernels need beyond the traces."""

    @abstractmethod
    def gather_batch(self, rows: Array, layers: Array, image: Any) -> None: ...

    @abstractmethod
    def spread_batch(self, rows: Array, layers: Array, image: Any) -> None: ...

    def launch(self, kernel: str, threads: int, *arguments: Any) -> None:
        self.space.launch(self.program, kernel, threads, self.record, *arguments)

    def _describe(self, rows: Array, layers: Array) -> None:
        self.space.runtime.write(self.detectors, self.packed[rows])
        if len(layers):
            self.space.runtime.write(self.layers, layers)

    def gather(self, source: Source, tick: Tick, image: Any) -> None:
        """Adds to the buffer `image`."""
        for rows, layers in self.batches:
            traces = source(rows)  # while the device sums the last batch
            if self.stride > self.plan.channels:
                traces = np.pad(traces, ((0, 0), (0, 0), (0, self.stride - self.plan.channels)))
            self.space.runtime.write(self.traces, np.ascontiguousarray(traces, np.float32))
            self._describe(rows, layers)
            self.gather_batch(rows, layers, image)
            tick(len(rows))

    def spread(self, image: Any, sink: Sink, tick: Tick) -> Array:
        result = Rows(len(self.plan))
        padded = np.empty((self.most_detectors, self.plan.samples, self.stride), np.float32)
        waiting = None
        for rows, layers in [*self.batches, (None, None)]:
            if rows is not None and layers is not None:
                self._describe(rows, layers)
                self.spread_batch(rows, layers, image)
            if waiting is not None:  # filter the last batch while the device sums this one
                result.put(waiting, sink(padded[: len(waiting), :, : self.plan.channels]))
                tick(len(waiting))
            if rows is not None:
                self.space.runtime.read(self.traces, padded[: len(rows)])
            waiting = rows
        return result.array


class GpuSums(FastSums):
    """Launches `portable/fast_gpu.h`."""

    WARP, DEPTH = 32, 4

    def layer_bytes(self) -> int:
        nx, ny, nz = self.plan.shape
        return 8 * self.rows * nz + 20 * nx * ny + 4 * self.rows

    def prepare(self) -> None:
        nx, ny, nz = self.plan.shape
        self.columns, self.line_threads = nx * ny, -(-nz // (self.WARP * self.DEPTH)) * self.WARP
        sizes = (4 * self.rows * nz, 4 * self.rows * nz, 16 * nx * ny, 4 * nx * ny, 4 * self.rows)
        self.raw, self.tables, self.blends, self.links, self.heads = (
            self.space.empty(self.most_layers * size) for size in sizes
        )

    def _locate(self, count: int, link: bool) -> None:
        self.launch("locate", count * self.columns, self.layers, link, self.blends, self.links, self.heads)

    def gather_batch(self, rows: Array, layers: Array, image: Any) -> None:
        if not len(layers):
            return self.launch("gather_direct", self.voxels, self.detectors, len(rows), self.traces, image)
        entries = len(layers) * self.rows * self.plan.shape[2]
        self.launch("tabulate", entries, self.detectors, self.layers, self.traces, self.raw)
        self.launch("prefilter", entries, self.layers, self.raw, self.tables)
        self._locate(len(layers), link=False)
        threads = self.columns * self.line_threads
        return self.launch("gather_columns", threads, len(layers), self.blends, self.links, self.tables, image)

    def spread_batch(self, rows: Array, layers: Array, image: Any) -> None:
        self.space.runtime.clear(self.traces, len(rows) * self.trace_bytes)
        if not len(layers):
            return self.launch("spread_direct", self.voxels, self.detectors, len(rows), self.traces, image)
        lines = len(layers) * self.rows
        entries = lines * self.plan.shape[2]
        self.space.runtime.clear(self.heads, 4 * lines)
        self.space.runtime.clear(self.tables, 4 * entries)
        self._locate(len(layers), link=True)
        lists = (self.blends, self.links, self.heads)
        self.launch("spread_columns", lines * self.line_threads, len(layers), *lists, self.tables, image)
        self.launch("prefilter", entries, self.layers, self.tables, self.raw)
        return self.launch("untabulate", entries, self.detectors, self.layers, self.traces, self.raw)
