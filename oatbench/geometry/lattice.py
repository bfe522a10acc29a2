"""The regular line or rectangular raster on which detectors lie, in any order and with some scatter."""

from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow subpackages when they are first used

from oatbench.checks import Array
from oatbench.geometry.fits import perpendicular, unit

PATCH = 2000  # points around the middle, from which the fit grows outwards
FILLED = 0.7  # the least share of the nodes that must have a detector


class Lattice(NamedTuple):
    origin: Array  # of node (0, 0)
    axes: Array  # (3, 3): its two directions and its normal, as rows
    pitch: Array  # (2,); a line's second is 0
    nodes: Array  # (Q, 2): each detector's
    scatter: float  # the RMS distance of the detectors from their nodes

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.nodes[:, 0].max()) + 1, int(self.nodes[:, 1].max()) + 1

    @property
    def is_line(self) -> bool:
        return not self.pitch[1]

    def __str__(self) -> str:
        counts, pitches = (values[: 2 - self.is_line] for values in (self.shape, self.pitch))
        size = "×".join(map(str, counts))
        apart = " by ".join(f"{1e3 * pitch:.4g}" for pitch in pitches)
        return f"a {'line' if self.is_line else 'raster'} of {size} nodes, {apart} mm apart"


def find_lattice(positions: Array) -> Lattice | None:
    """None unless each detector has a node of its own and most nodes have one. The scatter is left to the caller."""
    if len(positions) < 4:
        return None
    middle = positions.mean(axis=0)
    points = positions - middle
    order = np.argsort(np.einsum("qi,qi->q", points, points))
    start = _first_guess(points[order[:PATCH]])
    if start is None:
        return None
    origin, steps = start
    count = 16
    while True:  # a fit to some points numbers a few times as many correctly
        some = points[order[:count]]
        nodes = np.round((some - origin) @ np.linalg.pinv(steps))
        if np.ptp(nodes, axis=0).min() > 1 or count >= len(points):
            fitted = np.linalg.lstsq(np.column_stack([np.ones(len(some)), nodes]), some, rcond=None)[0]
            origin = fitted[0]
            steps = fitted[1:]
        if count >= len(points):
            break
        count *= 3
    nodes[order] = nodes - nodes.min(axis=0)
    shape = nodes.max(axis=0) + 1
    pitch = np.linalg.norm(steps, axis=1)
    if (
        shape.min() < 2
        or len(points) < FILLED * shape.prod()
        or len(np.unique(nodes @ [shape[-1], 1][-len(shape) :])) < len(points)
    ):
        return None
    left, _, right = np.linalg.svd(steps / pitch[:, None], full_matrices=False)
    axes = left @ right  # at right angles, so that a skew counts as scatter
    misses = points - nodes @ (axes * pitch[:, None])
    origin = middle + misses.mean(axis=0)
    scatter = float(np.sqrt(misses.var(axis=0).sum()))
    if len(axes) == 1:
        axes = np.vstack([axes, perpendicular(axes)])
        pitch = np.r_[pitch, 0]
        nodes = np.pad(nodes, ((0, 0), (0, 1)))
    return Lattice(origin, np.vstack([axes, np.cross(*axes)]), pitch, nodes.astype(int), scatter)


def _first_guess(points: Array) -> tuple[Array, Array] | None:
    """A node, and the steps to its neighbours along one direction or two."""
    distances, nearest = scipy.spatial.KDTree(points).query(points, 2)
    gap = np.median(distances[:, 1])
    if not gap:
        return None
    plane = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][:2]
    if np.std(points @ plane[1]) < 0.4 * gap:
        directions = plane[:1]
    else:  # a quarter turn maps the steps between neighbours onto each other
        turn = np.angle((((points[nearest[:, 1]] - points) @ plane.T @ (1, 1j) / gap) ** 4).sum()) / 4
        directions = unit(np.array([(np.cos(turn), np.sin(turn)), (-np.sin(turn), np.cos(turn))]) @ plane)
    pitches = []
    for direction in directions:
        along = np.sort(points @ direction)
        lines = [line.mean() for line in np.split(along, np.flatnonzero(np.diff(along) > 0.3 * gap) + 1)]
        pitches.append(np.median(np.diff(lines)) if len(lines) > 1 else gap)
    return points[0], directions * np.array(pitches)[:, None]
