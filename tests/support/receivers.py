"""Random scenes, as receivers with a known phase, order, band and noise record them."""

from typing import NamedTuple

import layouts
import numpy as np

RATE = 40e6
SAMPLES = 1300
KINDS = ("ring", "arc", "line", "bowl")


class Scene(NamedTuple):
    positions: np.ndarray
    pressure: np.ndarray
    truth: np.ndarray
    grid: dict  # as keywords of `reconstruct`
    sigma: float


def random_scene(kind, random):
    radius = random.uniform(15e-3, 25e-3)
    if kind == "line":
        layout = layouts.plane(random.integers(96, 160), 1, random.uniform(0.2e-3, 0.3e-3), random.uniform(8e-3, 14e-3))
    elif kind == "bowl":
        layout = layouts.spiral_bowl(random.integers(300, 700), radius)
    else:
        span = 2 * np.pi if kind == "ring" else random.uniform(2, 5)
        layout = layouts.arc(random.integers(128, 300), radius, span)
    wide = np.ones(3) if kind == "bowl" else np.array(layout.slice)
    count = 45 if kind == "bowl" else 101
    spacing = 0.15e-3 if kind == "bowl" else 0.1e-3
    shape = np.where(wide, count, 1)
    sigma = random.uniform(0.15e-3, 0.35e-3)
    sources = layout.target + wide * random.uniform(-0.4, 0.4, (random.integers(2, 12), 3)) * count * spacing
    nodes = (np.moveaxis(np.indices(shape), 0, -1) - (shape - 1) / 2) * spacing + layout.target
    truth = sum(np.exp(-((nodes - source) ** 2).sum(axis=-1) / (2 * sigma**2)) for source in sources)
    pressure = layouts.blobs(layout.positions, sources, SAMPLES, sigma, rate=RATE)
    grid = {"shape": shape.tolist(), "spacing": spacing, "center": layout.target}
    return Scene(layout.positions, pressure, truth, grid, sigma)


def recorded(pressure, phase, order, band=None):
    """`band` is the centre and the standard deviation of a Gaussian, in Hz."""
    length = 4 * pressure.shape[-1]
    frequencies = np.fft.rfftfreq(length, 1 / RATE)
    gain = np.exp(1j * phase) * (frequencies / 1e6) ** order
    if band:
        gain *= np.exp(-(((frequencies - band[0]) / band[1]) ** 2) / 2)
    return np.fft.irfft(np.fft.rfft(pressure, length) * gain, length)[..., : pressure.shape[-1]]


def random_band(scene, random):
    """Around the frequencies that the scene's sources send."""
    centre = random.uniform(0.8, 2) * layouts.SPEED / (2 * np.pi * scene.sigma)
    return centre, centre * random.uniform(0.35, 1)


def with_noise(signals, share, random):
    return signals + share * np.abs(signals).max() * random.standard_normal(signals.shape)


def correlation(image, truth):
    return np.corrcoef(image.ravel(), truth.ravel())[0, 1]
