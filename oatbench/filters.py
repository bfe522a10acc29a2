"""Filters along time. Each takes [..., sample], leaves it unchanged and returns float64."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import EIR
from oatbench.geometry.acquisition import typical_gain
from oatbench.resources import cores

BATCH_VALUES = 2**20
FADE = 8  # samples
CUTOFF = 5e6  # the paper's, which a deconvolution takes by default unless the EIR's band is far from it


def _traces(signals: ArrayLike) -> Array:
    array = checks.finite(signals, "the signals", ["detector", "sample"])
    if array.ndim == 0 or array.shape[-1] < 2:
        raise InputError(f"the signals need at least 2 samples along their last axis; their shape is {array.shape}")
    return array


def _by_batch(signals: Array, work: Callable[[Array], Array], length: int) -> Array:
    rows = signals.reshape(-1, signals.shape[-1])
    result = np.empty(signals.shape)
    batch = max(1, BATCH_VALUES // length)
    for start in range(0, len(rows), batch):
        result.reshape(rows.shape)[start : start + batch] = work(rows[start : start + batch].astype(float))
    return result


def apply_response(signals: Array, response: Array, length: int) -> Array:
    """Multiply by `response` on the bins of an FFT zero-padded to `length`. It may have a row for each detector."""
    if response.ndim == 2:
        if signals.shape[-2:-1] != response.shape[:1]:
            raise InputError(f"the EIR is for {len(response)} elements, and the signals have shape {signals.shape}")
        each = [apply_response(signals[..., q, :], own, length) for q, own in enumerate(response)]
        return np.stack(each, axis=-2)

    def work(rows: Array) -> Array:
        spectra = fft.rfft(rows, length, workers=cores()) * response
        return fft.irfft(spectra, length, workers=cores())[:, : rows.shape[1]]

    return _by_batch(signals, work, length)


def medians(signals: Array) -> Array:
    """Each trace's, as [..., 1]. NumPy's own looks for three ranks at once, which is several times slower."""
    half = signals.shape[-1] // 2
    parted = np.partition(signals, half, axis=-1)
    upper = parted[..., half : half + 1].astype(float)
    return upper if signals.shape[-1] % 2 else (upper + parted[..., :half].max(axis=-1, keepdims=True)) / 2


def cosine_frequencies(samples: int, sampling_rate: float) -> Array:
    return np.arange(samples) * sampling_rate / (2 * samples)


def apply_gain(signals: Array, gain: Array) -> Array:
    """Multiply by `gain` at the `cosine_frequencies`. Each end is mirrored, so an offset or drift makes no step."""

    def work(rows: Array) -> Array:
        return fft.idct(fft.dct(rows, workers=cores()) * gain, workers=cores())

    return _by_batch(signals, work, signals.shape[-1])


def above_noise(signals: Array) -> Array:
    """The share of the power at each of the `cosine_frequencies` that stands above a white noise floor."""
    power = ndimage.uniform_filter1d((fft.dct(signals) ** 2).mean(axis=0), 1 + signals.shape[1] // 64)
    return np.asarray(np.clip(1 - 1.2 * np.quantile(power, 0.2) / np.maximum(power, 1e-300), 0, 1))


def notches(power: Array) -> Array:
    """A gain that levels the narrow peaks of a spectrum. Pulses are broad in frequency, so those are interference."""
    smooth = np.abs(ndimage.uniform_filter1d(power, 5)) + 1e-30
    usual = ndimage.median_filter(smooth, 1 + min(len(power) // 12, 500), mode="mirror")
    return np.asarray(np.minimum(1, 2 * usual / smooth))


def eir_bins(eir: EIR, samples: int, sampling_rate: float, spare: int = 0) -> tuple[Array, int]:
    """The EIR's response on an FFT long enough that nothing wraps around, and that length."""
    reach = int(np.ceil(eir.reach * sampling_rate))
    if reach > checks.MAX_SAMPLES:
        raise InputError(f"the EIR lasts {eir.reach:g} s at {eir.sampling_rate:g} Hz; was its rate meant in MHz?")
    length = fft.next_fast_len(samples + reach + spare + 16, real=True)
    return eir.response(fft.rfftfreq(length, 1 / sampling_rate)), length


def roll_off(values: Array, start: float, end: float) -> Array:
    """1 up to `start`, then half a cosine down to 0 at `end`."""
    return (1 + np.cos(np.pi * np.clip((values - start) / (end - start), 0, 1))) / 2


def bandpass(signals: ArrayLike, sampling_rate: float, low: float, high: float, order: int = 4) -> Array:
    """A zero-phase band-pass, with a Butterworth filter's squared gain.

    signals: [..., sample].
    sampling_rate: that of the signals, in Hz.
    low, high: where the gain is ½, in Hz. `low` may be 0.
    order: of the Butterworth filter. A higher one is steeper, and rings for longer.
    """
    array = _traces(signals)
    nyquist = checks.positive(sampling_rate, "the sampling rate") / 2
    low = checks.positive(low, "the band's low end", or_zero=True)
    high = checks.positive(high, "the band's high end")
    if not low < high <= nyquist or high < 1e-4 * nyquist:
        raise InputError(
            f"the band {low:g}–{high:g} Hz must rise, end at or below half the sampling rate ({nyquist:g} Hz) "
            "and be wide enough to hold a signal; check its units"
        )
    frequencies = cosine_frequencies(array.shape[-1], 2 * nyquist)
    power = 2 * checks.count(order, "the order", 12)
    gain = 1 / (1 + (frequencies / high) ** power)
    if low:
        gain *= 1 - 1 / (1 + (frequencies / low) ** power)
    return apply_gain(array, gain)


