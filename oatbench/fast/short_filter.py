"""A formula as a short filter on the signals, fitted to their spectrum. Places are in samples.

Exact interpolation has long tails, which only what lies near half the sampling rate needs. For most scans, a dozen taps
that are fitted by least squares are as good, and cost far less than an FFT.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from oatbench import filters
from oatbench.checks import Array
from oatbench.fast.formulas import Formula
from oatbench.sums.jobs import NEAREST
from oatbench.sums.plan import chebyshev_nodes

LENGTHS = (8, 12, 16, 24, 32, 48, 64, 96, 128)
FRACTIONS = 10  # of a sample, at which the taps are fitted. They are polynomials in between.
FLOOR = 1e-2  # of the error: the white noise that is added to the spectrum, so that the taps stay small
MOST_WEIGHTS = 2**22


@dataclass(frozen=True, eq=False)
class ShortFilter:
    formula: Formula
    series: Array  # [value or slope, Chebyshev coefficient, tap]
    errors: Array  # the numerator's squared error at each frequency, for signals of unit power
    error: float  # that it was made for

    @classmethod
    def fitted(cls, formula: Formula, powers: Array, error: float, gain: Array | float = 1.0) -> Self | None:
        """The shortest one that is within `error` for each of the spectra `powers`. None if no short one is.

        gain: by which it is to multiply each frequency.
        """
        cycles = fft.rfftfreq(formula.length)
        power = powers.mean(axis=0) + (FLOOR * error) ** 2 / formula.power_gain.sum()
        nodes = chebyshev_nodes(FRACTIONS)
        to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, FRACTIONS - 1))
        ideal = _responses(formula, cycles, gain)[:, None] * np.exp(1j * np.pi * np.outer(nodes + 1, cycles))
        autocorrelation = fft.irfft(power, formula.length)
        correlations = fft.irfft(power * ideal, formula.length)

        for length in (each for each in LENGTHS if each < formula.length // 2):
            lags = np.arange(length) - (length // 2 - 1)
            normal = autocorrelation[np.abs(lags[:, None] - lags)] + 1e-14 * autocorrelation[0] * np.eye(length)
            taps = np.linalg.solve(normal, correlations[..., -lags].reshape(-1, length).T).T.reshape(2, FRACTIONS, -1)
            placed = np.zeros(correlations.shape)
            placed[..., -lags] = taps
            misses = (np.abs(fft.rfft(placed) - ideal) ** 2).mean(axis=1)
            found = cls(formula, to_series @ taps, np.square(formula.factors) @ misses, error)
            if found.serves(powers, 1):
                return found
        return None

    @property
    def length(self) -> int:
        return int(self.series.shape[2])

    def serves(self, powers: Array, slack: float) -> bool:
        return bool(np.einsum("fk,k->f", powers, self.errors).max() <= (slack * self.error) ** 2)

    def affords(self, outputs: int) -> bool:
        return outputs * self.length <= MOST_WEIGHTS

    def at(self, distances: Array) -> tuple[Array, Array]:
        """For the formula at each distance, in voxels: the first sample that it takes, and the weights [..., tap]."""
        formula = self.formula
        whole, fraction = np.divmod((distances - formula.first) / formula.pitch, 1)
        terms = np.polynomial.chebyshev.chebvander(2 * fraction - 1, FRACTIONS - 1)
        falloff = np.maximum(distances, NEAREST)[..., None] ** -formula.falloff
        of_value = (formula.alpha + formula.beta) * falloff * terms
        of_slope = formula.beta * distances[..., None] / formula.pitch * falloff * terms
        weights = _product(np.concatenate([of_value, of_slope], axis=-1), self.series.reshape(-1, self.length))
        return whole.astype(int) - (self.length // 2 - 1), weights

    def blended(self, distances: Array, blend: Callable[[Array], Array]) -> tuple[Array, Array]:
        """As `at`, for sums of the formula at the rising `distances` [output, node].

        blend: takes the weights [output, node, tap] of each output's nodes to those of the sums.
        """
        starts, weights = self.at(distances)
        shifts = starts - starts[:, :1]
        aligned = np.zeros((*shifts.shape, self.length + shifts.max()))
        np.put_along_axis(aligned, shifts[..., None] + np.arange(self.length), weights, axis=2)
        return starts[:, 0], blend(aligned)


def _responses(formula: Formula, cycles: Array, gain: Array | float) -> Array:
    """Of the filters for the value and for the slope, at each frequency.

    The formula filters d·p, and these filter p and multiply by d afterwards. The difference goes with the value.
    """

    def roll_off(offset: float) -> Array:
        return filters.roll_off(cycles + offset, 0.4, 0.5)

    steepness = (roll_off(1e-6) - roll_off(-1e-6)) / 2e-6
    value = roll_off(0) + formula.beta / (formula.alpha + formula.beta) * cycles * steepness
    return gain * np.stack([value, 2j * np.pi * cycles * roll_off(0)])


def _product(left: Array, right: Array) -> Array:
    """In blocks so small that BLAS starts no threads to compete with the kernels."""
    rows = left.reshape(-1, left.shape[-1])
    result = np.empty((len(rows), right.shape[1]))
    few = max(1, 2**17 // right.size)
    for first in range(0, len(rows), few):
        np.matmul(rows[first : first + few], right, out=result[first : first + few])
    return result.reshape(*left.shape[:-1], -1)
