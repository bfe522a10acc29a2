"""Launches `portable/gpu_*.h`."""

from typing import Any

from oatbench.device.runtime import Defines
from oatbench.device.sums import Batch, Sums

# As in the kernels.
WARP = 32
DEPTH = 4
RUN = 16
TILE_X = 12
TILE_Y = 16
FRAMES = 8  # that a thread holds


class GpuSums(Sums):
    def defines(self) -> Defines:
        return (("FRAMES", FRAMES if self.capacity > 1 else 1),)

    def _layer_sizes(self) -> list[int]:
        nx, ny, nz = self.plan.shape
        return [4 * self.rows * nz, 4 * self.rows * nz, 16 * nx * ny, 8 * nx * ny, 4 * self.rows]

    def layer_bytes(self) -> int:
        return sum(self._layer_sizes())

    def prepare(self, spreading: bool) -> None:
        if self.plan.tables:
            self.raw, self.tables, self.blends, self.starts, self.heads = (
                self.space.empty(self.most_layers * size) for size in self._layer_sizes()
            )

    def _direct(self, kernel: str, batch: Batch, image: Any) -> None:
        threads = self.voxels * -(-self.frames // FRAMES)
        geometry = batch.buffers["detectors"], batch.buffers["splines"]
        self.launch(kernel, threads, *geometry, len(batch.rows), self.frames, self.traces, image)

    def _runs(self, kernel: str, batch: Batch) -> None:
        assert self.plan.tables
        knot = self.plan.tables.knot if self.plan.weighting == "sir" else RUN
        threads = len(batch.layers) * -(-self.rows // knot) * -(-knot // RUN) * self.plan.shape[2]
        self.launch(kernel, threads, batch.buffers["detectors"], batch.buffers["layers"], self.traces, self.raw)

    def _prefilter(self, batch: Batch, source: Any, target: Any) -> None:
        threads = len(batch.layers) * -(-self.rows // RUN) * self.plan.shape[2]
        self.launch("prefilter", threads, batch.buffers["layers"], source, target)

    def _locate(self, batch: Batch) -> None:
        nx, ny, _ = self.plan.shape
        self.launch("locate", len(batch.layers) * nx * ny, batch.buffers["layers"], self.blends, self.starts)

    def gather_batch(self, batch: Batch, image: Any) -> None:
        if not self.plan.tables:
            return self._direct("gather_direct", batch, image)
        nx, ny, nz = self.plan.shape
        self._runs("tabulate", batch)
        self._prefilter(batch, self.raw, self.tables)
        self._locate(batch)
        threads = nx * ny * -(-nz // (WARP * DEPTH)) * WARP
        return self._columns("gather_columns", threads, batch, image)

    def _columns(self, kernel: str, threads: int, batch: Batch, image: Any, group: int = 0) -> None:
        arrays = (batch.buffers["layers"], self.blends, self.starts, self.tables, image)
        self.launch(kernel, threads, len(batch.layers), *arrays, group=group)

    def spread_batch(self, batch: Batch, image: Any) -> None:
        self.space.runtime.clear(self.traces, len(batch.rows) * self.trace_bytes // self.capacity * self.frames)
        if not self.plan.tables:
            return self._direct("spread_direct", batch, image)
        (self._spread_fans if self.plan.weighting == "sir" else self._spread_tiles)(batch, image)
        self._prefilter(batch, self.tables, self.raw)
        return self._runs("untabulate", batch)

    def _spread_tiles(self, batch: Batch, image: Any) -> None:
        nx, ny, nz = self.plan.shape
        count = len(batch.layers)
        group = TILE_X * TILE_Y
        self.space.runtime.clear(self.tables, 4 * count * self.rows * nz)
        self._locate(batch)
        threads = -(-nx // TILE_X) * -(-ny // TILE_Y) * -(-nz // WARP) * group
        self._columns("spread_columns", threads, batch, image, group)

    def _spread_fans(self, batch: Batch, image: Any) -> None:
        nx, ny, nz = self.plan.shape
        count = len(batch.layers)
        lists = (batch.buffers["layers"], self.blends, self.starts, self.heads)
        self.space.runtime.clear(self.heads, 4 * count * self.rows)
        self.launch("link_columns", count * nx * ny, *lists)
        threads = count * -(-self.rows // RUN) * -(-nz // (WARP * DEPTH)) * WARP
        self.launch("spread_fans", threads, count, *lists, self.tables, image)
