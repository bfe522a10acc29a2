"""The value at which a round object has its true size.

A rod or ball sends two pulses, from its near and its far rim. A wrong speed or t0 shrinks either rim to a point, which
scores better than the truth. The two pulses give it away, since they arrive the same time apart at every detector.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize, signal

from oatbench.checks import Array
from oatbench.focusing.signals import Cleaned
from oatbench.geometry import Acquisition, Grid

OVERSAMPLING = 4
WIDEST = 16  # wavelengths across


def value_if_round(
    signals: Cleaned, trial: Acquisition, grid: Grid, spot: tuple[int, ...], parameter: str, step: float
) -> float | None:
    """From a `trial` in which the node `spot` is bright, or None if that is no rim. `step` is the sweep's."""
    fine = signal.resample(signals.analytic, OVERSAMPLING * trial.samples, axis=1)
    start = grid.origin + np.array(spot) * grid.steps
    value = getattr(trial, parameter)
    rows = np.arange(len(fine))

    def delays(moves: Array) -> Array:
        """In samples, with the parameter moved by so many steps and the spot by so many voxels."""
        scan = replace(trial, **{parameter: value + step * moves[0]})
        place = start.copy()
        place[grid.wide] += grid.steps[grid.wide] * moves[1:]
        distances = np.linalg.norm(scan.detectors.positions - place, axis=1)
        return np.asarray((distances / scan.sound_speed - scan.t0) * scan.sampling_rate)

    def heard(samples: Array) -> Array:
        where = np.broadcast_arrays(rows[:, None], OVERSAMPLING * samples)
        return np.asarray(ndimage.map_coordinates(fine, where, order=1))

    # The sweep mixed both rims and all objects, so first find what suits this rim alone.
    moves = np.zeros(1 + grid.wide.sum())
    limits = [(-20, 20)] * (1 + grid.wide.sum())
    simplex = {"initial_simplex": np.vstack([moves, np.eye(len(moves))]), "xatol": 0.02, "fatol": np.inf}
    found = optimize.minimize(
        lambda moves: -abs(heard(delays(moves)[:, None]).sum()),
        moves,
        method="Nelder-Mead",
        bounds=limits,
        options=simplex,
    )
    lags = np.linspace(-WIDEST, WIDEST, 16 * WIDEST + 1) / signals.top
    aligned = heard(delays(found.x)[:, None] + lags)
    own = len(lags) // 2
    stack = np.abs(aligned.sum(axis=0))
    coherence = stack / (np.abs(aligned).sum(axis=0) + 1e-300)
    pulses = signal.find_peaks(stack, prominence=0.15 * stack[own])[0]
    pulses = pulses[(np.abs(pulses - own) > 6) & (coherence[pulses] > 0.75 * coherence[own])]
    if not len(pulses) or coherence[own] < 0.5:
        return None
    middle = delays(found.x) + lags[pulses[stack[pulses].argmax()]] / 2
    fitted = optimize.least_squares(lambda moves: delays(moves) - middle, found.x, bounds=(-len(lags), len(lags)))
    return float(value + step * fitted.x[0])
