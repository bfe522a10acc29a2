"""A receiver's response as a phase and a power of the frequency, for scans whose impulse response is not known."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # which imports its slow subpackages when they are first used
from scipy import fft

from oatbench import filters
from oatbench.checks import Array
from oatbench.geometry import EIR, Acquisition

UNIT_GAIN_AT = 1e6  # Hz
MOST_TAPS = 1025


@dataclass(frozen=True)
class Response:
    """Records the pressure's spectrum times exp(i phase) (f / 1 MHz)^order. -dp/dt has the phase -π/2 and order 1."""

    phase: float = 0.0
    order: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.phase or self.order)

    def __str__(self) -> str:
        """As it is typed after --response."""
        return f"{math.degrees(self.phase):.6g}deg,{self.order:g}" if self else "flat"

    def undo(self, signals: Array, acquisition: Acquisition) -> Array:
        """The pressure that these signals stand for."""
        return _filtered(signals, acquisition, -self.phase, -self.order)

    def as_eir(self, acquisition: Acquisition) -> EIR:
        """For a model. It includes any EIR that the acquisition has."""
        rate = acquisition.sampling_rate
        own_reach = math.ceil(acquisition.eir.reach * rate) if acquisition.eir else 0
        half = min(acquisition.samples, MOST_TAPS) // 2 + own_reach
        length = 4 * fft.next_fast_len(half, real=True)
        frequencies = fft.rfftfreq(length, 1 / rate)
        # The gain falls to zero at half the sampling rate, where a phase cannot be held and would make the taps ring.
        gain = _gain(frequencies, self.phase, self.order, acquisition)
        gain = gain * filters.roll_off(frequencies, 0.4 * rate, 0.5 * rate)
        if acquisition.eir:
            gain = gain * acquisition.eir.response(frequencies)
        taps = np.roll(fft.irfft(gain, length), half, axis=-1)[..., : 2 * half + 1]
        return EIR(taps * scipy.signal.windows.tukey(2 * half + 1, 0.3), rate, half)


FLAT = Response()


def cylindrical_for_ubp(signals: Array, acquisition: Acquisition) -> Array:
    """From the pressure of a simulation in 2D, the signals whose universal backprojection is its initial pressure.

    A line of detectors along the third axis would all record this pressure p. UBP over that line is UBP of the one
    signal ∫ p(t) d√(1 - τ²/t²) at the time τ, where t runs from τ on.
    """
    samples = acquisition.samples
    times = acquisition.times * acquisition.sampling_rate  # in samples
    # The integral is exact for straight lines between the samples. Those droop, which this makes up for.
    sharpened = filters.apply_gain(signals, np.sinc(filters.cosine_frequencies(samples, 1)) ** -2)
    slopes = np.diff(sharpened, axis=1)
    result = np.zeros(signals.shape)
    heard = np.flatnonzero(times > 0)
    for rows in np.array_split(heard, 1 + len(heard) * samples // filters.BATCH_VALUES):
        start = times[rows, None]
        later = np.maximum(times, start)
        twice_integrated = np.sqrt(later**2 - start**2) - start * np.arccos(start / later)
        result[:, rows] = sharpened[:, -1:] - slopes @ np.diff(twice_integrated, axis=1).T
    return result


def cylindrical_as_sheet(signals: Array, acquisition: Acquisition, thickness: float) -> Array:
    """From the pressure of a simulation in 2D, that of a sheet of this thickness in 3D, in the far field."""
    wavenumber = 2 * np.pi * UNIT_GAIN_AT / acquisition.sound_speed
    turned = _filtered(signals, acquisition, np.pi / 4, 0.5)
    distances = np.maximum(acquisition.times * acquisition.sound_speed, 8 * acquisition.sample_length)
    return np.asarray(turned * thickness * np.sqrt(wavenumber / (2 * np.pi * distances)))


def _gain(frequencies: Array, phase: float, order: float, acquisition: Acquisition) -> Array:
    """A negative order turns back at waves as long as the record, so that an offset or a drift does not grow."""
    lowest = acquisition.sampling_rate / acquisition.samples
    if order < 0:
        magnitude = (UNIT_GAIN_AT * frequencies / (frequencies**2 + lowest**2)) ** -order
    else:
        magnitude = (frequencies / UNIT_GAIN_AT) ** order
    return np.asarray(magnitude * np.exp(1j * phase))


def _filtered(signals: Array, acquisition: Acquisition, phase: float, order: float) -> Array:
    """Each trace fades out beyond its ends, so that an offset or a drift makes no step."""
    samples = signals.shape[-1]
    spare = samples // 2
    length = fft.next_fast_len(3 * samples, real=True)
    gain = _gain(fft.rfftfreq(length, 1 / acquisition.sampling_rate), phase, order, acquisition)
    centred = signals - filters.medians(signals)
    before = np.median(centred[:, : filters.FADE], axis=1, keepdims=True)
    after = np.median(centred[:, -filters.FADE :], axis=1, keepdims=True)
    fade = filters.roll_off(np.arange(spare), 0, spare)
    extended = np.hstack([before * fade[::-1], centred, after * fade])
    return filters.apply_response(extended, gain, length)[:, spare : spare + samples]
