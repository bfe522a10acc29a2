"""Filters along time. Each takes [..., sample], leaves it unchanged and returns float64."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import EIR

BATCH_VALUES = 2**20


def _traces(signals: ArrayLike) -> Array:
    array = checks.finite(signals, "the signals", ["detector", "sample"])
    if array.ndim == 0 or array.shape[-1] < 2:
        raise InputError(f"the signals need at least 2 samples along their last axis; their shape is {array.shape}")
    return array


def _by_batch(signals: Array, work: Callable[[Array], Array], length: int) -> Array:
    rows, result = signals.reshape(-1, signals.shape[-1]), np.empty(signals.shape)
    batch = max(1, BATCH_VALUES // length)
    for start in range(0, len(rows), batch):
        result.reshape(rows.shape)[start : start + batch] = work(rows[start : start + batch].astype(float))
    return result


def apply_response(signals: Array, response: Array, length: int) -> Array:
    """Multiply by `response` on the bins of an FFT zero-padded to `length`. Conjugate it for the adjoint."""

    def work(rows: Array) -> Array:
        return fft.irfft(fft.rfft(rows, length, workers=-1) * response, length, workers=-1)[:, : rows.shape[1]]

    return _by_batch(signals, work, length)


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
    """Zero-phase band-pass: a Butterworth filter's squared gain, ½ at `low` and `high`. `low` may be 0."""
    array, nyquist = _traces(signals), checks.positive(sampling_rate, "the sampling rate") / 2
    low, high = checks.positive(low, "the band's low end", or_zero=True), checks.positive(high, "the band's high end")
    if not low < high <= nyquist or high < 1e-4 * nyquist:
        raise InputError(
            f"the band {low:g}–{high:g} Hz must rise, end at or below half the sampling rate ({nyquist:g} Hz) "
            "and be wide enough to hold a signal; check its units"
        )
    # The cosine transform mirrors each end, so an offset or a slow drift makes no step there.
    frequencies = np.arange(array.shape[-1]) * nyquist / array.shape[-1]
    power = 2 * checks.count(order, "the order", 12)
    gain = 1 / (1 + (frequencies / high) ** power)
    if low:
        gain *= 1 - 1 / (1 + (frequencies / low) ** power)
    return _by_batch(array, lambda rows: fft.idct(fft.dct(rows, workers=-1) * gain, workers=-1), array.shape[-1])


def hilbert(signals: ArrayLike) -> Array:
    """The imaginary part of the analytic signal. Each trace's mean, which has none, is taken out first."""
    array = _traces(signals)
    length = 2 * fft.next_fast_len(array.shape[-1], real=True)
    response = np.full(length // 2 + 1, -1j)
    response[[0, -1]] = 0
    return apply_response(array - array.mean(axis=-1, keepdims=True, dtype=float), response, length)


def deconvolve(signals: ArrayLike, sampling_rate: float, eir: EIR, cutoff: float = 5e6, floor: float = 1e-2) -> Array:
    """Divide by the EIR under a Hann window that is zero from `cutoff` on.

    Where the EIR falls below `floor` times its peak, the result fades to zero instead of growing.
    """
    array, rate = _traces(signals), checks.positive(sampling_rate, "the sampling rate")
    if (cutoff := checks.positive(cutoff, "the cutoff")) < 1e-4 * rate:
        raise InputError(f"a cutoff of {cutoff:g} Hz leaves no signal; was it meant in MHz?")
    response, length = eir_bins(eir, array.shape[-1], rate, spare=array.shape[-1])
    least = checks.positive(floor, "the floor") * np.abs(response).max()
    inverse = response.conj() / np.maximum(np.abs(response), least) ** 2
    return apply_response(array, inverse * roll_off(fft.rfftfreq(length, 1 / rate), 0, cutoff), length)
