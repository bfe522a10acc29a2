"""Sweeping the sound speed or time zero, and naming the values that focus a scan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import find_peaks

from oatbench import checks
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.limits import require_volumes
from oatbench.focusing.round_objects import value_if_round
from oatbench.focusing.scores import Scorer, Scores, analytic_image
from oatbench.focusing.signals import Cleaned, cleaned
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import check_reach, check_signals, travel_range
from oatbench.geometry.neighbours import some
from oatbench.methods.attenuation import compensating
from oatbench.operators import stages
from oatbench.parallel.devices import get_backend
from oatbench.progress import Progress, ticker

SPEEDS = (1400, 1650)
REFINEMENTS = 4
MOST_RIVALS = 3
MOST_DETECTORS = 1024
RIVAL = 0.12  # how far a rival's peak must stand out, as a share of the curve's range
CHANCE = 1.15  # an overlap that noise can reach
FLAT = 1.05  # a ratio of the curve's highest and lowest score that says nothing


@dataclass(frozen=True)
class Focus:
    """What `focus` found.

    best: the likeliest value: `if_round` if there is one, and otherwise that with the highest score.
    values: all that were tried, rising.
    sharpness: their scores.
    rivals: other values that may be the true one, the likeliest first.
    if_round: the value at which the brightest object is round, if it has the double rim of a rod or ball.
    flat: whether the score hardly depends on the value, so that `best` means little.
    images: the envelope image [x, y, z] for `best`, and then for each rival.
    """

    best: float
    values: Array
    sharpness: Array
    rivals: tuple[float, ...] = ()
    if_round: float | None = None
    flat: bool = False
    images: tuple[Array, ...] = ()

    @property
    def at_edge(self) -> bool:
        """Whether the true peak may lie outside the range."""
        return self.best in (self.values[0], self.values[-1])

    @property
    def plateau(self) -> tuple[float, float]:
        """The values on either side of the highest score at which it has fallen by 1 %."""
        top = int(self.sharpness.argmax())
        level = 0.99 * self.sharpness.max()
        ends = []
        for side in (slice(top, None, -1), slice(top, None)):
            ends.append(float(np.interp(-level, -np.minimum.accumulate(self.sharpness[side]), self.values[side])))
        return ends[0], ends[1]


def focus(
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid,
    parameter: str = "sound_speed",
    bounds: Sequence[float] | None = None,
    *,
    steps: int = 51,
    backend: str | Backend = "auto",
    progress: Progress | None = None,
) -> Focus:
    """Find the sound speed or time zero at which the parts of the array agree best on the image.

    signals: [detector, sample]. They are band-limited here, and need no filtering.
    acquisition: how they were recorded. Its value of `parameter` does not matter.
    grid: a slice or a small volume that holds some of the object.
    parameter: "sound_speed", "t0", or "body_speed" for the body of the acquisition's medium.
    bounds: the lowest and highest value to try; by default 1400 to 1650 m/s, or 2 µs either side of t0.
    steps: how many values to try before closing in on the best.
    backend: "auto", "cuda", "opencl", "numpy", or one from `get_backend`.
    progress: called with the fraction done; it may raise to stop the work.
    """
    checks.choice(parameter, "parameter", ["sound_speed", "body_speed", "t0"])
    if parameter == "body_speed" and not (acquisition.medium and acquisition.medium.body):
        raise InputError("a sweep of the body's speed needs its shape; give --body, as in cylinder:0,0,10mm")
    default = SPEEDS if parameter != "t0" else (acquisition.t0 - 2e-6, acquisition.t0 + 2e-6)
    low, high = checks.shaped(default if bounds is None else bounds, "the range", (2,), ["end"])
    if not low < high:
        raise InputError(f"the range must rise, not run from {low:g} to {high:g}")
    values = np.linspace(low, high, checks.count(steps, "the number of steps", 10_000, 3))
    rows = some(len(acquisition.detectors), MOST_DETECTORS)
    array = check_signals(signals, acquisition)[rows].astype(float)
    scan = replace(acquisition, detectors=acquisition.detectors[rows], eir=None)
    if scan.medium:  # its attenuation is undone once, and not in every trial
        array = stages.run(compensating(_with(scan, parameter, values.mean()), 1e-2), array)
        scan = replace(scan, medium=replace(scan.medium, attenuation=None))
    sweep = _Sweep(scan, grid, parameter, values, backend)
    found = None
    # What all channels share is interference, unless the object is as far from all of them: then nothing else focuses.
    can_tell_common = len(rows) >= 8
    for keeps_common in [False, True] if can_tell_common else [True]:
        clean = cleaned(array, sweep.kept, sweep.highest, keeps_common)
        if clean is None:
            continue
        attempt = sweep.run(clean, None if found else progress)
        if not attempt.flat:
            return attempt
        found = found or attempt
    if found is None:
        raise InputError("the image is flat for every value; check the signals and the grid")
    return found


def _with(scan: Acquisition, parameter: str, value: float) -> Acquisition:
    change: dict[str, Any] = {parameter: float(value)}
    if scan.medium and parameter == "body_speed":
        return replace(scan, medium=replace(scan.medium, **change))
    return replace(scan, **change)


class _Sweep:
    def __init__(self, scan: Acquisition, grid: Grid, parameter: str, values: Array, backend: str | Backend) -> None:
        self.scan = scan
        self.grid = grid
        self.parameter = parameter
        self.values = values
        self.scan = self.trial(values.mean())
        check_reach(self.scan, grid)
        self.backend = get_backend(backend)
        self.step = float(values[1] - values[0])
        require_volumes(grid.shape, self.backend, 24)
        ends = [self.trial(value) for value in values[[0, -1]]]
        delays = []
        for end in ends:
            near, far = travel_range(end, grid)
            for distance in (0.9 * near.min(), far.max()):
                delays.append((distance / end.sound_speed - end.t0) * scan.sampling_rate)
        self.kept = slice(max(0, math.floor(min(delays)) - 8), max(0, math.ceil(max(delays)) + 16))
        self.highest = ends[0].sample_length / (2 * grid.finest)

    def trial(self, value: float) -> Acquisition:
        return _with(self.scan, self.parameter, value)

    def run(self, signals: Cleaned, progress: Progress | None) -> Focus:
        scorer = Scorer(signals, self.scan, self.grid, self.backend)
        scores: dict[float, Scores] = {}
        values = self.values
        step = self.step
        tick = ticker(progress, len(self.values) + 2 * REFINEMENTS)
        for _ in range(1 + REFINEMENTS):
            for value in values[(values >= self.values[0]) & (values <= self.values[-1])].tolist():
                scores[value] = scorer(self.trial(value))
                tick(1)
            sharpest = max(scores, key=lambda value: scorer.sharpness(scores[value]))
            step = step / 2
            values = np.array([sharpest - step, sharpest + step])

        swept = [scores[value] for value in self.values.tolist()]
        curve, overlaps, peaks = np.array([(scorer.sharpness(s), s.overlap, s.peak) for s in swept]).T
        flat = bool(overlaps.max() < CHANCE or curve.max() < FLAT * curve.min())
        rounded = None if flat else self._value_if_round(signals, swept, int(peaks.argmax()))
        if rounded is not None and abs(rounded - sharpest) <= 0.8 * self.step:
            rounded = sharpest  # they agree, and the score is the more precise
        named = [sharpest] if rounded in (None, sharpest) else [rounded, sharpest]
        others = [] if flat else [*self._peaks(curve), *self._peaks(overlaps)[:1], *self._peaks(peaks)[:1]]
        for value in others:
            if min(abs(value - other) for other in named) > 1.5 * self.step:
                named.append(value)
        named = named[: 1 + MOST_RIVALS]
        tried = sorted(scores)
        images = (
            np.abs(analytic_image(signals.analytic, self.trial(value), self.grid, self.backend)) for value in named
        )
        sharpness = np.array([scorer.sharpness(scores[value]) for value in tried])
        return Focus(named[0], np.array(tried), sharpness, tuple(named[1:]), rounded, flat, tuple(images))

    def _value_if_round(self, signals: Cleaned, swept: list[Scores], brightest: int) -> float | None:
        trial = self.trial(self.values[brightest])
        if trial.medium and trial.medium.speed_range:  # the test for a round object assumes one speed
            return None
        value = value_if_round(signals, trial, self.grid, swept[brightest].spot, self.parameter, self.step)
        is_in_range = value is not None and self.values[0] <= value <= self.values[-1]
        return value if is_in_range else None

    def _peaks(self, curve: Array) -> list[float]:
        """Those that stand out, the highest first, each at the top of the parabola through its neighbours."""
        found = find_peaks(curve, prominence=max(RIVAL * np.ptp(curve), 0.02 * curve.max()))[0]
        found = found[np.argsort(-curve[found])]
        before, at, after = (curve[found + offset] for offset in (-1, 0, 1))
        return list(
            (self.values[found] + self.step * (after - before) / (2 * (2 * at - before - after) + 1e-300)).tolist()
        )
