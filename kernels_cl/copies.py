"""A queue for copies, beside that of the kernels."""

from typing import Any

import numpy as np
import pyopencl as cl

from oatbench.checks import Array
from oatbench.device.transfers import CopyQueue


class OpenCLCopies(CopyQueue):
    """Each queue is flushed before the other waits for it, since a driver need not start a queue's work until then."""

    def __init__(self, kernels: Any) -> None:
        self._kernels = kernels
        self._queue = cl.CommandQueue(kernels.context)

    def pinned(self, size: int) -> Array:
        """OpenCL has no word for it, but drivers pin a mapped buffer that they allocate on the host."""
        buffer = cl.Buffer(self._queue.context, cl.mem_flags.READ_WRITE | cl.mem_flags.ALLOC_HOST_PTR, size)
        access: Any = cl.map_flags.READ | cl.map_flags.WRITE
        memory: Array = cl.enqueue_map_buffer(self._queue, buffer, access, 0, (size,), np.dtype(np.uint8))[0]
        return memory

    def after_kernels(self) -> Any:
        event = cl.enqueue_marker(self._kernels)
        self._kernels.flush()
        return event

    def _copy(self, target: Any, source: Any, after: Any | None, **offset: int) -> Any:
        earlier = None if after is None else [after]
        event = cl.enqueue_copy(self._queue, target, source, wait_for=earlier, is_blocking=False, **offset)
        self._queue.flush()
        return event

    def send(self, buffer: Any, offset: int, source: Array, after: Any | None) -> Any:
        event = self._copy(buffer, source, after, dst_offset=offset)
        cl.enqueue_barrier(self._kernels, wait_for=[event])
        return event

    def fetch(self, buffer: Any, offset: int, target: Array, after: Any | None) -> Any:
        return self._copy(target, buffer, after, src_offset=offset)

    def wait(self, event: Any) -> None:
        event.wait()
