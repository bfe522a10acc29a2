"""Checking the normals and weights that a reconstruction is about to use."""

import logging

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.detectors import Detectors
from oatbench.geometry.grid import Grid
from oatbench.geometry.surface import EDGE_ON, facing, grid_probes

log = logging.getLogger("oatbench")


def blind(detectors: Detectors, grid: Grid) -> Array:
    """Which detectors have all of `grid` behind them."""
    if detectors.normals is None:
        return np.zeros(len(detectors), bool)
    ahead = (detectors.normals * (np.array(grid.center) - detectors.positions)).sum(axis=1)
    reach = np.abs(detectors.normals) @ grid.extent / 2
    # A tilted or scattered array may have a sliver of the grid in front of it.
    return np.asarray(ahead + 0.9 * reach < -1e-6 * grid.finest)


def checked_normals(detectors: Detectors, grid: Grid) -> Detectors:
    """Given normals are trusted unless, by them, the array cannot have seen the grid."""
    normals = detectors.normals
    if normals is None:
        return detectors
    undo = "--normals keep leaves them"
    nearness = 1 / (((detectors.positions - grid.center) ** 2).sum(axis=1) + grid.finest**2)
    away = blind(detectors, grid)
    if min(away.mean(), np.average(away, weights=nearness)) > 0.5:
        away = detectors.facing_away(grid)
        log.warning("%d of %d normals point away from the grid; turning them round (%s)", away.sum(), len(away), undo)
        return detectors.replace(normals=np.where(away[:, None], -normals, normals))
    if np.abs(facing(detectors.positions, normals, grid_probes(grid))).max() < EDGE_ON:
        log.warning("the normals are edge-on to the grid, or cancel; inferring them from the positions (%s)", undo)
        return detectors.replace(normals=None)
    return detectors


def depth_direction(detectors: Detectors, grid: Grid) -> str | None:
    """The direction, such as "+z", in which an array that looks one way sees the grid."""
    heading = detectors.frames(grid)[:, 2].mean(axis=0)
    axis = int(np.abs(heading).argmax())
    if abs(heading[axis]) <= 0.9:
        return None
    return ("+" if heading[axis] > 0 else "-") + "xyz"[axis]


def warn_of_uneven_weights(weights: Array) -> None:
    """An image that a few detectors dominate is little more than their arcs."""
    ordered = np.sort(weights)[::-1]
    few = int(np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)) + 1
    if few <= len(weights) / 10:
        log.warning(
            "%d of %d detectors hold half of the weight, led by detector %d; check their positions, "
            "or give --areas equal",
            few,
            len(weights),
            weights.argmax(),
        )
