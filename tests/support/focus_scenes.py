"""Seeded scans of points, rods and vessels with an impulse response, noise and interference, for `focus`."""

import layouts
import numpy as np

import oatbench as ob

RATE, SAMPLES = 40e6, 1800
ARRAYS, OBJECTS = ("line", "arc", "bowl"), ("points", "rods", "vessels")


def scene(array, kind, seed):
    """The signals, an acquisition that assumes 1540 m/s and knows no EIR, a slice, and the true speed."""
    random = np.random.default_rng([seed, ARRAYS.index(array), OBJECTS.index(kind)])
    layout = {
        "line": layouts.plane(random.choice([64, 128]), 1, 0.3e-3, random.uniform(10e-3, 18e-3)),
        "arc": layouts.arc(random.choice([96, 192]), random.uniform(25e-3, 40e-3), random.uniform(2.2, 2 * np.pi)),
        "bowl": layouts.spiral_bowl(256, random.uniform(25e-3, 40e-3)),
    }[array]
    speed, plane = random.uniform(1440, 1600), np.array(layout.slice)
    places = layout.target + random.uniform(-4e-3, 4e-3, (random.integers(2, 5), 3)) * plane
    radii, blur = np.full(len(places), 0.05e-3), random.uniform(0.15e-3, 0.4e-3)
    if kind == "rods":  # round in the slice
        radii = random.uniform(0.4e-3, 1.2e-3, len(places))
    elif kind == "vessels":
        s = np.linspace(-1, 1, 70)[:, None]
        bends = [random.normal(0, 1, (2, 3)) * np.where(plane, 1, 0.3 * (array == "bowl")) for _ in places]
        curves = [
            p + 3e-3 * s * a / np.linalg.norm(a) + 1e-3 * s**2 * b for p, (a, b) in zip(places, bends, strict=True)
        ]
        places, radii = np.concatenate(curves), np.repeat(random.uniform(0.08e-3, 0.2e-3, len(places)), len(s))
    centre = random.uniform(2.5e6, 5e6)
    times = np.arange(-40, 41) / RATE
    taps = np.exp(-((times * centre * 2) ** 2)) * np.cos(2 * np.pi * centre * times + random.uniform(0, 2 * np.pi))
    detectors = ob.Detectors(layout.positions)
    truth = ob.Acquisition(detectors, RATE, SAMPLES, 0, speed, eir=ob.EIR(taps, RATE, 40))
    signals = ob.simulate(ob.Phantom(places, radii, blur=blur), truth, noise=random.uniform(0.01, 0.1), seed=seed)

    t, peak = truth.times, np.abs(signals).max()
    burst = np.sin(2 * np.pi * random.uniform(1e6, 15e6) * t) * np.exp(
        -(((t - random.uniform(3e-6, 30e-6)) / 1.5e-6) ** 2)
    )
    hum = np.sin(2 * np.pi * random.uniform(1e6, 15e6) * t + random.uniform(0, 1, (len(signals), 1)))
    signals += peak * (
        random.uniform(0, 2) * random.normal(1, 0.1, (len(signals), 1)) * burst + random.uniform(0, 0.2) * hum
    )
    signals[:, :3] += 20 * peak
    grid = ob.Grid(np.where(plane, 121, 1).tolist(), 0.12e-3, layout.target)
    return signals, ob.Acquisition(detectors, RATE, SAMPLES), grid, speed
