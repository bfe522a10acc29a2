"""Whether the detectors lie too far apart for a backprojection."""

import numpy as np
from scipy import fft

from oatbench import checks
from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.neighbours import some
from oatbench.geometry.surface import surface_of

SPARSE = 8  # wavelengths by which a source's distance may differ between neighbouring detectors


def sparse_pitch(signals: Array, acquisition: Acquisition, grid: Grid) -> tuple[float, float] | None:
    """The pitch in metres and in wavelengths, if it is so wide that there will be strong streaks.

    A backprojection's arcs cancel only where neighbouring detectors hear a source within about a wavelength.
    """
    points = acquisition.detectors.positions
    slopes = np.diff(signals[some(len(signals), 64)], axis=1) / (checks.peak(signals) or 1)
    per_metre = fft.rfftfreq(slopes.shape[1], acquisition.sample_length)
    power = (np.abs(fft.rfft(slopes)) ** 2).sum(axis=0)
    power[per_metre > 0.5 / grid.finest] = 0
    pitch = surface_of(points).pitch
    wavelengths = pitch * (per_metre @ power) / (power.sum() or 1)

    distance = np.median(np.linalg.norm(points - grid.center, axis=1))
    radius = np.linalg.norm(grid.extent) / 2
    is_sparse = wavelengths * radius > SPARSE * max(radius, distance)
    return (pitch, float(wavelengths)) if is_sparse else None
