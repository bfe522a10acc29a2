"""Delays in a medium whose sound speed varies. Lengths are in voxels.

The stretch of a path is its travel time over that of a straight one in the fluid. Traces are functions of the distance
that sound covers in the fluid, so a voxel at the distance d reads them at stretch · d.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from oatbench.checks import Array
from oatbench.sums.jobs import CUBE

REFRACTION_STEPS = 6


@dataclass(frozen=True, eq=False)
class Paths(ABC):
    power: int  # each term of the sum is also multiplied by this power of its stretch: 0, 1 or 2
    least: float  # no stretch is smaller

    @property
    def most(self) -> float:
        """No stretch is greater."""
        return max(1.0, getattr(self, "inside", 1.0))

    @abstractmethod
    def stretch(self, detector: int, position: Array, offsets: Array) -> Array:
        """For the detector of that number and position, and the offsets r - r_q of shape (..., 3)."""

    @abstractmethod
    def from_plane(self, index: int, axis: int, place: float) -> Self:
        """For the part of the grid that begins at that plane of nodes, which lies at `place` along `axis`."""

    def take(self, rows: Array) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Round(Paths):
    """Straight rays through a sphere, or a cylinder along the axis for which `across` is 0 and not 1."""

    inside: float  # the stretch of a path that lies wholly in it
    center: Array
    across: Array
    radius: float

    def turned(self, axes: Sequence[int]) -> Self:
        return replace(self, center=self.center[list(axes)], across=self.across[list(axes)])

    def from_plane(self, index: int, axis: int, place: float) -> Self:
        return replace(self, center=self.center - place * np.eye(3)[axis] * self.across)

    def stretch(self, detector: int, position: Array, offsets: Array) -> Array:
        voxel = (position + offsets - self.center) * self.across
        way = offsets * self.across
        a = np.maximum((way * way).sum(axis=-1), 1e-12)
        b = (voxel * way).sum(axis=-1)
        half = np.sqrt(np.maximum(b * b - a * ((voxel * voxel).sum(axis=-1) - self.radius**2), 0))
        return np.asarray(1 + (self.inside - 1) * (np.clip(b + half, 0, a) - np.clip(b - half, 0, a)) / a)


@dataclass(frozen=True, eq=False)
class Flat(Paths):
    """Rays that refract into the half-space normal · r > level."""

    inside: float
    normal: Array
    level: float

    def turned(self, axes: Sequence[int]) -> Self:
        return replace(self, normal=self.normal[list(axes)])

    def from_plane(self, index: int, axis: int, place: float) -> Self:
        return replace(self, level=self.level - place * self.normal[axis])

    def stretch(self, detector: int, position: Array, offsets: Array) -> Array:
        """Newton's method finds the tangent of the ray's angle on the faster side. It converges from below."""
        start = position @ self.normal - self.level
        rise = offsets @ self.normal
        squared = (offsets**2).sum(axis=-1)
        end = start + rise
        aside = np.sqrt(np.maximum(squared - rise**2, 0))
        fast, slow = sorted((1, self.inside))
        heights = np.abs(start) + 1e-6, np.abs(end) + 1e-6
        in_fast, in_slow = heights if (start > 0) == (self.inside < 1) else heights[::-1]
        lean = in_slow * fast / slow
        bend = max(1 - (fast / slow) ** 2, 1e-12)
        tangent = np.maximum(aside / (in_fast + lean), (aside - lean / np.sqrt(bend)) / in_fast)
        for _ in range(REFRACTION_STEPS):
            inverse = 1 / np.sqrt(1 + bend * tangent**2)
            tangent = tangent + (aside - tangent * (in_fast + lean * inverse)) / (in_fast + lean * inverse**3)
        length = fast * (aside * tangent + in_fast) + slow * in_slow * np.sqrt(1 + bend * tangent**2)
        refracted = length / np.sqrt((1 + tangent**2) * np.maximum(squared, 1e-12))
        return np.where((start > 0) == (end > 0), self.inside if start > 0 else 1.0, refracted)


@dataclass(frozen=True, eq=False)
class Spline(Paths):
    """The stretch less 1, as a cubic B-spline for each detector, whose coefficients are ``values[rows[detector]]``.

    Coefficient i along an axis lies at the node (i - 1) · spacing. An axis with one node has one coefficient.
    """

    spacing: int
    values: Array  # float32 [row, x, y, z]
    rows: Array
    aspect: tuple[float, ...] = field(default=CUBE, kw_only=True)  # that of the plan

    @cached_property
    def most(self) -> float:
        return 1 + max(float(self.values.max()), 0)

    def from_plane(self, index: int, axis: int, place: float) -> Self:
        """`index` is a multiple of the spacing."""
        later = (slice(None),) * (axis + 1) + (slice(index // self.spacing, None),)
        return replace(self, values=self.values[later])

    def take(self, rows: Array) -> Self:
        return replace(self, rows=self.rows[rows])

    def stretch(self, detector: int, position: Array, offsets: Array) -> Array:
        values = self.values[self.rows[detector]]
        wide = np.array(values.shape) > 1
        if not wide.any():
            return np.full(offsets.shape[:-1], 1 + values.item())
        nodes = (position + offsets) / self.aspect
        places = np.moveaxis(nodes[..., wide], -1, 0) / self.spacing + 1
        return np.asarray(1 + ndimage.map_coordinates(values.squeeze(), places, float, mode="nearest", prefilter=False))
