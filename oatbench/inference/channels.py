"""Finding dead, clipped and very noisy channels in a frame, and channels that are out of order."""

import numpy as np
from scipy import ndimage

from oatbench import filters
from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition
from oatbench.geometry.neighbours import nearest, some
from oatbench.geometry.surface import surface_of
from oatbench.inference.band import without_trigger

FAULTY = "%s channels: %s; --exclude drops them"
OUT_OF_ORDER = (
    "detectors that lie side by side heard different things, though others heard the same. The channels may be in "
    "another order than the positions; check that order, and --layout"
)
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


def are_out_of_order(signals: Rows, acquisition: Acquisition) -> bool:
    """Neighbours hear a source at most their distance apart, so their loudness is alike once blurred by that much.

    A reversed or rotated order keeps all neighbours, and cannot be told.
    """
    points = acquisition.detectors.positions
    blur = surface_of(points).pitch / acquisition.sample_length
    if len(points) < 16 or not 0 < blur < acquisition.samples / 20:
        return False
    chosen = some(len(points), 48)
    distances, indices = nearest(points, points[chosen], 2)
    neighbours = np.where(indices[:, 0] == chosen, indices[:, 1], indices[:, 0])
    traces = without_trigger(signals[np.concatenate([chosen, neighbours])], acquisition)
    # The smallest blur spans a pulse's own oscillation.
    width = round(2.5 * max(blur, 3))
    loudness = ndimage.uniform_filter1d(ndimage.uniform_filter1d(traces**2, width), width)[:, :: max(1, width // 8)]
    loudness = np.sqrt(np.maximum(loudness - 2 * filters.medians(loudness), 0))
    loudness -= loudness.mean(axis=1, keepdims=True)
    loudness /= np.linalg.norm(loudness, axis=1, keepdims=True) + 1e-300
    own, beside = np.split(loudness, 2)
    with_neighbour = np.einsum("qk,qk->q", own, beside)
    with_others = np.einsum("qk,pk->qp", own, own) - np.eye(len(own))
    is_twin_elsewhere = with_others.max(axis=1) > 0.85
    is_contradicted = is_twin_elsewhere & (with_neighbour < 0.6) & (distances[:, 1] < 1.5 * surface_of(points).pitch)
    return bool(is_contradicted.mean() > 0.3)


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
