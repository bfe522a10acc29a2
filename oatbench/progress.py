"""Reporting how far some work has come. Either kind of function may raise, which stops the work."""

from collections.abc import Callable
from functools import partial

# What users give: it is called with the fraction of the whole that is done.
Progress = Callable[[float], None]
# What kernels call: it gets the work done since the last call, counted in detectors.
Tick = Callable[[float], None]


def no_tick(done: float) -> None:
    """Ignore progress."""


def ticker(progress: Progress | None, total: float) -> Tick:
    """Turns ticks into fractions of `total`."""
    if progress is None:
        return no_tick
    done = 0.0

    def tick(more: float) -> None:
        nonlocal done
        done += more
        progress(min(done / total, 1.0))

    return tick


def as_ticks(tick: Tick, total: float) -> Progress:
    """The reverse of `ticker`."""
    before = 0.0

    def progress(done: float) -> None:
        nonlocal before
        tick((done - before) * total)
        before = done

    return progress


def scaled(tick: Tick, factor: float) -> Tick:
    return lambda done: tick(done * factor)


def side_by_side(progress: Progress | None, count: int) -> list[Progress | None]:
    """One function for each of `count` tasks that advance together. `progress` gets their mean."""
    if progress is None:
        return [None] * count
    fractions = [0.0] * count

    def report(index: int, done: float) -> None:
        fractions[index] = max(done, fractions[index])
        progress(sum(fractions) / count)

    return [partial(report, index) for index in range(count)]


def part_of(progress: Progress | None, indices: range, total: int) -> Progress | None:
    """The progress of the items `indices`, reported as part of that of `total` items."""
    if progress is None:
        return None
    return lambda done: progress((indices.start + done * len(indices)) / total)
