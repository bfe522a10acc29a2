"""How finely to sample traces and table rows for a given error."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.sums.plan import PREFILTER_REACH

# Each approximation's share of the tolerance. Their errors are independent, so their squares add up to under 1.
TRACE_SHARE = 0.4
FINE_TRACE_SHARE = 0.25  # for a backprojection's tables, where finer traces cost little and leave the kernels leeway
DIRECT_TRACE_SHARE = 0.9  # without tables, nothing else is approximate
CUBIC_TRACE_SHARE = 0.7  # its error comes from the top of the band, so it varies more from voxel to voxel
PIECE_SHARE = 0.8
FILTER_SHARE = 0.15
ROW_SHARE = 0.8
SIR_ROW_SHARE = 0.6
CHANNEL_SHARE = 0.35
LAYER_SHARE = 0.35
KNOT_SHARE = 0.25
FACE_SHARE = 0.3
PATH_SHARE = 0.4

# Rows are blended with O-MOMS kernels (Blu, Thévenaz and Unser, 2001): a B-spline plus this much of
# its second derivative, which gives the least aliasing that the number of taps allows.
CURVATURE = {2: 0.0, 3: 1 / 60, 4: 1 / 42}
ROW_STEPS = 0.987 * 2.0 ** (-np.arange(56) / 8)


def check_tolerance(tolerance: Any) -> float:
    value = checks.number(tolerance, "the tolerance")
    if not 1e-5 <= value <= 0.5:
        raise InputError(f"the tolerance is a relative error between 1e-5 and 0.5, not {value:g}")
    return value


@dataclass(frozen=True)
class Band:
    """How the traces' power is spread over frequency, in cycles per voxel."""

    cycles: Array
    power: Array  # sums to 1

    @classmethod
    def of(cls, cycles: Array, amplitude: Array, bins: int = 96) -> "Band":
        power = (np.abs(amplitude) / max(np.abs(amplitude).max(), 1e-300)) ** 2 + 1e-30
        order = np.argsort(cycles)
        starts = np.arange(0, len(cycles), -(-len(cycles) // bins))
        total = np.add.reduceat(power[order], starts)
        return cls(np.sqrt(np.add.reduceat((power * cycles**2)[order], starts) / total), total / total.sum())

    @property
    def wavenumber(self) -> float:
        """The RMS one, in radians per voxel."""
        return 2 * math.pi * math.sqrt(self.power @ self.cycles**2)

    def quantiles(self, count: int) -> Array:
        return self.cycles[np.searchsorted(np.cumsum(self.power), (np.arange(count) + 0.5) / count)]


def trace_step(band: Band, error: float, nearest: float) -> float:
    """The longest step at which a trace may be linear, once its droop has been divided out.

    What remains at wavenumber k is aliasing, (k step)²/√720. Weights like 1/d³ must be linear too.
    """
    curvature = math.sqrt(band.power @ (2 * np.pi * band.cycles) ** 4)
    step = math.sqrt(error * math.sqrt(720) / max(1.2 * curvature, 1e-30))
    return min(step, max(nearest, 4) * math.sqrt(error))


@cache
def pieces(taps: int) -> Array:
    """[tap, power]: the blending weights as polynomials in the fraction."""
    rows = []
    for piece in reversed(range(taps)):
        terms = [
            (-1) ** k * math.comb(taps, k) * np.polynomial.Polynomial([piece - k, 1]) ** (taps - 1)
            for k in range(piece + 1)
        ]
        spline = sum(terms[1:], terms[0]) / math.factorial(taps - 1)
        rows.append((spline + CURVATURE[taps] * spline.deriv(2)).coef)
    return np.array([np.pad(row, (0, taps - len(row))) for row in rows])


def droop(taps: int, cycles: Array) -> Array:
    """The mean gain of a blend, at frequencies in cycles per sample. Two taps are linear interpolation."""
    return np.sinc(cycles) ** taps * (1 - CURVATURE[taps] * (2 * np.pi * cycles) ** 2)


@cache
def _response(taps: int) -> tuple[Array, Array, Array]:
    """Over frequency in cycles per row: the kernel's gain, and the power of its aliases."""
    cycles = np.linspace(0, 0.5, 1025)
    gains = droop(taps, cycles[:, None] + np.arange(-40, 41))
    return cycles, gains[:, 40], (np.delete(gains, 40, axis=1) ** 2).sum(axis=1)


def _blend(taps: int, cycles: Array, power: Array) -> tuple[Array, Array, Array, Array]:
    """At each frequency: the gain, the aliases' power, the power that rows can hold, and the side taps' gains."""
    known, gains, aliases = _response(taps)
    basis = 2 * np.cos(2 * np.pi * cycles[:, None] * np.arange(1, PREFILTER_REACH + 1)) - 2
    return np.interp(cycles, known, gains), np.interp(cycles, known, aliases), np.where(cycles < 0.5, power, 0), basis


def _error(side: Array, power: Array, gain: Array, alias: Array, held: Array, basis: Array) -> float:
    boost = 1 + basis @ side
    return math.sqrt(held @ ((1 - boost * gain) ** 2 + boost**2 * alias) + 2 * (power - held).sum())


def blend_error(taps: int, prefilter: Array, cycles: Array, power: Array) -> float:
    """The relative error with a prefilter of unit gain at zero frequency."""
    return _error(prefilter[1:], power, *_blend(taps, cycles, power))


def fit_prefilter(taps: int, cycles: Array, power: Array) -> tuple[float, Array]:
    """The relative error with the best such prefilter, and that prefilter."""
    gain, alias, held, basis = _blend(taps, cycles, power)
    normal = basis.T @ (basis * (held * (gain**2 + alias))[:, None])
    # The ridge keeps the taps small where a narrow band leaves them undetermined.
    ridge = 1e-13 * np.eye(PREFILTER_REACH)
    side = np.linalg.solve(normal + ridge, basis.T @ (held * (gain - gain**2 - alias)))
    return _error(side, power, gain, alias, held, basis), np.array([1 - 2 * side.sum(), *side])


def longest_step(taps: int, cycles: Array, power: Array, error: float) -> float | None:
    """The longest of `ROW_STEPS` at which a blend of `taps` is within `error`."""
    first = bisect.bisect_left(ROW_STEPS, True, key=lambda step: fit_prefilter(taps, cycles * step, power)[0] <= error)
    return float(ROW_STEPS[first]) if first < len(ROW_STEPS) else None


def undrooped_step(taps: int, band: Band, error: float) -> float:
    """The longest step at which a blend of `taps` is within `error`, once its droop has been divided out exactly."""
    known, gains, aliases = _response(taps)
    steps = np.geomspace(1e-3, 1, 1000)
    errors = np.interp(np.outer(steps, band.cycles), known, aliases / gains**2, right=1) @ band.power
    return float(steps[max(int(np.searchsorted(errors, error**2)) - 1, 0)])


def along_rows(band: Band, sines: Array) -> tuple[Array, Array]:
    """The frequencies along ρ and their power. They are lower by ρ/d, of which `sines` is a fair sample."""
    return np.outer(band.cycles, sines).ravel(), np.repeat(band.power / len(sines), len(sines))


def row_choices(band: Band, sines: Array, error: float) -> Iterator[tuple[int, float, Array]]:
    """For each number of taps: the longest row step within `error`, and its prefilter."""
    cycles, power = along_rows(band, sines)
    for taps in CURVATURE:
        step = longest_step(taps, cycles, power, error)
        if step:
            yield taps, step, fit_prefilter(taps, cycles * step, power)[1]
