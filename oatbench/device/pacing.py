"""Keeps each launch on a GPU short. Windows resets a display's GPU after a launch of 2 s, and Ctrl-C waits for it."""

import time
from collections.abc import Callable, Hashable, Iterator

SECONDS = 0.1  # that a launch is to take
MOST_GROWTH = 8


class Pacer:
    """Learns how much work each kernel does in that time. It starts from `first_work`, which must suit any device."""

    def __init__(
        self, first_work: float, finish: Callable[[], None], clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._first_work = first_work
        self._finish = finish
        self._clock = clock
        self._most_work: dict[Hashable, float] = {}

    def parts(self, kernel: Hashable, groups: int, work: float) -> Iterator[tuple[int, int]]:
        """The first group and the number of groups of each launch, where a group does that much work.

        A launch is timed only if the limit cuts it short, so a device that has proved fast is never waited for.
        """
        first = 0
        while first < groups:
            most_work = self._most_work.get(kernel, self._first_work)
            count = max(1, int(most_work / work))
            if count >= groups - first:
                yield first, groups - first
                return
            self._finish()
            began = self._clock()
            yield first, count
            self._finish()
            took = max(self._clock() - began, SECONDS / MOST_GROWTH)
            self._most_work[kernel] = count * work * SECONDS / took
            first += count
