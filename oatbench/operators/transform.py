"""The stage that takes real rows to their spectra at chosen frequencies, and its transpose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from oatbench import checks
from oatbench.checks import Array
from oatbench.operators.per_detector import Respond
from oatbench.operators.stages import Stage
from oatbench.resources import cores


def period_of(cycles: Array) -> float | None:
    """The period of which rising `cycles` are all harmonics, if their smallest gap gives one."""
    gap = np.diff(cycles, prepend=0)[int(cycles[0] == 0) :].min()
    if gap <= 0 or cycles[-1] > 1e7 * gap:
        return None
    period = np.round(cycles[-1] / gap) / cycles[-1]
    return float(period) if np.abs(cycles * period - np.round(cycles * period)).max() < 1e-8 else None


def fft_length(cycles: Array, samples: int) -> int:
    """That of an FFT which holds the samples and has `cycles` among its bins, or 0 if there is no short one."""
    period = period_of(cycles) or 0
    length = round(period) * -(-samples // max(round(period), 1))
    return length if abs(period - round(period)) < 1e-8 and length <= 16 * samples + 1024 and cycles.max() <= 0.5 else 0


@dataclass(frozen=True, eq=False)
class Transform(Stage):
    """spectrum[l] = Σ_m response[l, m] Σ_i weights[i, m] · row[first + i, m] · exp(-2πi cycles[l] i).

    A row with one channel serves for every m, and so does one column of weights.
    """

    samples: int  # of a row
    first: int
    weights: Array  # [count, 1 or M]
    cycles: Array  # per sample
    response: Array  # complex [frequency, M]
    length: int  # of the FFT that has `cycles` among its bins; with 0 the transform is a matrix product
    channels: int = 1  # of a row: 1 or M
    backwards: bool = False  # the transpose, under Re⟨·,·⟩

    @classmethod
    def of_bins(cls, samples: int, first: int, weights: Array, response: Array, length: int) -> "Transform":
        """Onto the first bins of an FFT."""
        weights = weights.reshape(len(weights), -1)
        response = response.reshape(len(response), -1)
        return cls(samples, first, weights, np.arange(len(response)) / length, response, length)

    @classmethod
    def inverse(cls, samples: int, first: int, weights: Array, gain: Array, length: int, shift: int = 0) -> Stage:
        """row[first + i] = weights[i] · irfft(gain · spectrum, length)[shift + i], and zero elsewhere."""
        bins = np.arange(len(gain))
        response = np.conj(gain) * np.exp(-2j * np.pi * (bins * shift % length) / length) / _single(bins, length)
        return cls.of_bins(samples, first, weights, response, length).transposed()

    @property
    def widths(self) -> tuple[int, int]:
        both = (self.samples * self.channels, 2 * len(self.cycles))
        return both[::-1] if self.backwards else both

    def transposed(self) -> Stage:
        return replace(self, backwards=not self.backwards)

    @cached_property
    def bins(self) -> Array:
        """Where the frequencies are in the FFT, or in `matrix`."""
        return np.round(self.cycles * self.length).astype(int) if self.length else np.arange(len(self.cycles))

    @cached_property
    def matrix(self) -> Array:
        """exp(-2πi cycles[l] i), as [i, l]."""
        size = 48 * len(self.weights) * len(self.cycles)
        checks.require_memory(size, "the transform", "use evenly spaced frequencies")
        return np.exp(-2j * np.pi * np.outer(np.arange(len(self.weights)), self.cycles))

    def __call__(self, rows: Array) -> Array:
        return self._to_samples(rows) if self.backwards else self._to_spectra(rows)

    @cached_property
    def _typed_terms(self) -> dict[np.dtype, list[tuple[int, Array, Array]]]:
        return {}

    def _terms(self, real: np.dtype) -> list[tuple[int, Array, Array]]:
        """For each m: its channel, weights and response, in that precision."""
        if real not in self._typed_terms:
            response = self.response
            if self.backwards:
                response = response.conj() * _single(self.bins, self.length or 1)[:, None]
            weights = np.broadcast_to(self.weights.T.astype(real, order="C"), (response.shape[1], len(self.weights)))
            responses = response.T.astype(np.result_type(real, np.complex64), order="C")
            self._typed_terms[real] = [(m % self.channels, weights[m], responses[m]) for m in range(len(responses))]
        return self._typed_terms[real]

    @cached_property
    def _places(self) -> slice | Array:
        return slice(self.bins[0], self.bins[-1] + 1) if (np.diff(self.bins) == 1).all() else self.bins

    def _to_spectra(self, rows: Array) -> Array:
        used = rows.reshape(len(rows), self.samples, -1)[:, self.first : self.first + len(self.weights)]
        total = None
        padded = np.zeros((len(rows), self.length or len(self.weights)), rows.dtype)
        for channel, weights, response in self._terms(rows.dtype):
            np.multiply(used[..., channel], weights, out=padded[:, : len(weights)])
            if self.length:
                spectra = fft.rfft(padded, workers=cores())[:, self._places]
            else:
                spectra = (padded @ self.matrix.view(float)).view(complex)
            term = np.multiply(spectra, response, dtype=response.dtype, order="C")
            total = term if total is None else np.add(total, term, out=total)
        return np.asarray(total).view(rows.dtype)

    def _to_samples(self, rows: Array) -> Array:
        spectra = np.ascontiguousarray(rows).view(np.result_type(rows, np.complex64))
        count = len(self.weights)
        terms = self._terms(rows.dtype)
        whole = count == self.samples and len(terms) == self.channels
        result = (np.empty if whole else np.zeros)((len(rows), self.samples, self.channels), rows.dtype)
        bins = np.zeros((len(rows), self.length // 2 + 1 if self.length else len(self.cycles)), spectra.dtype)
        for channel, weights, response in terms:
            bins[:, self._places] = spectra * response
            if self.length:
                values = fft.irfft(bins, self.length, workers=cores())[:, :count]
            else:
                values = bins.view(rows.dtype) @ self.matrix.view(float).T
            if whole:
                np.multiply(values, weights, out=result[..., channel])
            else:
                result[:, self.first : self.first + count, channel] += values * weights
        return result.reshape(len(rows), -1)


def _single(bins: Array, length: int) -> Array:
    """What undoes the inverse real FFT's factor: it counts each bin twice, but for the first and the Nyquist one."""
    return np.where(2 * bins % length, length / 2, length)


def convolution(samples: int, response: Array, length: int) -> tuple[Stage, ...]:
    """Multiplies by `response` on the bins of an FFT zero-padded to `length`. It may have a row for each detector."""
    ones = np.ones(samples)
    flat = np.ones(response.shape[-1])
    common, own = (response, ()) if response.ndim == 1 else (flat, (Respond(response),))
    return Transform.of_bins(samples, 0, ones, common, length), *own, Transform.inverse(samples, 0, ones, flat, length)
