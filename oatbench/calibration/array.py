"""A whole calibration: the arrivals from each place, their fit, and the elements' gains."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from oatbench.calibration.arrivals import find_arrivals
from oatbench.calibration.fit import Fit, fit_array
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition

SEARCH = 1.5e-3  # metres of path on either side of an expected arrival
SEARCH_SHARE = 0.04  # and this share of the distance, for a wrong sound speed
FAINTEST = 0.05  # of the usual gain


@dataclass(frozen=True)
class Calibration:
    fit: Fit
    gains: Array  # with a median of 1, and negative for an element that is inverted
    is_dead: Array  # whether an element heard fewer than half of the places


def calibrate(frames: Iterable[Array], acquisition: Acquisition, places: Array) -> Calibration:
    """`frames` has the signals from the source at each of the `places`."""
    nominal = acquisition.detectors.positions
    distances = np.linalg.norm(nominal[:, None] - places, axis=2)
    rate = acquisition.sampling_rate
    expected = distances / acquisition.sample_length - acquisition.t0 * rate
    reach = (SEARCH + SEARCH_SHARE * distances.max()) / acquisition.sample_length
    arrivals = []
    usual = None
    for signals, own in zip(frames, expected.T, strict=True):
        found = find_arrivals(signals, own, reach, usual)
        arrivals.append(found)
        if np.mean(found.amplitudes != 0) > 0.5:
            usual = found.usual

    amplitudes = np.column_stack([each.amplitudes for each in arrivals])
    is_heard = amplitudes != 0
    if is_heard.mean() < 0.4:
        raise InputError(
            f"only {is_heard.mean():.0%} of the signals have a pulse where the source should be heard; check the "
            "places, their order and their unit, --t0 and --sound-speed"
        )
    signs = np.where(amplitudes.real.sum(axis=1) < 0, -1, 1)
    strengths = _relative(np.abs(amplitudes) * distances, is_heard)
    is_dead = (is_heard.mean(axis=1) < 0.5) | (strengths < FAINTEST)

    samples = np.column_stack([each.by_phase(signs) for each in arrivals])
    times = np.where(is_heard & ~is_dead[:, None], acquisition.t0 + samples / rate, np.nan)
    fit = fit_array(times, nominal, places, acquisition.sound_speed, timing=0.01 / rate)
    return Calibration(fit, np.where(is_dead, 1, signs * strengths), is_dead)


def _relative(strengths: Array, is_heard: Array) -> Array:
    """Each element's, as the median over the places of its share of what the others heard. The pulses may differ."""
    heard = np.ma.masked_array(strengths, ~is_heard)
    each = np.ma.median(heard / np.ma.median(heard, axis=0), axis=1)
    return np.asarray((each / np.ma.median(each)).filled(0))
