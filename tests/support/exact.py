"""The backprojections as docs/mathematics.md defines them, summed voxel by voxel. They use none of our kernels."""

import numpy as np
from scipy.interpolate import CubicSpline

FINER = 32


def band_limited(samples, distances, derivative=0):
    """The function of distance that has these samples, rolled off between 0.8 and 1 times the Nyquist frequency."""
    length, step = 4 * len(samples), distances[1] - distances[0]
    cycles = np.fft.rfftfreq(length)
    gain = np.cos(np.pi / 2 * np.clip((cycles - 0.4) / 0.1, 0, 1)) ** 2 * (2j * np.pi * cycles / step) ** derivative
    fine = FINER * np.fft.irfft(np.fft.rfft(samples, length) * gain, FINER * length)[: FINER * len(samples)]
    return CubicSpline(distances[0] + np.arange(len(fine)) * step / FINER, fine, extrapolate=False)


def backprojection(method, signals, scan, grid):
    """The record must cover the grid, and no detector may be within half a voxel of a node."""
    detectors, recorded = scan.detectors, scan.times * scan.sound_speed
    nodes, total, angle = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1), 0, 0
    for q, (position, normal) in enumerate(zip(detectors.positions, detectors.frames(grid)[:, 2], strict=True)):
        d = np.linalg.norm(nodes - position, axis=-1)
        p, slope = band_limited(signals[q], recorded)(d), band_limited(recorded * signals[q], recorded, 1)(d)
        share = detectors.areas[q] * ((nodes - position) @ normal) / d**3
        terms = {"das": p, "fbp": detectors.areas[q] * (p + slope) / d, "ubp": share * 2 * (2 * p - slope)}
        total, angle = total + terms[method], angle + share
    points = detectors.positions
    center = np.linalg.lstsq(2 * (points - points[0]), (points**2).sum(axis=1) - points[0] @ points[0])[0]
    radius = np.linalg.norm(points[0] - center)
    return total / {"das": 1, "fbp": -2 * np.pi * scan.gruneisen * radius, "ubp": angle * scan.gruneisen}[method]
