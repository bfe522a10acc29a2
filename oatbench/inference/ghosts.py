"""Parts of a grid that lie behind the detectors, where a backprojection shows what is not there."""

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import Detectors, Grid
from oatbench.geometry.neighbours import nearest
from oatbench.geometry.surface import surface_of


def mirror_side(detectors: Detectors, grid: Grid) -> str | None:
    """The direction, such as "-z", in which the grid reaches well behind a line or a plane of detectors."""
    surface = surface_of(detectors.positions)
    if surface.kind not in ("line", "plane"):
        return None
    heading = detectors.frames(grid)[:, 2].mean(axis=0)
    if np.linalg.norm(heading) < 0.9:  # probes at several poses around the object
        return None
    middle = (np.array(grid.center) - surface.principal.middle) @ heading
    half_depth = np.abs(heading) @ grid.extent / 2
    is_on_both_sides = half_depth - abs(middle) > max(0.2 * half_depth, 1.5 * grid.finest)
    if not is_on_both_sides:
        return None
    axis = int(np.abs(heading).argmax())
    return ("-" if heading[axis] > 0 else "+") + "xyz"[axis]


def behind_round_array(detectors: Detectors, grid: Grid) -> Array | None:
    """Which voxels lie outside a ring or a sphere that looks inwards, if any do. An arc's open side is not outside."""
    surface = surface_of(detectors.positions)
    fit = surface.sphere or (surface.circle if surface.kind == "ring" and not grid.wide.all() else None)
    if fit is None:
        return None
    _, (farthest,) = grid.distance_range([fit.center])
    if farthest <= fit.radius:
        return None
    inwards = (detectors.frames(grid)[:, 2] * (fit.center - detectors.positions)).sum(axis=1) / fit.radius
    if inwards.mean() < 0.7:
        return None

    offsets = [axis - middle for axis, middle in zip(grid.axes, fit.center, strict=True)]
    x, y, z = np.ix_(*offsets)
    outside = x**2 + y**2 + z**2 > fit.radius**2
    indices = np.nonzero(outside)
    directions = np.column_stack([offset[index] for offset, index in zip(offsets, indices, strict=True)])
    on_array = fit.center + fit.radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    gaps, _ = nearest(detectors.positions, on_array, 1)
    outside[indices] = gaps[:, 0] < 3 * surface.pitch + 0.05 * fit.radius
    return outside if outside.any() else None
