"""The voxels next to a detector, where a wavefront is too curved for tables.

A smooth window splits each trace by distance. The tables take the far part; the near part reaches
few voxels and is summed one by one. `device/portable/near.h` does the same on a device.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oatbench.checks import Array
from oatbench.sums.plan import Plan, Sink, Source

NEAR_ROWS = 16  # of a table: the reach of the near field
BATCH = 64


@dataclass(frozen=True, eq=False)
class NearField:
    reach: float
    far: Array  # the tables' share of each sample

    @classmethod
    def of(cls, plan: Plan) -> "NearField | None":
        """None if the plan needs none."""
        if plan.tables is None:
            return None
        rise = ((plan.start + np.arange(plan.samples) * plan.step) / plan.tables.step - 3) / (NEAR_ROWS - 3)
        reach = (NEAR_ROWS * plan.tables.step + plan.step) / (plan.paths.least if plan.paths else 1)
        near = cls(reach, np.sin(np.pi / 2 * np.clip(rise, 0, 1)) ** 2)
        return near if near.reaches(plan).any() else None

    def reaches(self, plan: Plan) -> Array:
        """Which detectors have voxels in their near field."""
        return np.asarray(plan.distance_range()[0] < self.reach)

    def boxes(self, plan: Plan, positions: Array) -> tuple[Array, Array]:
        """The first node within reach of each position along each axis, and the one after the last."""
        low = np.clip(np.ceil((positions - self.reach) / plan.aspect), 0, plan.shape).astype(int)
        return low, np.clip(np.floor((positions + self.reach) / plan.aspect) + 1, low, plan.shape).astype(int)

    def _batches(self, plan: Plan) -> Iterator[Array]:
        rows = np.flatnonzero(self.reaches(plan))
        return (rows[start : start + BATCH] for start in range(0, len(rows), BATCH))

    def _neighbours(self, plan: Plan, detector: int) -> tuple[tuple[slice, ...], Array, Array, Array]:
        """The box around a detector, and for each of its voxels a sample and the weights of it and the next."""
        box = tuple(map(slice, *self.boxes(plan, plan.positions[detector])))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) * plan.aspect - plan.positions[detector]
        distances, gain = plan.travel(detector, offsets)
        index, fraction = plan.locate(distances)
        weight = (gain * plan.weights(detector, offsets))[..., 0]
        return (
            box,
            index,
            weight * (1 - fraction) * (1 - self.far[index]),
            weight * fraction * (1 - self.far[index + 1]),
        )

    def gather(self, plan: Plan, source: Source, image: Array) -> None:
        for rows in self._batches(plan):
            for detector, trace in zip(rows, source(rows)[:, :, 0], strict=True):
                box, index, earlier, later = self._neighbours(plan, detector)
                image[box] += earlier * trace[index] + later * trace[index + 1]

    def spread(self, plan: Plan, image: Array, sink: Sink, data: Array) -> None:
        for rows in self._batches(plan):
            traces = np.zeros((len(rows), plan.samples, 1))
            for detector, trace in zip(rows, traces[:, :, 0], strict=True):
                box, index, earlier, later = self._neighbours(plan, detector)
                trace += np.bincount(index.ravel(), (earlier * image[box]).ravel(), len(trace))
                trace += np.bincount(index.ravel() + 1, (later * image[box]).ravel(), len(trace))
            data[rows] += sink(traces)
