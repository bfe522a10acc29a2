"""The conditioned signals of one pulse, a batch of detectors at a time."""

import math
from collections.abc import Iterator

import numpy as np

from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition
from oatbench.geometry.neighbours import some
from oatbench.methods import batches
from oatbench.scans.on_disk import is_too_large
from oatbench.workflow.conditioning import Conditioning

SAMPLED = 512  # detectors, by which the window and the band of a scan that stays on disk are judged


class Feed:
    """`sample` has the signals of `sampled_rows`. Those are all of them, unless the scan is too large for memory."""

    def __init__(self, recorded: Rows, acquisition: Acquisition, conditioning: Conditioning) -> None:
        self._conditioning = conditioning
        self._shape = acquisition.shape
        self._is_whole = not is_too_large(acquisition.shape)
        self._recorded = recorded
        self.sampled_rows = np.arange(len(recorded)) if self._is_whole else some(len(recorded), SAMPLED)
        sample = recorded[:] if self._is_whole else recorded[self.sampled_rows]
        self._kept = conditioning.window_for(sample, acquisition)
        self.sample = self._conditioned(sample, None if self._is_whole else self.sampled_rows)

    def _conditioned(self, signals: Array, rows: Array | None) -> Array:
        return self._conditioning.filtered(self._conditioning.windowed(signals, self._kept), rows)

    def read(self, rows: Array) -> Array:
        return self.sample[rows] if self._is_whole else self._conditioned(self._recorded[rows], rows)

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """All signals in order, each block with its rows."""
        count = min(math.ceil(math.prod(self._shape) / batches.BATCH_VALUES), self._shape[0])
        for rows in np.array_split(np.arange(self._shape[0]), count):
            yield self.read(rows), rows
