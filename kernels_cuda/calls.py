"""The driver's C interface, for what PyCUDA does not wrap."""

import ctypes
import sys
from functools import cache
from typing import Any

from pycuda import driver

OUT_OF_MEMORY = 2  # from cuda.h


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


def call(name: str, *arguments: Any) -> None:
    """It fails as PyCUDA's own calls do."""
    status = getattr(_library(), name)(*arguments)
    if status:
        kind = driver.MemoryError if status == OUT_OF_MEMORY else driver.RuntimeError
        raise kind(f"{name} failed with error {status}")
