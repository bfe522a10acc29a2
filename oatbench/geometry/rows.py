"""Which way rectangular elements lie, where nobody has said."""

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.fits import perpendicular, unit
from oatbench.geometry.neighbours import nearest
from oatbench.geometry.surface import surface_of


def default_edges(positions: Array, normals: Array | None, size: tuple[float, float] | None) -> Array | None:
    """The direction of each edge a. It is horizontal, unless a long edge b would then run along a row of elements.

    None if it cannot be told without normals.
    """
    horizontal = None if normals is None else perpendicular(normals)
    if not size or size[1] <= size[0]:
        return horizontal
    surface = surface_of(positions)
    if surface.kind not in ("line", "ring", "curve") or size[1] < 1.5 * surface.pitch:
        return horizontal
    along = _along_row(positions)
    if normals is None or horizontal is None:
        return along
    would_overlap = np.abs((np.cross(normals, horizontal) * along).sum(axis=1)).mean() > 0.3
    lies_in_faces = np.abs((normals * along).sum(axis=1)).max() < 0.9
    return along if would_overlap and lies_in_faces else horizontal


def _along_row(positions: Array) -> Array:
    surface = surface_of(positions)
    if surface.kind == "line":
        return np.tile(surface.principal.axes[0], (len(positions), 1))
    if surface.kind == "ring":
        return unit(np.cross(surface.principal.axes[2], positions - surface.circle.center))
    _, neighbours = nearest(surface.points, positions, 3)
    return unit(surface.points[neighbours[:, 1]] - surface.points[neighbours[:, 2]])
