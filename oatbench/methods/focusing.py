"""Finding the sound speed or time zero that gives the sharpest image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, filters
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition, Grid
from oatbench.methods.backprojection import das, ubp
from oatbench.methods.setup import Progress, ticker

REFINEMENTS = 4


@dataclass(frozen=True)
class Focus:
    best: float
    values: Array  # all that were tried, rising
    sharpness: Array

    @property
    def at_edge(self) -> bool:
        """Whether the true peak may lie outside the range."""
        return self.best in (self.values[0], self.values[-1])


def sharpness(image: Array) -> float:
    """How few voxels hold the edges: the gradient's RMS length over its mean length.

    The gradient's energy would not do: it drifts with the sound speed by more than focus changes it.
    """
    values = np.squeeze(image).astype(float)
    inner = (slice(1, None),) * values.ndim
    squares = np.sum([np.diff(values, axis=axis, prepend=0)[inner] ** 2 for axis in range(values.ndim)], axis=0)
    return float(np.sqrt(squares.mean()) / np.sqrt(squares).mean()) if squares.any() else 0.0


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
    """Sweep "sound_speed" (by default 1400–1650 m/s) or "t0" (±2 µs about its value), then close in on the peak.

    Each value is scored on two images: universal backprojection, which stresses fine detail, and
    delay-and-sum of the Hilbert transform, which withstands noise.
    """
    checks.choice(parameter, "parameter", ["sound_speed", "t0"])
    default = (1400, 1650) if parameter == "sound_speed" else (acquisition.t0 - 2e-6, acquisition.t0 + 2e-6)
    low, high = checks.shaped(default if bounds is None else bounds, "the range", (2,), ["end"])
    if not low < high:
        raise InputError(f"the range must rise, not run from {low:g} to {high:g}")
    values, step = np.linspace(low, high, checks.count(steps, "the number of steps", 10_000, 3), retstep=True)
    scores, tick = dict[float, float](), ticker(progress, steps + 2 * REFINEMENTS)
    turned = filters.hilbert(signals)
    for _ in range(1 + REFINEMENTS):
        for value in values[(values >= low) & (values <= high)].tolist():
            trial = replace(acquisition, **{parameter: value})
            fine, coarse = (
                ubp(signals, trial, grid, backend, tolerance=1e-2),
                das(turned, trial, grid, backend, tolerance=1e-2),
            )
            scores[value] = sharpness(fine) * sharpness(coarse)
            tick(1)
        best, step = max(scores, key=scores.__getitem__), step / 2
        values = np.array([best - step, best + step])
    if not scores[best]:
        raise InputError("the image is flat for every value; check the signals and the grid")
    return Focus(best, np.array(sorted(scores)), np.array([scores[value] for value in sorted(scores)]))
