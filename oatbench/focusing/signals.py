"""The signals as `focus` scores them: in the band that holds the object, and free of what is not sound."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from oatbench import checks, filters
from oatbench.checks import Array


class Cleaned(NamedTuple):
    analytic: Array  # complex [detector, sample]
    top: float  # of their band, in cycles per sample

    def levelled(self, strength: float) -> Array:
        """With loud pulses turned down, by a `strength` from 0 to 1.

        A smooth wall is loud, but looks as smooth at a wrong speed. Its faint ends are what tell the speeds apart.
        """
        loudness = np.sqrt(ndimage.gaussian_filter1d(np.abs(self.analytic) ** 2, 0.7 / self.top, axis=1))
        heard = loudness[loudness > 1e-4 * loudness.max()]
        return np.asarray(
            self.analytic / (loudness + 0.03 * np.median(loudness.max(axis=1)) + np.median(heard)) ** strength
        )


def cleaned(signals: Array, kept: slice, highest: float, common: bool) -> Cleaned | None:
    """None if nothing is left. `highest` is in cycles per sample; `common` keeps what all channels share."""
    traces = (signals - filters.medians(signals)) / (checks.peak(signals) or 1)
    if not common:
        traces -= np.median(traces, axis=0)
    traces = filters.windowed(traces, kept)
    if checks.peak(traces) < 1e-9:
        return None
    cycles = filters.cosine_frequencies(traces.shape[1], 1)
    power = (fft.dct(traces) ** 2).mean(axis=0)
    gain = (filters.above_noise(traces) + 1e-3) * filters.notches(power)
    gain *= filters.roll_off(cycles, 0.8 * highest, 1.2 * highest)
    energy = np.cumsum(np.abs(ndimage.uniform_filter1d(power, 5)) * gain**2 * cycles)
    top = max(float(np.interp(0.95 * energy[-1], energy, cycles)), 4 / len(cycles))
    traces = filters.apply_gain(traces, gain * (1 - 1 / (1 + (12 * cycles / top) ** 4)))
    return Cleaned((traces + 1j * filters.hilbert(traces)) / checks.peak(traces), top)
