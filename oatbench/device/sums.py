"""Gather and spread on a device: the batches, which are planned once, and the loops over them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.device import records
from oatbench.device.memory import Workspace
from oatbench.device.near import NearSums
from oatbench.device.runtime import Defines, Runtime
from oatbench.operators.host import host_source
from oatbench.operators.near import NearField
from oatbench.operators.projection import Term
from oatbench.operators.stages import Stage
from oatbench.progress import Tick
from oatbench.sums.paths import Spline
from oatbench.sums.pieces import Vectors
from oatbench.sums.plan import Plan

TRACE_BYTES = 2**24  # a batch of traces from the host; larger only spills its filters from its caches
TABLE_BYTES = 2**28


@dataclass
class Batch:
    """Detectors whose traces and tables are on the device together."""

    rows: Array
    layers: Array
    work: float  # in the units of `Runtime.launch_work`
    buffers: dict[str, Any]  # that describe it to the kernels
    counts: dict[str, int] = field(default_factory=dict)  # of the entries in those that a subclass adds
    near: list[Any] = field(default_factory=list)


class Sums(ABC):
    """The batches of one plan. Subclasses launch the kernels for a batch.

    kept: holds their description for as long as they are used.
    filter_bytes: what the device's filters need for each detector, or 0 if the traces come from the host.
    capacity: the most frames that a call may have. More than one need a plan without tables. The traces of a batch are
        then stored as [frame][detector], and the images as [frame][voxel].
    """

    on_cpu = False
    strip = 1  # SIR channels are padded to a multiple of this
    program_name: str
    direct_bytes = 2**21  # of a batch's traces. Without tables it costs little to start, so it stays in the cache.
    direct_work = 4  # updates without tables, that take as long as one of `Runtime.launch_work`
    most_layers = 64
    fewest_frames = 2  # that gain by going together
    rounding = 0.0  # the error that the kernels may make by keeping rows in 16 bits

    def __init__(
        self,
        kept: Workspace,
        budget: int,
        plan: Plan,
        near: NearField | None = None,
        filter_bytes: int = 0,
        capacity: int = 1,
    ) -> None:
        self.space = kept
        whole = plan
        plan = self.own_plan(whole)
        self.tilted = plan.weighting != whole.weighting  # the kernels then apply the cosine after blending the rows
        self.plan = plan
        self.voxels = math.prod(plan.shape)
        self.stride = -(-plan.channels // self.strip) * self.strip if plan.weighting == "sir" else 1
        self.capacity = capacity
        self.trace_bytes = 4 * self.trace_values() * capacity
        self._voxel_work = self.voxels * (1 + (capacity - 1) / 8)
        self.rows = int(plan.row_range()[1].max()) if plan.tables else 0
        self.packed = records.pack_detectors(plan)
        weighting = records.WEIGHTINGS.index(plan.weighting)
        cubic = int(plan.cubic is not None)
        pieces = records.pieces_define(plan.tables.pieces if plan.tables else plan.cubic)
        variant = ("TAPS", plan.taps), pieces, ("WEIGHTING", weighting), ("CUBIC", cubic)
        defines: Defines = (*variant, ("TILTED", int(self.tilted)), *records.path_defines(plan), *self.defines())
        self.variant = (self.program_name, defines)
        self.program = kept.runtime.program(*self.variant)
        self.record = kept.copy(records.pack_plan(plan, self.stride, self.rows, self.rounding), records.PLAN)
        self.batches = [self._describe(kept, groups) for groups in plan.batches(*self._limits(budget, filter_bytes))]
        self.most_detectors = max(len(batch.rows) for batch in self.batches)
        self.most_layers = max(len(batch.layers) for batch in self.batches)
        self.near = NearSums(kept, whole, near, self.record, self.on_cpu) if near else None
        for batch in self.batches:
            batch.near = self.near.pieces(kept, batch.rows) if self.near else []
            self.describe(kept, batch)

    @property
    def runtime(self) -> Runtime:
        return self.space.runtime

    def trace_buffer_bytes(self) -> int:
        return self.most_detectors * self.trace_bytes

    def trace_values(self) -> int:
        """The room that the kernels give a trace."""
        return self.plan.samples * self.stride

    def own_plan(self, plan: Plan) -> Plan:
        """With the tables that the kernels build."""
        return records.one_table_each(plan) if plan.weighs_columns else plan

    def _limits(self, budget: int, filter_bytes: int) -> tuple[int, int]:
        """The detectors and the layers of a batch."""
        plan = self.plan
        work = self.runtime.launch_work / self._voxel_work
        cached = budget if filter_bytes else TRACE_BYTES if plan.tables or self.capacity > 1 else self.direct_bytes
        detectors = min(budget // 2, cached) // (self.trace_bytes + filter_bytes * self.capacity)
        if not plan.tables:
            return max(1, min(detectors, int(self.direct_work * work / plan.channels))), 0
        layers = min(self.most_layers, 60 * work, min(budget // 2, TABLE_BYTES) // self.layer_bytes())
        # Building the tables must not outlast a launch's time either.
        building = 4 * self.runtime.launch_work / (self.rows * plan.shape[2] * plan.channels)
        return max(1, min(detectors, int(building))), max(1, int(layers))

    def _describe(self, kept: Workspace, groups: list[Array]) -> Batch:
        rows = np.concatenate(groups)
        plan = self.plan
        layers = records.pack_layers(plan, groups) if plan.tables else np.zeros(0, records.LAYER)
        buffers = {"detectors": kept.copy(self.packed[rows])}
        buffers["splines"] = self.record  # the kernels without tables take this argument also where they ignore it
        paths = plan.paths
        if isinstance(paths, Spline):  # a CPU loads up to a vector past them
            buffers["splines"] = kept.copy(np.pad(paths.values[paths.rows[rows]].ravel(), (0, 16)))
        if plan.tables:
            buffers["layers"] = kept.copy(layers, records.LAYER)
        return Batch(
            rows, layers, self._voxel_work * (len(layers) / 60 or len(rows) * plan.channels / self.direct_work), buffers
        )

    @classmethod
    def vectors_of(cls, runtime: Runtime) -> Vectors | None:
        """As `Backend.vectors`."""
        return None

    @abstractmethod
    def defines(self) -> Defines: ...

    def describe(self, kept: Workspace, batch: Batch) -> None:  # noqa: B027 - optional
        """Add what else the kernels need to know of a batch."""

    @abstractmethod
    def layer_bytes(self) -> int:
        """The device memory that one layer takes."""

    @abstractmethod
    def prepare(self, spreading: bool) -> None:
        """Take from `space` what the kernels of one call need beyond the traces."""

    def before_spread(self, image: Any) -> None:  # noqa: B027 - optional
        """Put the image into an order of the kernels' own."""

    def after_gather(self, image: Any) -> None:  # noqa: B027 - optional
        """Take it out of that."""

    @abstractmethod
    def gather_batch(self, batch: Batch, image: Any) -> None: ...

    @abstractmethod
    def spread_batch(self, batch: Batch, image: Any) -> None: ...

    def launch(self, kernel: str, threads: int, *arguments: Any, group: int = 0) -> None:
        self.space.launch(self.program, kernel, threads, self.record, *arguments, group=group)

    def _begin(self, space: Workspace, spreading: bool, frames: int) -> None:
        self.space = space
        self._queued = 0.0
        self.frames = frames
        self.traces = space.empty(self.trace_buffer_bytes())
        self.prepare(spreading)

    def _pace(self, batch: Batch) -> None:
        """Wait once a long launch's worth is queued, so that progress is true and Ctrl-C is heard."""
        if self._queued > self.runtime.launch_work:
            self.runtime.finish()
            self._queued = 0.0
        self._queued += batch.work

    def gather(self, space: Workspace, load: Callable[[Batch], None], image: Any, tick: Tick, frames: int = 1) -> None:
        """Adds to the buffer `image`. `load` fills `traces` for a batch."""
        self._begin(space, False, frames)
        for batch in self.batches:
            load(batch)
            self._pace(batch)
            if self.near:
                self.near.gather(space, batch.near, len(batch.rows), batch.buffers["detectors"], self.traces, image)
            self.gather_batch(batch, image)
            tick(len(batch.rows) * frames)
        self.after_gather(image)

    def loader(
        self, space: Workspace, filters: Sequence[Stage], frames: Sequence[Array], term: Term
    ) -> Callable[[Batch], None]:
        """A `load` for data on the host. It makes the traces there, while the device sums the last batch."""
        source = host_source(filters, frames, term, np.float32)

        def load(batch: Batch) -> None:
            traces = source(batch.rows)
            if self.stride > self.plan.channels:
                traces = np.pad(traces, ((0, 0), (0, 0), (0, self.stride - self.plan.channels)))
            self.runtime.write(self.traces, np.ascontiguousarray(traces, np.float32))

        return load

    def spread(self, space: Workspace, image: Any, store: Callable[[Batch], None], tick: Tick, frames: int = 1) -> None:
        """`store` takes a batch's result out of `traces`."""
        self._begin(space, True, frames)
        self.before_spread(image)
        for batch in self.batches:
            self._pace(batch)
            self.spread_batch(batch, image)
            if self.near:
                self.near.spread(space, batch.near, len(batch.rows), batch.buffers["detectors"], self.traces, image)
            store(batch)
            tick(len(batch.rows) * frames)

    def spread_to_host(
        self, space: Workspace, image: Any, take: Callable[[Array, Array], None], tick: Tick, frames: int = 1
    ) -> None:
        """`take` gets each batch's detectors, and their traces in one frame after another."""
        padded = np.empty((frames * self.most_detectors, self.plan.samples, self.stride), np.float32)
        waiting: list[Array] = []

        def store(batch: Batch | None) -> None:
            if waiting:  # filter the last batch while the device sums this one
                rows = waiting.pop()
                take(rows, padded[: frames * len(rows), :, : self.plan.channels])
            if batch:
                space.runtime.read(self.traces, padded[: frames * len(batch.rows)])
                waiting.append(batch.rows)

        self.spread(space, image, store, tick, frames)
        store(None)


class Kernels(NamedTuple):
    """What launches a device's fast kernels: with tables, without them for one frame or several, and for `pieces`."""

    tables: type[Sums]
    single: type[Sums]
    series: type[Sums]
    patches: type[Sums] | None

    def for_plan(self, plan: Plan, frames: int) -> type[Sums]:
        if plan.tables:
            return self.tables
        if plan.pieces and self.patches:
            return self.patches
        return self.series if frames > 1 else self.single
