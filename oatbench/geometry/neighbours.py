"""What each position's neighbours say: which positions repeat, whether they trace a curve, and how it runs there."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.fits import inner, ramp, unit

PROBES = 256  # positions at which a property of the whole array is sampled
REPEAT = 0.3  # of the pitch: a tighter cluster is one place, visited several times
FEW_PAIRS = 2**18  # whose distances take less time to measure than a tree takes to import
MOST_PAIRS = 2**20
BATCH_PAIRS = 2**18


def tree_of(points: Array) -> Any:
    from scipy.spatial import KDTree  # slow to import, and scans with known weights never need it

    return KDTree(points)


def some(total: int, count: int) -> Array:
    """A fixed scatter of indices. Even steps could fall in with the rows of a lattice."""
    return np.arange(total) if total <= count else np.sort(np.random.default_rng(0).choice(total, count, False))


def nearest(points: Array, at: Array, count: int) -> tuple[Array, Array]:
    """[at, neighbour]: the distances and indices of the `count` nearest points, or of all if there are fewer."""
    if len(points) * len(at) <= FEW_PAIRS:
        to_all = np.sqrt(sum(np.subtract.outer(own, other) ** 2 for own, other in zip(at.T, points.T, strict=True)))
        order = np.argsort(to_all, axis=1)[:, :count]
        return np.take_along_axis(to_all, order, axis=1), order
    distances, indices = tree_of(points).query(at, list(range(1, min(count, len(points)) + 1)))
    return distances, indices


def pitch_of(points: Array) -> float:
    """The typical step between neighbours: the widest leap in their distances, so that repeats do not shrink it."""
    if len(points) == 1:
        return 0.0
    distances = nearest(points, points[some(len(points), PROBES)], min(64, max(3, len(points) // 4)))[0]
    gaps = np.diff(distances, axis=1)
    return float(np.median((gaps * ramp(gaps / (distances[:, 1:] + 1e-300), 0.4, 0.6)).max(axis=1)))


def merge_repeats(points: Array) -> tuple[Array, Array]:
    """The distinct places, in an order that does not depend on that of `points`, and each point's place."""
    keys = np.round((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1), 6)
    _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    distinct = points[first]
    reach = REPEAT * pitch_of(distinct)
    cluster = _clusters(distinct, reach)
    # A chain of close points, like a ring near a sphere's pole, is no cluster.
    widest = np.zeros(len(first))
    np.maximum.at(widest, cluster, np.linalg.norm(distinct - _means(distinct, cluster)[cluster], axis=1))
    cluster = np.unique(np.where(widest[cluster] < reach, cluster, -1 - np.arange(len(first))), return_inverse=True)[1]
    return _means(distinct, cluster), cluster[place.ravel()]


def _clusters(points: Array, reach: float) -> Array:
    """A number for each point, which those within `reach` of each other share."""
    count = len(points)
    if (nearest(points, points, 2)[0][:, 1:] > reach).all():
        return np.arange(count)
    from scipy.sparse import coo_array, csgraph  # slow to import

    pairs = tree_of(points).query_pairs(reach, output_type="ndarray")
    return np.asarray(csgraph.connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)))[1])


def _means(points: Array, groups: Array) -> Array:
    return np.column_stack([np.bincount(groups, axis) for axis in points.T]) / np.bincount(groups)[:, None]


