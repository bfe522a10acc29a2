"""Launches `cpu_patches.cl`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kernels_cl.cpu_sums import CpuSums, spline_blends
from oatbench.checks import Array
from oatbench.device.memory import Workspace
from oatbench.device.runtime import Defines
from oatbench.device.sums import Batch
from oatbench.operators.banded import Banded
from oatbench.operators.projection import Term
from oatbench.operators.stages import Stage
from oatbench.sums.paths import Spline

LINE = 16  # patches along z in a box
LINES = 32
PATCH_KNOTS = 6


class CpuPatches(CpuSums):
    program_name = "patches"
    direct_bytes = 2**24
    direct_work = 32

    def defines(self) -> Defines:
        assert self.plan.pieces
        window = self.vectors_of(self.runtime).window
        return *super().defines(), ("DEGREE", self.plan.pieces.degree), ("WINDOW", window), ("PLANE", self._plane)

    @property
    def _pieces(self) -> int:
        assert self.plan.pieces
        return self.plan.samples // (self.plan.pieces.degree + 1)

    @property
    def _plane(self) -> int:
        """The room for each power's coefficients. It has few values, since each is a program of its own, and it is no
        power of two, since a cache holds few addresses that differ by those."""
        return int(2 ** max(10, (self._pieces - 1).bit_length()) + 80)

    def trace_values(self) -> int:
        return self.plan.samples // self._pieces * self._plane

    def loader(
        self, space: Workspace, filters: Sequence[Stage], frames: Sequence[Array], term: Term
    ) -> Callable[[Batch], None]:
        if not isinstance(filters[-1], Banded):  # only the kernel for that writes the rows apart
            samples = self.plan.samples
            filters = (*filters, Banded.of_rows(np.arange(samples), np.ones((samples, 1)), samples))
        return super().loader(space, filters, frames, term)

    def filter_batch(self, batch: Batch, arguments: Sequence[Any], frame_size: int) -> None:
        self._share_out("filter_traces", len(batch.rows), *arguments, self._pieces, self._plane, self.traces)

    def describe_plan(self, kept: Workspace) -> None:
        plan = self.plan
        pieces = plan.pieces
        assert pieces
        patch = np.array(pieces.patch)
        counts = -(-np.array(plan.shape) // patch)
        along_x = min(counts[0], max(math.isqrt(LINES), LINES // counts[1]))
        box = patch * (along_x, LINES // along_x, LINE)
        self.boxes = int(np.prod(-(-np.array(plan.shape) // box)))
        # Where a patch has fewer voxels than there are lanes, the other lanes repeat them.
        lanes = np.array(np.unravel_index(np.arange(self.lanes) % patch.prod(), pieces.patch))
        sizes = [*patch, *box, self._pieces, round(plan.start / plan.step)]
        ends = [*np.divide(pieces.record, plan.step), plan.step / pieces.ramp]
        words: list[Array] = [lanes.astype("f4").ravel(), np.array(sizes, "i4").view("f4"), np.array(ends, "f4")]
        self.patches = kept.copy(np.concatenate(words))

        self.blends = self.record
        if isinstance(plan.paths, Spline):
            nodes = [
                np.add.outer(np.arange(count) * side, own)
                for count, side, own in zip(counts, patch, lanes, strict=True)
            ]
            blends = [
                spline_blends(plan.paths, axis, own, plan.shape[axis], PATCH_KNOTS) for axis, own in enumerate(nodes)
            ]
            self.blends = kept.copy(np.concatenate(blends), blends[0].dtype)

    def prepare(self, spreading: bool) -> None:
        """Its boxes lie on the stack."""

    def gather_batch(self, batch: Batch, image: Any) -> None:
        rays = (batch.buffers["detectors"], batch.buffers["splines"], self.blends)
        self._share_out("gather_patches", self.boxes, len(batch.rows), self.patches, *rays, self.traces, image)
