"""A frame's signals that stay in their file until some of their rows are asked for."""

import math
from collections.abc import Sequence

import numpy as np

from oatbench import checks
from oatbench.checks import Array, Rows
from oatbench.scans.signals import SignalReader

MOST_IN_MEMORY = 2**24  # values of one frame
PIECE_VALUES = 2**17  # that are read together


def is_too_large(shape: tuple[int, int]) -> bool:
    return math.prod(shape) > MOST_IN_MEMORY


class SignalsOnDisk:
    """The mean of some frames, each of which is a range of measurements. Indexing gives float64 [detector, sample]."""

    def __init__(self, reader: SignalReader, frames: Sequence[range], wavelength: int, samples: int) -> None:
        self._reader = reader
        self._frames = frames
        self._wavelength = wavelength
        self._runs = reader.runs(checks.MAX_DETECTORS)
        self._elements = len(reader.channels_in(self._runs[0]))
        self.shape = (self._elements * len(frames[0]), samples)
        if is_too_large((self._elements, samples)):
            self._runs = reader.runs(max(1, PIECE_VALUES // samples))
        self._starts = np.cumsum([0, *(len(reader.channels_in(run)) for run in self._runs[:-1])])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | Array, /) -> Array:
        poses, elements = np.divmod(np.arange(len(self))[rows], self._elements)
        runs = np.searchsorted(self._starts, elements, "right") - 1
        checks.require_memory(8 * len(poses) * self.shape[1], "reading these signals", "use fbp, ubp or das")
        signals = np.empty((len(poses), self.shape[1]))
        pieces = poses * len(self._runs) + runs
        order = np.argsort(pieces, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1):
            run = runs[chosen[0]]
            signals[chosen] = self._mean(poses[chosen[0]], self._runs[run])[elements[chosen] - self._starts[run]]
        return signals

    def _mean(self, pose: int, run: range) -> Array:
        first, *others = self._frames
        total = self._reader.corrected(first[pose], self._wavelength, run)
        for frame in others:
            total += self._reader.corrected(frame[pose], self._wavelength, run)
        return total / len(self._frames) if others else total

    def or_in_memory(self) -> Rows:
        """All of them as an array, unless they are too many."""
        if is_too_large(self.shape):
            return self
        is_one_piece = len(self) == self._elements
        return self._mean(0, self._runs[0]) if is_one_piece else self[:]
