"""A backend on top of a `Runtime`: what CUDA and OpenCL have in common."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any, TypeVar

from oatbench.backend import forks
from oatbench.backend.contract import Backend, Device, Rows, Sink, Source, Tick, no_tick
from oatbench.backend.jobs import BackprojectionJob, Job, RadonJob, SpectraJob
from oatbench.backend.plan import Plan
from oatbench.backend.registry import reopen
from oatbench.checks import Array, size_text
from oatbench.device import paper as gpu_paper
from oatbench.device.gpu_sums import GpuSums
from oatbench.device.memory import Pool, Workspace
from oatbench.device.operator import DeviceOperator
from oatbench.device.runtime import OutOfMemory, Runtime
from oatbench.device.sums import Sums
from oatbench.errors import DeviceError, DeviceMemoryError
from oatbench.operators.operator import Operator, RunsOperators
from oatbench.operators.projection import Projection

Result = TypeVar("Result")


class _Retried:
    """A tick for work that may start over: it passes on only what goes beyond the furthest attempt."""

    def __init__(self, tick: Tick) -> None:
        self.tick, self.owed = tick, 0.0
        self.reported = 0.0

    def restart(self) -> None:
        self.owed = self.reported

    def __call__(self, done: float) -> None:
        repeated = min(done, self.owed)
        self.owed -= repeated
        self.reported += done - repeated
        self.tick(done - repeated)


class DeviceBackend(Backend, RunsOperators):
    takes_cubic = takes_series = takes_paths = takes_beams = True

    def __init__(
        self,
        device: Device,
        runtime: Runtime,
        sums: type[Sums] = GpuSums,
        series: type[Sums] = GpuSums,
        paper: ModuleType = gpu_paper,
    ) -> None:
        """`paper` has the host code of the paper's five sums."""
        self.devices, self.sums, self.series, self.paper = (device,), sums, series, paper
        self.budget = min(device.memory // 4, 2**29)  # for the batches of one call
        self.pool = Pool(runtime, min(device.memory // 4, 2**28 if sums.on_cpu else 2**30))
        self._lock, self.closed = threading.RLock(), False

    @property
    def runtime(self) -> Runtime:
        return self.pool.runtime

    @property
    def plans_for_gpu(self) -> bool:
        return not self.sums.on_cpu

    def __reduce__(self) -> tuple[Any, ...]:
        return reopen, self.devices

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        forks.check(self.devices[0].backend)
        with self._lock:
            if self.closed:
                raise DeviceError(f"{self.devices[0]} has been closed")
            try:
                with self.runtime.active():
                    yield
            except DeviceMemoryError:
                raise
            except DeviceError:
                self.close()  # a failed context stays failed; the next `get_backend` opens a new one
                raise

    def call(self, work: Callable[[Workspace, int, Tick], Result], tick: Tick = no_tick) -> Result:
        """Run `work` with a memory budget for its batches, and again with less while the device runs out."""
        device, budget, retried = self.devices[0], self.budget, _Retried(tick)
        while True:
            space = Workspace(self.pool)
            try:
                with self._turn():
                    self.pool.trim(None if budget == self.budget else 0)
                    with space:
                        result = work(space, budget, retried)
                    self.pool.trim()
                    return result
            except OutOfMemory:
                if budget == 0:
                    raise DeviceMemoryError(
                        f"{device} is out of memory: even the smallest batch needs at least "
                        f"{size_text(space.requested)}, and it has {size_text(device.memory)} in all; use a "
                        "smaller or coarser grid, free the device, or choose another"
                    ) from None
                budget = min(budget, space.requested or budget) // 4
                retried.restart()

    def kept_for(self, owner: object) -> Workspace:
        """Memory that returns to the pool when `owner` is dropped."""
        weakref.finalize(owner, (space := Workspace(self.pool)).close)
        return space

    @contextlib.contextmanager
    def reserve(self, sizes: Sequence[int]) -> Iterator[bool]:
        """Whether buffers of these sizes fit, with room for small batches. The pool then keeps them meanwhile."""
        room = min(self.budget, 4 * max(sizes) + 2**24)
        extra = sum(sizes)
        with self._turn(), Workspace(self.pool) as space:
            try:
                if extra + room > 0.75 * self.devices[0].memory:  # some drivers would page rather than refuse
                    raise OutOfMemory
                for size in sizes:
                    space.empty(size, exact=True)
                self.runtime.release(self.runtime.allocate(room))
            except OutOfMemory:
                extra = 0
            self.pool.limit += extra
        try:
            yield bool(extra)
        finally:
            with self._lock, contextlib.suppress(DeviceError):
                self.pool.limit -= extra
                self.call(lambda *_: None)

    def operator(self, projection: Projection) -> Operator:
        return DeviceOperator(self, projection)

    def _paper(self, host: Callable[..., Array], job: Job, values: Any, tick: Tick) -> Array:
        return self.call(lambda space, budget, tick: host(space, budget, job, values, tick), tick)

    def backproject(self, job: BackprojectionJob, signals: Array, tick: Tick) -> Array:
        return self._paper(self.paper.backproject, job, signals, tick)

    def radon(self, job: RadonJob, image: Array, tick: Tick) -> Array:
        return self._paper(self.paper.radon, job, image, tick)

    def radon_adjoint(self, job: RadonJob, data: Array, tick: Tick) -> Array:
        return self._paper(self.paper.radon_adjoint, job, data, tick)

    def spectra(self, job: SpectraJob, image: Array, tick: Tick) -> Array:
        return self._paper(self.paper.spectra, job, image, tick)

    def spectra_adjoint(self, job: SpectraJob, data: Array, tick: Tick) -> Array:
        return self._paper(self.paper.spectra_adjoint, job, data, tick)

    def gather(self, plan: Plan, source: Source, tick: Tick) -> Array:
        def work(space: Workspace, budget: int, tick: Tick) -> Array:
            sums, (buffer, image) = self.sums(space, budget, plan), space.output(plan.shape)
            sums.gather(space, sums.writer(source), buffer, tick)
            space.runtime.read(buffer, image)
            return image

        return self.call(work, tick)

    def spread(self, plan: Plan, image: Array, sink: Sink, tick: Tick) -> Array:
        def work(space: Workspace, budget: int, tick: Tick) -> Array:
            sums, result = self.sums(space, budget, plan), Rows(len(plan))
            sums.spread_to_host(space, space.upload(image), lambda rows, traces: result.put(rows, sink(traces)), tick)
            return result.array

        return self.call(work, tick)

    def ceiling(self) -> dict[str, float] | None:
        with self._turn():
            return self.runtime.ceiling()

    def close(self) -> None:
        if forks.inherited(self.devices[0].backend):
            return
        with self._lock:
            if not self.closed:
                self.closed = True
                with contextlib.suppress(DeviceError, OutOfMemory), self.runtime.active():
                    self.pool.close()
                self.runtime.close()
