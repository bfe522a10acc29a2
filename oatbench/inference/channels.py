"""Finding dead, clipped and very noisy channels in a frame as it is stored."""

import numpy as np
from scipy import ndimage

from oatbench import filters
from oatbench.checks import Array

FAULTY = "%s channels: %s; --exclude drops them"
NEIGHBOURS = 15  # channels, since a near part of an array rightly hears far more than a distant one
# As multiples of what the neighbours have.
DEAD = 0.05
NOISY = 4.0


def faulty_channels(signals: Array) -> dict[str, Array]:
    """The rows of each kind that has any."""
    centred = signals - filters.medians(signals)
    strength = centred.std(axis=1)
    noise = np.median(np.abs(np.diff(centred, axis=1)), axis=1)  # pulses are too rare to move the median

    def usual(values: Array) -> Array:
        return np.asarray(ndimage.median_filter(values, NEIGHBOURS, mode="mirror"))

    found = {
        "dead": (strength == 0) | (strength < DEAD * usual(strength)),
        "clipped": _clipped(centred) | _clipped(-centred),
        "very noisy": noise > NOISY * np.maximum(np.maximum(usual(noise), np.median(noise)), 0.05 * usual(strength)),
    }
    return {kind: np.flatnonzero(rows) for kind, rows in found.items() if rows.any()}


def _clipped(signals: Array) -> Array:
    """A trace that runs steeply into a flat top. A smooth peak, even in whole counts, comes up to its top slowly."""
    top = signals.max(axis=1, keepdims=True)
    at_top = signals == top
    below = top - signals
    steep = below[:, :-3] > np.maximum(0.01 * top, 4 * _quantum(signals))
    flat = at_top[:, 1:-2] & at_top[:, 2:-1] & at_top[:, 3:]
    return np.asarray((steep & flat).any(axis=1) & (top[:, 0] > 0.2 * np.median(np.abs(signals).max(axis=1))))


def _quantum(signals: Array) -> float:
    steps = np.abs(np.diff(signals[:64], axis=1))
    return float(steps[steps > 0].min()) if steps.any() else 0.0
