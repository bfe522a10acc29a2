"""Contexts, memory and launches through PyOpenCL."""

import contextlib
import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pyopencl as cl

from kernels_cl import intel
from kernels_cl.ceiling import measure_ceiling
from kernels_cl.copies import OpenCLCopies
from kernels_cl.new_cpus import name_the_cpu
from oatbench.backend import Device
from oatbench.checks import Array
from oatbench.device.runtime import PROGRAMS, Defines, OutOfMemory, Runtime, portable, source
from oatbench.device.transfers import Transfers
from oatbench.errors import DeviceError
from oatbench.resources import cores

log = logging.getLogger("oatbench")


def _for_a_cpu(*parts: str) -> list[str]:
    return portable("paths", "beam", "plan") + [f"kernels_cl/cpu_{part}.cl" for part in ("vectors", "filter", *parts)]


FILES = PROGRAMS | {
    "paper": [*portable("paper", "gpu_paper"), "kernels_cl/paper.cl"],
    "paper on a CPU": [*portable("paper"), "kernels_cl/cpu_vectors.cl", "kernels_cl/cpu_paper.cl"],
    "fast on a CPU": _for_a_cpu("traces", "splines", "direct", "pairs", "tables", "tiers", "columns"),
    "patches": _for_a_cpu("patch_media", "patches", "patch_sphere", "patch_kernel"),
    "series": _for_a_cpu("traces", "pairs", "series"),
    "clear": ["kernels_cl/clear.cl"],
    "ceiling": ["kernels_cl/ceiling.cl"],
}
THREAD_LIMITS = ["POCL_MAX_PTHREAD_COUNT", "POCL_CPU_MAX_CU_COUNT"]  # the name changed in PoCL 4
HUGE_PAGE = 2**21
SHORTAGES = (cl.status_code.OUT_OF_RESOURCES, cl.status_code.OUT_OF_HOST_MEMORY, cl.status_code.INVALID_BUFFER_SIZE)
FLOAT_TEXEL = (cl.channel_order.R, cl.channel_type.FLOAT)


def _devices_of(list_platforms: Callable[[], list[Any]]) -> list[Any]:
    found = []
    with contextlib.suppress(cl.Error):
        for platform in list_platforms():
            with contextlib.suppress(cl.Error):
                found += platform.get_devices()
    return found


@cache
def native_devices() -> list[Any]:
    # PoCL starts a thread for each of the machine's cores, also where a job may use only a few of them.
    unset = [] if any(name in os.environ for name in THREAD_LIMITS) else THREAD_LIMITS
    os.environ.update(dict.fromkeys(unset, str(cores())))
    found = _devices_of(cl.get_platforms)
    if not any(intel.is_its_device(native) for native in found):
        found += _devices_of(intel.platforms)
    for name in unset:
        del os.environ[name]
    for native in found:
        name_the_cpu(native)
    return found


def describe(index: int, native: Any) -> Device:
    kind = "cpu" if native.type & cl.device_type.CPU else "gpu" if native.type & cl.device_type.GPU else "accelerator"
    driver = f"{native.platform.name.strip()} {native.driver_version.strip()}"
    emulated = bool(re.search("oclgrind|emulat", f"{driver} {native.name}".lower()))
    integrated = False
    with contextlib.suppress(cl.Error, AttributeError):  # OpenCL 2.0 made the question optional
        integrated = kind == "gpu" and bool(native.host_unified_memory)
    return Device("opencl", index, native.name.strip(), kind, driver, native.global_mem_size, emulated, integrated)


@contextlib.contextmanager
def _allocating() -> Iterator[None]:
    """Drivers refuse memory with several codes. Elsewhere OUT_OF_RESOURCES may also mean that a kernel has crashed."""
    try:
        yield
    except cl.Error as error:
        if isinstance(error, cl.MemoryError) or error.code in SHORTAGES:
            raise OutOfMemory from error
        raise


@dataclass
class Program:
    built: Any
    vectorised: bool
    kernels: dict[str, tuple[Any, int]] = field(default_factory=dict)  # each with the size of its largest group


