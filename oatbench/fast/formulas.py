"""The backprojections' formulas as a filter on the signals, and the band that it passes. Lengths are in voxels."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from oatbench import filters
from oatbench.checks import Array
from oatbench.fast.accuracy import Band
from oatbench.fast.limits import MARGIN
from oatbench.operators.transform import Transform

# Each method backprojects (α p + β ∂(d p)/∂d) / d^γ at the distance d = ct.
FORMULAS = {"fbp": (1, 1, 1), "ubp": (2, -1, 3), "das": (1, 0, 0), "dmas": (1, 0, 0)}
MIXES = 16  # rows on which a frame's spectrum is measured
# The errors are planned as a mean over the detectors. Where one outweighs the rest, its own may be larger than that.
LOPSIDED_SHARE = 0.7  # of the tolerance


class Heard(NamedTuple):
    """What the grid hears of some frames."""

    band: Band  # of the formula's numerator, in the frame with the finest detail
    powers: Array  # [frame, frequency]: the signals' spectra, each scaled to give the numerator a power of 1
    tolerance: float  # to plan for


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
        self.alpha, self.beta, self.falloff = FORMULAS[method]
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
        self._fade = filters.roll_off(np.maximum(needed[0] - kept, kept - needed[1]), guard / 2, guard)
        self._travel = first / pitch + kept
        self.samples = samples
        self.used = slice(low, high)
        # The FFT's response delays by a sample, so from here on samples count from `low - 1`.
        self.origin = first + (low - 1) * pitch
        self.pitch = pitch
        self.kept = high - low
        self.needed = needed - low + 1
        self.nearest = reach[0]
        self.first = first
        self.tolerance = tolerance

        cycles = fft.rfftfreq(self.length)
        self.cycles = cycles / pitch
        # Without a roll-off, a step at the record's end or a laser spike would ring through the whole trace.
        self._roll_off = filters.roll_off(cycles, 0.4, 0.5)
        # The numerator is one factor times the signal, plus another times its slope per sample.
        self.factors = np.array([self.alpha + self.beta, self.beta * math.sqrt(np.mean(self._travel**2))])
        self.power_gain = self._roll_off**2 * (self.factors[0] ** 2 + (2 * np.pi * cycles * self.factors[1]) ** 2)

    def spectra(self) -> Transform:
        """From the signals to the numerator's frequencies."""
        cycles = fft.rfftfreq(self.length)
        terms = 2 if self.beta else 1
        shape = self._roll_off * np.exp(-2j * np.pi * cycles)
        weights = np.column_stack([self._fade, self._fade * self._travel])[:, :terms]
        response = np.column_stack([self.alpha * shape, self.beta * 2j * np.pi * cycles * shape])[:, :terms]
        return Transform.of_bins(self.samples, self.used.start, weights, response, self.length)

    @property
    def white(self) -> Heard:
        """White noise. A plan for it serves any signals."""
        return self._heard(np.ones((1, len(self.cycles))), self.tolerance)

    def heard(self, mixes: Sequence[Array]) -> Heard | None:
        """From what `mixed` makes of each frame. None if the grid hears nothing."""
        rows = np.stack([each[:, self.used] for each in mixes])
        peaks = np.abs(rows).max(axis=(1, 2), keepdims=True)
        rows = rows / np.where(peaks, peaks, 1) * self._fade.astype(rows.dtype)
        parts = fft.rfft(rows, self.length).view(rows.dtype)
        squares = np.einsum("fqk,fqk->fk", parts, parts)
        powers = (squares[:, ::2] + squares[:, 1::2]).astype(float)
        is_heard = np.einsum("fk,k->f", powers, self.power_gain) > 0
        of_each_mix = np.einsum("fqk,fqk->fq", rows, rows)
        is_lopsided = (2 * of_each_mix.max(axis=1) > of_each_mix.sum(axis=1)).any()
        tolerance = self.tolerance * (LOPSIDED_SHARE if is_lopsided else 1)
        return self._heard(powers[is_heard], tolerance) if is_heard.any() else None

    def _heard(self, powers: Array, tolerance: float) -> Heard:
        powers = powers / np.einsum("fk,k->f", powers, self.power_gain)[:, None]
        finest = np.einsum("fk,k->f", powers, self.power_gain * self.cycles**6).argmax()
        return Heard(Band.of(self.cycles, np.sqrt(powers[finest] * self.power_gain)), powers, tolerance)


def mixed(signals: Array, weights: Array) -> Array:
    """A few sums of the weighted rows with random signs. On average they have the power of all, and they miss none."""
    factors = (_signs(len(signals)) * weights).astype(signals.dtype)
    whole = len(signals) // MIXES * MIXES
    rest = factors[whole:, None] * signals[whole:]
    if not whole:
        return np.asarray(rest)
    groups = signals[:whole].reshape(-1, MIXES, signals.shape[1])
    sums = np.einsum("gq,gqk->qk", factors[:whole].reshape(-1, MIXES), groups)
    sums[: len(rest)] += rest
    return np.asarray(sums)


@lru_cache(4)
def _signs(count: int) -> Array:
    return np.random.default_rng(0).choice([-1, 1], count)
