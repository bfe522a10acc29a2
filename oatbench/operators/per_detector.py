"""The stages that differ from one detector to the next. Each holds one entry for every row that it is given."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from oatbench.checks import Array
from oatbench.operators.stages import Stage


@dataclass(frozen=True, eq=False)
class Respond(Stage):
    """spectrum[q, l] times response[q, l], or `backwards` times its conjugate."""

    response: Array
    backwards: bool = False
    per_detector = True

    @property
    def widths(self) -> tuple[int, int]:
        return (2 * self.response.shape[1],) * 2

    def __call__(self, rows: Array) -> Array:
        spectra = np.ascontiguousarray(rows).view(np.result_type(rows, np.complex64))
        response = self.response.conj() if self.backwards else self.response
        return np.asarray(np.multiply(spectra, response, dtype=spectra.dtype, order="C")).view(rows.dtype)

    def take(self, rows: Array | slice) -> Stage:
        return replace(self, response=self.response[rows])

    def transposed(self) -> Stage:
        return replace(self, backwards=not self.backwards)


@dataclass(frozen=True, eq=False)
class Gains(Stage):
    """out[q, i] = gains[q] · row[q, i]."""

    gains: Array
    samples: int
    per_detector = True

    @property
    def widths(self) -> tuple[int, int]:
        return self.samples, self.samples

    def __call__(self, rows: Array) -> Array:
        return rows * self.gains.astype(rows.dtype)[:, None]

    def take(self, rows: Array | slice) -> Stage:
        return replace(self, gains=self.gains[rows])

    def transposed(self) -> Stage:
        return self


@dataclass(frozen=True, eq=False)
class Shift(Stage):
    """out[q, i] = gains[q] · row[q, i + offsets[q]]. Rows are zero beyond their ends."""

    offsets: Array
    gains: Array
    samples: int  # before it
    count: int  # after it
    per_detector = True

    @property
    def widths(self) -> tuple[int, int]:
        return self.samples, self.count

    def __call__(self, rows: Array) -> Array:
        before = max(-self.offsets.min(), 0)
        after = max(self.offsets.max() + self.count - self.samples, 0)
        windows = sliding_window_view(np.pad(rows, ((0, 0), (before, after))), self.count, axis=1)
        return np.asarray(windows[np.arange(len(rows)), self.offsets + before] * self.gains.astype(rows.dtype)[:, None])

    def take(self, rows: Array | slice) -> Stage:
        return replace(self, offsets=self.offsets[rows], gains=self.gains[rows])

    def transposed(self) -> Stage:
        return Shift(-self.offsets, self.gains, self.count, self.samples)


@dataclass(frozen=True, eq=False)
class Gate(Stage):
    """out[q, i] = row[q, i] · s²(3 - 2s), where s falls from 1 to 0 over `width` samples around i = ends[q]."""

    ends: Array
    width: float
    samples: int
    per_detector = True

    @property
    def widths(self) -> tuple[int, int]:
        return self.samples, self.samples

    def __call__(self, rows: Array) -> Array:
        ahead = self.ends.astype(rows.dtype)[:, None] - np.arange(self.samples, dtype=rows.dtype)
        share = np.clip(ahead / self.width + 0.5, 0, 1)
        return np.asarray(rows * share**2 * (3 - 2 * share))

    def take(self, rows: Array | slice) -> Stage:
        return replace(self, ends=self.ends[rows])

    def transposed(self) -> Stage:
        return self