def lowpass(signals: Array, sampling_rate: float, frequency: float) -> Array:
    """Zero-phase, with gain ½ at `frequency`. Unlike `bandpass`, it leaves nothing from a fifth above that on."""
    frequencies = cosine_frequencies(signals.shape[-1], sampling_rate)
    return apply_gain(signals, roll_off(frequencies, 0.8 * frequency, 1.2 * frequency))


def windowed(signals: Array, kept: slice, hold: bool = False) -> Array:
    """Outside the samples `kept`, each trace rests at its median. It fades to that within each end that is cut.

    With `hold` it rests at the level that it has at that end, so that a drift makes no step for filters to ring on.
    """
    index = np.arange(signals.shape[-1])
    samples = signals.shape[-1]
    start, stop, _ = kept.indices(samples)
    inside = np.minimum(index - start if start else np.inf, stop - 1 - index if stop < samples else np.inf)
    if hold and start < stop:
        ends = (signals[..., kept][..., end] for end in (slice(4 * FADE), slice(-4 * FADE, None)))
        rest = np.where(2 * index < start + stop, *(np.median(end, axis=-1, keepdims=True) for end in ends))
    else:
        rest = medians(signals)
    return rest + (signals - rest) * (1 - roll_off(inside + 0.0 * index, -1, FADE))


def advanced(signals: Array, shifts: Array) -> Array:
    """Each trace [detector, sample] moved earlier by its own number of samples. Beyond its ends it stays level."""
    samples = signals.shape[1]
    spare = math.ceil(np.abs(shifts).max()) + 4 * FADE
    length = fft.next_fast_len(samples + 2 * spare, real=True)
    cycles = fft.rfftfreq(length)
    result = np.empty(signals.shape)
    for rows in np.array_split(np.arange(len(signals)), min(len(signals), 1 + len(signals) * length // BATCH_VALUES)):
        padded = np.pad(signals[rows], ((0, 0), (spare, length - samples - spare)), "edge")
        spectra = fft.rfft(padded) * np.exp(2j * np.pi * np.outer(shifts[rows], cycles))
        result[rows] = fft.irfft(spectra, length)[:, spare : spare + samples]
    return result


def hilbert_bins(samples: int) -> tuple[Array, int]:
    """The Hilbert transform's response on an FFT long enough that nothing wraps around, and that length."""
    length = 2 * fft.next_fast_len(samples, real=True)
    response = np.full(length // 2 + 1, -1j)
    response[[0, -1]] = 0
    return response, length


def hilbert(signals: ArrayLike) -> Array:
    """The imaginary part of the analytic signal.

    signals: [..., sample]. Each trace's mean, which has no imaginary part, is taken out first.
    """
    array = _traces(signals)
    return apply_response(array - array.mean(axis=-1, keepdims=True, dtype=float), *hilbert_bins(array.shape[-1]))


def cutoff_for(eir: EIR, sampling_rate: float) -> float:
    """5 MHz, but at least 1.5 times the EIR's upper edge at -6 dB, and otherwise at most its edge at -40 dB."""
    frequencies = np.linspace(0, min(sampling_rate, eir.sampling_rate) / 2, 4097)
    above = np.maximum.accumulate(typical_gain(eir, frequencies)[::-1])[::-1]  # the largest gain from here on up

    def edge(level: float) -> float:
        """A soft count of the frequencies that pass, so that a ripple at that level cannot make the edge jump."""
        passes = 1 - roll_off(above / (above[0] or 1), 0.9 * level, 1.1 * level)
        return float(frequencies[-1] * passes.mean())

    band_top = edge(0.5)
    # Above its band a measured EIR is noise, which may never fall to -40 dB.
    audible = min(edge(0.01), 3 * band_top)
    return max(min(CUTOFF, audible), 1.5 * band_top)


def deconvolve(
    signals: ArrayLike, sampling_rate: float, eir: EIR, cutoff: float | None = None, floor: float = 1e-2
) -> Array:
    """Undo an electrical impulse response, by dividing by it under a Hann window.

    signals: [..., sample].
    sampling_rate: that of the signals, in Hz.
    eir: the response. One for each element needs signals [..., detector, sample].
    cutoff: where the window reaches zero, in Hz. By default 5 MHz, unless the EIR's band ends far above or below that.
    floor: where the EIR falls below this share of its peak, the result fades to zero instead of growing.
    """
    array = _traces(signals)
    rate = checks.positive(sampling_rate, "the sampling rate")
    cutoff = cutoff_for(eir, rate) if cutoff is None else cutoff
    cutoff = checks.positive(cutoff, "the cutoff")
    if cutoff < 1e-4 * rate:
        raise InputError(f"a cutoff of {cutoff:g} Hz leaves no signal; was it meant in MHz?")
    response, length = eir_bins(eir, array.shape[-1], rate, spare=array.shape[-1])
    least = checks.positive(floor, "the floor") * np.abs(response).max()
    inverse = response.conj() / np.maximum(np.abs(response), least) ** 2
    return apply_response(array, inverse * roll_off(fft.rfftfreq(length, 1 / rate), 0, cutoff), length)
