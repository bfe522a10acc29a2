"""Power-law attenuation with its dispersion, as a filter that changes with the time at which the sound arrives.

Inside a body, sound is taken to have come by the shortest way from the body's surface to the detector.
"""

import math

import numpy as np
from scipy import fft, sparse

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.geometry import Acquisition, Medium
from oatbench.geometry.body import depth_in
from oatbench.geometry.medium import dispersion_anchor
from oatbench.operators.banded import Banded
from oatbench.operators.per_detector import Shift
from oatbench.operators.stages import Stage

NEPERS = 100 * math.log(10) / 20  # in a metre, for each dB/cm
LOST = 0.3  # the share of the tolerance that the filter's tails may take with them


def exponent(medium: Medium, frequencies: Array) -> Array:
    """g, such that a metre of the medium multiplies the spectrum of exp(+2πift) by exp(-g)."""
    assert medium.attenuation
    loss, power = medium.attenuation
    f = np.maximum(frequencies / 1e6, 1e-12)
    anchor_in_hertz, share = dispersion_anchor(medium)
    anchor = anchor_in_hertz / 1e6
    excess = power - 1
    if abs(excess) < 1e-9:
        phase = -2 / np.pi * f * np.log(f / anchor)
    else:
        phase = math.tan(np.pi * power / 2) * f * (f**excess - share * anchor**excess)
    return np.asarray(NEPERS * loss * (f**power + 1j * phase))


def attenuating(scan: Acquisition, t0: float, rate: float, samples: int, tolerance: float) -> list[Stage]:
    """From signals in a lossless medium, with that sampling, to those in this one."""
    return _stages(scan, t0, rate, samples, tolerance, False, slice(None))


def compensating(scan: Acquisition, tolerance: float, needed: slice = slice(None)) -> list[Stage]:
    """The reverse, with Tikhonov's bound on the gain. Samples that are not `needed` may stay as they are."""
    return _stages(scan, scan.t0, scan.sampling_rate, scan.samples, tolerance, True, needed)


def _stages(
    scan: Acquisition, t0: float, rate: float, samples: int, tolerance: float, undo: bool, needed: slice
) -> list[Stage]:
    """The rows are shifted until their sound leaves the body at the same sample, so that one matrix serves all."""
    medium = scan.medium
    if not medium or not medium.attenuation:
        return []
    gaps = np.maximum(-depth_in(medium.body, *scan.detectors.positions.T), 0) if medium.body else np.zeros(1)
    entries = np.minimum((gaps / scan.sound_speed - t0) * rate, samples)
    offsets = np.round(entries - entries.max()).astype(int)
    count = samples - int(offsets.min())
    paths = np.maximum(np.arange(count) - entries.max(), 0) * (medium.body_speed or scan.sound_speed) / rate
    first, end, _ = needed.indices(samples)
    matrix = _matrix(medium, paths, range(first, end + count - samples), rate, LOST * tolerance, undo)
    product = Banded(matrix if undo else matrix.T.tocsr())
    if not offsets.any():
        return [product]
    shift = Shift(offsets, np.ones(len(offsets)), samples, count)
    return [shift, product, shift.transposed()]


def _kernels(medium: Medium, paths: Array, rate: float, length: int, undo: bool, real: type) -> Array:
    """[path, lag], with the lags from 0 up and then the negative ones."""
    cycles = fft.rfftfreq(length)
    g = exponent(medium, cycles * rate)
    paths = paths.astype(real)[:, None]
    gain = np.exp(np.maximum(-paths * g.real.astype(real), -30))
    phase: Array = -paths * g.imag.astype(real)
    if undo:  # 1 where nothing is lost, and at most `max_gain`
        floor = (medium.max_gain - math.sqrt(medium.max_gain**2 - 1)) ** 2
        gain *= (1 + floor) / (gain * gain + floor)
    spectra = np.empty(gain.shape, np.result_type(real, np.complex64))
    # A real filter has no phase at half the sampling rate. Fading it out keeps the kernels short.
    spectra.real = gain * np.cos(phase)
    spectra.imag = gain * np.sin(phase) * filters.roll_off(cycles, 0.42, 0.5).astype(real)
    return np.asarray(fft.irfft(spectra, length))


def _lags(medium: Medium, longest: float, count: int, rate: float, error: float, undo: bool) -> Array:
    """Those that hold all but `error` of the kernels."""
    energy = _kernels(medium, longest * np.array([0.1, 0.3, 1]), rate, 4 * count, undo, float) ** 2
    energy = np.cumsum(np.roll(energy, 2 * count, axis=1), axis=1) / energy.sum(axis=1, keepdims=True)
    first = (energy < error**2 / 2).sum(axis=1).min()
    last = (energy < 1 - error**2 / 2).sum(axis=1).max()
    return np.arange(int(np.clip(first - 2 * count, -count, 0)), int(np.clip(last - 2 * count, 0, count)) + 1)


def _matrix(medium: Medium, paths: Array, rows: range, rate: float, error: float, undo: bool) -> sparse.csr_array:
    """[time without loss, time as recorded]. To undo the loss is to correlate with its kernel, under another gain."""
    lags = _lags(medium, paths[rows[-1]], len(paths), rate, error, undo)
    count = len(paths)
    checks.require_memory(64 * count * len(lags), "the attenuation's filter", "shorten the record with --window")
    length = fft.next_fast_len(len(lags) * 5 // 4 + 16, real=True)
    kernels = _kernels(medium, paths[rows.start : rows.stop], rate, length, undo, np.float32 if error > 1e-5 else float)
    columns = np.array(rows, np.int32)[:, None] + lags.astype(np.int32)
    inside = (columns >= 0) & (columns < count)
    starts = np.concatenate([[0], np.cumsum(inside.sum(axis=1))])
    filled = sparse.csr_array((kernels[:, lags][inside], columns[inside], starts), (len(rows), count))
    same = sparse.eye_array(count, dtype=kernels.dtype, format="csr")
    return sparse.vstack([same[: rows.start], filled, same[rows.stop :]], "csr")
