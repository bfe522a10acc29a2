"""The area that each position stands for: its Voronoi cell, cut off at the rim and evened out where it is noisy."""

from typing import NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.fits import Round, inner, principal, ramp, unit
from oatbench.geometry.neighbours import PROBES, LocalFit, nearest, pairs_within, some

OPENING = 4  # pitches: neighbours take over a gap in a curve up to this wide, and a wider one is no part of it
HOLE = 3  # the same for a surface, in radii of its typical triangle


def strip_areas(curve: LocalFit, pitch: float) -> Array:
    """Points along a curve stand for a strip one typical step wide."""
    gaps = np.empty((len(curve.points), 2))
    for pairs in pairs_within(curve.points, (OPENING + 2) * pitch, 3):
        offsets = curve.points[pairs.neighbour] - curve.points[pairs.rows][pairs.point]
        along = inner(offsets, curve.direction[pairs.rows][pairs.point])
        # Rows that run side by side fall on one another. Their order then decides which is ahead.
        ahead = np.where(along, along, (pairs.neighbour - pairs.point - pairs.rows.start)[:, None]) * (1, -1) > 0
        chords = np.where(ahead, np.linalg.norm(offsets, axis=1, keepdims=True), np.inf)
        gaps[pairs.rows] = np.minimum.reduceat(chords, np.flatnonzero(np.diff(pairs.point, prepend=-1)))
    found = np.isfinite(gaps)
    gaps[~found] = 0
    gaps /= np.sinc(np.arcsin(np.minimum(gaps * curve.curvature[:, None] / 2, 1)) / np.pi)  # from chords to arcs
    steps = gaps[gaps > 0.2 * np.minimum(gaps, np.quantile(gaps, 0.9)).mean()]
    step = np.median(steps) if len(steps) else pitch
    opening = np.where(found, ramp(gaps / step, OPENING, OPENING + 1), 1)
    return (gaps + opening * (step - gaps)).mean(axis=1) * step


class Mesh(NamedTuple):
    triangles: Array
    facing: Array  # 1 for a triangle of the surface, and 0 for one that spans its far side
    directions: Array | None  # of the points from the centre of the sphere on which they were joined


def triangulate(points: Array, sphere: Round) -> Mesh:
    """Join the points as they are seen from the centre of `sphere`, or from afar if that is nearly a plane."""
    from scipy.spatial import ConvexHull, Delaunay

    middle, axes, spreads = principal(points)
    if sphere.curvature * spreads[0] < 0.02 or spreads[2] < 1e-6 * spreads[0]:
        triangles = Delaunay((points - middle) @ axes[:2].T).simplices
        return Mesh(triangles, np.ones(len(triangles)), None)
    directions = unit(points - sphere.center)
    hull = ConvexHull(directions)
    return Mesh(hull.simplices, 1 - ramp(np.arccos(np.clip(-hull.equations[:, 3], -1, 1)), 1.15, 1.25), directions)


class Corners(NamedTuple):
    """[triangle, corner]."""

    twice_area: Array
    squares: Array  # of the length of the edge that leaves the corner
    products: Array  # of the two edges that meet there

    @classmethod
    def of(cls, points: Array, mesh: Mesh) -> "Corners":
        corners = points[mesh.triangles]
        ahead = np.roll(corners, -1, axis=1) - corners
        behind = np.roll(corners, 1, axis=1) - corners
        squares = (ahead**2).sum(axis=2)
        twice_area = np.linalg.norm(np.cross(ahead[:, :1], behind[:, :1]), axis=2)
        return cls(np.maximum(twice_area, 1e-12 * squares.max()), squares, (ahead * behind).sum(axis=2))

    @property
    def radii(self) -> Array:
        """Of the circle through each triangle's corners."""
        return np.sqrt(self.squares.prod(axis=1)) / (2 * self.twice_area[:, 0])


def typical_radius(corners: Corners, mesh: Mesh) -> float:
    radii = corners.radii
    sound = (mesh.facing > 0.5) & (radii**2 < 4 * corners.squares.max(axis=1))  # but for the rim's slivers
    return float(np.quantile(radii[sound] if sound.any() else radii, 0.75))


