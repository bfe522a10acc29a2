"""The delays through a speed map as a spline for each detector, as coarse as their error allows."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.fast.accuracy import PATH_SHARE, Band
from oatbench.fast.probes import sample_nodes
from oatbench.fast.slowness import Slowness, Tracer, along_axes
from oatbench.sums.jobs import Job
from oatbench.sums.paths import Spline

log = logging.getLogger("oatbench")
SPACINGS = (128, 64, 48, 32, 24, 16, 12, 10, 8, 6, 5, 4, 3, 2)
MOST_VALUES = 2**26  # of all the splines together
MOST_TRACED = 2**23  # nodes of the map as the tracer holds it, beyond which it takes tenths of a second a detector
# The sample on which an error is measured.
DETECTORS = 6
VOXELS = 256


@dataclass(frozen=True, eq=False)
class Mapped:
    """A map in place of `Paths`, until a band says how fine their splines must be."""

    power: int
    least: float
    slowness: Slowness

    def turned(self, axes: Sequence[int]) -> "Mapped":
        return Mapped(self.power, self.least, self.slowness.turned(axes))

    def splines(self, jobs: Sequence[Job], band: Band, tolerance: float) -> list[Spline]:
        """For jobs on one grid."""
        aspect = jobs[0].aspect
        positions = np.concatenate([job.positions for job in jobs])
        tracer = self._coarsest(jobs[0], positions, band, tolerance)
        values = self._traced(tracer, positions)
        rows = np.split(np.arange(len(positions)), len(jobs))
        return [Spline(self.power, self.least, int(tracer.spacing), values, own, aspect=aspect) for own in rows]

    @staticmethod
    def _traced(tracer: Tracer, positions: Array) -> Array:
        shape = (len(positions), *map(len, tracer.nodes))
        checks.require_memory(12 * math.prod(shape), "the delays through the speed map", "use fewer detectors at once")
        values = np.empty(shape, np.float32)
        fits = [_to_coefficients(count) for count in shape[1:]]
        for own, position in zip(values, positions, strict=True):
            own[:] = along_axes(tracer.means(position), fits)
        return values

    def _coarsest(self, job: Job, positions: Array, band: Band, tolerance: float) -> Tracer:
        """By the RMS error of the phase, against a quadrature along a sample of the rays."""
        around = np.column_stack([positions.min(axis=0), positions.max(axis=0)])
        some = positions[np.random.default_rng(0).integers(len(positions), size=DETECTORS)]
        shape = job.shape
        voxels = sample_nodes(job, VOXELS)
        exact = [self._delays(position, voxels) for position in some]
        wavenumber = 2 * np.pi * math.sqrt(band.power @ band.cycles**2)
        tracer = None
        achieved = math.inf
        for spacing in (each for each in SPACINGS if each <= max(max(shape) / 2, SPACINGS[-1])):
            knots = [spacing * np.arange(-1, (n - 1) // spacing + 3) if n > 1 else np.zeros(1) for n in shape]
            nodes = [indices * edge for indices, edge in zip(knots, job.aspect, strict=True)]
            if tracer and (len(positions) * math.prod(map(len, nodes)) > MOST_VALUES or tracer.size > MOST_TRACED / 2):
                break
            tracer = Tracer(self.slowness, nodes, spacing, around)
            trial = Spline(0, self.least, spacing, self._traced(tracer, some), np.arange(DETECTORS), aspect=job.aspect)
            found = [
                (trial.stretch(q, position, voxels - position) - 1) * np.linalg.norm(voxels - position, axis=1)
                for q, position in enumerate(some)
            ]
            achieved = wavenumber * float(np.sqrt(np.mean(np.subtract(found, exact) ** 2)))
            if achieved <= PATH_SHARE * tolerance:
                break
        assert tracer
        said = (
            f"speed map: delays are traced every {tracer.spacing} voxels, which leaves an error of about {achieved:.1g}"
        )
        if achieved <= tolerance:
            log.info("%s; --tolerance sets that", said)
        else:
            log.warning("%s; the map is too sharp for the tolerance, which a smoother one or --body meets", said)
        return tracer

    def _delays(self, position: Array, voxels: Array) -> Array:
        """By the midpoint rule, over the part of each ray that lies within the map."""
        ways = np.where(voxels == position, 1e-9, voxels - position)
        crossings = np.sort((self.slowness.support() - position[:, None]) / ways[:, :, None], axis=2)
        first, last = np.clip([crossings[..., 0].max(axis=1), crossings[..., 1].min(axis=1)], 0, 1)
        lengths = np.maximum(last - first, 0) * np.linalg.norm(ways, axis=1)
        count = int(np.clip(2 * lengths.max() / self.slowness.steps.min(), 128, 2048))
        shares = first[:, None] + np.outer(last - first, (np.arange(count) + 0.5) / count)
        return np.asarray(self.slowness.at(position + shares[..., None] * ways[:, None]).mean(axis=1) * lengths)


@cache
def _to_coefficients(count: int) -> Array:
    """From values at the knots. Past each end, the coefficients go on as a cubic."""
    if count == 1:
        return np.ones((1, 1))
    matrix = (4 * np.eye(count) + np.eye(count, k=1) + np.eye(count, k=-1)) / 6
    matrix[0, :4] += np.array([4, -6, 4, -1]) / 6
    matrix[-1, -4:] += np.array([-1, 4, -6, 4]) / 6
    return np.linalg.inv(matrix)
