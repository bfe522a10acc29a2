"""Compiles the C programs that the studies time our kernels against."""

import ctypes
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

FLAGS = ("-O3", "-march=native", "-fopenmp", "-fPIC")


@cache
def compiled(name: str, *flags: str) -> ctypes.CDLL | None:
    """The C file of that name in this folder. None without a compiler that has OpenMP and takes it."""
    compiler = os.environ.get("CC", "cc")
    source = Path(__file__).with_name(name)
    # Threads that spin after a loop would take the cores from the program that is timed next.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    # Linked apart, since with -ffast-math the library would switch off denormals for the whole process.
    steps = [*FLAGS, *flags, "-c", str(source), "-o", "loop.o"], ["-shared", "-fopenmp", "loop.o", "-o", "loop"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            for step in steps:
                subprocess.run([compiler, *step], cwd=folder, check=True, capture_output=True)
            return ctypes.CDLL(str(Path(folder, "loop")))
        except (OSError, subprocess.CalledProcessError):
            return None
