"""Calls `plain_fbp.c`."""

import ctypes

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid
from oatbench.studies.compiled import compiled

WIDEST = "-mprefer-vector-width=512"  # only compilers for x86 know it


def library() -> ctypes.CDLL | None:
    return compiled("plain_fbp.c", "-ffast-math", WIDEST) or compiled("plain_fbp.c", "-ffast-math")


def plain_fbp(signals: Array, scan: Acquisition, grid: Grid) -> Array:
    """For detectors on a sphere about the origin."""
    loop = library()
    assert loop
    positions = scan.detectors.positions
    radius = np.linalg.norm(positions, axis=1).mean()
    weighted = signals * scan.detectors.areas[:, None] / (-2 * np.pi * scan.gruneisen * radius * grid.finest)
    inputs = grid.to_index(positions), np.pad(weighted, [(0, 0), (2, 2)])
    image = np.zeros(grid.shape, np.float32)
    arrays = [*(np.ascontiguousarray(each, np.float32) for each in inputs), image]
    timing = scan.t0 * scan.sound_speed / grid.finest, grid.finest / scan.sample_length
    loop.backproject(*grid.shape, *scan.shape, *map(ctypes.c_float, timing), *(array.ctypes for array in arrays))
    return image
