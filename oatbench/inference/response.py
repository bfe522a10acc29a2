"""Estimating the receiver's response from a scan.

Absorbers are positive. So the right phase is the one that gives the backprojection the largest third moment: bright
spots on a level ground, and neither dark ones nor pairs of bright and dark.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from oatbench import checks, filters
from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition, Detectors, Grid
from oatbench.geometry.neighbours import some
from oatbench.geometry.surface import EDGE_ON, facing, grid_probes, surface_of
from oatbench.inference.band import Spectrum, spectrum_of, without_trigger
from oatbench.inference.probing import Prober
from oatbench.methods.response import Response

DETECTORS = 256
FEWEST_DETECTORS = 12
BATCH = 2048  # points
PHASES = np.radians(np.arange(-175, 181, 5))
NEAR_PRESSURE = math.radians(60)
ONE_SIDED = 0.6  # how far the integral of a signal must lean to the positive side to pass for pressure
# A third moment counts if it is this many standard errors, and this share of the sum of its terms' magnitudes.
# Noise reaches 3.5 and 0.07, and a mouse 12 and 0.21.
LEAST_ERRORS = 5.0
LEAST_SHARE = 0.15
# On a slice, delay-and-sum has about 0.85 of UBP's skewness if the order is 0, and as much as UBP if it is 1.
ON_A_SLICE = 0.92


class Heard(NamedTuple):
    """A sample of one pulse's signals, without noise and interference."""

    rows: Array
    traces: Array
    spectrum: Spectrum


class _BestPhase(NamedTuple):
    phase: float
    skewness: float
    is_certain: bool


class Estimate(NamedTuple):
    response: Response  # the best, whether or not it differs clearly from pressure's
    is_certain: bool  # whether the third moment stands out from chance

    @property
    def is_clearly_not_pressure(self) -> bool:
        return self.is_certain and abs(self.response.phase) > NEAR_PRESSURE + 1e-9


def listen(signals: Rows, acquisition: Acquisition, detectors: int = DETECTORS) -> Heard | None:
    """From at most that many detectors. None if there is too little to judge by."""
    rows = some(len(signals), detectors)
    if len(rows) < FEWEST_DETECTORS or acquisition.samples < 32:
        return None
    traces = without_trigger(signals[rows], acquisition)
    spectrum = spectrum_of(signals, acquisition)
    if not spectrum.power.any():
        return None
    return Heard(rows, filters.apply_gain(traces / checks.peak(traces), spectrum.gain), spectrum)


def is_plainly_pressure(signals: Rows, acquisition: Acquisition) -> bool:
    """Whether the signals' integral over time is positive, as that of pressure is unless its band is cut.

    This needs no image. So it is quick, and a wrong sound speed, which turns an image's phase, cannot mislead it.
    """
    heard = listen(signals, acquisition, 64)
    if heard is None:
        return False
    frequencies = heard.spectrum.frequencies
    lowest = heard.spectrum.quantile(0.5) / 12
    steady = filters.apply_gain(heard.traces, 1 - filters.roll_off(frequencies, 0, 2 * lowest))
    integrals = np.cumsum(steady, axis=1) - steady / 2
    integrals -= filters.medians(integrals)
    cubes = integrals * integrals * integrals
    return bool(cubes.sum() > ONE_SIDED * np.abs(cubes).sum())


def estimate(heard: Heard, acquisition: Acquisition, field: Grid) -> Estimate:
    """From the box of `field`. The order is 1 if delay-and-sum is more skewed than UBP, each at its best phase."""
    box = np.array([axis[[0, -1]] for axis in field.axes])
    normals = _normals(acquisition.detectors, field)[heard.rows]
    prober = Prober(acquisition, heard.rows, normals, box)
    top = heard.spectrum.quantile(0.8, order=1)
    traces, per_sample = _analytic_traces(heard, acquisition, top)
    envelopes = np.abs(traces[0, :, ::per_sample])
    points = prober.points(envelopes, acquisition.sound_speed / top / 12)

    batches = []
    for start in range(0, len(points.places), BATCH):
        values = prober.read(traces, points.places[start : start + BATCH], per_sample)
        batches.append([values[:, part::3].sum(axis=1) for part in range(3)])
    parts = np.concatenate(batches, axis=-1)  # [part, order, point]
    ubp = _best_phase(parts[:, 0], points.weights)
    das = _best_phase(parts[:, 1], points.weights)
    decisive = ubp if ubp.is_certain else das  # UBP is the noisier
    skewness_to_beat = ubp.skewness if field.wide.all() else ON_A_SLICE * ubp.skewness
    return Estimate(Response(decisive.phase, int(das.skewness > skewness_to_beat)), decisive.is_certain)


def _normals(detectors: Detectors, field: Grid) -> Array:
    """Those given, unless by them the field cannot be seen, as in files whose normals point backwards."""
    normals = detectors.frames(field)[:, 2]
    can_see = facing(detectors.positions, normals, grid_probes(field)).max() > EDGE_ON
    return normals if can_see else surface_of(detectors.positions).normals(field)


def _best_phase(parts: Array, weights: Array) -> _BestPhase:
    """`parts` are three complex images, each from a third of the detectors.

    The third moment is taken as their mean product. Noise and streaks differ between them, and so drop out.
    """
    centred = parts - (parts * weights).sum(axis=1, keepdims=True)
    centred /= np.abs(centred).max() or 1
    pairs = np.stack([centred.real, centred.imag], axis=1)  # the images of the signals and of their Hilbert transform
    products = np.einsum("ap,bp,cp->abc", pairs[0] * weights, pairs[1], pairs[2])
    turns = np.array([np.cos(PHASES), np.sin(PHASES)])
    best = np.einsum("abc,ak,bk,ck->k", products, turns, turns, turns).argmax()

    images = np.einsum("iap,a->ip", pairs, turns[:, best])
    terms = images.prod(axis=0) * weights
    moment = terms.sum()
    is_certain = moment > max(LEAST_ERRORS * np.sqrt((terms**2).sum()), LEAST_SHARE * np.abs(terms).sum())
    whole = images.sum(axis=0)
    squares = whole**2 * weights
    skewness = (squares * whole).sum() / (squares.sum() ** 1.5 or 1)
    return _BestPhase(float(PHASES[best]), float(skewness), bool(is_certain))


def _analytic_traces(heard: Heard, acquisition: Acquisition, top: float) -> tuple[Array, int]:
    """[order, detector, time] as UBP and delay-and-sum take them, and how many values they have for each sample."""
    samples = acquisition.samples
    per_sample = math.ceil(12 * top / acquisition.sampling_rate)
    length = fft.next_fast_len(samples + samples // 4)
    cycles = fft.rfftfreq(length)
    top_cycles = top / acquisition.sampling_rate
    within_band = filters.roll_off(cycles, 1.5 * top_cycles, 2.5 * top_cycles)
    spectra = fft.rfft(heard.traces * acquisition.times / acquisition.times[-1], length) * within_band
    both = np.stack([-1j * cycles / top_cycles * spectra, -1j * spectra]).astype(np.complex64)
    return fft.ifft(both, per_sample * length)[..., : per_sample * samples], per_sample
