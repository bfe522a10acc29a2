"""Launches `portable/gpu_tables.h`, `gpu_gather.h`, `gpu_spread.h` and `gpu_fans.h`."""

import math
from typing import Any

from oatbench.device.gpu_sums import GpuSums
from oatbench.device.runtime import Defines
from oatbench.device.sums import Batch
from oatbench.sums.gpu_shapes import chunk_depth, takes_halves

# As in the kernels.
RUN = 8
SIDE = 12
FAN_RUN = 16
WARP = 32


class GpuTables(GpuSums):
    program_name = "tables"

    @property
    def _halves(self) -> bool:
        return self.runtime.has_fast_halves and takes_halves(self.plan)

    @property
    def _padded_depth(self) -> int:
        depth = chunk_depth(self.plan)
        return -(-self.plan.shape[2] // depth) * depth

    def defines(self) -> Defines:
        return *super().defines(), ("DEPTH", chunk_depth(self.plan)), ("HALVES", int(self._halves))

    def _table_bytes(self) -> int:
        return 4 * self.rows * self._padded_depth

    def _tiles(self) -> int:
        nx, ny, _ = self.plan.shape
        return -(-nx // SIDE) * -(-ny // SIDE)

    def _list_bytes(self) -> list[int]:
        """For each layer, of what says which rows each column is spread onto."""
        if self.plan.weighting == "sir":
            columns = math.prod(self.plan.shape[:2])
            return [16 * columns, 8 * columns, 4 * self.rows]
        return [16 * self._tiles() * SIDE**2, 4 * self._tiles() * SIDE**2]

    def layer_bytes(self) -> int:
        return 2 * self._table_bytes() + sum(self._list_bytes())

    def prepare(self, spreading: bool) -> None:
        size = self.most_layers * self._table_bytes()
        self._raw = self.space.empty(size)
        self._tables = self.space.empty(size // 2 if self._halves else size)
        self._scales = self.space.empty(4 * self.most_layers)
        self._lists = [self.space.empty(self.most_layers * each) for each in self._list_bytes() if spreading]

    def _in_runs(self, kernel: str, batch: Batch) -> None:
        plan = self.plan
        assert plan.tables
        count = len(batch.layers)
        knot = plan.tables.knot if plan.weighting == "sir" else RUN
        threads = count * -(-self.rows // knot) * -(-knot // RUN) * self._padded_depth
        work = RUN * plan.channels * int(batch.layers["members"].max())
        geometry = batch.buffers["detectors"], batch.buffers["layers"]
        self.launch_threads(kernel, threads, work, count, *geometry, self.traces, self._raw)

    def _prefilter(self, batch: Batch, source: Any, target: Any) -> None:
        count = len(batch.layers)
        threads = count * -(-self.rows // RUN) * self._padded_depth // 4
        self.launch_threads("prefilter", threads, 1, count, batch.buffers["layers"], self._scales, source, target)

    def gather_batch(self, batch: Batch, image: Any) -> None:
        nx, ny, _ = self.plan.shape
        count = len(batch.layers)
        layers = batch.buffers["layers"]
        self._in_runs("tabulate", batch)
        if self._halves:
            self.launch_groups("find_scales", count, 1, batch.buffers["detectors"], layers, self.traces, self._scales)
        self._prefilter(batch, self._raw, self._tables)
        tiles = -(-nx // (self.group // 32)) * -(-ny // 8)
        groups = tiles * self._padded_depth // chunk_depth(self.plan)
        self.launch_groups("gather_columns", groups, count, count, layers, self._scales, self._tables, image)

    def spread_batch(self, batch: Batch, image: Any) -> None:
        self.clear_traces(batch)
        if self.plan.weighting == "sir":
            self._spread_fans(batch, image)
        else:
            self._spread_tiles(batch, image)
        self._prefilter(batch, self._tables, self._raw)
        self._in_runs("untabulate", batch)

    def _spread_tiles(self, batch: Batch, image: Any) -> None:
        count = len(batch.layers)
        lists = (count, batch.buffers["layers"], *self._lists)
        self.runtime.clear(self._tables, count * self._table_bytes())
        self.launch_groups("sort_columns", self._tiles() * count, 1, *lists)
        groups = self._tiles() * -(-self.plan.shape[2] // 32)
        self.launch_groups("spread_columns", groups, 4 * count, *lists, self._tables, image)

    def _spread_fans(self, batch: Batch, image: Any) -> None:
        columns = math.prod(self.plan.shape[:2])
        count = len(batch.layers)
        lists = (count, batch.buffers["layers"], *self._lists)
        self.runtime.clear(self._lists[2], 4 * count * self.rows)
        self.launch_threads("link_columns", count * columns, 1, *lists)
        runs = -(-self.rows // FAN_RUN)
        held = 2 if self.plan.taps > 3 else 4
        threads = count * runs * -(-self._padded_depth // (held * WARP)) * WARP
        self.launch_threads("spread_fans", threads, -(-columns // runs), *lists, self._tables, image)
