"""Delay-and-sum and UBP at a few points, in float64 and with none of our kernels, to measure any program's error."""

import numpy as np
from scipy import fft, ndimage

from oatbench import filters
from oatbench.checks import Array
from oatbench.geometry import Acquisition, Body, Grid

FINER = 16


def _band_limited(signal: Array, places: Array, derivative: int = 0) -> Array:
    """At `places`, which are in samples."""
    length = fft.next_fast_len(2 * len(signal), real=True)
    cycles = fft.rfftfreq(length)
    gain = filters.roll_off(cycles, 0.4, 0.5) * (2j * np.pi * cycles) ** derivative
    fine = FINER * fft.irfft(fft.rfft(signal.astype(float), length) * gain, FINER * length)
    return np.asarray(ndimage.map_coordinates(fine, [FINER * places], mode="grid-wrap"))


def _chords(sphere: Body, start: Array, ends: Array) -> Array:
    """How much of each straight ray lies in the sphere."""
    lengths = np.linalg.norm(ends - start, axis=1)
    to_centre = sphere.center - start
    middle = (ends - start) @ to_centre / lengths
    half = np.sqrt(np.maximum(sphere.radius**2 - to_centre @ to_centre + middle**2, 0))
    return np.asarray(np.clip(middle + half, 0, lengths) - np.clip(middle - half, 0, lengths))


def exact_sum(method: str, signals: Array, scan: Acquisition, grid: Grid, points: Array) -> Array:
    """`points` are in metres. The scan's medium may be a sphere, with the detectors outside it."""
    detectors = scan.detectors
    sphere = scan.medium.body if scan.medium else None
    slowness = scan.sound_speed / scan.medium.body_speed if scan.medium and scan.medium.body_speed else 1
    travel = scan.times * scan.sampling_rate
    normals = detectors.frames(grid)[:, 2] * detectors.areas[:, None]
    total = np.zeros(len(points))
    solid_angle = np.zeros(len(points))
    for signal, position, normal in zip(signals, detectors.positions, normals, strict=True):
        distances = np.linalg.norm(points - position, axis=1)
        paths = distances + (slowness - 1) * _chords(sphere, position, points) if sphere else distances
        places = paths / scan.sample_length - travel[0]
        pressure = _band_limited(signal, places)
        if method == "das":
            total += pressure
            continue
        share = (points - position) @ normal / distances**3
        total += share * distances / paths * (2 * pressure - _band_limited(travel * signal, places, 1))
        solid_angle += share
    if method == "das":
        return total
    is_inside = np.linalg.norm(points - sphere.center, axis=1) < sphere.radius if sphere else False
    return np.asarray(2 * total / (scan.gruneisen * solid_angle) * np.where(is_inside, np.sqrt(slowness), 1))
