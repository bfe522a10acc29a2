"""What the launchers of a GPU's fast kernels share. See `portable/gpu_launch.h`."""

import math
from functools import cached_property
from typing import Any

from oatbench.device.runtime import Defines
from oatbench.device.sums import Batch, Sums
from oatbench.sums.gpu_shapes import HALF_ERROR, takes_halves

LARGEST_GROUP = 256
ULP_ERROR = 5e-8  # the RMS relative error of a float that is off by up to one unit in the last place


class GpuSums(Sums):
    @cached_property
    def group(self) -> int:
        """The threads of a group. The kernels take any power of two from 32 on."""
        return int(2 ** (min(self.runtime.largest_group, LARGEST_GROUP).bit_length() - 1))

    def defines(self) -> Defines:
        plan = self.plan
        spare = math.sqrt(plan.leeway**2 - HALF_ERROR**2) if takes_halves(plan) else plan.leeway
        farthest = plan.start + plan.samples * plan.step
        root_error = ULP_ERROR * self.runtime.root_ulps * farthest * plan.wavenumber
        return ("GROUP", self.group), ("ROUGH_ROOTS", int(root_error < spare))

    def launch_threads(self, kernel: str, threads: int, work: int, *arguments: Any) -> None:
        self.launch_groups(kernel, -(-threads // self.group), work, *arguments)

    def launch_groups(self, kernel: str, groups: int, work: int, *arguments: Any) -> None:
        """In as many launches as keep each one short. `work` is that of a thread, in about updates."""
        for first, count in self.runtime.pacer.parts((self.variant, kernel), groups, work * self.group):
            self.launch(kernel, count * self.group, first, *arguments, group=self.group)

    def clear_traces(self, batch: Batch) -> None:
        self.runtime.clear(self.traces, 4 * len(batch.rows) * self.frames * self.plan.samples * self.stride)
