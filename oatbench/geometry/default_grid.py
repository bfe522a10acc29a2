"""A grid for users who name none, or only part of one."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.geometry import surface
from oatbench.geometry.acquisition import Acquisition
from oatbench.geometry.grid import Grid

MOST_VOXELS, MOST_ALONG = 2**23, 512


def derive_field_of_view(acquisition: Acquisition) -> Array:
    """(3, 2): the middle of a sphere or ring, or the space in front of a line or plane."""
    detectors = acquisition.detectors
    points, reach = detectors.positions, abs(acquisition.times[-1]) * acquisition.sound_speed
    low, high = points.min(axis=0), points.max(axis=0)
    flat = high - low <= surface.FIT * (high - low).max()
    if round_shape := surface.fit_sphere(points) or surface.fit_circle(points):
        half = np.where(flat, 0, round_shape.radius / 3)
        return np.column_stack([round_shape.center - half, round_shape.center + half])
    if not flat.any():
        return np.column_stack([low + (high - low) / 4, high - (high - low) / 4])
    facing = -points.mean(axis=0) if detectors.normals is None else detectors.normals.mean(axis=0)
    axis = max(np.flatnonzero(flat)[::-1], key=lambda axis: abs(facing[axis]))
    depth = min(reach, (high - low).max() or reach) * (-1 if facing[axis] < 0 else 1)
    box = np.column_stack([low, high])
    box[axis] = np.sort(low[axis] + depth * np.array([0.05, 1]))
    return box


def complete_grid(
    box: Array, finest: float, shape: Sequence[int] | None, spacing: float | None, center: ArrayLike | None
) -> Grid:
    """The grid that covers `box` with what was given, and otherwise with voxels no smaller than `finest`."""
    extent = box[:, 1] - box[:, 0]
    if spacing is None and shape is not None:
        steps = np.array(Grid(shape, 1).shape) - 1
        spacing = float(np.divide(extent, steps, out=np.zeros(3), where=steps > 0).max()) or finest
    elif spacing is None:
        wide = extent[extent > finest]
        needed = max(finest, extent.max() / MOST_ALONG, (wide.prod() / MOST_VOXELS) ** (1 / 3) * (len(wide) == 3))
        digit = 10.0 ** (math.floor(math.log10(needed)) - 1)
        spacing = math.ceil(needed / digit - 1e-9) * digit
    if shape is None:
        shape = [round(length / checks.positive(spacing, "the grid's spacing")) + 1 for length in extent.tolist()]
    return Grid(shape, spacing, np.round(box.mean(axis=1), 9) if center is None else center)
