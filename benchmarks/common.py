"""Sizes, subsets and skipping. OATBENCH_BENCH=tiny shrinks everything, to check that the suite still runs."""

import os
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import oatbench as ob
from oatbench.backend import Backend
from oatbench.studies.workloads import Workload

Function = TypeVar("Function", bound=Callable[..., float])
TINY = os.environ.get("OATBENCH_BENCH") == "tiny"
COARSEN = 14 if TINY else 1
DEVICES = ["opencl", "cuda"]
BACKENDS = [*DEVICES, "numpy"]
KERNELS = ["fast", "paper"]
SETS = ["32x45"] if TINY else ["32x45", "64x90"]


class Benchmark:
    version = "1"  # raise it when a benchmark's meaning changes
    timeout = 1800
    number = rounds = min_run_count = 1
    repeat = (1, 3, 5.0)
    warmup_time = 0


def backend_or_skip(name: str) -> Backend:
    try:
        backend = ob.get_backend(name)
    except ob.BackendUnavailable as error:
        raise NotImplementedError(str(error)) from error
    if backend.devices[0].emulated:
        raise NotImplementedError("an emulated device is never timed")
    return backend


def subset(operation: str, backend: Backend, kernel: str) -> tuple[int | None, int | None]:
    """The detectors and columns that take a few seconds at the paper's size; None for all."""
    model, device = operation.partition("-")[0], backend.devices[0]
    if kernel == "paper":
        more = 64 if device.kind == "gpu" else 1 if device.backend == "numpy" else 8
        return {"int": (max(1, more // 4), None), "sph": (2 * more, 16)}.get(model, (6 * more, None))
    if device.backend == "numpy":
        return 2 if model == "sir" else 16, None
    return 192 if model == "sir" and device.kind != "gpu" else None, None


@cache
def workload(operation: str, name: str, kernel: str, data: str = "32x45", times: int = 1) -> Workload:
    """Warm and ready; asv runs `setup` before every sample. `times` multiplies a subset's detectors."""
    backend, preset = backend_or_skip(name), ob.preset(data, COARSEN)
    detectors, columns = subset(operation, backend, kernel)
    if data != "32x45":
        workload.__wrapped__(operation, name, kernel)  # warms the same kernels in a fraction of the time
    work = Workload(operation, preset, backend, kernel, detectors and detectors * times, columns)
    if data == "32x45" and name != "numpy":
        work.run()  # compiles
    return work


def unit(name: str) -> Callable[[Function], Function]:
    """Labels a track_ benchmark."""

    def label(function: Function) -> Function:
        vars(function)["unit"] = name
        return function

    return label
