"""Lets PoCL 3 compile for a CPU that is newer than its LLVM, such as AMD's Zen 5.

LLVM calls such a CPU "generic", and then refuses that name as a target. Later versions of PoCL choose the target by the
CPU's features, but PoCL's wheel is version 3 and has no setting for it. So the name is replaced in the device's record.
"""

import contextlib
import ctypes
import os
import struct
from pathlib import Path
from typing import Any

UNKNOWN = b"generic\0"
RECORD_BYTES = 1024  # of the device's record, which is longer, that are searched
TARGETS = {
    "skylake-avx512": {"avx512f", "avx512vl", "avx512bw", "avx512dq", "avx512cd"},
    "haswell": {"avx2", "fma", "bmi2", "f16c"},
    "x86-64": set(),
}


def target_for(flags: set[str]) -> str:
    return next(name for name, needed in TARGETS.items() if needed <= flags)


def pointers_to_unknown(record: int) -> list[int]:
    """Their addresses. Memory is read through the system, so a number that is no pointer cannot crash the process."""
    found = []
    with open("/proc/self/mem", "rb", buffering=0) as memory:
        for index, (word,) in enumerate(struct.iter_unpack("P", os.pread(memory.fileno(), RECORD_BYTES, record))):
            with contextlib.suppress(OSError, OverflowError):
                if os.pread(memory.fileno(), len(UNKNOWN), word) == UNKNOWN:
                    found.append(record + 8 * index)
    return found


def name_the_cpu(device: Any) -> None:
    """Does nothing to any other device, unless exactly one field holds the name, or if OATBENCH_RENAME_CPU is 0."""
    is_pocl_3 = device.driver_version.startswith("3.")
    is_unknown = device.version.endswith("x86_64-unknown-linux-gnu-generic")
    if not (is_pocl_3 and is_unknown) or os.environ.get("OATBENCH_RENAME_CPU") == "0":
        return
    with contextlib.suppress(OSError):
        fields = pointers_to_unknown(device.int_ptr)
        if len(fields) == 1:
            copy = ctypes.CDLL(None).strdup  # PoCL may free the name
            copy.restype = ctypes.c_void_p
            target = target_for(set(Path("/proc/cpuinfo").read_text().split()))
            ctypes.c_void_p.from_address(fields[0]).value = copy(target.encode())
