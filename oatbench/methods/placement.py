"""Where a grid lies relative to a regular line or raster of detectors. Lengths are in the grid's voxels."""

import math

import numpy as np
from scipy import ndimage

from oatbench.checks import Array
from oatbench.fast.kspace import Nodes
from oatbench.geometry import Grid
from oatbench.geometry.grid import aspect_of, in_voxels
from oatbench.geometry.lattice import Lattice

ALIGNED = 0.05  # voxels by which the grid's axes may stray from the raster's, from end to end
FINER = 2.5  # than the voxels: the nodes from which a grid at an angle to the raster is interpolated
SPARE = 4  # of those nodes beyond the grid on each side, for the spline


class Placement:
    """The `nodes` along the lattice's two axes and its normal, at which the Fourier method must compute its image.

    The method cannot tell the two sides of a raster apart, nor the directions around a line, so depths are positive.
    If the grid is aligned with the lattice, `order` has the grid's axis along each of the lattice's. Otherwise it is
    None, and the grid is interpolated from finer nodes.
    """

    def __init__(self, lattice: Lattice, grid: Grid) -> None:
        self._shape = grid.shape
        self._is_line = lattice.is_line
        self._aspect = np.array(aspect_of(grid))
        corner = -in_voxels(grid, lattice.origin)
        self._axes = _axes_of_line(lattice, grid, corner) if lattice.is_line else lattice.axes
        self._start = self._axes @ corner

        spans = self._axes * (np.array(grid.shape) - 1) * self._aspect
        low = self._start + np.minimum(spans, 0).sum(axis=1)
        high = self._start + np.maximum(spans, 0).sum(axis=1)
        order = np.abs(self._axes).argmax(axis=1)
        stray = (high - low - np.abs(spans[np.arange(3), order])).max()
        self._is_behind = high[2] < -low[2]
        if self._is_behind:
            low[2], high[2] = -high[2], -low[2]
        off_plane = max(-low[1], high[1]) if lattice.is_line else 0

        is_aligned = len(set(order)) == 3 and max(stray, off_plane, -low[2]) < ALIGNED
        self.order = order if is_aligned else None
        if is_aligned:
            self.nodes = [
                Nodes(first, self._aspect[axis], grid.shape[axis]) for first, axis in zip(low, order, strict=True)
            ]
        else:
            low[2] = max(low[2], 0)
            high[2] = math.hypot(high[2], off_plane)
            self.nodes = [_finer_nodes(first, last) for first, last in zip(low, high, strict=True)]
            if lattice.is_line:
                self.nodes[1] = Nodes(0, 1, 1)

    def on_grid(self, image: Array) -> Array:
        """From an image on `nodes`."""
        if self.order is None:
            return self._interpolated(image)
        backwards = self._axes[np.arange(3), self.order] < 0
        backwards[2] ^= self._is_behind
        flipped = np.flip(image, tuple(np.flatnonzero(backwards).tolist()))
        return np.ascontiguousarray(flipped.transpose(np.argsort(self.order)))

    def _interpolated(self, image: Array) -> Array:
        used = [0, 2] if self._is_line else [0, 1, 2]
        spline = ndimage.spline_filter(image[:, 0] if self._is_line else image, output=np.float32)
        result = np.empty(self._shape, np.float32)
        steps = self._axes * self._aspect
        plane = steps[:, 1:] @ np.indices(self._shape[1:]).reshape(2, -1)
        for x, values in enumerate(result.reshape(len(result), -1)):
            points = plane + (self._start + x * steps[:, 0])[:, None]
            points[2] = np.hypot(points[2], points[1]) if self._is_line else np.abs(points[2])
            places = [(points[axis] - self.nodes[axis].first) / self.nodes[axis].step for axis in used]
            ndimage.map_coordinates(spline, places, values, mode="mirror", prefilter=False)
        return result


def _axes_of_line(lattice: Lattice, grid: Grid, corner: Array) -> Array:
    """A line has no normal of its own, and takes the one towards the grid's farthest corner."""
    along = lattice.axes[0]
    corners = corner + np.indices((2, 2, 2)).reshape(3, -1).T * grid.extent / grid.finest
    away = max(corners - np.outer(corners @ along, along), key=np.linalg.norm)
    distance = np.linalg.norm(away)
    normal = away / distance if distance > ALIGNED else lattice.axes[2]
    return np.array([along, np.cross(normal, along), normal])


def _finer_nodes(first: float, last: float) -> Nodes:
    step = 1 / FINER
    return Nodes(first - SPARE * step, step, math.ceil((last - first) / step) + 2 * SPARE + 1)
