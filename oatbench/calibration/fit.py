"""From arrival times to positions, delays and the sound speed.

The time at element q from place k is |x_q - s_k| / c + d_q. What the places do not determine stays as it was given,
since each unknown is also drawn towards that, with the strength of a typical error.
"""

from dataclasses import dataclass

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.fits import unit

# Typical errors of what was given. Lengths and times are in metres of path.
POSITION = 0.5e-3
DELAY = 0.15e-3
COMMON_DELAY = 5e-3
SLOWNESS = 0.02  # as a share
ROUNDS = 12
OUTLIER = 4.0  # standard deviations


@dataclass(frozen=True)
class Fit:
    positions: Array
    delays: Array  # seconds
    sound_speed: float
    residuals: Array  # seconds, as [element, place]; NaN where no pulse was heard
    is_used: Array  # whether each was heard, and is no outlier
    # What is left of a typical error after the fit, from 0 if the places determine it to 1 if they say nothing of it.
    doubt_of_positions: Array  # along an element's three principal directions, for the median element, rising
    doubt_of_speed: float


def fit_array(times: Array, nominal: Array, places: Array, speed: float, timing: float) -> Fit:
    """`times` are [element, place], with NaN for those not heard. None is more precise than `timing` seconds."""
    is_heard = np.isfinite(times)
    paths = np.nan_to_num(times) * speed
    is_single = not np.ptp(places, axis=0).any()
    # One place cannot tell a position or the speed from a delay, so the delays take all.
    fixed = 1e-6 if is_single else 1.0
    own_scales = np.array([fixed * POSITION] * 3 + [DELAY / fixed**0.25])
    shared_scales = np.array([fixed * SLOWNESS, COMMON_DELAY])

    own = np.zeros((len(nominal), 4))  # the unknowns, in units of their scales
    shared = np.zeros(2)
    weights = is_heard / DELAY**2

    def model() -> tuple[Array, Array, Array]:
        """The residuals, and their slopes by each element's own unknowns and by the shared ones."""
        offsets = (nominal + own[:, :3] * own_scales[:3])[:, None] - places
        distances = np.linalg.norm(offsets, axis=2)
        stretch = 1 + shared[0] * shared_scales[0]
        delays = own[:, 3:] * own_scales[3] + shared[1] * shared_scales[1]
        ones = np.ones(distances.shape)
        by_own = np.dstack([stretch * unit(offsets), ones]) * own_scales
        return paths - stretch * distances - delays, by_own, np.dstack([distances, ones]) * shared_scales

    noise = DELAY
    for _ in range(ROUNDS):
        residuals, by_own, by_shared = model()
        # Each element's four unknowns are eliminated, which leaves two equations for the shared ones.
        own_covariance = np.linalg.inv(np.einsum("qk,qki,qkj->qij", weights, by_own, by_own) + np.eye(4))
        coupling = np.einsum("qk,qki,qkj->qij", weights, by_own, by_shared)
        own_pull = np.einsum("qk,qki->qi", weights * residuals, by_own) - own
        shared_pull = np.einsum("qk,qki->i", weights * residuals, by_shared) - shared
        carried = own_covariance @ coupling
        reduced = np.einsum("qk,qki,qkj->ij", weights, by_shared, by_shared) + np.eye(2)
        shared_covariance = np.linalg.inv(reduced - np.einsum("qij,qik->jk", coupling, carried))
        step = shared_covariance @ (shared_pull - np.einsum("qij,qi->j", carried, own_pull))
        shared += step
        own += np.einsum("qij,qj->qi", own_covariance, own_pull) - carried @ step

        residuals, _, _ = model()
        # The noise falls by steps, so that an outlier is told before the fit has bent to it.
        noise = max(1.48 * float(np.median(np.abs(residuals[is_heard]))), timing * speed, noise / 3)
        weights = is_heard / (noise * (1 + (residuals / (OUTLIER * noise)) ** 2)) ** 2

    is_used = is_heard & (np.abs(residuals) < OUTLIER * noise)
    spreads = np.sqrt(np.linalg.eigvalsh(own_covariance[is_heard.any(axis=1), :3, :3]).clip(0))
    return Fit(
        positions=nominal + own[:, :3] * own_scales[:3],
        delays=(own[:, 3] * own_scales[3] + shared[1] * shared_scales[1]) / speed,
        sound_speed=float(speed / (1 + shared[0] * shared_scales[0])),
        residuals=np.where(is_heard, residuals / speed, np.nan),
        is_used=is_used,
        doubt_of_positions=np.median(spreads, axis=0),
        doubt_of_speed=float(np.sqrt(shared_covariance[0, 0])),
    )
