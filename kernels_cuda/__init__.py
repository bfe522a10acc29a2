"""The CUDA backend. PyCUDA is imported when a device is first asked for."""

import os
import re
from typing import Any

from oatbench.backend import Backend, Device, Provider, forks
from oatbench.errors import BackendUnavailable, DeviceError
from oatbench.resources import cache_folder

__all__ = ["PROVIDER"]

NO_DRIVER = "install NVIDIA's driver for your GPU (`nvidia-smi` should list it), or use --backend opencl"
OLD_DRIVER = (
    "the driver is older than the toolkit that PyCUDA was built with; update NVIDIA's driver, build PyCUDA again with "
    "an older toolkit, or use --backend opencl"
)


def _driver() -> Any:
    try:
        from pycuda import driver
    except ModuleNotFoundError as error:
        raise BackendUnavailable(
            "PyCUDA is not installed; install the extra `cuda`, or run `pip install pycuda`, which builds against "
            "the CUDA toolkit; or use --backend opencl"
        ) from error
    except ImportError as error:
        lacks_a_call = re.search("undefined symbol|procedure could not be found", str(error))
        remedy = OLD_DRIVER if lacks_a_call else NO_DRIVER
        raise BackendUnavailable(f"PyCUDA cannot load the CUDA driver ({error}); {remedy}") from error
    except (OSError, RuntimeError) as error:  # on Windows it looks for the toolkit's libraries as it is imported
        raise BackendUnavailable(
            f"PyCUDA cannot find the CUDA toolkit ({error}); CUDA_PATH is {os.environ.get('CUDA_PATH', 'not set')}; "
            "point it at the toolkit that is installed now, or use --backend opencl"
        ) from error
    forks.claim("cuda")
    cache_folder()
    try:
        driver.init()
    except driver.Error as error:
        raise BackendUnavailable(f"the CUDA driver found no usable GPU ({error}); {NO_DRIVER}") from error
    return driver


class CudaProvider(Provider):
    priority = 20

    def devices(self) -> list[Device]:
        driver = _driver()
        version = "CUDA driver {}.{}".format(*divmod(driver.get_driver_version() // 10, 100))
        natives = [driver.Device(index) for index in range(driver.Device.count())]
        if not natives:
            raise BackendUnavailable(f"the CUDA driver lists no GPU; {NO_DRIVER}")
        found = []
        for index, native in enumerate(natives):
            name = native.name()
            integrated = bool(native.get_attribute(driver.device_attribute.INTEGRATED))
            emulated = "emulated" in name.lower()
            found.append(Device("cuda", index, name, "gpu", version, native.total_memory(), emulated, integrated))
        return found

    def open(self, device: Device) -> Backend:
        from kernels_cuda.runtime import CudaRuntime
        from oatbench.device.backend import DeviceBackend
        from oatbench.device.runtime import OutOfMemory

        if _driver().get_driver_version() < 12000:
            raise BackendUnavailable(f"{device} has {device.driver}; install one for CUDA 12 (525 or later)")
        try:
            return DeviceBackend(device, CudaRuntime(device))
        except OutOfMemory:
            raise BackendUnavailable(f"{device} has no memory left for a context; free it or choose another") from None
        except DeviceError as error:
            raise BackendUnavailable(str(error)) from error


PROVIDER = CudaProvider()
