"""Media and scans for the tests of tissue."""

from dataclasses import replace

import numpy as np

import oatbench as ob

BLOBS = np.array([(4, 0, 0), (-1.5, 2.5, 1), (1, -3, -2), (1.5, 1, 3)]) * 1e-3  # of the k-Wave scans
SIGMA = 0.28e-3  # of each blob, whose peak is 1


def blobs_on(grid, places=BLOBS):
    x, y, z = np.ix_(*grid.axes)
    return sum(np.exp(-((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) / (2 * SIGMA**2)) for a, b, c in places)


def bump(center=(0, 0, 0), width=2e-3, fluid=1490.0, grid=None):
    grid = grid or ob.Grid((41, 43, 39), 0.4e-3, center)
    x, y, z = np.ix_(*(axis - middle for axis, middle in zip(grid.axes, center, strict=True)))
    return fluid + 110 * np.exp(-(x * x + y * y + z * z) / width**2), grid


def media(grid, **more):
    """Each has a surface that cuts the grid."""
    x, y, z = grid.center
    return {
        "sphere": ob.Medium(ob.Body.sphere((x + 1e-3, y, z - 0.5e-3), 1.7e-3), 1600, **more),
        "cylinder": ob.Medium(ob.Body.cylinder((x - 2e-3, y), 2.5e-3), 1420, **more),
        "plane": ob.Medium(ob.Body.beyond(z - 0.4e-3, "above"), 1600, **more),
        "map": ob.Medium(speed_map=bump((x + 1e-3, y, z)), **more),
    }


def mismatch(model, seed=0):
    random = np.random.default_rng(seed)
    image = random.standard_normal(model.grid.shape)
    projected = model.forward(image)
    data = projected + random.standard_normal(model.data_shape) * np.abs(projected).std()
    one, other = np.vdot(projected, data).real, np.vdot(image, model.adjoint(data).astype(float))
    return abs(one - other) / abs(one)


def k_wave_scan(folder, name, turn=None):
    stored = np.load(folder / f"{name}.npz")
    positions = stored["positions"] if turn is None else turn.apply(stored["positions"])
    return stored["signals"], ob.Acquisition(ob.Detectors(positions), 20e6, 240, sound_speed=stored["sound_speed"])


def peaks(signals, scan, medium, places, **options):
    grids = [ob.Grid((3, 3, 3), 0.1e-3, place) for place in places]
    return np.array([ob.ubp(signals, replace(scan, medium=medium), grid, **options).max() for grid in grids])
