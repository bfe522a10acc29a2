"""How well the parts of an aperture agree on an image. No score depends on the image's scale, so none drifts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.focusing.signals import Cleaned
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.fits import principal, ramp, unit
from oatbench.methods.backprojector import Backprojector

TOLERANCE = 1e-2


class Scores(NamedTuple):
    overlap: float  # of the parts' envelopes: 1 by chance, and the number of parts if they coincide
    peak: float  # the height of the spots that all parts see in phase
    spot: tuple[int, ...]  # the index of the highest


def analytic_image(signals: Array, acquisition: Acquisition, grid: Grid, backend: Backend) -> Array:
    """Delay-and-sum has no weights that would change with the sound speed."""
    near, far = grid.distance_range(acquisition.detectors.positions)
    first, last = acquisition.times[[0, -1]] * acquisition.sound_speed
    if not ((near <= last) & (far >= first)).any():
        return np.zeros(grid.shape, complex)
    backprojector = Backprojector("das", acquisition, grid, backend, tolerance=TOLERANCE)
    return backprojector(signals.real) + 1j * backprojector(signals.imag)


def _halved(directions: Array, rows: Array, times: int) -> list[Array]:
    if not times or len(rows) < 2:
        return [rows]
    order = rows[np.argsort(directions[rows] @ principal(directions[rows]).axes[0])]
    return [part for half in np.array_split(order, 2) for part in _halved(directions, half, times - 1)]


class Scorer:
    """Splits the detectors into eight parts by the direction in which they lie from the grid."""

    def __init__(self, signals: Cleaned, acquisition: Acquisition, grid: Grid, backend: Backend) -> None:
        directions = unit(acquisition.detectors.positions - grid.center)
        # From 0 for a narrow aperture to 1 for one that reaches round the object.
        self.wide = float(ramp(1 - np.linalg.norm(directions.mean(axis=0)), 0.1, 0.5))
        levelled = signals.levelled(1 - 0.6 * self.wide)
        parts = _halved(directions, np.arange(len(directions)), 3)
        self.parts = [(acquisition.detectors[rows], levelled[rows]) for rows in parts]
        self.grid = grid
        self.backend = backend
        blurs = 2 * acquisition.sample_length / signals.top / grid.steps  # two wavelengths
        along_each = zip(blurs, grid.shape, strict=True)
        x, y, z = np.ix_(*(np.exp(-((np.pi * blur * np.arange(n) / n) ** 2) / 2) for blur, n in along_each))
        self.high_pass = (1 - x * y * z).astype(backend.dtype)  # all but a Gaussian blur, on a cosine transform

    def __call__(self, trial: Acquisition) -> Scores:
        whole = np.zeros(self.grid.shape, complex)
        wide = np.flatnonzero(self.grid.wide).tolist()
        details, envelopes, logarithms = np.zeros((3, *self.grid.shape))
        apart = 1e-300
        for detectors, signals in self.parts:
            image = analytic_image(signals, replace(trial, detectors=detectors), self.grid, self.backend)
            envelope = np.abs(image) + 1e-12
            detail = fft.idctn(fft.dctn(envelope, axes=wide) * self.high_pass, axes=wide)
            whole += image
            envelopes += envelope
            logarithms += np.log(envelope)
            details += detail
            apart += np.square(detail, dtype=float).sum()
        # The geometric mean is high only where every part sees something.
        spots = np.exp(logarithms / len(self.parts)) * np.abs(whole) / envelopes + 1e-12
        spot = tuple(map(int, np.unravel_index(spots.argmax(), spots.shape)))
        return Scores(float((details**2).sum() / apart), float(np.sqrt((spots**6).sum() / (spots**4).sum())), spot)

    def sharpness(self, scores: Scores) -> float:
        """Seen from all round, envelopes overlap best at the true value. From one side, only phase tells."""
        return float(scores.overlap**self.wide * scores.peak ** (1 - 0.9 * self.wide))
