"""The filtered, oversampled traces that the fast backprojections gather. Lengths are in voxels."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from oatbench import filters
from oatbench.backend.jobs import NEAREST
from oatbench.checks import Array
from oatbench.fast.accuracy import Band, droop, trace_step
from oatbench.fast.projector import MARGIN, check_trace

# Each method backprojects (α p + β ∂(d p)/∂d) / d^γ at the distance d = ct.
FORMULAS = {"fbp": (1, 1, 1), "ubp": (2, -1, 3), "das": (1, 0, 0)}
BLOCK = 16  # samples that the second stage of oversampling takes at once, and the length of its filter


class Traces:
    """After `oversample`, call it with detector indices. Its sample i lies at the distance ``start + i * step``.

    signals: [detector, sample], to be scaled by `weights`, whose type sets the precision.
    record: the first sample's distance, and the distance between samples.
    reach: the least and the greatest distance from a detector to the grid.
    """

    def __init__(
        self,
        method: str,
        signals: Array,
        weights: Array,
        record: tuple[float, float],
        reach: tuple[float, float],
        tolerance: float,
    ) -> None:
        first, pitch = record
        # Keep the samples that the grid needs, and enough more that the filters' tails, which fall as 1/n³, are spent.
        needed = (np.array(reach) + np.array([-MARGIN, MARGIN]) - first) / pitch
        guard = 6 * tolerance ** (-1 / 3)
        low = int(np.clip(needed[0] - guard, 0, signals.shape[1] - 2))
        high = int(np.clip(needed[1] + guard, low + 2, signals.shape[1]))
        self.length = fft.next_fast_len(high - low + 32, real=True)
        kept = np.arange(low, high)
        fade = filters.roll_off(np.maximum(needed[0] - kept, kept - needed[1]), guard / 2, guard)
        amplitude = self._filter(method, signals[:, low:high], weights, fade, first / pitch + kept)

        self.band = Band.of(fft.rfftfreq(self.length, pitch), amplitude)
        # From here on, samples count from `low - 1`.
        self.origin, self.pitch, self.kept, self.needed = first + (low - 1) * pitch, pitch, high - low, needed - low + 1
        self.falloff, self.nearest = FORMULAS[method][2], reach[0]

    def oversample(self, error: float) -> None:
        """Choose the step at which linear interpolation has that error."""
        pitch, real, cycles = self.pitch, self.spectra.real.dtype, fft.rfftfreq(self.length, self.pitch)
        factor = math.ceil(pitch / trace_step(self.band, error, self.nearest if self.falloff else math.inf))
        self.coarse, self.fine = (factor, 1) if factor <= 4 else (2, -(-factor // 2))
        factor = self.coarse * self.fine
        check_trace(factor * self.length)
        self.step, self.bank = pitch / factor, _filter_bank(self.fine).astype(real)
        self.boost = (self.coarse / droop(cycles, self.step)).astype(real)

        # The record falls to zero within a sample of each end.
        last = factor * (self.kept + 1)
        self.first = int(np.clip(self.needed[0] * factor, 0, last - 1))
        index = np.arange(self.first, int(np.clip(self.needed[1] * factor + 2, self.first + 1, last)) + 1)
        distances = self.origin + index * self.step
        window = np.minimum(np.minimum(index, last - index) / factor, 1)
        self.weight = (window / np.maximum(distances, NEAREST) ** self.falloff).astype(real)
        self.start, self.samples = float(distances[0]), len(index)

    def _filter(self, method: str, signals: Array, weights: Array, fade: Array, distances: Array) -> Array:
        """Keeps the spectra of the formula's numerator, one sample late; returns their amplitude over all detectors."""
        (alpha, beta, _), real = FORMULAS[method], weights.dtype
        cycles, kind = fft.rfftfreq(self.length), np.result_type(real, np.complex64)
        # Without a roll-off, a step at the record's end or a laser spike would ring through the whole trace.
        shape = filters.roll_off(cycles, 0.4, 0.5) * np.exp(-2j * np.pi * cycles)
        plain, slope = (alpha * shape).astype(kind), (beta * 2j * np.pi * cycles * shape).astype(kind)
        self.spectra, power = np.empty((len(signals), len(cycles)), kind), np.zeros(len(cycles))
        batch = max(1, 2**18 // self.length)
        for rows in (slice(start, start + batch) for start in range(0, len(signals), batch)):
            p = signals[rows].astype(real) * fade.astype(real)
            p *= weights[rows, None]
            np.multiply(fft.rfft(p, self.length, workers=-1), plain, out=self.spectra[rows])
            if beta:
                self.spectra[rows] += fft.rfft(p * distances.astype(real), self.length, workers=-1) * slope
            magnitude = np.abs(self.spectra[rows])
            power += np.einsum("qk,qk->k", magnitude, magnitude, dtype=float)
        return np.sqrt(power)

    def __call__(self, rows: Array) -> Array:
        values, skip = fft.irfft(self.spectra[rows] * self.boost, self.coarse * self.length, workers=-1), self.first
        if self.fine > 1:  # past twofold, a short filter is several times cheaper than a longer FFT
            start, skip = divmod(self.first, self.fine)
            # Products of 16 blocks are small enough that BLAS starts no threads to compete with the kernels.
            blocks = -(-(skip + self.samples) // (16 * BLOCK * self.fine)) * 16
            around = values.take((start + np.arange((blocks + 1) * BLOCK) - (BLOCK // 2 - 1)) % values.shape[1], axis=1)
            windows = np.ascontiguousarray(sliding_window_view(around, 2 * BLOCK, axis=1)[:, ::BLOCK])
            values = (windows.reshape(-1, 16, 2 * BLOCK) @ self.bank).reshape(len(rows), -1)
        return (values[:, skip : skip + self.samples] * self.weight)[:, :, None]


@lru_cache(16)
def _filter_bank(factor: int) -> Array:
    """[input, output] for one block: a Kaiser-windowed sinc, good to 1e-6 on twofold oversampled input."""
    lag = np.arange(BLOCK * factor) / factor - (np.arange(2 * BLOCK)[:, None] - (BLOCK // 2 - 1))
    inside = np.maximum(1 - (2 * lag / BLOCK) ** 2, 0)
    return np.sinc(lag) * special.i0(12.5 * np.sqrt(inside)) / special.i0(12.5) * (inside > 0)
