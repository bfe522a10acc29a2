"""A backend on top of a `Runtime`: what CUDA and OpenCL have in common."""

import threading
from collections.abc import Callable

from oatbench.backend import host_paper
from oatbench.backend.contract import Backend, Device, Sink, Source, Tick
from oatbench.backend.host_fast import FastSums, GpuSums
from oatbench.backend.jobs import BackprojectionJob, RadonJob, SpectraJob
from oatbench.backend.plan import Plan
from oatbench.backend.runtime import OutOfMemory, Runtime, Workspace
from oatbench.checks import Array, size_text
from oatbench.errors import DeviceError, DeviceMemoryError


class DeviceBackend(Backend):
    def __init__(self, device: Device, runtime: Runtime, sums: type[FastSums] = GpuSums) -> None:
        self.devices, self.runtime, self.sums = (device,), runtime, sums
        self._lock, self.closed = threading.RLock(), False

    def _call(self, work: Callable[[Workspace, int], Array]) -> Array:
        """Run `work` with a memory budget for its batches, and again with less while the device runs out."""
        device = self.devices[0]
        budget = min(device.memory // 4, 2**29)
        with self._lock:
            if self.closed:
                raise DeviceError(f"{device} has been closed")
            while True:
                space = Workspace(self.runtime)
                try:
                    with self.runtime.active(), space:
                        return work(space, budget)
                except DeviceError:
                    self.close()  # a failed context stays failed; the next `get_backend` opens a new one
                    raise
                except OutOfMemory:
                    if budget == 0:
                        raise DeviceMemoryError(
                            f"{device} is out of memory: even the smallest batch needs at least "
                            f"{size_text(space.requested)}, and it has {size_text(device.memory)} in all; use a "
                            "smaller or coarser grid, free the device, or choose another"
                        ) from None
                    budget = min(budget, space.requested) // 4

    def backproject(self, job: BackprojectionJob, signals: Array, tick: Tick) -> Array:
        return self._call(lambda space, budget: host_paper.backproject(space, budget, job, signals, tick))

    def radon(self, job: RadonJob, image: Array, tick: Tick) -> Array:
        return self._call(lambda space, budget: host_paper.radon(space, budget, job, image, tick))

    def radon_adjoint(self, job: RadonJob, data: Array, tick: Tick) -> Array:
        return self._call(lambda space, budget: host_paper.radon_adjoint(space, budget, job, data, tick))

    def spectra(self, job: SpectraJob, image: Array, tick: Tick) -> Array:
        return self._call(lambda space, budget: host_paper.spectra(space, budget, job, image, tick))

    def spectra_adjoint(self, job: SpectraJob, data: Array, tick: Tick) -> Array:
        return self._call(lambda space, budget: host_paper.spectra_adjoint(space, budget, job, data, tick))

    def gather(self, plan: Plan, source: Source, tick: Tick) -> Array:
        return self._call(lambda space, budget: self.sums(space, budget, plan).gather(source, tick))

    def spread(self, plan: Plan, image: Array, sink: Sink, tick: Tick) -> Array:
        return self._call(lambda space, budget: self.sums(space, budget, plan).spread(image, sink, tick))

    def ceiling(self) -> dict[str, float] | None:
        with self._lock, self.runtime.active():
            return self.runtime.ceiling()

    def close(self) -> None:
        with self._lock:
            if not self.closed:
                self.closed = True
                self.runtime.close()
