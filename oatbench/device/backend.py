"""A backend on top of a `Runtime`: what CUDA and OpenCL have in common."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

from oatbench.backend import Backend, Device
from oatbench.backend.registry import reopen
from oatbench.checks import Array
from oatbench.device import paper as gpu_paper
from oatbench.device.executor import Executor
from oatbench.device.gpu_direct import GpuDirect
from oatbench.device.gpu_tables import GpuTables
from oatbench.device.operator import DeviceOperator
from oatbench.device.runtime import Runtime
from oatbench.device.sums import Kernels
from oatbench.device.trials import fastest_plan
from oatbench.operators.operator import Operator
from oatbench.operators.paper import PaperOperator
from oatbench.operators.projection import AnyProjection, PaperProjection, Projection
from oatbench.operators.slabs import SlabOperator
from oatbench.progress import Tick
from oatbench.sums.jobs import Job
from oatbench.sums.pieces import Vectors
from oatbench.sums.plan import Plan

GPU_KERNELS = Kernels(GpuTables, GpuDirect, GpuDirect, None)
IMAGE_SHARE = 0.2  # of a device's memory. An envelope holds two images and a turned copy, beside the batches.


class DeviceBackend(Backend):
    """`kernels` launch the fast kernels, and the module `paper` launches the paper's five sums."""

    takes_cubic = True
    takes_series = True
    takes_paths = True
    takes_beams = True
    takes_aspect = True

    def __init__(
        self,
        device: Device,
        runtime: Runtime,
        kernels: Kernels = GPU_KERNELS,
        paper: ModuleType = gpu_paper,
    ) -> None:
        self.devices = (device,)
        self.runtime = runtime
        self.executor = Executor(device, runtime, kernels.single.on_cpu)
        self._kernels = kernels
        self._paper = _PaperSums(self.executor, paper)

    def operator(self, projection: AnyProjection) -> Operator:
        if isinstance(projection, PaperProjection):
            return PaperOperator(self._paper, self.dtype, projection)
        most_voxels = int(min(self.devices[0].memory * IMAGE_SHARE, self.runtime.largest_buffer)) // 4
        if math.prod(projection.shape) > most_voxels:
            return SlabOperator(self._whole_operator, projection, most_voxels)
        return self._whole_operator(projection)

    def _whole_operator(self, projection: Projection) -> Operator:
        return DeviceOperator(self.executor, self._kernels, projection)

    @property
    def vectors(self) -> Vectors | None:  # type: ignore[override]
        return self._kernels.single.vectors_of(self.runtime)

    @property
    def plans_for_gpu(self) -> bool:
        return not self.executor.on_cpu

    def fastest(self, plans: Sequence[Plan], spreads: bool) -> int:
        return fastest_plan(self.executor, self._kernels, plans, spreads)

    @property
    def closed(self) -> bool:  # type: ignore[override]
        return self.executor.closed

    def ceiling(self) -> dict[str, float] | None:
        with self.executor.turn():
            return self.runtime.ceiling()

    def close(self) -> None:
        self.executor.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return reopen, self.devices


class _PaperSums:
    """Each launcher of a module, run in the device's turn and with its retries."""

    def __init__(self, executor: Executor, launchers: ModuleType) -> None:
        def on_device(launch: Callable[..., Array]) -> Callable[..., Array]:
            def run(job: Job, values: Array, tick: Tick) -> Array:
                return executor.call(lambda space, budget, tick: launch(space, budget, job, values, tick), tick)

            return run

        self.backproject = on_device(launchers.backproject)
        self.radon = on_device(launchers.radon)
        self.radon_adjoint = on_device(launchers.radon_adjoint)
        self.spectra = on_device(launchers.spectra)
        self.spectra_adjoint = on_device(launchers.spectra_adjoint)
