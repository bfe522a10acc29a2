"""What beamformers add to a plan: a weight that falls with the angle from the normal, and sums that are not linear.

`device/portable/beam.h` does the same on a device.
"""

from dataclasses import dataclass

import numpy as np

from oatbench.checks import Array

TERMS = ("value", "square", "root", "magnitude", "weight")
WINDOW_TERMS = 10
EDGE = 100  # the cone's edge is a ramp over 1/EDGE in u, so that rounding cannot switch a detector on or off


@dataclass(frozen=True, eq=False)
class Cone:
    """A weight for the angle θ from a detector's normal, with u = (1 - cos θ) / `reach`.

    It is the polynomial `window` in 2u - 1, lowest power first, up to u = 1, and zero beyond.
    """

    reach: float
    window: Array

    def weights(self, cosines: Array) -> Array:
        u = (1 - cosines) / self.reach
        window = np.polynomial.polynomial.polyval(2 * np.minimum(u, 1) - 1, self.window)
        return np.asarray(np.maximum(window, 0) * np.clip(EDGE * (1 - u) + 0.5, 0, 1))


@dataclass(frozen=True, eq=False)
class Beam:
    """`cone` multiplies the plan's weight w. With the trace's value v, each detector then adds its `term`:

    "value" w v, "square" w v², "root" sign(w v) √|w v|, "magnitude" |w v|, or "weight" w. Only the first is spread.
    """

    cone: Cone | None = None
    term: str = "value"

    @property
    def linear(self) -> bool:
        return self.term == "value"

    def terms(self, weights: Array, values: Array) -> Array:
        weighted: Array = weights * values
        match self.term:
            case "square":
                return np.asarray(weighted * values)
            case "root":
                return np.asarray(np.sign(weighted) * np.sqrt(np.abs(weighted)))
            case "magnitude":
                return np.abs(weighted)
            case "weight":
                return np.broadcast_to(weights, weighted.shape)
        return weighted
