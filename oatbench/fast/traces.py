"""The traces that the fast backprojections gather: their formula, sampled as finely as an error demands."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import special

from oatbench.checks import Array
from oatbench.fast import accuracy
from oatbench.fast.accuracy import FILTER_SHARE, Band
from oatbench.fast.formulas import Formula, Heard
from oatbench.fast.limits import check_trace
from oatbench.fast.short_filter import ShortFilter
from oatbench.operators.banded import Banded
from oatbench.operators.stages import BLOCK, Scale, Stage, Taps
from oatbench.operators.transform import Transform
from oatbench.sums.jobs import NEAREST
from oatbench.sums.pieces import MOST_DEGREE, Pieces
from oatbench.sums.plan import CUBIC_CLEARANCE

CUBIC_STEP = 1 / 12  # any finer and neighbouring voxels share too few samples for cubic traces to pay


class Traces(ABC):
    axis: dict[str, Any]  # the fields of a `Plan` that describe them
    filters: tuple[Stage, ...]  # that make them from the signals
    error: float  # of the interpolation, that they were made for
    short: ShortFilter | None  # None if they are made by FFTs

    def filter_serves(self, heard: Heard, slack: float) -> bool:
        """Whether the filter's error on other signals is within `slack` times its share."""
        return self.short is None or self.short.serves(heard.powers, 2 * slack)

    @abstractmethod
    def are_within(self, band: Band, error: float) -> bool:
        """Whether their interpolation is, on another band."""


class LinearTraces(Traces):
    def __init__(self, formula: Formula, heard: Heard, share: float) -> None:
        """`share` is their part of the tolerance."""
        self.error = share * heard.tolerance
        self.nearest = formula.nearest if formula.falloff else math.inf
        factor = math.ceil(formula.pitch / accuracy.trace_step(heard.band, self.error, self.nearest))
        coarse, fine = (factor, 1) if factor <= 4 else (2, -(-factor // 2))
        factor = coarse * fine
        check_trace(factor * formula.length)
        step = formula.pitch / factor
        boost = 1 / accuracy.droop(2, formula.cycles * step)

        # The record falls to zero within a sample of each end. It ends on two zeros, since devices blend the last two.
        last = factor * (formula.kept + 1)
        first = int(np.clip(formula.needed[0] * factor, 0, last - 1))
        index = np.arange(first, int(np.clip(formula.needed[1] * factor + 2, first + 1, last + 1)) + 1)
        distances = formula.origin + index * step
        window = np.clip(np.minimum(index, last - index) / factor, 0, 1)
        self.axis = {"start": float(distances[0]), "step": step, "samples": len(index)}

        self.short = _short_filter(formula, heard, len(index), boost)
        if self.short:
            starts, weights = self.short.at(distances)
            self.filters = (Banded.of_rows(starts, window[:, None] * weights, formula.samples),)
        else:
            weights = window / np.maximum(distances, NEAREST) ** formula.falloff
            self.filters = _by_fft(formula, coarse * boost, weights, first, coarse, fine)

    def are_within(self, band: Band, error: float) -> bool:
        return bool(self.axis["step"] <= accuracy.trace_step(band, error, self.nearest))


class CubicTraces(Traces):
    """Blended as the rows of tables are, with three or four taps. They are several times shorter than linear ones."""

    def __init__(self, short: ShortFilter, band: Band, error: float, step: float, taps: int) -> None:
        formula = short.formula
        self.short = short
        self.error = error
        self.taps = taps
        self.prefilter = accuracy.fit_prefilter(taps, band.cycles * step, band.power)[1]
        first, last = formula.origin + formula.needed * formula.pitch
        distances = np.arange(first, last, step)
        # The prefilter is no part of the fitted one, since at this step it does not commute with the falloff.
        both_sides = np.r_[self.prefilter[:0:-1], self.prefilter]
        around = distances[:, None] + step * (np.arange(len(both_sides)) - len(self.prefilter) + 1)
        starts, weights = short.blended(around, lambda nodes: np.einsum("n,ont->ot", both_sides, nodes))
        self.filters = (Banded.of_rows(starts, weights, formula.samples),)
        start = first - (4 - taps) / 2 * step  # three taps are the first of four, half a step on
        cubic = np.pad(accuracy.pieces(taps), (0, 4 - taps))
        self.axis = {"start": float(start), "step": step, "samples": len(distances), "cubic": cubic}

    @classmethod
    def within(cls, formula: Formula, heard: Heard, share: float, taps: int) -> Self | None:
        """None if they do not serve. They would smear an end of the record, and 1/d³ near a detector."""
        inside = formula.needed[0] >= 1 and formula.needed[1] <= formula.kept
        if not inside or formula.nearest < CUBIC_CLEARANCE:
            return None
        error = share * heard.tolerance
        step = accuracy.longest_step(taps, heard.band.cycles, heard.band.power, error)
        if not step or step < CUBIC_STEP:
            return None
        short = _short_filter(formula, heard, 5 * math.ceil(np.ptp(formula.needed) * formula.pitch / step))
        return cls(short, heard.band, error, step, taps) if short else None

    def are_within(self, band: Band, error: float) -> bool:
        return accuracy.blend_error(self.taps, self.prefilter, band.cycles * self.axis["step"], band.power) <= error


class PolynomialTraces(Traces):
    """In pieces so long that a patch of voxels needs only a few. Each is exact at its Gauss-Legendre nodes."""

    def __init__(self, short: ShortFilter, error: float, step: float, degree: int, patch: tuple[int, ...]) -> None:
        formula = short.formula
        self.short = short
        self.error = error
        self.degree = degree
        self.formula = formula
        record = formula.first + formula.pitch * np.array([-1, formula.samples])
        first, last = np.clip(formula.origin + formula.needed * formula.pitch, *record) / step
        count = math.ceil((last - first + 4) / Pieces.BLOCK) * Pieces.BLOCK
        middles = step * (math.floor(first) - 1 + np.arange(count))
        nodes, to_powers = _interpolation(degree)
        starts, weights = short.blended(middles[:, None] + step * nodes, lambda each: to_powers @ each)
        by_power = weights.transpose(1, 0, 2).reshape(-1, weights.shape[2])
        self.filters = (Banded.of_rows(np.tile(starts, degree + 1), by_power, formula.samples),)
        pieces = Pieces(degree, patch, (float(record[0]), float(record[1])), formula.pitch)
        self.axis = {"start": float(middles[0]), "step": step, "samples": len(by_power), "pieces": pieces}

    @classmethod
    def within(
        cls, formula: Formula, heard: Heard, share: float, steps: Sequence[float], patch: tuple[int, ...]
    ) -> Self | None:
        """With the least degree that any of the `steps` allows, and the first that does. None if they do not serve."""
        if formula.falloff and formula.nearest < 4 * max(steps):
            return None
        error = share * heard.tolerance
        for degree, step in itertools.product(range(2, MOST_DEGREE + 1), steps):
            if _error(formula, heard.band, step, degree) <= error:
                break
        else:
            return None
        count = math.ceil(min(np.ptp(formula.needed), formula.samples) * formula.pitch / step) + Pieces.BLOCK
        short = _short_filter(formula, heard, (degree + 1) * count)
        return cls(short, error, step, degree, patch) if short else None

    def are_within(self, band: Band, error: float) -> bool:
        return _error(self.formula, band, self.axis["step"], self.degree) <= error


@lru_cache(16)
def _interpolation(degree: int) -> tuple[Array, Array]:
    """Nodes within ±1/2, and the matrix from the values there to a polynomial's coefficients."""
    nodes = special.roots_legendre(degree + 1)[0] / 2
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True))


