"""A phantom's signals in a medium, from each sphere's spectrum at a complex wavenumber.

That is exact where the medium is uniform. Elsewhere each sphere takes the ray and the tissue of its centre.
"""

import logging
import math

import numpy as np
from scipy import fft, interpolate

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition, Medium, rays
from oatbench.geometry.acquisition import stretch_range
from oatbench.geometry.body import depth_in
from oatbench.geometry.medium import dispersion_anchor
from oatbench.simulation.phantom import TAIL, Phantom

log = logging.getLogger("oatbench")
VALUES = 2**21  # that are worked out at once


def in_tissue(phantom: Phantom, scan: Acquisition, points: Array, shares: Array) -> Array:
    """`points` [detector, point, 3] make up the elements, and `shares` are their weights."""
    medium = scan.medium
    assert medium
    cut = (np.abs(depth_in(medium.body, *phantom.centers.T)) < phantom.radii).sum() if medium.body else 0
    if cut:
        log.warning("%d of the phantom's spheres cross the body's surface; each is simulated as if it did not", cut)
    least, most = stretch_range(scan)
    positions = scan.detectors.positions
    start = scan.t0 * scan.sound_speed
    width = 2 * most * float(np.linalg.norm(points - positions[:, None], axis=-1).max())
    farthest = np.linalg.norm(positions - phantom.centers[0], axis=1).max() + np.ptp(phantom.centers, axis=0).sum()
    span = max(most * (farthest + phantom.radii.max()) + width, scan.times[-1] * scan.sound_speed) - min(start, 0)
    length = checks.count(math.ceil(2 * span / scan.sample_length), "the simulated record", 8 * checks.MAX_SAMPLES)
    length = fft.next_fast_len(length, real=True)
    k = 2 * np.pi * fft.rfftfreq(length, scan.sample_length)
    k = k[1 : max(np.searchsorted(k, TAIL / phantom.sigma / least), 5)]
    loss = _loss(medium, k * scan.sound_speed / (2e6 * np.pi))
    # What an element's face does changes slowly with frequency.
    few = np.linspace(k[0], k[-1], min(len(k), 4 + math.ceil(2 * width * k[-1])))
    signals = np.empty(scan.shape)
    batch = max(1, VALUES // max(length, len(few) * len(shares)))
    for rows in (slice(first, first + batch) for first in range(0, len(positions), batch)):
        spectra = np.zeros((len(positions[rows]), len(k) + 1), complex)
        for center, radius, amplitude in zip(phantom.centers, phantom.radii, phantom.amplitudes, strict=True):
            distances = np.linalg.norm(points[rows] - center, axis=-1)
            if distances.min() < radius + 3 * phantom.sigma:
                raise InputError("in a medium no detector may touch the phantom; move them apart")
            delay, lossy = rays.travel(scan, center, positions[rows])
            n = float(rays.slowness(scan, center))
            face = 1 / distances
            if len(shares) > 1:
                later = rays.travel(scan, center, points[rows])[0] - delay[:, None]
                face = np.einsum("qp,qpk->qk", shares * face, np.exp(-1j * later[..., None] * few))
                face = interpolate.CubicSpline(few, face, axis=1)(k)
            inside = not medium.body or bool(rays.in_body(medium.body, center))
            way = -1j * np.outer(delay - start, k) - np.outer(lossy, loss)
            local = n * k - 1j * loss * inside
            shape = local * _sphere(local, radius, phantom.sigma, way)
            spectra[:, 1:] += (1j * amplitude * n**1.5 / (4 * np.pi * scan.sample_length)) * shape * face
        signals[rows] = fft.irfft(spectra, length)[:, : scan.samples]
    return np.asarray(signals / np.sqrt(rays.slowness(scan, positions))[:, None])


def _sphere(k: Array, radius: float, sigma: float, way: Array) -> Array:
    """Its Fourier transform, times exp(way). The sine's growth at a complex k is taken inside that decay."""
    x = k * radius
    turn = np.exp(-2j * x)
    form = np.where(np.abs(x) > 1e-2, ((1 - turn) / 2j - x * (1 + turn) / 2) / x**3, np.exp(-1j * x - x * x / 10) / 3)
    exponent = way + (1j * x - (k * sigma) ** 2 / 2)
    return np.asarray(4 * np.pi * radius**3 * form * np.exp(exponent - np.maximum(exponent.real, 0)))


def _loss(medium: Medium, megahertz: Array) -> Array:
    """Per metre, as a fractional derivative. A term in proportion to the frequency only changes the speed."""
    if not medium.attenuation:
        return np.zeros(len(megahertz), complex)
    decibels, power = medium.attenuation
    anchor, share = dispersion_anchor(medium)
    power += 1e-6 * (abs(power - 1) < 1e-6)  # the limit is finite
    growth = (1j * megahertz) ** power - share * 1j * megahertz * ((1j * anchor / 1e6) ** power).imag * 1e6 / anchor
    return np.asarray(decibels / (0.2 * math.log10(math.e)) * growth / math.cos(np.pi * power / 2))
