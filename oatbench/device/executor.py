"""Running work on one device: taking turns, pooling its memory, and trying again with less when that runs out."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from oatbench.backend import Device, forks
from oatbench.checks import size_text
from oatbench.device.memory import Pool, Workspace
from oatbench.device.runtime import OutOfMemory, Runtime
from oatbench.errors import DeviceError, DeviceMemoryError
from oatbench.progress import Tick, no_tick

Result = TypeVar("Result")


class _RetriedTick:
    """A tick for work that may start over. It passes on only what goes beyond the furthest attempt."""

    def __init__(self, tick: Tick) -> None:
        self.tick = tick
        self.reported = 0.0
        self.to_repeat = 0.0

    def restart(self) -> None:
        self.to_repeat = self.reported

    def __call__(self, done: float) -> None:
        repeated = min(done, self.to_repeat)
        self.to_repeat -= repeated
        self.reported += done - repeated
        self.tick(done - repeated)


class Executor:
    """`on_cpu` says that the kernels are the CPU-shaped ones."""

    def __init__(self, device: Device, runtime: Runtime, on_cpu: bool) -> None:
        self.device = device
        self.on_cpu = on_cpu
        self.budget = min(device.memory // 4, 2**29)  # bytes for the batches of one call
        self.pool = Pool(runtime, min(device.memory // 4, 2**28 if on_cpu else 2**30))
        self.closed = False
        self._lock = threading.RLock()

    @property
    def runtime(self) -> Runtime:
        return self.pool.runtime

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Gives this thread the device."""
        forks.check(self.device.backend)
        with self._lock:
            if self.closed:
                raise DeviceError(f"{self.device} has been closed")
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
        budget = self.budget
        retried = _RetriedTick(tick)
        while True:
            space = Workspace(self.pool)
            try:
                with self.turn():
                    if budget < self.budget:
                        self.pool.trim(0)
                    else:
                        self.pool.trim()
                    with space:
                        result = work(space, budget, retried)
                    self.pool.trim()
                    return result
            except OutOfMemory:
                if budget == 0:
                    raise DeviceMemoryError(
                        f"{self.device} is out of memory: even the smallest batch needs at least "
                        f"{size_text(space.requested)}, and it has {size_text(self.device.memory)} in all; use a "
                        "smaller or coarser grid, free the device, or choose another"
                    ) from None
                budget = min(budget, space.requested or budget) // 4
                retried.restart()

    def kept_for(self, owner: object) -> Workspace:
        """Memory that returns to the pool when `owner` is dropped."""
        space = Workspace(self.pool)
        weakref.finalize(owner, space.close)
        return space

    @contextlib.contextmanager
    def reserve(self, sizes: Sequence[int]) -> Iterator[bool]:
        """Whether buffers of these sizes fit, with room for small batches. If so, the pool keeps them meanwhile."""
        with self.turn():
            fits = self._try_to_allocate(sizes)
            extra = sum(sizes) if fits else 0
            self.pool.limit += extra
        try:
            yield fits
        finally:
            with self._lock, contextlib.suppress(DeviceError):
                self.pool.limit -= extra
                self.call(lambda *_: None)  # which trims the pool

    def _try_to_allocate(self, sizes: Sequence[int]) -> bool:
        room = min(self.budget, 4 * max(sizes) + 2**24)
        if sum(sizes) + room > 0.75 * self.device.memory:  # some drivers would page rather than refuse
            return False
        with Workspace(self.pool) as space:
            try:
                for size in sizes:
                    space.empty(size, exact=True)
                self.runtime.release(self.runtime.allocate(room))
            except OutOfMemory:
                return False
        return True

    def close(self) -> None:
        if forks.inherited(self.device.backend):
            return
        with self._lock:
            if not self.closed:
                self.closed = True
                with contextlib.suppress(DeviceError, OutOfMemory), self.runtime.active():
                    self.pool.close()
                self.runtime.close()