@lru_cache(16)
def _misses(degree: int) -> tuple[Array, Array]:
    """Places within ±1/2, and a matrix that takes the values there to misses whose squares add up to the mean one."""
    nodes, to_powers = _interpolation(degree)
    others, weights = special.roots_legendre(degree + 2)
    predicted = np.vander(others / 2, degree + 1, increasing=True) @ to_powers
    return np.r_[nodes, others / 2], np.sqrt(weights / 2) * np.hstack([predicted, -np.eye(len(others))]).T


def _error(formula: Formula, band: Band, step: float, degree: int) -> float:
    """Of polynomial pieces, at the nearest distance, where the falloff is steepest."""
    places, to_misses = _misses(degree)
    falloff = (1 + step * places / max(formula.nearest, step)) ** -formula.falloff
    waves = falloff * np.exp(2j * np.pi * step * np.outer(band.cycles, places))
    misses = np.einsum("kp,pm->km", waves, to_misses)
    return math.sqrt(band.power @ (np.abs(misses) ** 2).sum(axis=1))


def _short_filter(formula: Formula, heard: Heard, outputs: int, gain: Array | float = 1.0) -> ShortFilter | None:
    """With room to spare, so that the next frame's noise seldom needs another."""
    short = ShortFilter.fitted(formula, heard.powers, FILTER_SHARE / 2 * heard.tolerance, gain)
    return short if short and short.affords(outputs) else None


def _by_fft(formula: Formula, boost: Array, weights: Array, first: int, coarse: int, fine: int) -> tuple[Stage, ...]:
    """To the samples from `first` on, oversampled `coarse` times by the FFT and then `fine` times by a short filter."""
    length = coarse * formula.length
    count = len(weights)
    spectra = formula.spectra()
    if fine == 1:
        return spectra, Transform.inverse(count, 0, weights, boost, length, first)
    start, skip = divmod(first, fine)
    between = (skip + count - 1) // fine + BLOCK
    twofold = Transform.inverse(between, 0, np.ones(between), boost, length, start - (BLOCK // 2 - 1))
    return spectra, twofold, Taps(_filter_bank(fine), skip, between, count), Scale(weights)


@lru_cache(16)
def _filter_bank(factor: int) -> Array:
    """[phase, tap]: a Kaiser-windowed sinc, good to 1e-6 on twofold oversampled input."""
    lag = np.arange(factor)[:, None] / factor - (np.arange(BLOCK) - (BLOCK // 2 - 1))
    inside = np.maximum(1 - (2 * lag / BLOCK) ** 2, 0)
    return np.sinc(lag) * special.i0(12.5 * np.sqrt(inside)) / special.i0(12.5) * (inside > 0)
