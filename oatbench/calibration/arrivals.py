"""When a small source's pulse reaches each element, and how strongly."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from oatbench import filters
from oatbench.checks import Array

OVERSAMPLING = 8
HEARD = 4.0  # times the usual envelope of its own record: what a pulse must reach


class Arrivals(NamedTuple):
    """Of one place, for each element. The pulse's time is the peak of its envelope."""

    times: Array  # in samples, by the envelope alone
    amplitudes: Array  # complex: of the usual pulse, at those times. 0 if none was heard.
    usual: Array | None  # that pulse, as an analytic signal

    def by_phase(self, signs: Array) -> Array:
        """The times again, and more precise, once it is known which elements are inverted."""
        if self.usual is None:
            return self.times
        power = np.abs(fft.fft(self.usual, 4 * len(self.usual))) ** 2
        carrier = 2 * np.pi * (power @ fft.fftfreq(len(power))) / power.sum()
        return np.asarray(self.times - np.angle(self.amplitudes * signs) / carrier)


def find_arrivals(signals: Array, expected: Array, reach: float, usual: Array | None) -> Arrivals:
    """Within `reach` samples of the `expected` ones. The first strong pulse counts, since echoes come later.

    usual: the pulse that another place gave, so that all are timed alike. Without one it is found here.
    """
    traces = signals - filters.medians(signals)
    traces = filters.apply_gain(traces, filters.above_noise(traces) + 1e-3)
    analytic = traces + 1j * filters.hilbert(traces)
    envelopes = np.abs(analytic)
    is_near = np.abs(np.arange(traces.shape[1]) - expected[:, None]) <= reach
    first = _first_peaks(envelopes * is_near)
    rows = np.arange(len(traces))
    is_heard = envelopes[rows, first] > HEARD * filters.medians(envelopes)[:, 0]
    if not is_heard.any():
        return Arrivals(expected, np.zeros(len(traces), complex), usual)

    half = _half_length(envelopes[is_heard], first[is_heard]) if usual is None else len(usual) // 2
    pulses = _around(analytic, first, half) * np.hanning(2 * half + 1) ** 0.5
    if usual is None:
        usual = _usual_pulse(pulses[is_heard])
    length = fft.next_fast_len(4 * half + 2)
    spectra = fft.fft(pulses, length) * fft.fft(usual, length).conj()
    matched = _interpolated(spectra) / np.vdot(usual, usual).real
    best = np.abs(matched).argmax(axis=1)
    lags = (best / OVERSAMPLING + length / 2) % length - length / 2

    own_peak = np.abs(_interpolated(fft.fft(usual, length)[None]))[0].argmax() / OVERSAMPLING - half
    return Arrivals(first + lags + own_peak, matched[rows, best] * is_heard, usual)


def _first_peaks(envelopes: Array) -> Array:
    is_peak = envelopes == ndimage.maximum_filter1d(envelopes, 5)
    is_strong = envelopes >= 0.6 * envelopes.max(axis=1, keepdims=True)
    return np.asarray((is_peak & is_strong).argmax(axis=1))


def _around(traces: Array, middles: Array, half: int) -> Array:
    columns = middles[:, None] + np.arange(2 * half + 1)
    return np.take_along_axis(np.pad(traces, ((0, 0), (half, half))), columns, axis=1)


def _half_length(envelopes: Array, peaks: Array) -> int:
    """Three times as many samples as the usual pulse takes to fall to half."""
    most = min(256, envelopes.shape[1] // 4)
    pulses = _around(envelopes, peaks, most)
    usual = np.median(pulses / pulses[:, most, None], axis=0)
    falls = [int((side < 0.5).argmax()) or most for side in (usual[most:], usual[most::-1])]
    return 3 * max(*falls, 2)


def _usual_pulse(pulses: Array) -> Array:
    """With a peak of 1, and the phase that most elements have."""
    middle = pulses.shape[1] // 2
    shapes = pulses / pulses[:, middle, None]
    usual = np.median(shapes.real, axis=0) + 1j * np.median(shapes.imag, axis=0)
    phases = np.exp(1j * np.angle(pulses[:, middle]))
    return np.asarray(usual * np.exp(1j * np.angle(phases.sum())))


def _interpolated(spectra: Array) -> Array:
    """The inverse transform of analytic signals, with `OVERSAMPLING` values for each sample."""
    length = spectra.shape[1]
    positive = 3 * length // 4  # a window leaks a little below zero
    padded = np.insert(spectra, [positive] * ((OVERSAMPLING - 1) * length), 0, axis=1)
    return np.asarray(OVERSAMPLING * fft.ifft(padded))
