"""A stream for copies. It uses the driver's C interface, since PyCUDA cannot make the default stream wait for an event.

What it creates lasts until the context is destroyed.
"""

import ctypes
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from kernels_cuda.calls import call
from oatbench.checks import Array
from oatbench.device.transfers import CopyQueue

# From cuda.h.
NON_BLOCKING = 1
DISABLE_TIMING = 2

EVENTS = 32  # for each stream. Recording one again only makes those that still name it wait longer.


def _created(name: str, flags: int) -> ctypes.c_void_p:
    handle = ctypes.c_void_p()
    call(name, ctypes.byref(handle), flags)
    return handle


class CudaCopies(CopyQueue):
    """Kernels run on the default stream, which is None."""

    def __init__(self) -> None:
        self._stream = _created("cuStreamCreate", NON_BLOCKING)
        self._kernel_events = self._events()
        self._copy_events = self._events()

    @staticmethod
    def _events() -> Iterator[ctypes.c_void_p]:
        return itertools.cycle([_created("cuEventCreate", DISABLE_TIMING) for _ in range(EVENTS)])

    def pinned(self, size: int) -> Array:
        start = ctypes.POINTER(ctypes.c_uint8)()
        call("cuMemHostAlloc", ctypes.byref(start), ctypes.c_size_t(size), 0)
        return np.ctypeslib.as_array(start, (size,))

    def after_kernels(self) -> Any:
        event = next(self._kernel_events)
        call("cuEventRecord", event, None)
        return event

    def _copy(self, name: str, target: int, source: int, size: int, after: Any | None) -> Any:
        if after is not None:
            call("cuStreamWaitEvent", self._stream, after, 0)
        call(name, ctypes.c_uint64(target), ctypes.c_uint64(source), ctypes.c_size_t(size), self._stream)
        event = next(self._copy_events)
        call("cuEventRecord", event, self._stream)
        return event

    def send(self, buffer: Any, offset: int, source: Array, after: Any | None) -> Any:
        event = self._copy("cuMemcpyHtoDAsync_v2", int(buffer) + offset, source.ctypes.data, source.nbytes, after)
        call("cuStreamWaitEvent", None, event, 0)
        return event

    def fetch(self, buffer: Any, offset: int, target: Array, after: Any | None) -> Any:
        return self._copy("cuMemcpyDtoHAsync_v2", target.ctypes.data, int(buffer) + offset, target.nbytes, after)

    def wait(self, event: Any) -> None:
        call("cuEventSynchronize", event)
