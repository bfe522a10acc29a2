"""The band of frequencies in which a scan's signals stand above its noise."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from oatbench import checks, filters
from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition
from oatbench.geometry.fits import ramp
from oatbench.geometry.neighbours import some
from oatbench.geometry.surface import surface_of

DETECTORS = 64


class Spectrum(NamedTuple):
    """Of the signals without their noise, interference and drift."""

    frequencies: Array
    power: Array  # adds up to 1, or is all zero
    gain: Array  # from 0 to 1: the filter that leaves just those signals

    def share_above(self, frequency: float) -> float:
        return float(self.power[self.frequencies > frequency].sum())

    def quantile(self, share: float, order: float = 0) -> float:
        """The frequency below which that share of the energy lies, in the signals' derivative of that order."""
        energy = np.cumsum(self.power * (self.frequencies / self.frequencies[-1]) ** (2 * order))
        return float(np.interp(share * energy[-1], energy, self.frequencies))


def without_trigger(signals: Array, acquisition: Acquisition) -> Array:
    """Without offsets, and without what all channels pick up at once just after the pulse."""
    traces = signals - filters.medians(signals)
    array_size = surface_of(acquisition.detectors.positions).size or 1
    travelled = acquisition.times * acquisition.sound_speed / array_size
    is_early = travelled < 0.3
    traces[:, is_early] -= np.median(traces[:, is_early], axis=0)
    return np.asarray(traces * ramp(travelled, 0.03, 0.06))


def spectrum_of(signals: Rows, acquisition: Acquisition, keeps_common: bool = True) -> Spectrum:
    """What all channels share is mostly interference, but may be a layer parallel to the array."""
    traces = without_trigger(signals[some(len(signals), DETECTORS)], acquisition)
    traces /= checks.peak(traces) or 1
    if not keeps_common and len(traces) >= 8:
        traces -= np.median(traces, axis=0)
        traces *= checks.peak(traces) > 1e-3  # less is only rounding
    frequencies = filters.cosine_frequencies(traces.shape[1], acquisition.sampling_rate)
    raw = (fft.dct(traces) ** 2).mean(axis=0)
    is_drift = np.arange(len(raw)) < 4
    gain = filters.above_noise(traces) * filters.notches(raw) * ~is_drift
    power = raw * gain**2
    is_only_noise = power.sum() <= 0.02 * raw[~is_drift].sum() and gain.max(initial=0) < 0.5
    return Spectrum(frequencies, 0 * power if is_only_noise else power / (power.sum() or 1), gain)
