"""The times that a file lists for its samples: a column of a table, or a vector beside an array."""

import re
from dataclasses import dataclass

import numpy as np

from oatbench import units
from oatbench.checks import Array
from oatbench.errors import InputError

TIME_WORDS = {"t", "time", "times", "tvec", "timevec", "timeaxis", "zeit", "temps", "tiempo", "tempo"}
FILLERS = {"in", "array", "axis", "vec", "vector", "sample", "samples"}
SPELLINGS = {unit: unit for unit in units.TIME} | {"usec": "us", "nsec": "ns", "msec": "ms", "sec": "s"}
SPELLINGS |= {
    f"{prefix}second{end}": unit
    for prefix, unit in (("", "s"), ("milli", "ms"), ("micro", "us"), ("nano", "ns"))
    for end in ("", "s")
}
USUAL_RATES = (1.5e6, 1.5e9)  # a factor of 1,000 apart, so that just one unit fits


def _words(label: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub("[µμ]", "u", label))
    return set(re.findall(r"[^\W\d_]+", spaced.lower()))


def names_time(label: str) -> bool:
    """As "Time (us)", "t_array" and "second" do. "T1" names a channel."""
    words = _words(label) - FILLERS
    has_number = bool(re.search(r"\d", label))
    says_time = bool(words & TIME_WORDS) or bool(words & SPELLINGS.keys() - {"s"})
    return says_time and not has_number and words <= TIME_WORDS | SPELLINGS.keys()


def unit_in(label: str) -> float | None:
    """The one unit of time that it names, in seconds."""
    stated = {SPELLINGS[word] for word in _words(label) & SPELLINGS.keys()}
    return units.TIME[stated.pop()] if len(stated) == 1 else None


def rise_steadily(values: Array) -> bool:
    """As times or channel numbers do, and no signal does from end to end."""
    steps = np.diff(values)
    if len(steps) < 3 or steps.min() <= 0:
        return False
    are_whole = len(steps) > 12 and (values == np.round(values)).all()
    return bool(steps.max() < 1.5 * steps.min() or are_whole)


@dataclass(frozen=True)
class Timebase:
    """In SI."""

    start: float
    rate: float
    count: int

    def agrees_with(self, rate: float) -> bool:
        """Whether that rate keeps within half a sample, or the rounding of printed times, over the whole record."""
        return abs(self.rate / rate - 1) < max(0.5 / self.count, 1e-3)


@dataclass(frozen=True)
class Times:
    """Numbers that rise along an axis, and so may be its times. `label` is their heading or name, if they have one."""

    values: Array
    label: str
    source: str  # for messages, such as "the first column of s.csv"

    def timebase(self, expected_rate: float | None = None) -> Timebase | None:
        """None if they only count, or if nothing says that they are times. A missing unit follows from the step."""
        values = self.values.astype(float)
        index = np.arange(len(values))
        step, start = np.polyfit(index, values, 1)
        unit = self._unit(step, expected_rate)
        if unit is None:
            return None
        misfit = np.abs(start + step * index - values).max()
        if step <= 0 or misfit > max(0.45 * step, 5e-4 * np.abs(values).max()):
            raise InputError(f"the times in {self.source} do not rise in even steps; look for a lost or doubled row")
        rate = 1 / (step * unit)
        return Timebase(round(start / step, 3) / float(f"{rate:.6g}"), float(f"{rate:.6g}"), len(values))

    def _unit(self, step: float, expected_rate: float | None) -> float | None:
        is_named = names_time(self.label)
        stated = unit_in(self.label)
        if is_named and stated:
            return stated
        only_counts = abs(step - 1) < 1e-9 and self.values[0] == round(self.values[0])
        if only_counts or step <= 0:
            return None
        for unit in units.TIME.values():
            if expected_rate and Timebase(0, 1 / (step * unit), len(self.values)).agrees_with(expected_rate):
                return unit
        if not is_named:
            return 1.0 if step < 1e-6 else None  # nothing but seconds comes in such small steps
        usual = [unit for unit in units.TIME.values() if USUAL_RATES[0] <= 1 / (step * unit) < USUAL_RATES[1]]
        return usual[0] if usual else 1.0 if step < 1e-4 else None
