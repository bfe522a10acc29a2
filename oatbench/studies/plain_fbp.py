"""Compiles and calls `plain_fbp.c`."""

import ctypes
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid

FLAGS = ["-O3", "-march=native", "-ffast-math", "-fopenmp"]
WIDEST = "-mprefer-vector-width=512"  # only compilers for x86 know it


@cache
def library() -> ctypes.CDLL | None:
    """None without a C compiler that has OpenMP."""
    compiler = os.environ.get("CC", "cc")
    source = Path(__file__).with_suffix(".c")
    with tempfile.TemporaryDirectory() as folder:
        for more in ([WIDEST], []):
            # Linked apart, since with -ffast-math the library would switch off denormals for the whole process.
            steps = (
                [*FLAGS, *more, "-fPIC", "-c", source, "-o", "loop.o"],
                ["-shared", "-fopenmp", "loop.o", "-o", "loop"],
            )
            try:
                for step in steps:
                    subprocess.run([compiler, *map(str, step)], cwd=folder, check=True, capture_output=True)
                return ctypes.CDLL(str(Path(folder, "loop")))
            except (OSError, subprocess.CalledProcessError):
                continue
    return None


def plain_fbp(signals: Array, scan: Acquisition, grid: Grid) -> Array:
    """For detectors on a sphere about the origin."""
    compiled = library()
    positions = scan.detectors.positions
    assert compiled
    radius = np.linalg.norm(positions, axis=1).mean()
    weighted = signals * scan.detectors.areas[:, None] / (-2 * np.pi * scan.gruneisen * radius * grid.finest)
    inputs = (
        np.ascontiguousarray(a, np.float32) for a in (grid.to_index(positions), np.pad(weighted, [(0, 0), (2, 2)]))
    )
    arrays = [*inputs, np.zeros(grid.shape, np.float32)]
    timing = scan.t0 * scan.sound_speed / grid.finest, grid.finest / scan.sample_length
    compiled.backproject(*grid.shape, *scan.shape, *map(ctypes.c_float, timing), *(array.ctypes for array in arrays))
    return arrays[-1]
