"""The traces that the fast backprojections gather: their formula, sampled as finely as an error demands."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import fft, special

from oatbench.checks import Array
from oatbench.fast import accuracy
from oatbench.fast.accuracy import Band
from oatbench.fast.formulas import Formula
from oatbench.fast.limits import check_trace
from oatbench.operators.banded import as_one_product
from oatbench.operators.stages import BLOCK, Scale, Stage, Taps
from oatbench.operators.transform import Transform
from oatbench.sums.jobs import NEAREST
from oatbench.sums.plan import CUBIC_CLEARANCE

CUBIC_STEP = 1 / 12  # any finer and neighbouring voxels share too few samples for cubic traces to pay


class Traces(ABC):
    axis: dict[str, Any]  # the fields of a `Plan` that describe them
    filters: tuple[Stage, ...]  # that make them from the signals

    @abstractmethod
    def serve(self, band: Band, slack: float) -> bool:
        """Whether their error on another band is within `slack` times the one that they were made for."""


class LinearTraces(Traces):
    def __init__(self, formula: Formula, band: Band, error: float) -> None:
        self.error = error
        self.nearest = formula.nearest if formula.falloff else math.inf
        factor = math.ceil(formula.pitch / accuracy.trace_step(band, error, self.nearest))
        coarse, fine = (factor, 1) if factor <= 4 else (2, -(-factor // 2))
        factor = coarse * fine
        check_trace(factor * formula.length)
        step = formula.pitch / factor
        length = coarse * formula.length
        boost = coarse / accuracy.droop(2, formula.cycles * step)

        # The record falls to zero within a sample of each end. It ends on two zeros, since devices blend the last two.
        last = factor * (formula.kept + 1)
        first = int(np.clip(formula.needed[0] * factor, 0, last - 1))
        index = np.arange(first, int(np.clip(formula.needed[1] * factor + 2, first + 1, last + 1)) + 1)
        distances = formula.origin + index * step
        window = np.clip(np.minimum(index, last - index) / factor, 0, 1)
        weights = window / np.maximum(distances, NEAREST) ** formula.falloff
        self.axis = {"start": float(distances[0]), "step": step, "samples": len(index)}
        if fine == 1:
            rest: list[Stage] = [Transform.inverse(len(index), 0, weights, boost, length, first)]
        else:  # past twofold, a short filter is several times cheaper than a longer FFT
            start, skip = divmod(first, fine)
            count = (skip + len(index) - 1) // fine + BLOCK
            twofold = Transform.inverse(count, 0, np.ones(count), boost, length, start - (BLOCK // 2 - 1))
            rest = [twofold, Taps(_filter_bank(fine), skip, count, len(index)), Scale(weights)]
        self.filters = (formula.spectra(len(boost)), *rest)

    def serve(self, band: Band, slack: float) -> bool:
        return bool(self.axis["step"] <= accuracy.trace_step(band, slack * self.error, self.nearest))


class CubicTraces(Traces):
    """Blended as the rows of tables are, with four taps. They are several times shorter than linear ones."""

    def __init__(self, formula: Formula, band: Band, error: float, longest: float, many: bool) -> None:
        period = formula.length * formula.pitch
        length = check_trace(fft.next_fast_len(math.ceil(period / longest), real=True))
        step = period / length
        self.error = error
        self.prefilter = accuracy.fit_prefilter(4, band.cycles * step, band.power)[1]
        used = np.arange(*(int(end * formula.pitch / step) for end in formula.needed))
        distances = formula.origin + used * step
        bins = min(len(formula.cycles), length // 2 + 1)
        weights = length / formula.length / distances**formula.falloff
        self.axis = {"start": float(distances[2]), "step": step, "samples": len(used) - 4, "cubic": accuracy.pieces(4)}
        # The prefilter is no part of the spectra, since at this step it does not commute with the weights.
        taps = Taps(np.r_[self.prefilter[:0:-1], self.prefilter][None], 0, len(used), len(used) - 4)
        self.filters = (
            formula.spectra(bins),
            Transform.inverse(len(used), 0, weights, np.ones(bins), length, used[0]),
            taps,
        )
        if many:  # it takes a few frames' time to set up
            centres = (distances[2:-2] - formula.first) / formula.pitch
            reach = formula.tail(band) + 2 * step / formula.pitch
            self.filters = as_one_product(self.filters, centres, reach)

    @classmethod
    def within(cls, formula: Formula, band: Band, error: float, many: bool) -> Self | None:
        """None if they do not serve. They would smear an end of the record, and 1/d³ near a detector.

        many: whether a CPU will filter many frames.
        """
        inside = formula.needed[0] >= 1 and formula.needed[1] <= formula.kept
        if not inside or formula.nearest < CUBIC_CLEARANCE:
            return None
        step = accuracy.longest_step(4, band.cycles, band.power, error)
        return cls(formula, band, error, step, many) if step and step >= CUBIC_STEP else None

    def serve(self, band: Band, slack: float) -> bool:
        return (
            accuracy.blend_error(4, self.prefilter, band.cycles * self.axis["step"], band.power) <= slack * self.error
        )


@lru_cache(16)
def _filter_bank(factor: int) -> Array:
    """[phase, tap]: a Kaiser-windowed sinc, good to 1e-6 on twofold oversampled input."""
    lag = np.arange(factor)[:, None] / factor - (np.arange(BLOCK) - (BLOCK // 2 - 1))
    inside = np.maximum(1 - (2 * lag / BLOCK) ** 2, 0)
    return np.sinc(lag) * special.i0(12.5 * np.sqrt(inside)) / special.i0(12.5) * (inside > 0)
