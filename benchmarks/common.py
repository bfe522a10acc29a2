"""Sizes, subsets and skipping. OATBENCH_BENCH=tiny shrinks everything, to check that the suite still runs."""

import ast
import hashlib
import importlib.util
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import oatbench as ob
from oatbench.backend import Backend

HERE = Path(__file__).parent
STUDIES = HERE.parent / "oatbench/studies"


def _from_this_checkout(name: str) -> ModuleType:
    """asv installs each commit under test. The work that is timed must not change with it."""
    spec = importlib.util.spec_from_file_location(f"timed_{name}", STUDIES / f"{name}.py")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


if TYPE_CHECKING:
    from oatbench.studies import scanners, workloads
else:
    scanners = _from_this_checkout("scanners")
    workloads = _from_this_checkout("workloads")


def _digest() -> str:
    """Of the code of the benchmarks and their workloads, without its comments and layout."""
    paths = [*sorted(HERE.glob("*.py")), STUDIES / "scanners.py", STUDIES / "workloads.py"]
    trees = [ast.unparse(ast.parse(path.read_text(encoding="utf-8"))) for path in paths]
    return hashlib.sha256("".join(trees).encode()).hexdigest()[:16]


__all__ = ["scanners", "workloads"]

Function = TypeVar("Function", bound=Callable[..., float])
TINY = os.environ.get("OATBENCH_BENCH") == "tiny"
COARSEN = 14 if TINY else 1
DEVICES = ["opencl", "cuda"]
BACKENDS = [*DEVICES, "numpy"]
KERNELS = ["fast", "paper"]
SETS = ["32x45"] if TINY else ["32x45", "64x90"]


class Benchmark:
    version = _digest()  # asv compares only results of one version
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
    model = operation.partition("-")[0]
    device = backend.devices[0]
    if kernel == "paper":
        more = 64 if device.kind == "gpu" else 1 if device.backend == "numpy" else 8
        return {"int": (max(1, more // 4), None), "sph": (2 * more, 16)}.get(model, (6 * more, None))
    if device.backend == "numpy":
        return 2 if model == "sir" else 16, None
    return 192 if model == "sir" and device.kind != "gpu" else None, None


@cache
def workload(operation: str, name: str, kernel: str, data: str = "32x45", times: int = 1) -> "workloads.Workload":
    """Warm and ready; asv runs `setup` before every sample. `times` multiplies a subset's detectors."""
    backend = backend_or_skip(name)
    preset = ob.preset(data, COARSEN)
    detectors, columns = subset(operation, backend, kernel)
    if data != "32x45":
        workload.__wrapped__(operation, name, kernel)  # warms the same kernels in a fraction of the time
    work = workloads.Workload(operation, preset, backend, kernel, detectors and detectors * times, columns)
    if data == "32x45" and name != "numpy":
        work.run()  # compiles
    return work


def unit(name: str) -> Callable[[Function], Function]:
    """Labels a track_ benchmark."""

    def label(function: Function) -> Function:
        vars(function)["unit"] = name
        return function

    return label
