"""Sets up and calls `hand_loops.c`. Lengths are in samples."""

import ctypes

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.grid import box_distances
from oatbench.studies.compiled import compiled

# As in the C file.
REACH = 7
FRAMES = 64
BUNDLE = 8


def library() -> ctypes.CDLL | None:
    """None also on a CPU without AVX2."""
    return compiled("hand_loops.c", "-ffp-contract=fast", "-fno-math-errno")


class _Scan(ctypes.Structure):
    _fields_ = [("sizes", 4 * ctypes.c_int), ("arrays", 6 * ctypes.c_void_p)]


class HandLoops:
    """For signals that start at the pulse, and a uniform medium."""

    def __init__(self, scan: Acquisition, grid: Grid) -> None:
        loops = library()
        assert loops
        self._loops = loops
        self._scan = scan
        self._grid = grid
        detectors = scan.detectors
        brick, nodes = _in_bricks(grid)
        _require_in_bounds(scan, grid, brick)
        self._voxels = np.ravel_multi_index(tuple(nodes), grid.shape).astype(np.int32)
        points = [axis[own] / scan.sample_length for axis, own in zip(grid.axes, nodes, strict=True)]
        normals = detectors.frames(grid)[:, 2] * (detectors.areas / detectors.areas.mean())[:, None]
        floats = [*points, detectors.positions / scan.sample_length, normals]
        self._arrays: list[Array] = [np.ascontiguousarray(each, np.float32) for each in floats]
        self._arrays.insert(3, self._voxels)
        addresses = tuple(array.ctypes.data for array in self._arrays)
        self._description = ctypes.byref(_Scan((len(self._voxels), grid.size, *scan.shape), addresses))
        room = np.empty(FRAMES * len(detectors) * scan.samples + 16, np.float32)
        self._interleaved = room[-room.ctypes.data // 4 % 16 :]  # from the start of a cache line

    def ubp(self, signals: Array) -> Array:
        """The derivative is a central difference."""
        assert signals.shape == self._scan.shape and signals.dtype == np.float32
        gain = 2 / self._scan.gruneisen
        delays = np.arange(self._scan.samples, dtype=np.float32)
        traces = np.ascontiguousarray(gain * signals - gain * delays * np.gradient(signals, axis=1))
        at_points = np.empty(len(self._voxels), np.float32)
        self._loops.universal_backprojection(self._description, traces.ctypes, at_points.ctypes)
        image = np.empty(self._grid.size, np.float32)
        image[self._voxels] = at_points
        return image.reshape(self._grid.shape)

    def das_series(self, frames: Array) -> Array:
        assert frames.shape == (FRAMES, *self._scan.shape) and frames.dtype == np.float32
        assert frames.flags.c_contiguous and len(self._scan.detectors) % BUNDLE == 0
        images = np.empty((FRAMES, *self._grid.shape), np.float32)
        self._loops.delay_and_sum_series(self._description, frames.ctypes, self._interleaved.ctypes, images.ctypes)
        return images


def _in_bricks(grid: Grid) -> tuple[Array, Array]:
    """The shape of a brick of eight voxels, and the nodes [axis, point], brick by brick within tiles."""
    is_volume = grid.wide.all()
    brick = np.ones((3, 1), int)
    brick[grid.wide, 0] = (2, 2, 2) if is_volume else (2, 4)
    tile = 8 if is_volume else 32
    shape = np.array(grid.shape)[:, None]
    padded = -(-shape // brick) * brick
    nodes = np.indices(tuple(padded.ravel()), np.int16).reshape(3, -1)
    keys = [*(nodes // tile), *(nodes // brick), *(nodes % brick)]
    order = np.lexsort(keys[::-1])
    return brick.ravel(), np.minimum(nodes[:, order], shape - 1)


def _require_in_bounds(scan: Acquisition, grid: Grid, brick: Array) -> None:
    per_voxel = grid.finest / scan.sample_length
    near, far = box_distances(grid.to_index(scan.detectors.positions), np.array(grid.shape) - 1)
    is_recorded = scan.t0 == 0 and near.min() * per_voxel > REACH and far.max() * per_voxel < scan.samples - 2 * REACH
    if not is_recorded or np.linalg.norm(brick - 1) * per_voxel > REACH:
        raise ValueError("the hand-written loops need a record that covers the grid, and voxels of a few samples")
