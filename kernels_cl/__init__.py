"""The OpenCL backend. PyOpenCL is imported when a device is first asked for."""

import os
import platform
import sys

from oatbench.backend import Backend, Device, Provider, forks
from oatbench.errors import BackendUnavailable
from oatbench.resources import cache_folder

__all__ = ["PROVIDER"]


def cpu_remedy() -> str:
    is_x86 = platform.machine().lower() in ("amd64", "x86_64")
    if is_x86 and sys.platform == "win32":
        return f"run `{sys.executable} -m pip install intel-opencl-rt intel-cmplr-lib-rt`, which has Intel's licence"
    if is_x86 and sys.platform == "linux":
        return "run `pip install pocl-binary-distribution`"
    return "install PoCL from your system's packages"


class OpenCLProvider(Provider):
    priority = 10

    def devices(self) -> list[Device]:
        cache_folder()  # PoCL lists no device if it cannot write its cache
        try:
            from kernels_cl.runtime import describe, native_devices
        except ImportError as error:
            raise BackendUnavailable(f"PyOpenCL cannot be imported ({error}); run `pip install pyopencl`") from error
        forks.claim("opencl")
        found = [describe(index, native) for index, native in enumerate(native_devices())]
        if found:
            return found
        raise BackendUnavailable(
            f"no OpenCL device was found; install your GPU's driver, or for the CPU {cpu_remedy()}"
        )

    def open(self, device: Device) -> Backend:
        from kernels_cl.probe import require_working

        require_working(device)
        return build_backend(device)


def build_backend(device: Device, shape: str | None = None) -> Backend:
    """A backend of its own, unprobed. `shape` "gpu" runs what a GPU would: its kernels, textures and copies."""
    from kernels_cl import cpu_paper
    from kernels_cl.cpu_patches import CpuPatches
    from kernels_cl.cpu_series import CpuSeries
    from kernels_cl.cpu_sums import CpuSums
    from kernels_cl.runtime import OpenCLRuntime
    from oatbench.checks import choice
    from oatbench.device.backend import DeviceBackend
    from oatbench.device.sums import Kernels

    usual = "cpu" if device.kind == "cpu" else "gpu"
    shape = choice(shape or os.environ.get("OATBENCH_OPENCL_SHAPE", usual), "kernel shape", ["cpu", "gpu"])
    runtime = OpenCLRuntime(device, as_gpu=shape == "gpu")
    if shape == "gpu":
        return DeviceBackend(device, runtime)
    return DeviceBackend(device, runtime, Kernels(CpuSums, CpuSums, CpuSeries, CpuPatches), cpu_paper)


PROVIDER = OpenCLProvider()
