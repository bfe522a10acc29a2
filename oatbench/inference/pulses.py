"""The pulses of a series on which choices are made that must serve all of it."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oatbench.checks import Rows
from oatbench.errors import InputError

FEW = 3
MOST_OTHERS = 16  # pulses, unless there are more wavelengths than that


class Pulses(NamedTuple):
    """Each of `frames` at each of `wavelengths`. A damaged one is passed over here, and refused when its turn comes."""

    frames: Sequence[int]
    wavelengths: Sequence[int]
    read: Callable[[int, int], Rows]

    def few_frames(self) -> list[int]:
        return _spread(self.frames, FEW)

    def of_frames(self, frames: Sequence[int]) -> Iterator[Rows]:
        """Their signals at the first wavelength."""
        return self._readable((frame, self.wavelengths[0]) for frame in frames)

    def others(self) -> Iterator[Rows]:
        """Signals at every wavelength and throughout the series, but for those that `few_frames` gives."""
        frames = _spread(self.frames, max(1, MOST_OTHERS // len(self.wavelengths)))
        seen = {(frame, self.wavelengths[0]) for frame in self.few_frames()}
        return self._readable(pulse for pulse in itertools.product(frames, self.wavelengths) if pulse not in seen)

    def _readable(self, pulses: Iterable[tuple[int, int]]) -> Iterator[Rows]:
        for pulse in pulses:
            with contextlib.suppress(InputError):
                yield self.read(*pulse)


def _spread(indices: Sequence[int], count: int) -> list[int]:
    """At most that many of them, from the first to the last."""
    places = np.unique(np.linspace(0, len(indices) - 1, count).round())
    return [indices[int(place)] for place in places]