def spread_share(points: Array, widest: int) -> float:
    """The share of points with a neighbourhood, of any size up to `widest` points, that spreads in two directions.

    Sizes from small to large are tried, since the lines of a stacked or rotated array may lie far apart.
    """
    probes = points[some(len(points), PROBES)]
    best = np.zeros(1)
    for count in np.unique(np.geomspace(min(8, widest), widest, 8).astype(int)):
        thinned = points[some(len(points), len(points) * 128 // count)]
        around = thinned[nearest(thinned, probes, min(count, 128))[1]]
        around = around - around.mean(axis=1, keepdims=True)
        thin, across, along = np.linalg.eigvalsh(around.transpose(0, 2, 1) @ around).T + 1e-300
        # A small neighbourhood that is as thick as it is wide holds nothing but the scatter of a curve.
        sheet = 1 - ramp(thin / np.maximum(across, 1e-12 * along), 0.2, 0.4) * (count < widest)
        best = np.maximum(best, ramp(across / along, 0.15, 0.35) * sheet)
    return float(best.mean())


class Pairs(NamedTuple):
    """The neighbours of a run of points, sorted by point. Weights fall smoothly to zero at a neighbourhood's edge."""

    rows: slice
    point: Array  # counted from the start of `rows`
    neighbour: Array
    weight: Array

    def total(self, values: Array) -> Array:
        """Each point's sum of `values`, which has a row for each pair."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.point, prepend=-1)), axis=0)


def pairs_within(points: Array, radius: float, fewest: int) -> Iterator[Pairs]:
    """Each point with its neighbours, itself included. A lonely point reaches further, to have `fewest`."""
    tree = tree_of(points)
    probes = points[some(len(points), PROBES)]
    crowd = tree.query_ball_point(probes, radius, return_length=True).mean()
    support = some(len(points), int(max(MOST_PAIRS, 48 * len(points)) / crowd))
    tree = tree if len(support) == len(points) else tree_of(points[support])
    batch = max(1, int(BATCH_PAIRS / max(fewest, crowd * len(support) / len(points))))
    for rows in (slice(start, start + batch) for start in range(0, len(points), batch)):
        radii = np.maximum(radius, 1.3 * tree.query(points[rows], [min(fewest, len(support))])[0][:, 0])
        lists = tree.query_ball_point(points[rows], radii)
        point = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
        neighbour = np.concatenate(lists)
        squares = ((points[support[neighbour]] - points[rows][point]) ** 2).sum(axis=1)
        yield Pairs(rows, point, support[neighbour], (1 - squares / radii[point] ** 2) ** 2)


class LocalFit(NamedTuple):
    """A curve or surface fitted around each point."""

    points: Array  # moved onto it
    direction: Array  # a curve's tangent or a surface's normal, of either sign
    curvature: Array
    clear: Array  # 1 where the neighbours lie on it, and 0 where they are a cloud
    scatter: float  # the typical distance by which the points had to move


def fit_locally(points: Array, dimensions: int, radius: float) -> LocalFit:
    """Fit a curve (1) or surface (2) to the neighbours within `radius`; exact on lines, circles, planes and spheres."""
    batches = [_fit(points, pairs, dimensions, radius) for pairs in pairs_within(points, radius, 1 + 4 * dimensions)]
    moved, direction, curvature, clear = (np.concatenate(part) for part in zip(*batches, strict=True))
    return LocalFit(moved, direction, curvature, clear, float(np.median(np.linalg.norm(moved - points, axis=1))))


def _fit(points: Array, pairs: Pairs, dimensions: int, radius: float) -> tuple[Array, Array, Array, Array]:
    def moments(a: Array, b: Array) -> Array:
        return pairs.total((weight * a)[:, :, None] * b[:, None, :])

    weight = (pairs.weight / pairs.total(pairs.weight)[pairs.point])[:, None]
    offsets = (points[pairs.neighbour] - points[pairs.rows][pairs.point]) / radius
    centred = offsets - pairs.total(weight * offsets)[pairs.point]
    variances, frames = np.linalg.eigh(moments(centred, centred))
    frames = frames.transpose(0, 2, 1)[:, ::-1]  # rows, the longest first
    along, across = np.split(np.einsum("pij,pj->pi", frames[pairs.point], offsets), [dimensions], axis=1)

    # The offset across is linear in these terms on any circle or sphere. The last two let a surface be a cylinder.
    terms = np.column_stack([np.ones(len(along)), along, inner(offsets, offsets)])
    ridge = [1e-14] * terms.shape[1]
    if dimensions == 2:
        terms = np.column_stack([terms, along[:, 0] ** 2 - along[:, 1] ** 2, 2 * along[:, 0] * along[:, 1]])
        ridge += [1e-4] * 2
    solved = np.linalg.solve(moments(terms, terms) + np.diag(ridge), moments(terms, across))
    gradients = frames[:, dimensions:] - solved[:, 1 : 1 + dimensions].transpose(0, 2, 1) @ frames[:, :dimensions]
    lengths = np.linalg.norm(gradients, axis=2)
    moved = points[pairs.rows] + radius * np.einsum("pm,pmi->pi", solved[:, 0] / lengths**2, gradients)
    direction = unit(gradients[:, 0] if dimensions == 2 else np.cross(gradients[:, 0], gradients[:, 1]))
    curvature = 2 * np.linalg.norm(solved[:, 1 + dimensions] / lengths, axis=1) / radius
    misfit = pairs.total(weight * (across - np.einsum("pt,ptm->pm", terms, solved[pairs.point])) ** 2).sum(axis=1)
    return moved, direction, curvature, 1 - ramp(misfit / (variances[:, 3 - dimensions] + 1e-12), 0.2, 0.5)
