"""Launches the CPU-shaped fast kernels, with blocking derived from the device's properties."""

import math
from typing import Any, cast

import numpy as np

from kernels_cl.runtime import OpenCLRuntime
from kernels_cl.tiers import COST, TIER, find_tiers
from oatbench.checks import Array
from oatbench.device.memory import Workspace
from oatbench.device.runtime import Defines
from oatbench.device.sums import Batch, Sums
from oatbench.operators.near import NearField
from oatbench.sums.paths import Spline
from oatbench.sums.plan import Plan

DIRECT_VOXELS = 2**12  # of a task without tables: half the first-level cache
BUNDLE = 4  # layers that a column takes in while it is in registers
MOST_KNOTS = 12
INTERLEAVED_SAMPLES = 2**16  # longer traces, interleaved, would fit no cache


def spline_blends(spacing: int, depth: int, lanes: int) -> Array:
    """The `Blend` of `cpu_splines.cl` for each vector of a column."""
    vectors = -(-depth // lanes)
    blends = np.zeros(vectors, [("weights", "f4", (MOST_KNOTS, lanes)), ("first", "i4"), ("count", "i4")])
    knots, t = np.divmod(np.minimum(np.arange(vectors * lanes), depth - 1).reshape(vectors, lanes) / spacing, 1)
    blends["first"] = knots[:, 0]
    blends["count"] = knots[:, -1] - knots[:, 0] + (4 if depth > 1 else 1)
    s = 1 - t
    places = (knots - knots[:, :1]).astype(int)
    for k, weight in enumerate([s**3, 4 + t * t * (3 * t - 6), 4 + s * s * (3 * s - 6), t**3]):
        blends["weights"][np.arange(vectors)[:, None], places + k * (depth > 1), np.arange(lanes)] += weight / 6
    return blends


class CpuSums(Sums):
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
        self.units = runtime.units
        self.lanes = runtime.lanes
        # A chunk's taps must fit the registers in spread: 32 with 16 lanes, else 16. Cosines are seldom spread.
        # Few sizes mean few compilations.
        sizes = (2, 4, 7) if self.lanes == 16 or plan.weighting == "cosine" else (2, 4)
        depth = -(-plan.shape[2] // self.lanes) if plan.tables else 1
        self.vectors = min(sizes, key=lambda size: -(-depth // size) * (size + 1.5))
        self.chunks = -(-depth // self.vectors)
        self.tile = min(48, math.isqrt(runtime.cache_bytes // 2 // (4 * self.vectors * self.lanes)) // 4 * 4)
        self.most_layers = 144
        if plan.cubic is not None:  # the vectors that hold all the samples of a patch, 4 voxels by lanes/4
            self.windows = math.ceil((math.hypot(3, self.lanes / 4 - 1) * 1.01 / plan.step + 4) / self.lanes)
            self.overreach = self.windows * self.lanes
        self.workers = 4 * self.units
        super().__init__(
            kept, budget, plan, near, filter_bytes, capacity if capacity == 1 else max(capacity, self.lanes)
        )
        self.blends = self.record
        if isinstance(plan.paths, Spline):
            blends = spline_blends(plan.paths.spacing, plan.shape[2], self.lanes)
            self.blends = kept.copy(blends, blends.dtype)

    def defines(self) -> Defines:
        blocking = ("VECTORS", self.vectors), ("TILE", self.tile), ("BUNDLE", BUNDLE), ("FRAMES", self.capacity)
        return ("LANES", self.lanes), *blocking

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
        self.counter = space.empty(4)
        self.blocks = space.empty(4 * self.workers * block * self.lanes)
        self.tables = space.empty(self.most_layers * self._table_bytes())
        if any(batch.counts.get("tiers") for batch in self.batches):
            self.interleaved = space.empty(self.workers * self.lanes * (self.trace_bytes + 4 * self.lanes))
        if spreading:
            self.visits = space.empty(self.most_layers * self._visit_bytes())
            self.scratch = space.zeros(2 * self.workers * self.trace_bytes)

    def _share_out(self, kernel: str, count: int, *arguments: Any) -> None:
        self.space.runtime.clear(self.counter, 4)
        self.launch(kernel, self.workers, self.counter, count, *arguments)

    def gather_batch(self, batch: Batch, image: Any) -> None:
        held = batch.buffers
        count = len(batch.rows)
        if self.plan.cubic is not None:
            return self._share_out("gather_patches", count, held["detectors"], self.windows, self.traces, image)
        if not self.plan.tables:
            rays = held["detectors"], held["splines"], self.blends
            return self._share_out("gather_direct", count, *rays, self.span, self.traces, self.blocks, image)
        geometry = (held["detectors"], held["layers"])
        ends = (self.traces, self.tables)
        loose = batch.counts["loose"]
        if loose:
            self._share_out("tabulate", loose, *geometry, held["loose"], *ends)
        tiers = batch.counts["tiers"]
        if tiers:
            self._share_out("tabulate_tiers", tiers, *geometry, held["tiers"], self.interleaved, *ends)
        return self._share_out("gather_columns", len(batch.layers), held["layers"], self.tables, self.blocks, image)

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
