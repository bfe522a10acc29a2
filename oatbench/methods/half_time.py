"""Half-time reconstruction (Anastasio et al., 2005): each detector hears only the near half of the object.

Sound from the far half has crossed whatever lies in the middle, such as bone or air. Lengths are in voxels.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.methods.setup import Setup
from oatbench.operators.per_detector import Gate

log = logging.getLogger("oatbench")
NARROWEST = 8  # voxels over which a signal fades out; a sharper end would ring
WIDTH = 0.05  # of the grid, where that is more


@dataclass(frozen=True, eq=False)
class HalfTime:
    distances: Array  # from each detector to the middle
    travels: Array  # the same, as far as sound goes in the fluid meanwhile
    width: float

    def gate(self, start: float, step: float, samples: int) -> Gate:
        """For rows whose sample i lies at the distance ``start + i * step``."""
        return Gate((self.travels - start) / step, self.width / step, samples)

    def straight(self) -> "HalfTime":
        """For a sum that takes no account of the medium."""
        return replace(self, travels=self.distances)

    def in_units_of(self, length: float) -> "HalfTime":
        return HalfTime(self.distances / length, self.travels / length, self.width / length)


def half_time_of(setup: Setup, choice: bool | ArrayLike) -> HalfTime | None:
    """`choice` is the argument `half_time` of the methods."""
    is_switch = isinstance(choice, bool | np.bool_)
    if is_switch and not choice:
        return None
    setup.require_fast_kernel("work in half-time")
    grid = setup.grid
    positions = setup.acquisition.detectors.positions
    medium = setup.acquisition.medium
    body = medium.body if is_switch and medium and medium.body and medium.body.round else None
    if body:
        center = np.array(body.center)
    else:
        center = checks.shaped(grid.center if is_switch else choice, "the half-time's centre", (3,), ["axis"])
    middles = np.tile(center.astype(float), (len(positions), 1))
    place = ", ".join(f"{round(1e3 * coordinate, 3) + 0:g}" for coordinate in center)
    if body and body.kind == "cylinder":
        middles[:, 2] = positions[:, 2]
        place = f"the body's axis through {place}"
    log.info("half-time: each signal fades out with the sound from (%s) mm; --half-time-center sets that", place)
    _warn_of_one_side(middles - positions)

    distances = np.linalg.norm(middles - positions, axis=1) / grid.finest
    travels = setup.speeds.travels_to(middles) if setup.speeds else distances
    width = max(NARROWEST * grid.coarsest, WIDTH * grid.extent.max()) / grid.finest
    return HalfTime(distances, travels, width)


def _warn_of_one_side(offsets: Array) -> None:
    directions = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-12)
    if np.linalg.norm(directions.mean(axis=0)) > 0.4:
        log.warning("the detectors do not surround the object, so half-time leaves its far side faint or empty")
