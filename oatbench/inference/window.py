"""The part of a record that a grid needs."""

import math

import numpy as np
from scipy import ndimage

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import travel_range

SPARE_VOXELS = 3  # by which a model's voxels are heard before and after their own delay


def grid_samples(acquisition: Acquisition, grid: Grid) -> tuple[Array, Array]:
    """The first and last sample, as fractions, in which each detector can hear the grid."""
    near, far = travel_range(acquisition, grid)
    early, late = acquisition.eir.extent if acquisition.eir else (0.0, 0.0)
    spare = SPARE_VOXELS * grid.coarsest
    first = (near - spare) / acquisition.sound_speed + early - acquisition.t0
    last = (far + spare) / acquisition.sound_speed + late - acquisition.t0
    return first * acquisition.sampling_rate, last * acquisition.sampling_rate


def grid_window(signals: Array, acquisition: Acquisition, grid: Grid) -> slice:
    """The samples that hold the grid's delays, and on from there to a quiet moment, so that no pulse is cut in two."""
    first, last = grid_samples(acquisition, grid)
    start, stop = np.clip([math.floor(first.min()), math.ceil(last.max()) + 1], 0, acquisition.samples).tolist()
    centred = (signals - filters.medians(signals)) / (checks.peak(signals) or 1)
    power = ndimage.maximum_filter1d(np.einsum("qk,qk->k", centred, centred), 2 * filters.FADE + 1)
    rounding = 1e-12 * power[start:stop].max(initial=0)

    def steps_to_quiet(stretch: Array) -> int:
        if not len(stretch):
            return 0
        is_quiet = stretch <= 1.5 * stretch.min() + rounding
        return int(np.argmax(is_quiet)) + filters.FADE

    # The trigger comes with the pulse, and rings on. So the search for an earlier start stops half-way there.
    pulse = -acquisition.t0 * acquisition.sampling_rate
    earliest = min(max(0, math.floor((start + pulse) / 2)), start)
    earlier = steps_to_quiet(power[earliest:start][::-1])
    later = steps_to_quiet(power[stop:])
    return slice(max(start - earlier, earliest), min(stop + later, acquisition.samples))


def trigger_within(signals: Array, acquisition: Acquisition, kept: slice) -> float | None:
    """The time of a spike that all channels share just after the pulse, if the samples `kept` hold one."""
    times = acquisition.times[kept]
    early = np.abs(times) < 0.03 * acquisition.times[-1]
    if not early.any() or early.all() or len(signals) < 8:
        return None
    # The median over the channels keeps only what they all pick up at once.
    common = np.abs(np.median(signals[:, kept] - filters.medians(signals), axis=0))[early]
    later_swing = np.median(np.ptp(signals[:, kept][:, ~early], axis=1))
    return float(times[early][common.argmax()]) if common.max() > later_swing > 0 else None
