"""Contexts, memory and launches through PyCUDA."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pycuda import driver

from kernels_cuda.copies import CudaCopies
from kernels_cuda.nvrtc import compiler
from kernels_cuda.sources import program_source
from kernels_cuda.textures import Texture
from oatbench.backend import Device
from oatbench.checks import Array
from oatbench.device.runtime import Defines, OutOfMemory, Runtime
from oatbench.device.transfers import Transfers
from oatbench.errors import DeviceError

BLOCK = 128


def _with_limit(function: Any) -> tuple[Any, int]:
    return function, function.get_attribute(driver.function_attribute.MAX_THREADS_PER_BLOCK)


class CudaRuntime(Runtime):
    """The context is current only during a call, on the calling thread, so it disturbs no other CUDA code."""

    root_ulps = 1

    def __init__(self, device: Device) -> None:
        self.device = device
        native = driver.Device(device.index)
        self.modules: dict[tuple[str, Defines], Any] = {}
        self.functions: dict[tuple[Any, str], tuple[Any, int]] = {}  # each with the size of its largest block
        with self._translated():
            major, minor = native.compute_capability()
            self.architecture = 10 * major + minor
            self.has_fast_halves = self.architecture >= 70  # the GTX 10 series computes with them at 1/64 of its rate
            units = native.get_attribute(driver.device_attribute.MULTIPROCESSOR_COUNT)
            self.threads = units * 2048
            self.launch_work = units * 3e7
            self.most_blocks = native.get_attribute(driver.device_attribute.MAX_GRID_DIM_X)
            self.context = native.make_context()
            driver.Context.pop()
        try:
            with self._current():
                self.transfers = Transfers(CudaCopies())
                self.program("paper", ())  # a compiler that cannot serve this GPU shows now, while "auto" can move on
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except driver.MemoryError as error:
            raise OutOfMemory from error
        except driver.Error as error:
            raise DeviceError(f"{self.device} failed: {error}") from error

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with self._current():
            yield
            self.transfers.end_stretch()

    @contextlib.contextmanager
    def _current(self) -> Iterator[None]:
        with self._translated():
            self.context.push()
            try:
                yield
            finally:
                driver.Context.pop()

    def program(self, name: str, defines: Defines) -> tuple[str, Defines]:
        # Callers get a key, not the module: an error's traceback would keep it alive past its context.
        if (name, defines) not in self.modules:
            # An emulator cannot run machine code, so it gets the PTX.
            module = compiler().cached(program_source(name, defines), self.architecture, as_ptx=self.device.emulated)
            self.modules[name, defines] = driver.module_from_buffer(module)
        return name, defines

    def allocate(self, size: int) -> Any:
        with self._translated():
            buffer = driver.mem_alloc(size)
        self.transfers.track(buffer, size)
        return buffer

    def texture(self, array: Array) -> Texture:
        return Texture(array)

    def release(self, resource: Any) -> None:
        with contextlib.suppress(driver.Error):  # the error that led here is already on its way up
            self.finish()
        self.transfers.forget(resource)
        resource.free()

    def clear(self, buffer: Any, size: int) -> None:
        driver.memset_d32(buffer, 0, size // 4)
        self.transfers.note_use([buffer])

    def write(self, buffer: Any, array: Array) -> None:
        if self.transfers.serves(buffer, array):
            self.transfers.write(buffer, array)
        else:
            driver.memcpy_htod(buffer, array)
            self.transfers.note_use([buffer])

    def read(self, buffer: Any, array: Array) -> None:
        if self.transfers.serves(buffer, array):
            self.transfers.read(buffer, array)
        else:
            driver.memcpy_dtoh(array, buffer)

    def constant(self, program: Any, name: str, array: Array) -> list[Any]:
        driver.memcpy_htod(self.modules[program].get_global(name)[0], array)
        return []

    def launch(self, program: Any, kernel: str, threads: int, arguments: Sequence[Any], group: int = 0) -> None:
        key = (program, kernel)
        if key not in self.functions:
            self.functions[key] = _with_limit(self.modules[program].get_function(kernel))
        block = group or min(BLOCK, self.functions[key][1])
        blocks = -(-threads // block)
        if blocks > self.most_blocks:
            raise OutOfMemory  # smaller batches mean smaller launches
        values = [np.uint64(value.handle.value) if isinstance(value, Texture) else value for value in arguments]
        self.functions[key][0](*values, block=(block, 1, 1), grid=(blocks, 1))
        self.transfers.note_use(arguments)

    def finish(self) -> None:
        driver.Context.synchronize()

    def close(self) -> None:
        with contextlib.suppress(driver.Error):
            self.context.push()
            self.functions.clear()
            self.modules.clear()
            self.context.detach()
