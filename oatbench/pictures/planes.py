"""Drawing one slice or projection of a volume, with axes in millimetres."""

from typing import TYPE_CHECKING

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import Grid

if TYPE_CHECKING:  # Matplotlib is slow to import
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage


def plane_axes(normal: int, depth: str | None) -> tuple[int, int]:
    """The horizontal and the vertical axis of a picture across `normal`. `depth`, such as "+z", is vertical."""
    across, up = (axis for axis in range(3) if axis != normal)
    return (up, across) if depth and depth[-1] == "xyz"[across] else (across, up)


def edges(grid: Grid, axis: int) -> tuple[float, float]:
    """Where the first voxel begins and the last one ends, in millimetres."""
    first, last = grid.axes[axis][[0, -1]]
    return 1e3 * (first - grid.steps[axis] / 2), 1e3 * (last + grid.steps[axis] / 2)


def draw_plane(
    axes: "Axes", values: Array, grid: Grid, normal: int, window: tuple[float, float], depth: str | None = None
) -> "AxesImage":
    """Draw a slice or projection across the axis `normal`, with `depth` running downwards. It may be RGB."""
    across, up = plane_axes(normal, depth)
    left, right = edges(grid, across)
    bottom, top = edges(grid, up)
    axes.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)")
    rows = values.swapaxes(0, 1) if across < up else values
    drawn = axes.imshow(rows, "gray", vmin=window[0], vmax=window[1], origin="lower", extent=(left, right, bottom, top))
    if depth == f"+{'xyz'[up]}":
        axes.invert_yaxis()
    return drawn


def grey_window(*planes: Array) -> tuple[float, float]:
    """A range that a few extreme pixels cannot wash out."""
    values = np.concatenate([plane.ravel() for plane in planes])
    low, high = np.quantile(values, [0.001, 0.9995])
    return (float(low), float(high)) if high > low else (float(values.min()), float(values.max()) or 1.0)
