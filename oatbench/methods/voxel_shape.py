"""How a voxel that is no cube sounds to each detector. Lengths are in units of its shortest edge.

A voxel's response depends on the direction, and so does the highest frequency that the lattice holds. Each detector
takes their mean over the directions in which it sees the grid.
"""

from collections.abc import Callable

import numpy as np
import scipy  # which imports its slow subpackages when they are first used

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.fast.probes import sample_nodes
from oatbench.geometry.fits import unit
from oatbench.methods.setup import Setup

DIRECTIONS = 16
KNOTS = 48  # frequencies at which the response is worked out
BATCH = 512  # detectors


def response_by_detector(
    setup: Setup, cycles: Array, response: Callable[[Array], Array], band: tuple[float, float]
) -> Array:
    """[detector, frequency].

    response: a voxel's, to waves with so many cycles (..., 3) along each of its edges.
    band: the cycles along any edge between which the response falls to zero, before the lattice's harmonics begin.
    """
    job = setup.job(oriented=False)
    checks.require_memory(32 * len(job) * len(cycles), "the voxels' response at each detector", "use cubic voxels")
    nodes = sample_nodes(job, DIRECTIONS)
    # The knots are closer at low frequencies, where the response along a long edge falls.
    knots = cycles.max() * np.linspace(0, 1, KNOTS) ** 2
    result = np.empty((len(job), len(cycles)))
    for start in range(0, len(job), BATCH):
        rows = slice(start, start + BATCH)
        directions = unit(nodes - job.positions[rows, None] + 1e-9)
        along_edges = knots[:, None] * (directions * job.aspect)[:, :, None]
        held = filters.roll_off(np.abs(along_edges * setup.grid.wide).max(axis=-1), *band)
        at_knots = (response(along_edges) * held).mean(axis=1)
        result[rows] = scipy.interpolate.PchipInterpolator(knots, at_knots, axis=1)(cycles)
    return result
