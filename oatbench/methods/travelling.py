"""An array that travels over a field much wider than it sees. Each pose is backprojected onto its own part of the grid.

The parts are blended with weights that fall smoothly to their edges, so the image has no seams.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from oatbench import filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.grid import part_of_grid
from oatbench.geometry.motion import Travel
from oatbench.methods.backprojection import Backprojection
from oatbench.methods.batches import BATCH_VALUES, BatchedSum
from oatbench.progress import Tick

log = logging.getLogger("oatbench")
TOGETHER = 0.1  # of the reach: how far apart poses may lie and still share one part
FAINTEST = 0.05  # of a pose's weight, below which the image fades out


class Travelling(BatchedSum):
    """`backprojection` sets one up for some of the detectors and a part of the grid."""

    def __init__(
        self,
        acquisition: Acquisition,
        grid: Grid,
        travel: Travel,
        backprojection: Callable[[Acquisition, Grid], Backprojection],
    ) -> None:
        self._acquisition = replace(acquisition, eir=None)  # which has been deconvolved, and may be one for each
        self._grid = grid
        self._travel = travel
        self._backprojection = backprojection
        self._elements = len(acquisition.detectors) // len(travel.centers)
        self._has_spoken = False
        self.batches = [rows for rows in self._runs() if self._window(rows) is not None]
        if not self.batches:
            raise InputError(f"no pose sees the grid ({grid}); move it, or give --pose-view all")

    def _runs(self) -> Iterator[Array]:
        """The detectors of poses that follow each other and lie close together."""
        centers = self._travel.centers
        most = max(1, BATCH_VALUES // (self._elements * self._acquisition.samples))
        first = 0
        for pose in range(1, len(centers) + 1):
            is_over = pose == len(centers) or pose - first == most
            if is_over or np.linalg.norm(centers[pose] - centers[first]) > TOGETHER * self._travel.reach:
                yield np.arange(first * self._elements, pose * self._elements)
                first = pose

    def _window(self, rows: Array) -> tuple[tuple[slice, ...], list[Array]] | None:
        """A batch's part of the grid, and its weights along each axis. None if it sees nothing of the grid."""
        travel = self._travel
        poses = rows[:: self._elements] // self._elements
        center = travel.centers[poses].mean(axis=0)
        box = []
        profiles = []
        for nodes, middle, travels in zip(self._grid.axes, center, travel.axes, strict=True):
            weights = filters.roll_off(np.abs(nodes - middle) * travels, travel.reach / 2, travel.reach)
            seen = np.flatnonzero(weights > 1e-6)
            if not len(seen):
                return None
            box.append(slice(seen[0], seen[-1] + 1))
            profiles.append(weights[box[-1]])
        return tuple(box), profiles

    def _weights(self, rows: Array) -> tuple[tuple[slice, ...], Array]:
        window = self._window(rows)
        assert window
        box, profiles = window
        x, y, z = np.ix_(*(profile.astype(np.float32) for profile in profiles))
        return box, x * y * z

    def add(self, rows: Array, signals: Array, totals: Sequence[Array], tick: Tick) -> None:
        box, weights = self._weights(rows)
        acquisition = replace(self._acquisition, detectors=self._acquisition.detectors[rows])
        with self._speaking_once():
            engine = self._backprojection(acquisition, part_of_grid(self._grid, box))
            # UBP gives the mean of the batch's poses, and delay-and-sum their sum.
            poses = len(rows) // self._elements if engine.method == "ubp" else 1
            for is_imaginary, total in enumerate(totals):
                image = engine.reconstruct(filters.hilbert(signals) if is_imaginary else signals, False, None)
                total[box] += poses * weights * image
                tick(len(rows))

    def finish(self, total: Array) -> None:
        covered = np.zeros(total.shape, np.float32)
        for rows in self.batches:
            box, weights = self._weights(rows)
            covered[box] += len(rows) // self._elements * weights
        total /= np.maximum(covered, FAINTEST, out=covered)

    @contextlib.contextmanager
    def _speaking_once(self) -> Iterator[None]:
        """What the first batch has to say holds for the others too."""

        def is_first(record: logging.LogRecord) -> bool:
            return not self._has_spoken

        log.addFilter(is_first)
        try:
            yield
        finally:
            log.removeFilter(is_first)
            self._has_spoken = True