class OpenCLRuntime(Runtime):
    def __init__(self, device: Device, as_gpu: bool) -> None:
        self.device = device
        self.native = native_devices()[device.index]
        self.on_cpu = device.kind == "cpu"
        self.shares_memory = self.on_cpu and not as_gpu
        self.units = int(self.native.max_compute_units)
        is_intels = intel.is_its_device(self.native)
        self.x86_options = intel.build_options(self.native) if is_intels else []
        # Under Intel's compiler, the kernels have x86's own instructions only for 8 lanes.
        self.lanes = 16 if self.native.native_vector_width_float >= 16 and not is_intels else 8
        # PoCL reports the second-level cache as local memory.
        second_level = self.native.global_mem_cache_size if is_intels else self.native.local_mem_size
        self.cache_bytes = int(min(max(second_level, 2**18), 2**21))
        self.threads = self.units * (64 if self.on_cpu else 2048)
        self.launch_work = self.units * 3e7
        self.largest_buffer = self.native.max_mem_alloc_size
        self.largest_group = min(self.native.max_work_group_size, self.native.max_work_item_sizes[0])
        self.has_fast_halves = not self.on_cpu
        self.is_portable = False  # whether the CPU's kernels are to do without any instructions of its own
        self.programs: dict[tuple[str, Defines], Program] = {}
        with self._translated():
            self.context = cl.Context([self.native])
            self.queue = cl.CommandQueue(self.context)
            self.transfers = Transfers(OpenCLCopies(self.queue))
            self.images = bool(self.native.image_support) and self._has_float_texels()

    def _has_float_texels(self) -> bool:
        kinds = (cl.mem_object_type.IMAGE2D, cl.mem_object_type.IMAGE3D)
        listed = [cl.get_supported_image_formats(self.context, cl.mem_flags.READ_ONLY, kind) for kind in kinds]
        return all(FLOAT_TEXEL in [(f.channel_order, f.channel_data_type) for f in formats] for formats in listed)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with self._translated():
            yield
            self.transfers.end_stretch()

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except cl.MemoryError as error:
            raise OutOfMemory from error
        except cl.Error as error:
            raise DeviceError(f"{self.device} failed: {error}") from error

    def _fits_image(self, shape: tuple[int, ...]) -> bool:
        native = self.native
        if len(shape) == 2:
            return self.images and shape[0] <= native.image2d_max_height and shape[1] <= native.image2d_max_width
        limits = (native.image3d_max_depth, native.image3d_max_height, native.image3d_max_width)
        return self.images and shape[0] > 1 and all(n <= limit for n, limit in zip(shape, limits, strict=True))

    def paper_program(self, texture_shape: tuple[int, ...]) -> Program:
        return self.program("paper", (("IMAGES", int(self._fits_image(texture_shape))),))

    def program(self, name: str, defines: Defines) -> Program:
        if (name, defines) not in self.programs:
            self.programs[name, defines] = Program(self._build(name, defines), vectorised="LANES" in dict(defines))
        return self.programs[name, defines]

    def _build(self, name: str, defines: Defines) -> Any:
        text = source("kernels_cl/dialect.cl", *FILES[name])
        options = ["-cl-std=CL1.2", *(f"-D{key}={value}" for key, value in defines)]
        if self.is_portable:
            options.append("-DPORTABLE")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cl.CompilerWarning)  # drivers chatter even when all is well
            if self.x86_options and not self.is_portable:
                try:
                    return cl.Program(self.context, text).build(options + self.x86_options)
                except cl.RuntimeError:
                    log.warning("%s does not compile the kernels' x86 instructions, and is slower without", self.device)
                    self.x86_options = []
            return cl.Program(self.context, text).build(options)

    def allocate(self, size: int) -> Any:
        if size > self.native.max_mem_alloc_size:
            raise OutOfMemory
        if self.shares_memory and size >= HUGE_PAGE:  # NumPy asks the system for huge pages; runtimes do not
            memory = np.empty(size + 2 * HUGE_PAGE, np.uint8)
            return self.share(memory[-memory.ctypes.data % HUGE_PAGE :][:size])
        self.finish()  # so that no earlier fault is taken for a shortage
        with _allocating():
            buffer = cl.Buffer(self.context, cl.mem_flags.READ_WRITE, size)
            if not self.shares_memory:  # drivers put off allocating until the first use
                cl.enqueue_migrate_mem_objects(self.queue, [buffer], cl.mem_migration_flags.CONTENT_UNDEFINED).wait()
                self.transfers.track(buffer, size)
        return buffer

    def share(self, array: Array) -> Any | None:
        if not self.shares_memory or array.nbytes > self.native.max_mem_alloc_size:
            return None
        access = cl.mem_flags.READ_WRITE if array.flags.writeable else cl.mem_flags.READ_ONLY
        with _allocating():
            return cl.Buffer(self.context, access | cl.mem_flags.USE_HOST_PTR, hostbuf=array)

    def disown(self, buffer: Any) -> Array | None:
        memory: Array | None = buffer.hostbuf
        if memory is not None:
            self.read(buffer, memory)
        return memory

    def texture(self, array: Array) -> Any:
        if not self._fits_image(array.shape):
            buffer = self.allocate(array.nbytes)
            self.write(buffer, array)
            return buffer
        if array.nbytes > self.native.max_mem_alloc_size:
            raise OutOfMemory
        flags = cl.mem_flags.READ_ONLY | cl.mem_flags.COPY_HOST_PTR
        with _allocating():
            return cl.create_image(self.context, flags, cl.ImageFormat(*FLOAT_TEXEL), array.shape[::-1], hostbuf=array)

    def release(self, resource: Any) -> None:
        try:
            self.finish()  # a queued kernel may still be using host memory that is about to go
        finally:
            self.transfers.forget(resource)
            resource.release()

    def clear(self, buffer: Any, size: int) -> None:
        """By a kernel, since the drivers' own fill is reported to fail on Apple's, and on NVIDIA's from 2 GiB."""
        words = size // 4
        run = 4096 if self.shares_memory else 1
        threads = max(1, min(-(-words // run), 2**20))
        self._enqueue(
            self.program("clear", (("RUN", run),)), "clear", threads, [np.int64(threads), np.int64(words), buffer], 0
        )

    def write(self, buffer: Any, array: Array) -> None:
        if self.transfers.serves(buffer, array):
            self.transfers.write(buffer, array)
        else:
            cl.enqueue_copy(self.queue, buffer, array)
            self.transfers.note_use([buffer])

    def read(self, buffer: Any, array: Array) -> None:
        if buffer.hostbuf is array:  # mapping brings a shared array up to date without a copy
            mapped, _ = cl.enqueue_map_buffer(self.queue, buffer, cl.map_flags.READ, 0, array.shape, array.dtype)
            mapped.base.release(self.queue)
        elif self.transfers.serves(buffer, array):
            self.transfers.read(buffer, array)
        else:
            cl.enqueue_copy(self.queue, array, buffer)

    def constant(self, program: Program, name: str, array: Array) -> list[Any]:
        with _allocating():
            return [cl.Buffer(self.context, cl.mem_flags.READ_ONLY | cl.mem_flags.COPY_HOST_PTR, hostbuf=array)]

    def launch(self, program: Program, kernel: str, threads: int, arguments: Sequence[Any], group: int = 0) -> None:
        self._enqueue(program, kernel, threads, arguments, group)

    def _enqueue(self, program: Program, kernel: str, threads: int, arguments: Sequence[Any], group: int) -> None:
        if kernel not in program.kernels:
            made = cl.Kernel(program.built, kernel)
            program.kernels[kernel] = (
                made,
                made.get_work_group_info(cl.kernel_work_group_info.WORK_GROUP_SIZE, self.native),
            )
        function, limit = program.kernels[kernel]
        if group > limit:
            raise DeviceError(
                f"{self.device} allows groups of {limit} threads, and {kernel} needs {group}; choose another"
            )
        group = group or (1 if program.vectorised else min(32 if self.on_cpu else 128, limit))
        function.set_args(*arguments)
        cl.enqueue_nd_range_kernel(self.queue, function, (-(-threads // group) * group,), (group,))
        self.queue.flush()
        self.transfers.note_use(arguments)

    def finish(self) -> None:
        self.queue.finish()

    def ceiling(self) -> dict[str, float] | None:
        return measure_ceiling(self, self.units, self.lanes, self.cache_bytes) if self.on_cpu else None

    def close(self) -> None:
        self.programs.clear()
        del self.transfers, self.queue, self.context
