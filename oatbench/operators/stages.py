"""Filters as data. Each stage is a linear map of each detector's row, and its call is its definition.

Rows are real arrays [detector, value]. Channels lie side by side within each sample, and so do the real and the
imaginary part of each frequency. A stage computes in the precision of the rows that it is given.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from oatbench.checks import Array

CACHED_VALUES = 2**18
BLOCK = 16  # samples that `Taps` oversamples in one matrix product, and the most taps that it may then have


class Stage(ABC):
    blocks_itself = False  # whether it keeps within the cache on any number of rows
    per_detector = False  # whether it differs between the detectors

    @property
    @abstractmethod
    def widths(self) -> tuple[int, int]:
        """The number of values in a row before it and after it."""

    @abstractmethod
    def __call__(self, rows: Array) -> Array: ...

    def transposed(self) -> "Stage":
        raise NotImplementedError(f"this {type(self).__name__} serves backprojections only")

    def take(self, rows: Array | slice) -> "Stage":
        """The same stage for some of the detectors."""
        return self


def run(stages: Sequence[Stage], rows: Array) -> Array:
    """A few rows at a time, so that they stay in the cache from one stage to the next."""
    if len(stages) == 1 and stages[0].blocks_itself:
        return stages[0](rows)
    if not stages:
        return rows
    result = np.empty((len(rows), stages[-1].widths[1]), rows.dtype)
    count = max(16, CACHED_VALUES // max(max(stage.widths) for stage in stages))
    for start in range(0, len(rows), count):
        block = slice(start, start + count)
        result[block] = reduce(lambda some, stage: stage(some), taken(stages, block), rows[block])
    return result


def taken(stages: Sequence[Stage], rows: Array | slice) -> tuple[Stage, ...]:
    return tuple(stage.take(rows) for stage in stages)


def transposed(stages: Sequence[Stage]) -> tuple[Stage, ...]:
    return tuple(stage.transposed() for stage in reversed(stages))


@dataclass(frozen=True, eq=False)
class Scale(Stage):
    """out[i] = weights[i] · row[i]."""

    weights: Array

    @property
    def widths(self) -> tuple[int, int]:
        return len(self.weights), len(self.weights)

    def __call__(self, rows: Array) -> Array:
        return rows * self.weights.astype(rows.dtype)

    def transposed(self) -> Stage:
        return self


@dataclass(frozen=True, eq=False)
class Centre(Stage):
    """Subtracts each row's mean."""

    samples: int

    @property
    def widths(self) -> tuple[int, int]:
        return self.samples, self.samples

    def __call__(self, rows: Array) -> Array:
        return rows - rows.mean(axis=1, keepdims=True, dtype=float).astype(rows.dtype)


@dataclass(frozen=True, eq=False)
class Taps(Stage):
    """A short filter that also oversamples, by the number P of rows in `bank`. Rows are zero beyond their ends.

    With n, phase = divmod(first + i, P): out[i] = Σ_t bank[phase, t] · row[n + t].
    """

    bank: Array
    first: int
    samples: int  # before it
    count: int  # after it

    @property
    def widths(self) -> tuple[int, int]:
        return self.samples, self.count

    def __call__(self, rows: Array) -> Array:
        phases, taps = self.bank.shape
        bank = self.bank.astype(rows.dtype)
        start, skip = divmod(self.first, phases)
        steps = -(-(skip + self.count) // phases)
        if phases == 1 or taps == 1:
            around = _stretch(rows, start, steps + taps - 1)[:, :, None]
            values = around[:, :steps] * bank[:, 0]
            for tap in range(1, taps):
                values += around[:, tap : tap + steps] * bank[:, tap]
        else:
            # Products of 16 blocks are small enough that BLAS starts no threads to compete with the kernels.
            blocks = -(-steps // (16 * BLOCK)) * 16
            windows = sliding_window_view(_stretch(rows, start, (blocks + 1) * BLOCK), 2 * BLOCK, axis=1)[:, ::BLOCK]
            values = np.ascontiguousarray(windows).reshape(-1, 16, 2 * BLOCK) @ self._block.astype(rows.dtype)
        return values.reshape(len(rows), -1)[:, skip : skip + self.count]

    @cached_property
    def _block(self) -> Array:
        """[input, output] for `BLOCK` samples of input."""
        matrix = np.zeros((2 * BLOCK, BLOCK, len(self.bank)))
        for n in range(BLOCK):
            matrix[n : n + self.bank.shape[1], n] = self.bank.T
        return matrix.reshape(2 * BLOCK, -1)

    def transposed(self) -> Stage:
        if len(self.bank) > 1:
            return Decimate(self)
        return Taps(self.bank[:, ::-1], 1 - self.bank.shape[1] - self.first, self.count, self.samples)


@dataclass(frozen=True, eq=False)
class Decimate(Stage):
    """The transpose of `Taps` that oversample."""

    taps: Taps

    @property
    def widths(self) -> tuple[int, int]:
        return self.taps.widths[::-1]

    def __call__(self, rows: Array) -> Array:
        phases, taps = self.taps.bank.shape
        samples = self.taps.samples
        steps = samples + taps - 1
        around = _stretch(rows, (1 - taps) * phases - self.taps.first, steps * phases).reshape(len(rows), steps, phases)
        products = around @ self.taps.bank.astype(rows.dtype)
        return np.asarray(sum(products[:, taps - 1 - tap : steps - tap, tap] for tap in range(taps)))

    def transposed(self) -> Stage:
        return self.taps


def _stretch(rows: Array, start: int, count: int) -> Array:
    """`count` values of each row from `start` on, with zeros where it has none."""
    if 0 <= start <= rows.shape[1] - count:
        return rows[:, start : start + count]
    padded = np.zeros((len(rows), count), rows.dtype)
    inside = rows[:, max(start, 0) : max(start + count, 0)]
    padded[:, max(-start, 0) :][:, : inside.shape[1]] = inside
    return padded
