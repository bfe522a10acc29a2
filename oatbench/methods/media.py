"""A medium's sound speeds and an element's shape, as the fast kernels take them. Lengths are in voxels.

With n the fluid's speed over the local one, a voxel radiates n² times as strongly as in the fluid. Its sound keeps its
energy on the way, so a detector gets √(n_voxel/n_detector) times the amplitude. Reflections and lenses are left out.
"""

import numpy as np

from oatbench.checks import Array
from oatbench.fast.faces import Cap, Face
from oatbench.fast.slowness import Slowness
from oatbench.fast.splines import Mapped
from oatbench.geometry import Acquisition, Detectors, Grid
from oatbench.geometry.acquisition import stretch_range
from oatbench.geometry.body import depth_in
from oatbench.geometry.grid import aspect_of, in_voxels
from oatbench.operators.arrays import SmoothField
from oatbench.sums.paths import Flat, Round

# A plane is moved this far into the fluid, so that every backend takes a node or a detector in it as inside the body.
NUDGE = 1.37e-3


def has_speeds(acquisition: Acquisition) -> bool:
    return stretch_range(acquisition) != (1, 1)


def face_of(detectors: Detectors, grid: Grid, width: bool = True) -> Face:
    """Without `width`, only along edge b."""
    a, b = np.divide(detectors.size or (0, 0), grid.finest).tolist()
    if detectors.spherical:
        return Cap((a, b), detectors.focus and detectors.focus / grid.finest)
    return Face((a * width, b), detectors.focus and detectors.focus / grid.finest)


class Speeds:
    """For an acquisition that `has_speeds`."""

    def __init__(self, acquisition: Acquisition, grid: Grid) -> None:
        medium = acquisition.medium
        assert medium
        self.grid = grid
        self.body = medium.body
        self.least = stretch_range(acquisition)[0]
        self.positions = acquisition.detectors.positions
        fluid = acquisition.sound_speed
        self.inside = fluid / (medium.body_speed or fluid)
        self.slowness = None
        if medium.speed_map is not None:
            speeds, own = medium.speed_map
            values = np.divide(fluid, speeds, dtype=np.float32) - 1
            self.slowness = Slowness(values, in_voxels(grid, own.origin), own.steps / grid.finest)

    def paths(self, power: int) -> Round | Flat | Mapped:
        if self.slowness:
            return Mapped(power, self.least, self.slowness)
        body = self.body
        assert body
        center = in_voxels(self.grid, body.center)
        if body.round:
            across = np.array([1.0, 1, body.kind == "sphere"])
            return Round(power, self.least, self.inside, center * across, across, body.radius / self.grid.finest)
        normal = np.array([0, 0, 1.0 if body.kind == "above" else -1])
        return Flat(power, self.least, self.inside, normal, normal @ center - NUDGE)

    def travels_to(self, points: Array) -> Array:
        """How far sound goes in the fluid while it goes from each detector's own point (Q, 3) to that detector."""
        positions = in_voxels(self.grid, self.positions)
        offsets = in_voxels(self.grid, points) - positions
        paths = self.paths(0)
        if isinstance(paths, Mapped):
            shares = (np.arange(128) + 0.5) / 128
            stretches = 1 + np.mean([paths.slowness.at(positions + share * offsets) for share in shares], axis=0)
        else:
            stretches = np.array([paths.stretch(0, *ray) for ray in zip(positions, offsets, strict=True)])
        return np.asarray(stretches * np.linalg.norm(offsets, axis=1))

    def at_voxels(self, power: float) -> SmoothField:
        """n to that power. A voxel on the body's surface has a value in between."""
        if self.slowness:
            places = [
                np.arange(count) * edge for count, edge in zip(self.grid.shape, aspect_of(self.grid), strict=True)
            ]
            hats = [self.slowness.hats(axis, own) for axis, own in enumerate(places)]
            return SmoothField((1 + self.slowness.blended(hats)) ** np.float32(power))
        assert self.body
        x, y, z = (axis.astype(np.float32) for axis in self.grid.axes)
        values = np.empty(self.grid.shape, np.float32)
        for plane, across in zip(values, x, strict=True):
            share = np.clip(depth_in(self.body, across, y[:, None], z) / self.grid.finest + 0.5, 0, 1)
            plane[:] = 1 + (self.inside**power - 1) * share
        return SmoothField(values)

    def at_detectors(self, power: float) -> Array:
        if self.slowness:
            return np.asarray((1 + self.slowness.at(in_voxels(self.grid, self.positions))) ** power)
        assert self.body
        return np.where(depth_in(self.body, *self.positions.T) > -NUDGE * self.grid.finest, self.inside**power, 1.0)
