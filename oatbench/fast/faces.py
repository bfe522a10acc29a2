"""Elements as several points each, for those that are focused or too near for the far-field formula.

The points are those of Gauss-Legendre quadrature along each edge. Lengths are in voxels.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.probes import sample_rays
from oatbench.sums.jobs import NEAREST, Job

MOST_ALONG = 128
MOST_POINTS = 2048
PROBES = 1024


@dataclass(frozen=True)
class Face:
    """Edge b is an arc with the radius `focus`, or straight if that is None."""

    size: tuple[float, float]
    focus: float | None

    def places(self, u: Array, v: Array) -> Array:
        """(..., 3) along edge a, edge b and the normal, from coordinates that run from -1 to 1 along the two edges."""
        a, b = np.broadcast_arrays(u * self.size[0] / 2, v * self.size[1] / 2)
        radius = self.focus
        if not radius:
            return np.stack([a, b, 0 * b], axis=-1)
        return np.stack([a, radius * np.sin(b / radius), 2 * radius * np.sin(b / radius / 2) ** 2], axis=-1)

    def points(self, counts: tuple[int, int]) -> tuple[Array, Array]:
        """Their `places` (K, 3), and their weights, which add up to 1."""
        u, across = special.roots_legendre(counts[0])
        v, along = special.roots_legendre(counts[1])
        return self.places(u[:, None], v).reshape(-1, 3), np.outer(across, along).ravel() / 4

    def are_cut(self, tilts: Array, heights: Array) -> Array:
        """Which faces a plane cuts, given its normal in each one's frame, and each middle's height above it."""
        samples = np.linspace(-1, 1, 9)
        above = heights[:, None] + np.einsum("qi,pi->qp", tilts, self.places(samples[:, None], samples).reshape(-1, 3))
        return np.asarray((above.min(axis=1) < 0) & (above.max(axis=1) > 0))

    def points_of_cut(self, counts: tuple[int, int], tilt: Array, height: float) -> tuple[Array, Array]:
        """As `points`, with those of each line across the plane taken anew on either side of it."""
        steeper = int(abs(tilt[1]) * self.size[1] >= abs(tilt[0]) * self.size[0])

        def on_line(along: Array, at: Array) -> Array:
            return self.places(at, along) if steeper else self.places(along, at)

        nodes, shares = special.roots_legendre(counts[steeper])
        samples = np.linspace(-1, 1, 65)
        places = []
        weights = []
        for at, line_share in zip(*special.roots_legendre(counts[1 - steeper]), strict=True):
            above = height + on_line(samples, at) @ tilt
            before = np.flatnonzero((above[:-1] > 0) != (above[1:] > 0))
            cuts = samples[before] + (samples[1] - samples[0]) * above[before] / (above[before] - above[before + 1])
            for low, high in itertools.pairwise([-1, *cuts, 1]):
                places.append(on_line((low + high) / 2 + nodes * (high - low) / 2, at))
                weights.append(line_share * shares * (high - low) / 8)
        return np.concatenate(places), np.concatenate(weights)

    def counts(self, job: Job, band: Band, error: float) -> tuple[int, int]:
        """The fewest points along each edge whose response is within `error`, as an RMS over voxels and frequencies."""
        local = _probes(job)
        turns = 2j * np.pi * band.quantiles(PROBES)[:, None]
        middle = np.maximum(np.linalg.norm(local, axis=1, keepdims=True), NEAREST)

        def response(axis: int, count: int) -> Array:
            places, weights = self.points((1, count) if axis else (count, 1))
            distances = np.maximum(np.linalg.norm(local[:, None] - places, axis=2), NEAREST)
            return np.asarray((np.exp(turns * (middle - distances)) * middle / distances) @ weights)

        def fewest(axis: int) -> int:
            exact = response(axis, MOST_ALONG + 32) if self.size[axis] else 1
            allowed = error / math.sqrt(np.count_nonzero(self.size)) * np.linalg.norm(exact)
            enough = (n for n in range(1, MOST_ALONG + 1) if np.linalg.norm(response(axis, n) - exact) <= allowed)
            return next(enough, MOST_POINTS + 1) if self.size[axis] else 1

        counts = (fewest(0), fewest(1))
        if math.prod(counts) > MOST_POINTS:
            raise InputError(
                f"these elements need more than {MOST_ALONG} points along an edge, or {MOST_POINTS} in all; check "
                "their size, keep the grid clear of their faces, raise the tolerance or take a coarser grid"
            )
        return counts

    def nearness(self, job: Job, band: Band) -> float:
        """diagonal²/λd for a typical voxel and wavelength. The far-field formula errs by about a quarter of this."""
        distance = np.median(np.linalg.norm(_probes(job), axis=1))
        return float(math.hypot(*self.size) ** 2 * (band.power @ band.cycles) / max(distance, NEAREST))


@dataclass(frozen=True)
class Cap(Face):
    """Part of a sphere with the radius `focus`. Both edges of its `size` are the diameter of its rim."""

    def places(self, u: Array, v: Array) -> Array:
        """`u` goes round the axis, and `v` from the middle to the rim in equal steps of area."""
        assert self.focus
        depth = self.focus - math.sqrt(self.focus**2 - self.size[0] ** 2 / 4)
        turn, height = np.broadcast_arrays(np.pi * u, depth * (v + 1) / 2)
        radius = np.sqrt(height * (2 * self.focus - height))
        return np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=-1)


def _probes(job: Job) -> Array:
    """Offsets from detectors to voxels, in the detectors' frames."""
    offsets, frames = sample_rays(job, PROBES)
    return np.asarray(np.einsum("pij,pj->pi", frames, offsets))
