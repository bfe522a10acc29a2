"""Detector layouts with known normals, and signals and images for them that share no code with the product."""

from typing import NamedTuple

import numpy as np

SPEED, RATE = 1500.0, 20e6


class Layout(NamedTuple):
    positions: np.ndarray
    normals: np.ndarray
    pitch: float
    target: tuple = (0, 0, 0)  # a place that it images well
    slice: tuple = (1, 1, 0)  # the axes along which it does


def turned(angles):
    return np.c_[np.cos(angles), np.sin(angles), 0 * angles]


def arc(count, radius, span=2 * np.pi):
    outward = turned(np.arange(count) * span / count)
    return Layout(radius * outward, -outward, radius * span / count)


def plane(nx, ny, pitch, depth=8e-3, stretch=1):
    positions = np.indices((nx, ny, 1)).reshape(3, -1).T * (pitch, pitch * stretch, 0)
    return Layout(
        positions - positions.mean(axis=0), np.tile([0, 0, 1.0], (nx * ny, 1)), pitch, (0, 0, depth), (1, 0, 1)
    )


def stacked(layout, count, step):
    shifts = np.outer(np.arange(count) - (count - 1) / 2, (0, 0, step))
    positions = (shifts[:, None] + layout.positions).reshape(-1, 3)
    return Layout(positions, np.tile(layout.normals, (count, 1)), min(layout.pitch, step) or layout.pitch)


def spiral_bowl(count, radius, lowest=0.0):
    z = -1 + (np.arange(count) + 0.5) / count * (1 - lowest)
    outward = turned(np.arange(count) * np.pi * (3 - 5**0.5)) * np.sqrt(1 - z**2)[:, None] + np.outer(z, (0, 0, 1))
    return Layout(radius * outward, -outward, radius * np.sqrt(2 * np.pi * (1 - lowest) / count), slice=(1, 0, 1))


def ringed_bowl(rings, views, radius, polar=(0.2, 1.5)):
    theta = np.repeat(np.linspace(*polar, rings), views)[:, None]
    outward = turned(np.tile(np.arange(views) * 2 * np.pi / views, rings)) * np.sin(theta) - np.cos(theta) * (0, 0, 1)
    pitch = radius * min(np.ptp(polar) / rings, 2 * np.pi / views)
    return Layout(radius * outward, -outward, pitch, slice=(1, 0, 1))


def polygon(sides, count, pitch, distance):
    """A linear probe at several poses around the object."""
    outward = np.repeat(turned(np.arange(sides) * 2 * np.pi / sides), count, axis=0)
    along = np.tile((np.arange(count) - (count - 1) / 2) * pitch, sides)[:, None]
    return Layout(distance * outward + along * np.cross((0, 0, 1), outward), -outward, pitch)


def convex(count, radius, span):
    outward = turned(np.linspace(-span / 2, span / 2, count))[:, [1, 2, 0]]
    return Layout(radius * (outward - (0, 0, 1)), outward, radius * span / count, (0, 0, 15e-3), (1, 0, 1))


def random_layout(kind, random):
    whole, radius, pitch = random.integers, random.uniform(15e-3, 40e-3), random.uniform(0.2e-3, 0.6e-3)
    if kind in ("ring", "arc"):
        return arc(whole(48, 300), radius, 2 * np.pi if kind == "ring" else random.uniform(1.5, 5.5))
    if kind == "line":
        return plane(whole(32, 160), 1, pitch, random.uniform(6e-3, 20e-3))
    if kind == "plane":
        return plane(whole(8, 26), whole(8, 26), 2 * pitch, random.uniform(6e-3, 15e-3), random.choice([1, 1, 2.5]))
    if kind == "cylinder":
        ring = arc(whole(32, 80), radius, random.choice([2 * np.pi, 4.5]))
        return stacked(ring, whole(4, 14), ring.pitch * random.uniform(0.4, 2))
    if random.random() < 0.5:
        return spiral_bowl(whole(128, 600), radius, random.uniform(-0.2, 0.5))
    return ringed_bowl(whole(8, 20), whole(16, 40), radius, (random.uniform(0.1, 0.4), random.uniform(1, 1.6)))


def scattered(positions, distance, random):
    """Each moved by up to `distance`, in any direction."""
    moves = random.standard_normal(positions.shape)
    lengths = distance * random.random((len(moves), 1)) ** (1 / 3)
    return positions + lengths * moves / np.linalg.norm(moves, axis=1, keepdims=True)


def blobs(positions, sources, samples=1000, sigma=0.3e-3, speed=SPEED, rate=RATE):
    """The pressure from Gaussian blobs of peak 1."""
    pressure = np.zeros((len(positions), samples))
    for source in sources:
        d = np.linalg.norm(positions - source, axis=1, keepdims=True)
        u = d - speed * np.arange(samples) / rate
        pressure += u * np.exp(-(u**2) / (2 * sigma**2)) / (2 * d)
    return pressure


def brightest(image, grid):
    return grid.origin + grid.spacing * np.array(np.unravel_index(image.argmax(), image.shape))
