"""The response of flat rectangular elements, as a few filters for each detector.

The far-field response S(ν, r) is a smooth function of frequency, so its values at a few frequencies
ν_m fix it at all: S(ν, r) ≈ Σ_m mix[ν, m] S(ν_m, r). Each ν_m is one channel of gather and spread.
It is smooth in azimuth and in ρ too, which sets the number of layers and the spacing of knots.
"""

import math

import numpy as np
import scipy  # which imports its slow subpackages when they are first used

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.probes import sample_nodes, sample_rays
from oatbench.sums.jobs import NEAREST, Job
from oatbench.sums.plan import MAX_CHANNELS, MAX_LAYERS, Fans, Plan, chebyshev_nodes

SAMPLES = 48
MOST_SLACK = 2  # by which one detector's error from its layers may exceed their RMS


def _response(offsets: Array, frames: Array, apertures: Array) -> Array:
    """S for offsets [detector, ..., 3], with `apertures` (..., 2) = ν (a, b)."""
    along = (offsets.reshape(len(offsets), -1, 3) @ frames[:, :2].transpose(0, 2, 1)).reshape(*offsets.shape[:-1], 2)
    distance = np.sqrt(np.einsum("...i,...i", offsets, offsets))[..., None]
    both = np.sinc(apertures * (along / np.maximum(distance, NEAREST)))
    return both[..., 0] * both[..., 1]


def choose_channels(job: Job, size: Array, cycles: Array, band: Band, error: float) -> tuple[Array, Array]:
    """The channels' apertures (M, 2), and mix[frequency, channel] for the given `cycles`."""
    offsets, frames = sample_rays(job, 2048)

    def responses(frequencies: Array) -> Array:
        return _response(offsets[:, None], frames, np.outer(frequencies, size))

    weighted = responses(band.cycles) * np.sqrt(band.power)
    triangle, order = scipy.linalg.qr(weighted, mode="r", pivoting=True)
    remaining = np.sqrt(np.cumsum((triangle**2).sum(axis=1)[::-1])[::-1])
    count = max(1, int((remaining > error * remaining[0]).sum()))
    if count > MAX_CHANNELS:
        raise InputError(
            f"elements this large need more than {MAX_CHANNELS} filters at this tolerance; check their size "
            "(m, not mm), lower the highest frequency, raise the tolerance or use the paper kernel"
        )
    chosen = np.sort(band.cycles[order[:count]])
    inverse = np.linalg.pinv(responses(chosen), rcond=1e-7)
    mix = [inverse @ responses(cycles[start : start + 256]) for start in range(0, len(cycles), 256)]
    return np.outer(chosen, size), np.concatenate(mix, axis=1).T


def _probes(plan: Plan, size: Array, band: Band) -> tuple[Array, Array]:
    """Sample nodes, each paired with one frequency's apertures."""
    return sample_nodes(plan, SAMPLES), np.outer(band.quantiles(SAMPLES), size)


def count_layers(plan: Plan, fans: Fans, size: Array, band: Band, error: float) -> Array:
    """The layers that each detector needs; more than MAX_LAYERS where tables cannot serve it.

    `error` bounds the RMS over the detectors. A layer more or less changes one's error severalfold, so holding each
    to that bound would leave most of it unused.
    """
    nodes, apertures = _probes(plan, size, band)
    order = MAX_LAYERS + 4
    angles = np.arccos(chebyshev_nodes(order))
    to_series = np.cos(np.outer(angles, np.arange(order))) * 2 / order
    squares = np.empty((len(plan), order))  # of the error with each number of layers
    for start in range(0, len(plan), 64):
        rows = np.arange(start, min(start + 64, len(plan)))
        actual = nodes - plan.positions[rows, None]
        turned = np.empty((len(rows), SAMPLES, order, 3), np.float32)
        rho = np.hypot(actual[..., 0], actual[..., 1])[:, :, None, None]
        turned[..., :2] = rho * fans[rows].directions(np.cos(angles))[:, None]
        turned[..., 2] = actual[:, :, None, 2]
        values = _response(turned, plan.frames[rows].astype(np.float32), apertures[:, None].astype(np.float32))
        # Interpolating at J nodes errs by about the Chebyshev coefficients from J on.
        tail = np.cumsum(((values @ to_series) ** 2).mean(axis=1)[:, ::-1], axis=1)[:, ::-1]
        power = (_response(actual, plan.frames[rows], apertures) ** 2).mean(axis=1, keepdims=True)
        squares[rows] = tail / power
    counts = np.maximum((squares > error**2).sum(axis=1), 1)
    served = np.flatnonzero(counts <= MAX_LAYERS)
    for slack in np.geomspace(1, MOST_SLACK, 8)[1:] if len(served) else []:
        fewer = np.maximum((squares[served] > (slack * error) ** 2).sum(axis=1), 1)
        if squares[served, fewer].mean() <= error**2:
            counts[served] = fewer
    return counts


def knot_spacing(plan: Plan, size: Array, band: Band, error: float) -> float:
    """How far along ρ the response may be taken as linear: the error is S'' h²/√120."""
    nodes, apertures = _probes(plan, size, band)
    rows = np.arange(0, len(plan), -(-len(plan) // 256))
    offsets = nodes - plan.positions[rows, None]
    outward = offsets * (1, 1, 0) / np.maximum(np.hypot(offsets[..., :1], offsets[..., 1:2]), 1e-9)
    before, here, after = (_response(offsets + k * outward, plan.frames[rows], apertures) for k in (-1, 0, 1))
    curvature = float(np.linalg.norm(before - 2 * here + after) / np.linalg.norm(here))
    return math.sqrt(error * math.sqrt(120) / max(curvature, 1e-12))
