"""Launches the CPU-shaped fast kernels, with blocking derived from the device's properties."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from kernels_cl.cpu_filter import BandedFilter
from kernels_cl.folding import folded
from kernels_cl.runtime import OpenCLRuntime
from kernels_cl.tiers import COST, TIER, find_tiers
from oatbench.checks import Array
from oatbench.device.memory import Workspace
from oatbench.device.runtime import Defines, Runtime
from oatbench.device.sums import Batch, Sums
from oatbench.operators.banded import Banded
from oatbench.operators.near import NearField
from oatbench.operators.projection import Term
from oatbench.operators.stages import Stage
from oatbench.sums.paths import Spline
from oatbench.sums.pieces import Vectors
from oatbench.sums.plan import Plan

DIRECT_VOXELS = 2**12  # of a task without tables: half the first-level cache
BUNDLE = 4  # layers that a column takes in while it is in registers
MOST_KNOTS = 12
MOST_SLABS = 256  # layers in a batch
WEIGHTS_ROUNDING = 1e-4  # the error that comes from the weights, where rows are kept in 16 bits
LEAST_ROUNDING = 2e-4  # the error that must be allowed for that, of both weights and rows
INTERLEAVED_SAMPLES = 2**16  # longer traces, interleaved, would fit no cache


def spline_blends(spline: Spline, axis: int, nodes: Array, length: int, most_knots: int) -> Array:
    """A `Blend` for each vector of `nodes` [vector, lane], along an axis of the grid that has `length` of them."""
    vectors, lanes = nodes.shape
    is_wide = spline.values.shape[1 + axis] > 1
    blends = np.zeros(vectors, [("weights", "f4", (most_knots, lanes)), ("first", "i4"), ("count", "i4")])
    knots, t = np.divmod(np.minimum(nodes, length - 1) / spline.spacing, 1)
    blends["first"] = knots[:, 0]
    blends["count"] = knots.max(axis=1) - knots[:, 0] + (4 if is_wide else 1)
    s = 1 - t
    places = (knots - knots[:, :1]).astype(int)
    for k, weight in enumerate([s**3, 4 + t * t * (3 * t - 6), 4 + s * s * (3 * s - 6), t**3]):
        blends["weights"][np.arange(vectors)[:, None], places + k * is_wide, np.arange(lanes)] += weight / 6
    return blends


class CpuSums(Sums):
    program_name = "fast on a CPU"
    on_cpu = True
    strip = 8

    def __init__(
        self,
        kept: Workspace,
        budget: int,
        plan: Plan,
        near: NearField | None = None,
        filter_bytes: int = 0,
        capacity: int = 1,
    ) -> None:
        runtime = cast(OpenCLRuntime, kept.runtime)
        self._cache_bytes = runtime.cache_bytes
        self.units = runtime.units
        self.lanes = runtime.lanes
        self.most_layers = 144
        self.is_folded = False
        self.vectors = 1
        self.chunks = 1
        self.tile = 4
        self.workers = 4 * self.units
        super().__init__(
            kept, budget, plan, near, filter_bytes, capacity if capacity == 1 else max(capacity, self.lanes)
        )
        self._kept = kept
        self._filter: BandedFilter | None = None
        self.counter = kept.zeros(4)
        self.describe_plan(kept)

    @classmethod
    def vectors_of(cls, runtime: Runtime) -> Vectors:
        lanes = cast(OpenCLRuntime, runtime).lanes
        return Vectors(lanes, 16 if lanes == 16 else 4)  # with 8 lanes, permutes within each half are the faster

    def own_plan(self, plan: Plan) -> Plan:
        """It also settles the blocking, and what use the kernels make of the plan's leeway."""
        if not plan.tables:
            return plan
        may_round = plan.leeway >= LEAST_ROUNDING and plan.tables.taps > 2 and plan.weighting != "sir"
        rounding = plan.leeway
        deepest = math.inf
        own = super().own_plan(plan)
        if plan.weighs_columns and may_round:
            rounding = LEAST_ROUNDING
            with_cosine, depth = folded(plan, math.sqrt(plan.leeway**2 - rounding**2))
            self.is_folded = may_round = depth >= min(4 * self.lanes, plan.shape[2])
            if self.is_folded:
                own = with_cosine
                deepest = max(depth / self.lanes, 4)
        if may_round:
            self.rounding = math.sqrt(rounding**2 - WEIGHTS_ROUNDING**2)
            sizes = [size for size in range(4, 14) if size <= deepest]
        else:  # a chunk's taps must fit the registers in spread: 32 with 16 lanes, else 16. Cosines are seldom spread.
            sizes = [2, 4, 7] if self.lanes == 16 or plan.weighting == "cosine" else [2, 4]
        vectors = -(-plan.shape[2] // self.lanes)
        self.vectors = min(sizes, key=lambda size: -(-vectors // size) * (size + (3 if may_round else 1.5)))
        self.chunks = -(-vectors // self.vectors)
        self.tile = min(48, math.isqrt(self._cache_bytes // 2 // (4 * self.vectors * self.lanes)) // 4 * 4)
        self.most_layers = MOST_SLABS if may_round else self.most_layers
        return own

    def describe_plan(self, kept: Workspace) -> None:
        """Send what else the kernels need to know of the whole plan."""
        self.blends = self.record
        if isinstance(self.plan.paths, Spline):
            depth = self.plan.shape[2]
            nodes = np.arange(-(-depth // self.lanes) * self.lanes).reshape(-1, self.lanes)
            blends = spline_blends(self.plan.paths, 2, nodes, depth, MOST_KNOTS)
            self.blends = kept.copy(blends, blends.dtype)

    def loader(
        self, space: Workspace, filters: Sequence[Stage], frames: Sequence[Array], term: Term
    ) -> Callable[[Batch], None]:
        if not isinstance(filters[-1], Banded) or self.plan.weighting == "sir":
            return super().loader(space, filters, frames, term)
        if self._filter is None:
            self._filter = BandedFilter(self._kept, filters, term, [batch.rows for batch in self.batches])
        banded = self._filter
        signals = banded.signals(space, filters, frames)
        held = space.empty(4 * self.workers * (banded.span + self.lanes) * max(32, self.capacity))
        of_batch = {id(batch): own for batch, own in zip(self.batches, banded.batches, strict=True)}
        return lambda batch: self.filter_batch(
            batch, (*banded.matrix, *of_batch[id(batch)], signals, held), frames[0].size
        )

    def filter_batch(self, batch: Batch, arguments: Sequence[Any], frame_size: int) -> None:
        self._share_out("filter_traces", len(batch.rows), *arguments, self.plan.samples, self.plan.samples, self.traces)

    def defines(self) -> Defines:
        blocking = ("VECTORS", self.vectors), ("TILE", self.tile), ("BUNDLE", BUNDLE), ("FRAMES", self.capacity)
        rounding = ("ROUNDS", int(self.rounding > 0)), ("FOLDED", int(self.is_folded))
        return ("LANES", self.lanes), ("MOST_SLABS", MOST_SLABS), *blocking, *rounding

    def _table_bytes(self) -> int:
        return 4 * self.rows * self.chunks * self.vectors * self.lanes

    def _visit_bytes(self) -> int:
        nx, ny, _ = self.plan.shape
        floats = self.tile**2 * (1 if self.plan.weighting == "none" and not self.tilted else 2)
        return -(-nx // self.tile) * -(-ny // self.tile) * (4 * floats + -(-(self.tile**2) // 32) * 64)

    def layer_bytes(self) -> int:
        return self._table_bytes() + self._visit_bytes()

    def describe(self, kept: Workspace, batch: Batch) -> None:
        """The batch's tiers, the first layers of the groups that are in none, and each detector's among those."""
        layers = batch.layers
        if not len(layers):
            return
        simple = self.plan.weighting != "sir" and not self.plan.paths and self.plan.samples <= INTERLEAVED_SAMPLES
        leaders = np.flatnonzero(layers["index"] == 0)
        # Tiers make fewer, longer tasks, which is a loss where the cores can take all the groups in a few turns.
        worthwhile = len(leaders) * self.chunks > COST * self.lanes * self.units
        tiers, loose = find_tiers(layers, self.packed[batch.rows, 2], self.lanes if simple and worthwhile else 1)
        batch.counts.update(tiers=len(tiers), loose=len(loose))
        if len(tiers):
            batch.buffers["tiers"] = kept.copy(tiers, TIER)
        if len(loose):
            owners = np.repeat(np.where(np.isin(leaders, loose), leaders, -1), layers["members"][leaders])
            batch.buffers.update(loose=kept.copy(loose, np.int32), owners=kept.copy(owners, np.int32))

    def prepare(self, spreading: bool) -> None:
        space = self.space
        nx, ny, nz = self.plan.shape
        self.span = max(1, min(DIRECT_VOXELS // nz, nx * ny // self.workers))
        block = self.tile**2 * self.vectors if self.plan.tables else self.span * -(-nz // self.lanes)
        self.blocks = space.empty(4 * self.workers * block * self.lanes)
        self.tables = space.empty(self.most_layers * self._table_bytes())
        self.scales = space.empty(4 * MOST_SLABS * self.chunks)
        has_tiers = any(batch.counts.get("tiers") for batch in self.batches)
        site_slabs = 2 * (self.lanes if has_tiers else 1) if self.rounding else 0
        self.sites = space.empty(self.workers * site_slabs * self._table_bytes() // self.chunks)
        if has_tiers:
            self.interleaved = space.empty(self.workers * self.lanes * (self.trace_bytes + 4 * self.lanes))
        if spreading:
            self.visits = space.empty(self.most_layers * self._visit_bytes())
            self.scratch = space.zeros(2 * self.workers * self.trace_bytes)

    def _share_out(self, kernel: str, count: int, *arguments: Any) -> None:
        self.launch(kernel, self.workers, self.counter, count, *arguments)

    def gather_batch(self, batch: Batch, image: Any) -> None:
        held = batch.buffers
        count = len(batch.rows)
        if not self.plan.tables:
            rays = held["detectors"], held["splines"], self.blends
            return self._share_out("gather_direct", count, *rays, self.span, self.traces, self.blocks, image)
        geometry = (held["detectors"], held["layers"])
        ends = (self.traces, self.tables, self.sites, self.scales)
        loose = batch.counts["loose"]
        if loose:
            self._share_out("tabulate", loose, *geometry, held["loose"], *ends)
        tiers = batch.counts["tiers"]
        if tiers:
            self._share_out("tabulate_tiers", tiers, *geometry, held["tiers"], self.interleaved, *ends)
        return self._share_out(
            "gather_columns", len(batch.layers), held["layers"], self.tables, self.scales, self.blocks, image
        )

    def spread_batch(self, batch: Batch, image: Any) -> None:
        held = batch.buffers
        count = len(batch.rows)
        layers = len(batch.layers)
        if not self.plan.tables:
            rays = held["detectors"], held["splines"], self.blends
            self._share_out("spread_direct", count, *rays, self.scratch, self.traces, image)
            return
        # Every share reads the whole image, so take only as many as keep the cores evenly busy.
        share = -(-layers * math.gcd(self.units, self.chunks) // self.units)
        self._share_out("sort_columns", layers, held["layers"], self.visits)
        self._share_out("spread_columns", layers, held["layers"], share, self.visits, self.tables, self.blocks, image)
        geometry = (held["detectors"], held["layers"])
        ends = (self.traces, self.tables)
        if batch.counts["loose"]:
            self._share_out("untabulate", count, *geometry, held["owners"], self.scratch, *ends)
        tiers = batch.counts["tiers"]
        if tiers:
            members = int(batch.layers["members"].max())
            self._share_out("untabulate_tiers", tiers, members, *geometry, held["tiers"], self.interleaved, *ends)
