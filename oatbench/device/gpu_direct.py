"""Launches `portable/gpu_direct.h`."""

import math
from typing import Any

import numpy as np

from oatbench.device.gpu_sums import GpuSums
from oatbench.device.runtime import Defines
from oatbench.device.sums import Batch

# As in the kernels.
FRAMES = 8  # that a thread holds
WINDOW = 2048


class GpuDirect(GpuSums):
    program_name = "direct"

    def defines(self) -> Defines:
        return *super().defines(), ("FRAMES", self._frames_each), ("VOXELS", self._voxels_each)

    @property
    def _frames_each(self) -> int:
        return FRAMES if self.capacity > 1 else 1

    @property
    def _voxels_each(self) -> int:
        """Several, as long as there are still threads enough to fill the device. A medium needs more registers."""
        plan = self.plan
        most = 4 if plan.paths or plan.beam else 8
        is_plenty = self.voxels >= most * self.runtime.threads and plan.shape[2] >= 2 * most
        return most if is_plenty and self.capacity == 1 and plan.weighting != "sir" else 1

    def trace_values(self) -> int:
        """A cubic trace has room for its polynomials too."""
        return super().trace_values() * (1 if self.plan.cubic is None else 5)

    def layer_bytes(self) -> int:
        return 0

    def trace_buffer_bytes(self) -> int:
        return 4 * self.most_detectors * self.capacity * self.plan.samples * self.stride

    def prepare(self, spreading: bool) -> None:
        """A brick doubles along its shortest side, as long as the grid is longer."""
        plan = self.plan
        sides = [1, 1, self._voxels_each]
        self._order = 0
        for bit in range(self.group.bit_length() - 1):
            axis = min(range(3), key=lambda own: (sides[own] >= plan.shape[own], sides[own] * plan.aspect[own], -own))
            sides[axis] *= 2
            self._order += axis * 4**bit
        self._bricks = math.prod(-(-count // side) for count, side in zip(plan.shape, sides, strict=True))
        self._diameter = math.hypot(*((np.minimum(sides, plan.shape) - 1) * plan.aspect))
        if plan.cubic is not None and not spreading:
            self._polynomials = self.space.empty(4 * self.trace_buffer_bytes())

    def _visit(self, kernel: str, batch: Batch, sizes: tuple[int, ...], traces: Any, image: Any) -> None:
        groups = self._bricks * -(-self.frames // FRAMES)
        count = len(batch.rows)
        arguments = (self._order, count, self.frames, *sizes, batch.buffers["detectors"], batch.buffers["splines"])
        work = count * self._voxels_each * self._frames_each * self.plan.channels
        self.launch_groups(kernel, groups, work, *arguments, traces, image)

    def gather_batch(self, batch: Batch, image: Any) -> None:
        traces = self.traces
        if self.plan.cubic is not None:
            values = len(batch.rows) * self.frames * self.plan.samples
            self.launch_threads("expand_traces", values, 1, values, traces, self._polynomials)
            traces = self._polynomials
        self._visit("gather_direct", batch, (), traces, image)

    def spread_batch(self, batch: Batch, image: Any) -> None:
        plan = self.plan
        self.clear_traces(batch)
        stretch = 1.2 * plan.paths.most if plan.paths else 1
        needed = math.ceil(stretch * self._diameter / plan.step) + plan.taps + 2
        span = min(needed, WINDOW // self._frames_each // plan.channels)
        self._visit("spread_direct", batch, (span,), self.traces, image)