def cell_areas(surface: LocalFit, mesh: Mesh, sphere: Round) -> tuple[Array, Array]:
    """Voronoi areas, with the cells on the rim completed to a full turn; and how far each point is on the rim."""
    points = surface.points
    corners = Corners.of(surface.points, mesh)
    typical = typical_radius(corners, mesh)
    kept = mesh.facing * (1 - ramp(corners.radii / typical, 0.9 * HOLE, 1.1 * HOLE))

    def by_point(values: Array) -> Array:
        return np.bincount(mesh.triangles.ravel(), (values * kept[:, None]).ravel(), len(points))

    facing = corners.squares * np.roll(corners.products / corners.twice_area, 1, axis=1) / 8
    turns = by_point(np.arctan2(corners.twice_area, corners.products)) / (2 * np.pi)
    rim = np.zeros(len(points))
    np.maximum.at(rim, mesh.triangles, 1 - kept[:, None])
    if mesh.directions is None:
        rim = np.maximum(rim, 1 - ramp(turns, 0.9, 1))
    # A curved mesh falls short of a full turn at every point, but only the rim's shortfall is missing surface.
    areas = by_point(facing + np.roll(facing, 1, axis=1)) / np.maximum(1 - rim * (1 - turns), 0.1)
    closed = kept.min()
    if mesh.directions is not None and closed:
        areas += closed * (_closed_areas(surface, mesh.directions, sphere) - areas)
    alone = 1 - ramp(turns, 0.05, 0.15)
    if alone.any():
        areas += alone * (density_areas(points) - areas)
    # A sliver along the rim hides it from the point behind, whose cell then reaches far outside.
    np.maximum.at(rim, mesh.triangles, (1 - kept.min()) * ramp(corners.radii / typical, 1.3, 1.8)[:, None])
    return areas, rim


def _closed_areas(surface: LocalFit, directions: Array, sphere: Round) -> Array:
    from scipy.spatial import SphericalVoronoi

    angles = SphericalVoronoi(directions, threshold=1e-12).calculate_areas()
    slant = np.maximum(np.abs(inner(surface.direction, directions)[:, 0]), 0.2)
    return angles * ((surface.points - sphere.center) ** 2).sum(axis=1) / (1 + surface.clear * (slant - 1))


def density_areas(points: Array) -> Array:
    """Area from the local density: a disc out to the k-th neighbour holds about k points."""
    distances = nearest(points, points, 13)[0]
    return 2 * np.pi * (distances[:, 1:] ** 2).mean(axis=1) / distances.shape[1]


def roughness(points: Array, areas: Array, among: Array) -> float:
    """How far, as a share, the areas of the points `among` jump from neighbour to neighbour.

    It is zero for a designed layout, in which a cell either equals a neighbour or follows their trend.
    """
    chosen = among[some(len(among), 4 * PROBES)]
    if len(points) < 5 or not len(chosen):
        return 0.0
    around = areas[nearest(points, points[chosen], 9)[1][:, 1:]]
    jumps = (around - areas[chosen, None]) / np.abs(around).mean(axis=1, keepdims=True)
    # The factors make each estimate the standard deviation if the areas are independent.
    closest = 7 * np.median(np.abs(jumps).min(axis=1))
    trend = 1.4 * np.median(np.abs(jumps.mean(axis=1)))
    return max(0.0, float(min(closest, trend)) - 0.01)


def even_out(points: Array, areas: Array, copies: Array, radius: float, noise: float, trust: Array) -> Array:
    """Average away differences of up to about `noise` between neighbours, and leave larger ones, which are real.

    A place with several `copies` of a detector has that many shares. One with no `trust` takes its neighbours' mean.
    """
    each = areas / copies
    counted = trust + 1e-3
    for _ in range(2):
        before = each
        each = np.empty(len(each))
        for pairs in pairs_within(points, radius, 5):
            own = before[pairs.rows][pairs.point]
            other = before[pairs.neighbour]
            weight = pairs.weight * copies[pairs.neighbour] * (trust[pairs.neighbour] + 1e-3)
            mean = pairs.total(weight * other) / pairs.total(weight)
            weight *= np.exp(-np.minimum(((other - own) / ((noise + 1e-9) * mean[pairs.point])) ** 2 / 2, 50))
            alike = pairs.total(weight * other) / pairs.total(weight)
            each[pairs.rows] = mean + trust[pairs.rows] * (alike - mean)
        trust = 1 - (1 - trust) * min(noise, 1)
    return each * copies * (counted @ areas / (counted @ (each * copies)))
