"""Each element's own delay and gain, as a calibration finds them."""

import os
from dataclasses import dataclass

import numpy as np

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.columns import read_column, read_delays
from oatbench.options.table import ReadOptions


@dataclass(frozen=True)
class Trim:
    delays: Array | None  # in samples
    gains: Array | None
    remarks: list[str]

    def undo(self, signals: Array, elements: Array) -> Array:
        if self.gains is not None:
            signals = signals / self.gains[elements, None]
        if self.delays is not None:
            signals = filters.advanced(signals, self.delays[elements])
        return signals


def read_trim(options: ReadOptions, elements: int, used: Array, samples: int, rate: float | None) -> Trim:
    """`used` are the elements that are not excluded. Delays need the sampling `rate`."""
    remarks = []
    delays = options.delays
    if isinstance(delays, str | os.PathLike):
        delays = read_delays(delays, checks.MAX_DETECTORS)
    shifts = None
    if delays is not None and rate is not None:
        seconds = _each(delays, "the delays", elements)
        shifts = seconds * rate
        if np.abs(shifts).max() > samples / 2:
            raise InputError(
                f"a delay of {checks.peak(seconds):g} s passes half the record; give seconds, or a table with a header "
                "such as delay (ns)"
            )
        remarks.append(f"delays: {1e9 * seconds[used].min():.4g} to {1e9 * seconds[used].max():.4g} ns, taken out")

    gains = options.gains
    if isinstance(gains, str | os.PathLike):
        gains = read_column(gains, "gains", checks.MAX_DETECTORS)
    factors = None
    if gains is not None:
        factors = _each(gains, "the gains", elements)
        silent = used[factors[used] == 0]
        if len(silent):
            raise InputError(f"element {silent[0]} has a gain of 0; leave it out with --exclude")
        remarks.append(f"gains: {factors[used].min():.3g} to {factors[used].max():.3g}, divided out")
    return Trim(shifts, factors, remarks)


def _each(values: object, name: str, elements: int) -> Array:
    column = np.ravel(checks.real(np.asarray(values), name))
    return checks.shaped(column, name, (elements,), ["element"]).astype(float)
