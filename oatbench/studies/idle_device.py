"""A GPU that takes no time and computes nothing. A call on it shows what the host does, and what it asks of a GPU."""

import contextlib
from contextlib import AbstractContextManager
from typing import Any

from oatbench.backend import Device
from oatbench.checks import Array
from oatbench.device.backend import DeviceBackend
from oatbench.device.runtime import Runtime

# As an A100 has, since batches are sized by them.
UNITS = 108
MEMORY = 40 * 2**30


class IdleRuntime(Runtime):
    launch_work = UNITS * 3e7
    threads = UNITS * 2048

    def active(self) -> AbstractContextManager[None]:
        return contextlib.nullcontext()

    def _handle(self, *_: object, **__: object) -> Any:
        return object()

    def _nothing(self, *_: object, **__: object) -> None:
        """It takes no time."""

    program = allocate = texture = _handle
    release = clear = write = launch = finish = close = _nothing

    def read(self, buffer: Any, array: Array) -> None:
        if array.size <= 2**17:  # the host divides by sums and solid angles; filling an image would count as its time
            array[:] = 1

    def constant(self, program: Any, name: str, array: Array) -> list[Any]:
        return []


def idle_backend() -> DeviceBackend:
    return DeviceBackend(
        Device("idle", 0, "a GPU that takes no time", "gpu", "none", MEMORY, emulated=True), IdleRuntime()
    )
