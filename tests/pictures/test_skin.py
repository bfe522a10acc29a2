"""Finding the skin, and the steps that use it."""

import numpy as np
import pytest

import oatbench as ob
from oatbench.pictures.skin import Outline, Sheet
from oatbench.pictures.vessels import vesselness
from oatbench.pictures.volume import Volume

GRID = ob.Grid((60, 44, 90), (0.1e-3, 0.1e-3, 0.04e-3), (0, 0, 3e-3))
X, Y, Z = np.meshgrid(*GRID.axes, indexing="ij")
SURFACE = 2e-3 + 0.1 * X + 40 * Y**2 + 0.05e-3 * np.sin(X / 1e-3)
BELOW = Z - SURFACE


def tube(y, depth):
    return np.exp(-((Y - y) ** 2 + (BELOW - depth) ** 2) / 0.12e-3**2)


def scene(seed):
    """The skin is missing on a patch, over a vessel that is brighter than it."""
    skin = np.exp(-((BELOW / 0.07e-3) ** 2)) * (np.hypot(X - 1e-3, Y) > 0.7e-3)
    return skin + 4 * tube(0, 0.8e-3) + 2 * tube(1e-3, 1.5e-3) + np.random.default_rng(seed).normal(0, 0.15, GRID.shape)


@pytest.mark.parametrize(("depth", "scale"), [("+z", 1), ("-z", 1e-9), ("+x", 1e6)])
def test_the_surface_is_found_through_noise_and_gaps(depth, scale):
    values, grid, expected = scale * scene(0), GRID, SURFACE[..., 0]
    if depth == "-z":
        values, grid, expected = values[..., ::-1], ob.Grid(GRID.shape, GRID.spacing, (0, 0, -3e-3)), -expected
    if depth == "+x":
        values, grid, expected = values.T, ob.Grid(GRID.shape[::-1], GRID.spacing[::-1], GRID.center[::-1]), expected.T
    misses = np.abs(Sheet.found(Volume(values, grid), depth).heights - expected)
    assert misses.mean() < 0.03e-3 and misses.max() < 0.12e-3


def test_a_slice_has_a_surface_too():
    grid = ob.Grid((60, 1, 90), GRID.spacing, GRID.center)
    heights = Sheet.found(Volume(scene(1)[:, 5:6], grid), "+z").heights
    assert np.abs(heights - SURFACE[:, 5:6, 0]).max() < 0.08e-3


def test_noise_alone_has_none():
    with pytest.raises(ob.InputError, match="--surface"):
        Sheet.found(Volume(np.random.default_rng(0).uniform(-1, 1, (20, 20, 20)) + 3, GRID), "+z")


def test_flattening_and_the_gain_undo_the_curve_and_the_fading():
    sheet = Sheet(SURFACE[..., 0], "+z")
    faded = Volume((tube(0.05e-3, 0.5e-3) + tube(1.05e-3, 1.5e-3)) * 10 ** (-0.3 * BELOW / 1e-3), GRID)
    flat = sheet.flattened(sheet.with_gain(faded, 6e3))
    for row, depth in ((22, 0.5e-3), (32, 1.5e-3)):
        assert np.abs(flat.grid.axes[2][flat.values[:, row].argmax(axis=1)] - depth).max() < 0.03e-3
        assert flat.values[:, row].max(axis=1) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("shape", [(70, 1, 60), (36, 34, 32)])
def test_depth_in_a_body_counts_from_its_outline(shape):
    grid = ob.Grid(shape, 8e-3 / min(count for count in shape if count > 1))
    radii = np.sqrt(sum((axis - shift) ** 2 for axis, shift in zip(np.ix_(*grid.axes), (0.4e-3, 0, 0), strict=True)))
    image = np.exp(-(((radii - 3e-3) / 0.2e-3) ** 2)) + np.random.default_rng(0).normal(0, 0.05, shape)
    depths = np.array(list(Outline(Volume(image, grid)).depths(grid)))
    assert np.abs(depths - (3e-3 - radii))[radii < 3e-3].max() < 0.5e-3


def test_vesselness_prefers_a_tube_to_a_sheet_on_voxels_that_are_not_cubes():
    image = np.exp(-((BELOW / 0.12e-3) ** 2)) + tube(0, 1.2e-3)
    found = vesselness(Volume(image, GRID), [0.17e-3])
    on_tube, on_skin = (found.grid.to_index((0, 0, z)).round().astype(int) for z in (3.2e-3, 2e-3))
    column = found.values[on_tube[0], on_tube[1]]
    assert found.grid.is_cubic and abs(column.argmax() - on_tube[2]) <= 1 and column.max() > 3 * column[on_skin[2]]
