"""What a call asks of a device, and where its time goes: each kernel, transfers and the host."""

import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from oatbench.backend import Backend
from oatbench.device.backend import DeviceBackend
from oatbench.device.runtime import Runtime

TRANSFERS = ("write", "read", "texture", "constant", "clear")
Watcher = Callable[[str, Callable[..., Any], tuple[Any, ...]], Any]  # makes a call, given its name and arguments


class _Watched:
    def __init__(self, runtime: Runtime, watcher: Watcher) -> None:
        self.runtime = runtime
        self.watcher = watcher

    def __getattr__(self, name: str) -> Any:
        member = getattr(self.runtime, name)
        watched = name in (*TRANSFERS, "launch", "allocate")
        return (lambda *arguments: self.watcher(name, member, arguments)) if watched else member


@contextlib.contextmanager
def _watching(backend: DeviceBackend, watcher: Watcher) -> Iterator[None]:
    runtime = backend.executor.runtime
    watched: Any = _Watched(runtime, watcher)
    backend.executor.pool.runtime = watched
    try:
        yield
    finally:
        backend.executor.pool.runtime = runtime


@contextlib.contextmanager
def counting(backend: DeviceBackend) -> Iterator[Counter[str]]:
    """Running counts of "launches", "allocations", and the bytes "sent" to the device and "received" from it."""
    counts = Counter[str]()

    def count(name: str, call: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        moved = sum(value.nbytes for value in arguments if isinstance(value, np.ndarray))
        counts.update({"launches": name in ("launch", "clear"), "allocations": name == "allocate"})
        counts["received" if name == "read" else "sent"] += moved
        return call(*arguments)

    with _watching(backend, count):
        yield counts


def breakdown(backend: Backend, call: Callable[[], object]) -> dict[str, float] | None:
    """Seconds by kernel name, "transfers" and "host" for a warm call; None unless on one CUDA or OpenCL device.

    It waits for each step, so host and device no longer overlap.
    """
    if not isinstance(backend, DeviceBackend):
        return None
    spent = defaultdict[str, float](float)
    finish = backend.executor.runtime.finish

    def timed(name: str, step: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        began = time.perf_counter()
        result = step(*arguments)
        finish()
        spent[arguments[1] if name == "launch" else "transfers"] += time.perf_counter() - began
        return result

    began = time.perf_counter()
    with _watching(backend, timed):
        call()
    return {**spent, "host": time.perf_counter() - began - sum(spent.values())}
