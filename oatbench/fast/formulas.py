"""The backprojections' formulas as a filter on the signals, and the band that it passes. Lengths are in voxels."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from oatbench import filters
from oatbench.checks import Array
from oatbench.fast.accuracy import Band
from oatbench.fast.limits import MARGIN
from oatbench.operators import stages
from oatbench.operators.transform import Transform

# Each method backprojects (α p + β ∂(d p)/∂d) / d^γ at the distance d = ct.
FORMULAS = {"fbp": (1, 1, 1), "ubp": (2, -1, 3), "das": (1, 0, 0), "dmas": (1, 0, 0)}
MIXES = 64  # rows on which a band is measured


class Formula:
    """Its numerator has `length` samples, `pitch` apart, from the distance `origin` on.

    samples: the length of the record.
    record: the first sample's distance, and the distance between samples.
    reach: the least and the greatest distance from a detector to the grid.
    """

    def __init__(
        self, method: str, samples: int, record: tuple[float, float], reach: tuple[float, float], tolerance: float
    ) -> None:
        first, pitch = record
        alpha, beta, self.falloff = FORMULAS[method]
        # Keep the samples that the grid needs, and enough more that the filters' tails are spent.
        # Those fall as 1/n³, so on white noise all that lies beyond n adds up to 1/n^2.5.
        needed = (np.array(reach) + np.array([-MARGIN, MARGIN]) - first) / pitch
        guard = 6 * tolerance**-0.4
        low = int(np.clip(needed[0] - guard, 0, samples - 2))
        high = int(np.clip(needed[1] + guard, low + 2, samples))
        # Where the record cuts the guard short, its other end must not wrap around into the samples that are needed.
        padding = max(32, math.ceil(guard - np.clip(min(needed[0] - low, high - needed[1]), 0, guard)))
        self.length = fft.next_fast_len(high - low + padding, real=True)
        kept = np.arange(low, high)
        fade = filters.roll_off(np.maximum(needed[0] - kept, kept - needed[1]), guard / 2, guard)
        cycles = fft.rfftfreq(self.length)
        terms = 2 if beta else 1
        # Without a roll-off, a step at the record's end or a laser spike would ring through the whole trace.
        shape = filters.roll_off(cycles, 0.4, 0.5) * np.exp(-2j * np.pi * cycles)
        self._weights = np.column_stack([fade, fade * (first / pitch + kept)])[:, :terms]
        self._response = np.column_stack([alpha * shape, beta * 2j * np.pi * cycles * shape])[:, :terms]
        self._samples = samples
        self.used = slice(low, high)
        self.cycles = cycles / pitch
        self._measure = Transform.of_bins(high - low, 0, self._weights, self._response, self.length)
        # The response delays by a sample, so from here on samples count from `low - 1`.
        self.origin = first + (low - 1) * pitch
        self.pitch = pitch
        self.kept = high - low
        self.needed = needed - low + 1
        self.nearest = reach[0]
        self.first = first
        self._tolerance = tolerance

    def tail(self, band: Band) -> float:
        """The samples that its filter needs on each side. Only what lies in the roll-off needs the whole guard."""
        rolled_off = min(1, 3 * math.sqrt(band.power[band.cycles * self.pitch > 0.35].sum()))
        return 6 * max(math.cbrt(1 / self._tolerance), math.pow(rolled_off / self._tolerance, 0.4))

    def spectra(self, bins: int) -> Transform:
        """From the signals to the numerator's first frequencies."""
        return Transform.of_bins(self._samples, self.used.start, self._weights, self._response[:bins], self.length)

    def amplitude(self, signals: Array, mixes: int = MIXES) -> Array:
        """The numerator's spectrum, as the root of its power over all detectors.

        Sums of rows with random signs have that power on average, so a few of them stand for all, and miss none.
        """
        rows = signals[:, self.used]
        if len(rows) > mixes:
            signs = _signs(len(rows)).astype(rows.dtype)
            whole = len(rows) // mixes * mixes
            mixed = np.einsum(
                "gq,gqk->qk", signs[:whole].reshape(-1, mixes), rows[:whole].reshape(-1, mixes, self.kept)
            )
            mixed[: len(rows) - whole] += signs[whole:, None] * rows[whole:]
            rows = mixed
        parts = stages.run([self._measure], rows)
        return np.sqrt(np.einsum("qk,qk->k", parts, parts, dtype=float).reshape(-1, 2).sum(axis=1))

    @property
    def white(self) -> Array:
        """The `amplitude` of white noise."""
        return np.sqrt(np.abs(self._response) ** 2 @ (self._weights**2).sum(axis=0))

    def band(self, frames: Sequence[Array]) -> Band | None:
        """That of the frame with the finest detail, judged by a few rows. None if the grid hears nothing."""

        def fineness(signals: Array) -> float:
            power = self.amplitude(signals, MIXES // 16) ** 2
            return float(power @ self.cycles**6 / (power.sum() or 1))

        amplitude = self.amplitude(frames[0] if len(frames) == 1 else max(frames, key=fineness))
        return Band.of(self.cycles, amplitude) if amplitude.any() else None


@lru_cache(4)
def _signs(count: int) -> Array:
    return np.random.default_rng(0).choice([-1, 1], count)
