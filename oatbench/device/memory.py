"""Device memory: a pool of buffers, and the set that one call or one operator holds."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.device.runtime import OutOfMemory, Runtime

LEAST_CHARGE = 2**18  # what a small idle buffer counts for, so that their number stays bounded too
_NUMBERS: dict[type, Any] = {int: lru_cache(4096)(np.int32), bool: np.int32, float: np.float32}


class Pool:
    """Buffers that are used again, since allocating stalls a GPU and fresh pages cost a CPU as much as filling them.

    Work runs in the order in which it is queued, so a buffer may be given back while its kernels still wait.
    `give` calls no driver, so any thread and the garbage collector may use it. The rest need the device's turn.
    """

    def __init__(self, runtime: Runtime, limit: int) -> None:
        self.runtime = runtime
        self.limit = limit  # on the idle bytes
        self._owned: dict[int, tuple[Any, int]] = {}  # each buffer and its size, by its id
        self._idle: dict[int, int] = {}  # sizes by id, the longest unused first
        self._returned: deque[int] = deque()  # ids of buffers that have been given back, and are not yet listed as idle
        self._charged = 0  # the bytes that the idle ones count for

    def give(self, buffer: Any) -> None:
        self._returned.append(id(buffer))

    def _collect(self) -> None:
        while self._returned:
            key = self._returned.popleft()
            if key in self._owned:
                self._idle[key] = size = self._owned[key][1]
                self._charged += max(size, LEAST_CHARGE)

    def _wake(self, key: int) -> None:
        self._charged -= max(self._idle.pop(key), LEAST_CHARGE)

    def take(self, size: int, roomy: bool = False) -> Any:
        """A buffer of that size or, if `roomy`, of up to twice it. Its contents are undefined."""
        self._collect()
        size = max(size, 4)
        fits = [(held, key) for key, held in self._idle.items() if size <= held <= size * (1 + roomy)]
        if fits:
            key = min(fits)[1]
            self._wake(key)
            return self._owned[key][0]
        try:
            buffer = self.runtime.allocate(size)
        except OutOfMemory:
            self.trim(0)
            buffer = self.runtime.allocate(size)
        self._owned[id(buffer)] = buffer, size
        return buffer

    def adopt(self, array: Array) -> Any | None:
        """A buffer of the pool that is `array` itself, if the device works in the host's memory."""
        buffer = self.runtime.share(array)
        if buffer is not None:
            self._owned[id(buffer)] = buffer, -1  # no request fits that size, since it keeps a larger array alive
        return buffer

    def trim(self, limit: int | None = None) -> None:
        """Release the longest unused buffers, down to the limit."""
        self._collect()
        while self._idle and self._charged > (self.limit if limit is None else limit):
            key = next(iter(self._idle))
            self._wake(key)
            self.runtime.release(self._owned.pop(key)[0])

    def disown(self, buffer: Any) -> Array | None:
        """A buffer's own bytes, if they are an array on the host. The buffer then leaves the pool."""
        memory = self.runtime.disown(buffer)
        if memory is not None:
            self.runtime.release(self._owned.pop(id(buffer))[0])
        return memory

    def close(self) -> None:
        self._idle = {}
        self._charged = 0
        with contextlib.ExitStack() as each:  # all are released, even if one fails
            while self._owned:
                each.callback(self.runtime.release, self._owned.popitem()[1][0])


class Workspace:
    """Device memory that is given up together. One that only pools buffers may be closed from anywhere."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.requested = 0
        self._pooled: list[Any] = []
        self._foreign: list[Any] = []

    @property
    def runtime(self) -> Runtime:
        return self.pool.runtime

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        while self._pooled:
            self.pool.give(self._pooled.pop())
        while self._foreign:
            self.runtime.release(self._foreign.pop())

    @contextlib.contextmanager
    def passing(self) -> Iterator[None]:
        """Buffers that are taken meanwhile go back to the pool at its end."""
        before = len(self._pooled)
        yield
        while len(self._pooled) > before:
            self.pool.give(self._pooled.pop())

    def drop(self, resource: Any) -> None:
        for held, let_go in ((self._pooled, self.pool.give), (self._foreign, self.runtime.release)):
            if any(other is resource for other in held):
                held[:] = [other for other in held if other is not resource]
                let_go(resource)

    def empty(self, size: int, exact: bool = False) -> Any:
        self.requested += size
        buffer = self.pool.take(size, roomy=size > 2**20 and not exact)
        self._pooled.append(buffer)
        return buffer

    def zeros(self, size: int) -> Any:
        buffer = self.empty(size)
        self.runtime.clear(buffer, size)
        return buffer

    def copy(self, values: Array, dtype: Any = np.float32) -> Any:
        array = np.ascontiguousarray(values, dtype)
        buffer = self.empty(array.nbytes)
        if array.size:
            self.runtime.write(buffer, array)
        return buffer

    def share(self, array: Array) -> Any | None:
        shared = self.runtime.share(array)
        if shared is not None:
            self._foreign.append(shared)
        return shared

    def upload(self, values: Array, dtype: Any = np.float32) -> Any:
        """A buffer that kernels only read. On a CPU it may be the array itself."""
        array = np.ascontiguousarray(values, dtype)
        shared = self.share(array) if array.nbytes > 2**16 else None
        return self.copy(array, dtype) if shared is None else shared

    def output(self, shape: tuple[int, ...], dtype: Any = np.float32) -> tuple[Any, Array]:
        """A zeroed buffer, and the array to `read` it into."""
        array = np.zeros(shape, dtype)
        shared = self.share(array)
        return self.zeros(array.nbytes) if shared is None else shared, array

    def texture(self, values: Array) -> Any:
        self.requested += 4 * math.prod(values.shape)
        texture = self.runtime.texture(np.ascontiguousarray(values, np.float32))
        self._foreign.append(texture)
        return texture

    def launch(self, program: Any, kernel: str, threads: int, *arguments: Any, group: int = 0) -> None:
        """Every kernel takes its number of threads first. Python's numbers go as 32 bits."""
        typed = [_NUMBERS[type(value)](value) if type(value) in _NUMBERS else value for value in arguments]
        self.runtime.launch(program, kernel, int(threads), [np.int64(threads), *typed], group)
