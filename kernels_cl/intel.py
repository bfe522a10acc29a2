"""Intel's OpenCL runtime for x86 CPUs, AMD's included, as pip installs it. It is what Windows has in place of PoCL.

OpenCL's loader finds drivers in the machine's registry, which only an administrator can change, or in a variable that
it ignores for administrators. So the runtime is loaded here, and asked for its platforms as the loader would ask. The
loader then passes calls on to it, since every OpenCL object points to its own driver's functions.
"""

import ctypes
import logging
import os
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import pyopencl as cl

log = logging.getLogger("oatbench")
LIBRARY = "intelocl64.dll" if sys.platform == "win32" else "libintelocl.so"
LIST_PLATFORMS = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint, ctypes.c_void_p, ctypes.c_void_p)
MOST_PLATFORMS = 4


def is_its_device(native: Any) -> bool:
    return "Intel" in native.platform.name and bool(native.type & cl.device_type.CPU)


def build_options(native: Any) -> list[str]:
    """Its compiler does not tell the kernels which instructions the CPU has."""
    has_avx2 = native.native_vector_width_int >= 8
    return ["-DINTEL_AVX2"] if has_avx2 else []


def installed_library() -> Path | None:
    try:
        files = metadata.files("intel-opencl-rt") or []
    except metadata.PackageNotFoundError:
        return None
    return next((Path(file.locate()).resolve() for file in files if file.name == LIBRARY), None)


def _load(path: Path) -> ctypes.CDLL:
    if sys.platform == "win32":  # it loads the libraries beside it by name alone
        os.add_dll_directory(str(path.parent))
        os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", ""), str(path.parent)])
    return ctypes.CDLL(str(path))


def platforms() -> list[Any]:
    """There are none if the runtime is not installed."""
    path = installed_library()
    if path is None:
        return []
    try:
        find_function = _load(path).clGetExtensionFunctionAddress
    except OSError as error:
        log.warning("Intel's OpenCL runtime is installed, but does not load: %s", error)
        return []
    find_function.restype = ctypes.c_void_p
    list_platforms = LIST_PLATFORMS(find_function(b"clIcdGetPlatformIDsKHR"))
    handles = (ctypes.c_void_p * MOST_PLATFORMS)()
    list_platforms(MOST_PLATFORMS, handles, None)
    return [cl.Platform.from_int_ptr(handle) for handle in handles if handle]
