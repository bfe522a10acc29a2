"""The voxels next to a detector, where a wavefront is too curved for tables.

A smooth window splits each trace by distance. The tables take the far part; the near part reaches
few voxels and is summed here, one by one.
"""

from collections.abc import Iterator

import numpy as np

from oatbench.backend import Plan, Sink, Source
from oatbench.checks import Array
from oatbench.fast.planner import NEAR_ROWS
from oatbench.geometry.grid import box_distances

BATCH = 64


class NearField:
    def __init__(self, plan: Plan, row_step: float) -> None:
        self.plan, self.reach = plan, NEAR_ROWS * row_step + plan.step
        self.rows = np.flatnonzero(box_distances(plan.positions, plan.shape)[0] < self.reach)
        rise = ((plan.start + np.arange(plan.samples) * plan.step) / row_step - 3) / (NEAR_ROWS - 3)
        self.far = (np.sin(np.pi / 2 * np.clip(rise, 0, 1)) ** 2).astype(np.float32)[:, None]
        self.near = 1 - self.far[:, 0].astype(float)

    def _batches(self) -> Iterator[Array]:
        return (self.rows[start : start + BATCH] for start in range(0, len(self.rows), BATCH))

    def _neighbours(self, detector: int) -> tuple[tuple[slice, ...], Array, Array, Array]:
        """The box around a detector, and for each of its voxels a sample and the weights of it and the next."""
        position = self.plan.positions[detector]
        low = np.clip(np.ceil(position - self.reach), 0, self.plan.shape).astype(int)
        high = np.clip(np.floor(position + self.reach) + 1, low, self.plan.shape).astype(int)
        box = tuple(map(slice, low, high))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) - position
        index, fraction = self.plan.locate(np.linalg.norm(offsets, axis=-1))
        weight = self.plan.weights(detector, offsets)[..., 0]
        return box, index, weight * (1 - fraction) * self.near[index], weight * fraction * self.near[index + 1]

    def gather(self, source: Source, image: Array) -> None:
        for rows in self._batches():
            for detector, trace in zip(rows, source(rows)[:, :, 0], strict=True):
                box, index, earlier, later = self._neighbours(detector)
                image[box] += earlier * trace[index] + later * trace[index + 1]

    def spread(self, image: Array, sink: Sink, data: Array) -> None:
        for rows in self._batches():
            traces = np.zeros((len(rows), self.plan.samples, 1))
            for detector, trace in zip(rows, traces[:, :, 0], strict=True):
                box, index, earlier, later = self._neighbours(detector)
                trace += np.bincount(index.ravel(), (earlier * image[box]).ravel(), len(trace))
                trace += np.bincount(index.ravel() + 1, (later * image[box]).ravel(), len(trace))
            data[rows] += sink(traces)
