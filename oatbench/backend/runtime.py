"""The few things that CUDA and OpenCL do differently, so that the host code above exists once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from importlib import resources
from typing import Any

import numpy as np

from oatbench.checks import Array

Defines = tuple[tuple[str, int], ...]


class OutOfMemory(Exception):
    """The device refused an allocation."""


class Runtime(ABC):
    """One context on one device. Its work runs in the order in which it is queued."""

    launch_work: float  # simple updates that take a fraction of a second: short enough for a watchdog and Ctrl-C
    threads: int  # the fewest that keep the device busy

    @abstractmethod
    def active(self) -> AbstractContextManager[None]:
        """Make the context current, and turn the driver's errors into OutOfMemory or DeviceError."""

    @abstractmethod
    def program(self, name: str, defines: Defines) -> Any:
        """The compiled and cached program "paper", "fast" or "volumes"."""

    @abstractmethod
    def allocate(self, size: int) -> Any: ...

    @abstractmethod
    def texture(self, array: Array) -> Any:
        """A read-only copy of a 2D or 3D float32 array that reads as zero outside."""

    @abstractmethod
    def release(self, resource: Any) -> None: ...

    @abstractmethod
    def clear(self, buffer: Any, size: int) -> None: ...

    @abstractmethod
    def write(self, buffer: Any, array: Array) -> None: ...

    @abstractmethod
    def read(self, buffer: Any, array: Array) -> None: ...

    @abstractmethod
    def constant(self, program: Any, name: str, array: Array) -> list[Any]:
        """Put an array in constant memory; returns the kernel arguments, if any, that stand for it."""

    @abstractmethod
    def launch(self, program: Any, kernel: str, threads: int, arguments: Sequence[Any]) -> None: ...

    @abstractmethod
    def finish(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def share(self, array: Array) -> Any | None:
        """A buffer that is `array` itself, where the device works in host memory."""
        return None

    def disown(self, buffer: Any) -> Array | None:
        """A buffer's own bytes, up to date, if they are an array that outlives it."""
        return None

    def ceiling(self) -> dict[str, float] | None:
        return None

    def paper_program(self, texture_shape: tuple[int, ...]) -> Any:
        return self.program("paper", ())


class Workspace:
    """Device memory that is released together: as a rule that of one call, however the call ends."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime, self.held, self.requested = runtime, list[Any](), 0

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        while self.held:
            self.runtime.release(self.held.pop())

    def _hold(self, resource: Any) -> Any:
        self.held.append(resource)
        return resource

    def drop(self, resource: Any) -> None:
        self.held = [other for other in self.held if other is not resource]
        self.runtime.release(resource)

    def empty(self, size: int) -> Any:
        self.requested += size
        return self._hold(self.runtime.allocate(max(size, 4)))

    def zeros(self, size: int) -> Any:
        buffer = self.empty(size)
        self.runtime.clear(buffer, size)
        return buffer

    def share(self, array: Array) -> Any | None:
        shared = self.runtime.share(array)
        return None if shared is None else self._hold(shared)

    def upload(self, values: Array, dtype: Any = np.float32) -> Any:
        """A buffer that kernels only read."""
        array = np.ascontiguousarray(values, dtype)
        if array.nbytes > 2**16 and (shared := self.share(array)) is not None:
            return shared
        buffer = self.empty(array.nbytes)
        if array.size:
            self.runtime.write(buffer, array)
        return buffer

    def output(self, shape: tuple[int, ...], dtype: Any = np.float32) -> tuple[Any, Array]:
        """A zeroed buffer, and the array to `read` it into."""
        array = np.zeros(shape, dtype)
        return self.zeros(array.nbytes) if (shared := self.share(array)) is None else shared, array

    def texture(self, values: Array) -> Any:
        self.requested += 4 * math.prod(values.shape)
        return self._hold(self.runtime.texture(np.ascontiguousarray(values, np.float32)))

    def launch(self, program: Any, kernel: str, threads: int, *arguments: Any) -> None:
        """Every kernel takes its number of threads first. Python's numbers go as 32 bits."""
        kinds = {int: np.int32, bool: np.int32, float: np.float32}
        typed = [kinds[type(value)](value) if type(value) in kinds else value for value in arguments]
        self.runtime.launch(program, kernel, threads, [np.int64(threads), *typed])


def source(*files: str) -> str:
    """Kernel files, each named as "package/path", joined so that errors point at the right line."""
    parts = []
    for file in files:
        package, _, path = file.partition("/")
        parts.append(f'#line 1 "{path}"\n{resources.files(package).joinpath(path).read_text(encoding="utf-8")}')
    return "\n".join(parts)


def portable(*names: str) -> list[str]:
    return [f"oatbench.backend/portable/{name}.h" for name in ("common", *names)]
