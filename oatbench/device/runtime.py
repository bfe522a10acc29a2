"""The few things that CUDA and OpenCL do differently, so that the host code above exists once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from importlib import resources
from typing import Any

from oatbench.checks import Array
from oatbench.device.pacing import Pacer

Defines = tuple[tuple[str, int | str], ...]


class OutOfMemory(Exception):
    """The device refused an allocation."""


class Runtime(ABC):
    """One context on one device. Its work runs in the order in which it is queued."""

    launch_work: float  # simple updates that take a fraction of a second: short enough for a watchdog and Ctrl-C
    threads: int  # the fewest that keep the device busy
    largest_buffer = math.inf  # in bytes
    largest_group = 1024  # of threads
    root_ulps = 3  # by which the hardware's square root may be off
    has_fast_halves = True  # whether tables gain by 16-bit floats

    @cached_property
    def pacer(self) -> Pacer:
        return Pacer(self.launch_work / 32, self.finish)

    @abstractmethod
    def active(self) -> AbstractContextManager[None]:
        """Make the context current, and turn the driver's errors into OutOfMemory or DeviceError."""

    @abstractmethod
    def program(self, name: str, defines: Defines) -> Any:
        """The compiled and cached program: "paper", or one of `PROGRAMS`."""

    @abstractmethod
    def allocate(self, size: int) -> Any:
        """Raises OutOfMemory now, and not on the buffer's first use."""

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
    def launch(self, program: Any, kernel: str, threads: int, arguments: Sequence[Any], group: int = 0) -> None:
        """`group` is the number of threads that work together, for a kernel that depends on it."""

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


def source(*files: str) -> str:
    """Kernel files, each named as "package/path", joined so that errors point at the right line."""
    parts = []
    for file in files:
        package, _, path = file.partition("/")
        parts.append(f'#line 1 "{path}"\n{resources.files(package).joinpath(path).read_text(encoding="utf-8")}')
    return "\n".join(parts)


def portable(*names: str) -> list[str]:
    return [f"oatbench.device/portable/{name}.h" for name in ("common", *names)]


# The programs that every backend compiles from the same files, after its own dialect.
PROGRAMS = {
    "direct": portable("paths", "beam", "plan", "gpu_launch", "gpu_bricks", "gpu_direct"),
    "tables": portable("paths", "beam", "plan", "gpu_launch", "gpu_tables", "gpu_gather", "gpu_spread", "gpu_fans"),
    "near": portable("paths", "beam", "plan", "near"),
    "filters": portable("filters"),
    "arrays": portable("arrays"),
}
