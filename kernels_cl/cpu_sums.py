"""Launches the CPU-shaped fast kernels, with blocking derived from the device's properties."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from kernels_cl.runtime import OpenCLRuntime
from kernels_cl.tiers import COST, TIER, find_tiers
from oatbench.backend import Plan
from oatbench.backend.host_fast import FastSums
from oatbench.backend.runtime import Defines, Workspace
from oatbench.checks import Array

DIRECT_VOXELS = 2**12  # of a task without tables: half the first-level cache
BUNDLE = 4  # layers that a column takes in while it is in registers
WOVEN_SAMPLES = 2**16  # longer traces, woven, would fit no cache


class CpuSums(FastSums):
    strip = 8
    whole_lines = True

    def __init__(self, space: Workspace, budget: int, plan: Plan) -> None:
        self.runtime = runtime = cast(OpenCLRuntime, space.runtime)
        self.units, self.lanes = runtime.units, runtime.lanes
        # A chunk's taps must fit the registers: 32 with 16 lanes, else 16. Few sizes mean few compilations.
        sizes = (2, 4, 7) if self.lanes == 16 else (2, 4)
        depth = -(-plan.shape[2] // self.lanes) if plan.tables else 1
        self.vectors = min(sizes, key=lambda size: -(-depth // size) * (size + 1.5))
        self.chunks = -(-depth // self.vectors)
        self.tile = min(48, math.isqrt(runtime.cache_bytes // 2 // (4 * self.vectors * self.lanes)) // 4 * 4)
        self.most_layers = 144
        if plan.cubic is not None:  # the vectors that hold all the samples of a patch, 4 voxels by lanes/4
            self.windows = math.ceil((math.hypot(3, self.lanes / 4 - 1) * 1.01 / plan.step + 4) / self.lanes)
            self.overreach = self.windows * self.lanes
        super().__init__(space, budget, plan)

    def defines(self) -> Defines:
        return ("LANES", self.lanes), ("VECTORS", self.vectors), ("TILE", self.tile), ("BUNDLE", BUNDLE)

    def _table_bytes(self) -> int:
        return 4 * self.rows * self.chunks * self.vectors * self.lanes

    def _visit_bytes(self) -> int:
        nx, ny, _ = self.plan.shape
        floats = self.tile**2 * (1 if self.plan.weighting == "none" else 2)
        return -(-nx // self.tile) * -(-ny // self.tile) * (4 * floats + -(-(self.tile**2) // 32) * 64)

    def layer_bytes(self) -> int:
        return self._table_bytes() + self._visit_bytes()

    def prepare(self) -> None:
        self.workers = 4 * self.units
        self.counter = self.space.empty(4)
        self.space.requested += self.most_layers * self.layer_bytes()
        self.tables = self.runtime.spare("tables", self.most_layers * self._table_bytes())
        nx, ny, nz = self.plan.shape
        self.span = max(1, min(DIRECT_VOXELS // nz, nx * ny // self.workers))
        block = self.tile**2 * self.vectors if self.plan.tables else self.span * -(-nz // self.lanes)
        self.blocks = self.space.empty(4 * self.workers * block * self.lanes)
        self.leaders = self.space.empty(4 * self.most_detectors)
        self.tiers = self.space.empty(TIER.itemsize * self.most_layers)

    @cached_property
    def visits(self) -> Any:
        return self.runtime.spare("visits", self.most_layers * self._visit_bytes())

    @cached_property
    def scratch(self) -> Any:
        return self.space.zeros(2 * self.workers * self.trace_bytes)

    @cached_property
    def looms(self) -> Any:
        return self.space.empty(self.workers * self.lanes * (self.trace_bytes + 4 * self.lanes))

    def _share_out(self, kernel: str, count: int, *arguments: Any) -> None:
        self.runtime.clear(self.counter, 4)
        self.launch(kernel, self.workers, self.counter, count, *arguments)

    def _sort_out(self, rows: Array, layers: Array) -> tuple[Array, Array]:
        """The batch's tiers, which go to the device, and the first layers of the other groups."""
        weavable = self.plan.weighting != "sir" and self.plan.samples <= WOVEN_SAMPLES
        # Tiers make fewer, longer tasks, which is a loss where the cores can take all the groups in a few turns.
        worthwhile = (layers["index"] == 0).sum() * self.chunks > COST * self.lanes * self.units
        tiers, loose = find_tiers(layers, self.packed[rows, 2], self.lanes if weavable and worthwhile else 1)
        if len(tiers):
            self.runtime.write(self.tiers, tiers)
        return tiers, loose

    def gather_batch(self, rows: Array, layers: Array, image: Any) -> None:
        if self.plan.cubic is not None:
            return self._share_out("gather_patches", len(rows), self.detectors, self.windows, self.traces, image)
        if not len(layers):
            arguments = (self.detectors, self.span, self.traces, self.blocks, image)
            return self._share_out("gather_direct", len(rows), *arguments)
        tiers, loose = self._sort_out(rows, layers)
        geometry, ends = (self.detectors, self.layers), (self.traces, self.tables)
        if len(loose):
            self.runtime.write(self.leaders, loose)
            self._share_out("tabulate", len(loose), *geometry, self.leaders, *ends)
        if len(tiers):
            self._share_out("tabulate_tiers", len(tiers), *geometry, self.tiers, self.looms, *ends)
        return self._share_out("gather_columns", len(layers), self.layers, self.tables, self.blocks, image)

    def spread_batch(self, rows: Array, layers: Array, image: Any) -> None:
        if not len(layers):
            self._share_out("spread_direct", len(rows), self.detectors, self.scratch, self.traces, image)
            return
        tiers, loose = self._sort_out(rows, layers)
        if len(loose):  # before any launch, since a write waits for the queue
            leaders = np.flatnonzero(layers["index"] == 0)
            owners = np.repeat(np.where(np.isin(leaders, loose), leaders, -1), layers["members"][leaders])
            self.runtime.write(self.leaders, owners.astype(np.int32))
        # Every share reads the whole image, so take only as many as keep the cores evenly busy.
        share = -(-len(layers) * math.gcd(self.units, self.chunks) // self.units)
        self._share_out("sort_columns", len(layers), self.layers, self.visits)
        self._share_out("spread_columns", len(layers), self.layers, share, self.visits, self.tables, self.blocks, image)
        geometry, ends = (self.detectors, self.layers), (self.traces, self.tables)
        if len(loose):
            self._share_out("untabulate", len(rows), *geometry, self.leaders, self.scratch, *ends)
        if len(tiers):
            members = int(layers["members"].max())
            self._share_out("untabulate_tiers", len(tiers), members, *geometry, self.tiers, self.looms, *ends)
