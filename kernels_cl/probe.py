"""Finding out whether a listed device works. A broken driver aborts its process, so a child tries first."""

import contextlib
import hashlib
import shutil
import subprocess
import sys

from oatbench.backend import Device
from oatbench.errors import BackendUnavailable
from oatbench.resources import cache_folder

_TRIAL = """
import sys, numpy as np, pyopencl as cl
from kernels_cl.runtime import native_devices
context = cl.Context([native_devices()[int(sys.argv[1])]])
queue, result = cl.CommandQueue(context), np.zeros(16, np.float32)
buffer = cl.Buffer(context, cl.mem_flags.READ_WRITE | cl.mem_flags.COPY_HOST_PTR, hostbuf=result)
code = "kernel void trial(global float16 *x) { *x = sqrt(*x + %d.0f); }" % int(sys.argv[2]) ** 2
cl.Program(context, code).build().trial(queue, (1,), None, buffer)
cl.enqueue_copy(queue, result, buffer)
sys.exit(0 if np.allclose(result, int(sys.argv[2])) else "a trial kernel gave a wrong result")
"""


def complaint(output: str) -> str:
    """The compiler's first error if there is one, and otherwise the last line."""
    lines = output.strip().splitlines() or [""]
    return next((line for line in lines if line.startswith("error:")), lines[-1])


def require_working(device: Device) -> None:
    """Raise BackendUnavailable unless the device compiles and runs a kernel. Success is remembered on disk."""
    linker = shutil.which("ld")
    digest = hashlib.sha256(repr((device.name, device.driver, linker, sys.prefix)).encode()).hexdigest()
    mark = cache_folder() / f"opencl-works-{digest[:16]}"
    if mark.exists():
        return
    # The constant differs with the set-up, so that the driver's own cache cannot answer for the compiler.
    command = [sys.executable, "-c", _TRIAL, str(device.index), str(int(digest[:3], 16) + 1)]
    try:
        trial = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120, check=False)
    except subprocess.TimeoutExpired:
        raise BackendUnavailable(f"{device} did not finish a trial kernel in 2 minutes") from None
    if trial.returncode:
        said = complaint(trial.stderr) or f"exit status {trial.returncode}"
        remedy = "update its driver or choose another" if linker else "PoCL needs the linker `ld`: install binutils"
        raise BackendUnavailable(f"{device} cannot run a kernel ({said}); {remedy}")
    with contextlib.suppress(OSError):  # a full disk only means trying again next time
        mark.touch()
