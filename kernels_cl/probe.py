"""Finding out whether a listed device works. A broken driver aborts its process, so a child tries first."""

import contextlib
import hashlib
import shutil
import subprocess
import sys

from oatbench.backend import Device
from oatbench.errors import BackendUnavailable
from oatbench.resources import cache_folder

POCL = "Portable Computing Language"
_TRIAL = """
import sys, numpy as np, pyopencl as cl
from kernels_cl.runtime import native_devices
context = cl.Context([native_devices()[int(sys.argv[1])]])
queue = cl.CommandQueue(context)
root = int(sys.argv[2])
result = np.zeros(17, np.float32)
buffer = cl.Buffer(context, cl.mem_flags.READ_WRITE | cl.mem_flags.COPY_HOST_PTR, hostbuf=result)
code = '''kernel void trial(global float *x, int turns) {
    vstore16(sqrt(vload16(0, x) + %d.0f), 0, x);
    float count = x[16];
    for (int turn = 0; turn < turns; turn++) count += 1.0f;
    x[16] = count;
}''' % root**2
cl.Program(context, code).build().trial(queue, (1,), None, buffer, np.int32(100_000))
cl.enqueue_copy(queue, result, buffer)
if not np.allclose(result[:16], root):
    sys.exit("a trial kernel gave a wrong result")
if result[16] != 100_000:
    sys.exit("it ends a loop of 100,000 turns after %d, which would give wrong images" % result[16])
"""


def complaint(output: str) -> str:
    """The compiler's first error if there is one, and otherwise the last line."""
    lines = output.strip().splitlines() or [""]
    return next((line for line in lines if line.startswith("error:")), lines[-1])


def require_working(device: Device) -> None:
    """Raise BackendUnavailable unless the device compiles and runs a kernel. Success is remembered on disk."""
    linker = shutil.which("ld")
    digest = hashlib.sha256(repr((device.name, device.driver, linker, sys.prefix, _TRIAL)).encode()).hexdigest()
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
        lacks_linker = device.driver.startswith(POCL) and not linker
        remedy = (
            "PoCL needs the linker `ld`: install binutils" if lacks_linker else "update its driver or choose another"
        )
        raise BackendUnavailable(f"{device} cannot run a kernel under {device.driver} ({said}); {remedy}")
    with contextlib.suppress(OSError):  # a full disk only means trying again next time
        mark.touch()
