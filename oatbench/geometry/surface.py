"""What detector positions alone say about their surface: its shape, normals and area weights."""

from typing import NamedTuple

import numpy as np

from oatbench.checks import Array

# Positions that were measured or rounded stray from their surface by up to this share of its size.
FIT = 5e-3


class Sphere(NamedTuple):
    center: Array
    radius: float


def unit(vectors: Array) -> Array:
    """Rows scaled to length 1; zero rows stay zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def perpendicular(directions: Array) -> Array:
    """A horizontal unit vector at right angles to each direction; x for a vertical one."""
    across = np.cross([0.0, 0.0, 1.0], directions)
    across[np.linalg.norm(across, axis=-1) < 1e-9] = (1, 0, 0)
    return unit(across)


def _principal(points: Array) -> tuple[Array, Array, int]:
    """The centroid, the principal axes as rows, and how many of them the points extend along."""
    middle = points.mean(axis=0)
    variances, axes = np.linalg.eigh((points - middle).T @ (points - middle))
    return middle, axes.T[::-1], int((variances > FIT**2 * variances[-1]).sum())


def _fit_round(points: Array, dimensions: int) -> Sphere | None:
    """The circle (2) or sphere (3) through points that span that many dimensions, if there is one."""
    middle, axes, rank = _principal(points)
    if rank != dimensions or len(points) <= dimensions + 1:
        return None
    local = (points - middle) @ axes[:rank].T
    size = np.abs(local).max()
    design = np.column_stack([2 * local / size, np.ones(len(local))])
    center = np.linalg.lstsq(design, ((local / size) ** 2).sum(axis=1), rcond=None)[0][:rank] * size
    radii = np.linalg.norm(local - center, axis=1)
    if np.abs(radii - radii.mean()).max() > FIT * min(radii.mean(), 2 * size):
        return None
    return Sphere(middle + center @ axes[:rank], float(radii.mean()))


def fit_sphere(points: Array) -> Sphere | None:
    return _fit_round(points, 3)


def fit_circle(points: Array) -> Sphere | None:
    return _fit_round(points, 2)


def describe(points: Array) -> str:
    if sphere := fit_sphere(points):
        return f"sphere of radius {sphere.radius * 1e3:.4g} mm"
    if circle := fit_circle(points):
        return f"ring or arc of radius {circle.radius * 1e3:.4g} mm"
    return ("point", "line", "plane", "irregular surface")[_principal(points)[2]]


def infer_normals(points: Array, target: Array) -> Array:
    """Unit normals of the surface through `points`, on the side of `target`."""
    from scipy.spatial import KDTree

    middle, axes, rank = _principal(points)
    if round_shape := fit_sphere(points) or fit_circle(points):
        return unit(round_shape.center - points)
    towards = target - middle
    across = towards - (towards @ axes[:rank].T) @ axes[:rank]
    if rank < 3 and np.linalg.norm(across) > FIT * np.ptp(points, axis=0).max():
        return np.tile(unit(across), (len(points), 1))
    normals = target - points
    if rank >= 2 and len(points) >= 16:
        # The thinnest direction of each neighbourhood, within the space that the points span.
        local = (points - middle) @ axes[:rank].T
        around = local[KDTree(local).query(local, 12 if rank == 3 else 3)[1]]
        around = around - around.mean(axis=1, keepdims=True)
        variances, frames = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
        thinnest = frames[:, :, 0] @ axes[:rank]
        thinnest *= np.sign((thinnest * normals).sum(axis=1, keepdims=True))
        clear = (variances[:, 0] < 0.2 * variances[:, 1]) & (variances[:, 1] > 0.02 * variances[:, -1])
        normals = np.where((clear & thinnest.any(axis=1))[:, None], thinnest, normals)
    normals[~normals.any(axis=1)] = axes[2]
    return unit(normals)


def infer_areas(points: Array) -> Array:
    """The area that each point stands for: its Voronoi cell, cut off at the surface's rim.

    Points along a curve stand for a strip one median pitch wide. Coincident points share a cell.
    """
    size = np.ptp(points, axis=0).max()
    if size == 0:
        return np.ones(len(points))
    keys = np.round((points - points.min(axis=0)) / size, 5)
    _, first, inverse, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True, return_counts=True)
    return (_distinct_areas(points[first]) / copies)[inverse.ravel()]


def _distinct_areas(points: Array) -> Array:
    from scipy.spatial import ConvexHull, Delaunay, SphericalVoronoi

    middle, axes, rank = _principal(points)
    local = (points - middle) @ axes.T
    if rank == 1:
        return _strip(local[:, 0], closed=None)
    if circle := fit_circle(points):
        x, y = ((points - circle.center) @ axes[:2].T).T
        return _strip(np.arctan2(y, x) * circle.radius, closed=2 * np.pi * circle.radius)
    if sphere := fit_sphere(points):
        directions = unit(points - sphere.center)
        hull = ConvexHull(directions)
        reach = np.arccos(np.clip(-hull.equations[:, 3], -1, 1))  # each triangle's circumradius, as an angle
        whole = reach < min(3 * np.quantile(reach, 0.75), 1.2)
        if whole.all():
            return SphericalVoronoi(directions, threshold=1e-9).calculate_areas() * sphere.radius**2
        return _mesh_areas(points, hull.simplices[whole])
    if rank == 2:
        return _mesh_areas(points, Delaunay(local[:, :2]).simplices, drop_gaps=True)
    return _neighbour_areas(points)


def _strip(along: Array, closed: float | None) -> Array:
    order = np.argsort(along)
    gaps = np.diff(along[order], append=along[order[0]] + (closed or np.inf))
    pitch = np.median(gaps[np.isfinite(gaps)])
    gaps = np.where(gaps > 4 * pitch, pitch, gaps)  # an opening is no part of the surface
    return ((gaps + np.roll(gaps, 1)) / 2 * pitch)[np.argsort(order)]


def _mesh_areas(points: Array, triangles: Array, drop_gaps: bool = False) -> Array:
    """Voronoi areas on an open mesh; a cell on the rim is completed to a full turn."""
    corners = points[triangles]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    twice_area = np.linalg.norm(np.cross(ahead, behind), axis=2)
    lengths = (ahead**2).sum(axis=2)
    keep = twice_area[:, 0] > 1e-9 * lengths.max(axis=1)
    if drop_gaps:
        reach = np.sqrt(lengths.prod(axis=1)) / np.maximum(twice_area[:, 0], 1e-300)
        keep &= reach < 3 * np.quantile(reach[keep], 0.75)
    cosine = (ahead * behind).sum(axis=2)[keep]
    facing = lengths[keep] * np.roll(cosine / twice_area[keep], 1, axis=1) / 8
    index = triangles[keep].ravel()
    areas = np.bincount(index, (facing + np.roll(facing, 1, axis=1)).ravel(), len(points))
    turns = np.bincount(index, np.arctan2(twice_area[keep], cosine).ravel(), len(points)) / (2 * np.pi)
    sound = (turns > 0.1) & (areas > 0)
    return np.where(sound, areas / np.where(turns > 0.9, 1, np.maximum(turns, 0.1)), _neighbour_areas(points))


def _neighbour_areas(points: Array) -> Array:
    """Area from the local density: a disc out to the k-th neighbour holds about k points."""
    from scipy.spatial import KDTree

    k = min(12, len(points) - 1)
    distances = KDTree(points).query(points, k + 1)[0][:, 1:]
    return 2 * np.pi * (distances**2).mean(axis=1) / (k + 1)
