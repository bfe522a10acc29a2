"""The k-space inversion, against closed forms and against the backprojection that it equals."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error, ok, run
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import oatbench as ob
from oatbench.geometry.lattice import find_lattice

PITCH = 0.1e-3
RASTER = ob.Acquisition(ob.Detectors.plane((40, 34), PITCH), 30e6, 130, sound_speed=1500, gruneisen=0.2)
BALL = ob.Phantom((0.2e-3, -0.1e-3, 1.1e-3), 0.2e-3, blur=0.4e-3)
SIGNALS, GRID = ob.simulate(BALL, RASTER), ob.Grid((21, 18, 16), PITCH, (0.13e-3, 0, 1.2e-3))


def at(positions, scan=RASTER):
    return replace(scan, detectors=ob.Detectors(positions))


@pytest.mark.parametrize(
    "grid",
    [
        GRID,
        ob.Grid((25, 9, 21), 0.067e-3, (0, -0.2e-3, 1.1e-3)),
        ob.Grid((60, 1, 14), PITCH, (0, -0.1e-3, 1.2e-3)),
        ob.Grid((19, 19, 1), 0.11e-3, (0, 0, 1.1e-3)),
    ],
    ids=["at the pitch", "finer", "a wide slice", "one layer"],
)
def test_a_raster_gives_the_image_of_ubp_on_any_grid(grid):
    """They differ by the evanescent waves that the edges of so small a raster give UBP."""
    assert error(ob.fourier(SIGNALS, RASTER, grid), ob.ubp(SIGNALS, RASTER, grid)) < 0.05


def test_a_layer_under_a_raster_or_a_line_has_its_true_amplitude():
    """A plane wave, which is exact until the sound from the array's edge arrives."""
    for shape in ((160, 150), (400, 1)):
        scan = ob.Acquisition(ob.Detectors.plane(shape, PITCH), 30e6, 60, t0=-0.2e-6, sound_speed=1500, gruneisen=3)
        grid, layer = ob.Grid((3, 1, 9), PITCH, (0, 0, 0.7e-3)), lambda z: np.exp(-(((z - 0.7e-3) / 0.25e-3) ** 2))
        signals = np.tile(3 / 2 * layer(1500 * scan.times), (len(scan.detectors), 1))
        half = np.array(shape) * PITCH / 2
        seen = np.arctan(half.prod() / (grid.axes[2] * np.hypot(np.hypot(*half), grid.axes[2])))
        seen = (seen if shape[1] > 1 else np.arctan(half[0] / grid.axes[2])) * 2 / np.pi
        assert np.allclose(ob.fourier(signals, scan, grid)[1, 0] * seen, layer(grid.axes[2]), atol=3e-3)


def test_nothing_wraps_around_from_beside_the_grid_or_from_beyond_it():
    outside = ob.Phantom([(-1.8e-3, 0, 0.8e-3), (1.6e-3, 0, 3.6e-3)], 0.2e-3, blur=0.4e-3)
    signals, grid = ob.simulate(outside, RASTER), ob.Grid((12, 12, 12), PITCH, (1.5e-3, 0, 0.9e-3))
    assert np.abs(ob.fourier(signals, RASTER, grid) - ob.ubp(signals, RASTER, grid)).max() < 0.01


def test_the_tolerance_bounds_the_interpolation():
    noise = np.random.default_rng(0).standard_normal(RASTER.shape)
    rough, usual, fine = (ob.fourier(noise, RASTER, GRID, tolerance=each) for each in (3e-2, 1e-3, 1e-5))
    assert error(usual, fine) < 1e-3 < error(rough, fine) < 3e-2


@pytest.mark.long
@pytest.mark.parametrize(("side", "layers"), [(160, 128), (200, 40), (90, 200)])
def test_twofold_padding_changes_a_large_rasters_image_by_under_3_percent(side, layers):
    """With shallow sources at the raster's edge too, whose sound runs along it for longest."""
    scan = ob.Acquisition(ob.Detectors.plane((side, side), PITCH), 20e6, 400, sound_speed=1500)
    centers = np.array([(0, 0, 0.3), (0.45, 0.1, 0.1), (-0.3, -0.4, 0.8)]) * (side, side, layers) * PITCH
    signals = ob.simulate(ob.Phantom(centers, 0.3e-3, blur=0.4e-3), scan, noise=0.01)
    grid = ob.Grid((side, side, layers), PITCH, (0, 0, (layers / 2 + 2) * PITCH))
    assert 1e-3 < error(ob.fourier(signals, scan, grid), ob.fourier(signals, scan, grid, tolerance=9e-4)) < 0.03


def test_signals_that_are_not_finite_are_refused():
    with pytest.raises(ob.InputError, match="NaN"):
        ob.fourier(np.where(SIGNALS.max() == SIGNALS, np.nan, SIGNALS), RASTER, GRID)


@pytest.mark.parametrize("turn", [(0, 0, 90), (180, 0, 0), (0, 90, 0), (90, 0, 180), (20, -35, 10)])
def test_a_turned_shuffled_and_scattered_raster_with_holes(turn):
    random, rotation = np.random.default_rng(0), Rotation.from_euler("xyz", turn, degrees=True)
    positions = rotation.apply(RASTER.detectors.positions + random.normal(0, 2e-6, (len(SIGNALS), 3))) + 5e-3
    whole, kept = at(positions), random.permutation(len(positions))[20:]
    ball = ob.Phantom(rotation.apply(BALL.centers.copy()) + 5e-3, 0.2e-3, blur=0.4e-3)
    signals, grid = ob.simulate(ball, whole), ob.Grid((11, 12, 13), PITCH, ball.centers[0])
    assert error(ob.fourier(signals[kept], at(positions[kept]), grid), ob.ubp(signals, whole, grid)) < 0.04


@pytest.mark.parametrize("shape", [(31, 1, 21), (31, 5, 21)])
def test_a_line_finds_a_rod(shape):
    scan = ob.Acquisition(ob.Detectors.plane((200, 1), PITCH), 30e6, 260, sound_speed=1500)
    rod = ob.Phantom([(0.4e-3, y, 1.5e-3) for y in np.arange(-100, 101) * PITCH], 0.2e-3, blur=0.4e-3)
    grid = ob.Grid(shape, PITCH, (0, 0, 1.5e-3))
    found, truth = (
        image[:, shape[1] // 2] for image in (ob.fourier(ob.simulate(rod, scan), scan, grid), rod.image(grid))
    )
    assert found.argmax() == truth.argmax() and found.max() == pytest.approx(truth.max(), rel=0.05)
    assert error(found, truth) < 0.4


@given(st.integers(0, 10**6))
def test_any_lattice_is_numbered_as_it_was_made(seed):
    random = np.random.default_rng(seed)
    shape, pitch = random.integers(3, 70, 2), np.array([1, random.choice([1, 1.3, 8])]) * 10 ** random.uniform(-6, -3)
    shape = (5 * shape[0], 1) if seed % 4 == 0 else shape
    nodes = random.permutation(np.indices(shape).reshape(2, -1).T)
    points = np.pad(nodes * pitch, ((0, 0), (0, 1))) + random.normal(0, 0.03 * pitch[0], (len(nodes), 3))
    lattice = find_lattice(points := Rotation.random(random_state=seed).apply(points) + random.normal(0, 0.1, 3))
    assert sorted(lattice.shape) == sorted(shape) and lattice.scatter < 0.07 * pitch[0]
    assert np.abs(lattice.origin + lattice.nodes * lattice.pitch @ lattice.axes[:2] - points).max() < 0.2 * pitch[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p + np.random.default_rng(0).normal(0, 0.2 * PITCH, p.shape),
        lambda p: p + p[:, :1] * (0, 0.3, 0),
        lambda p: p + p[:, :1] ** 2 * (0, 0, 100),
        lambda p: np.vstack([p[:-1], p[:1]]),
        lambda p: ob.Detectors.ring(3e-3, len(p)).positions,
        lambda p: 0 * p,
    ],
    ids=["scattered", "skewed", "curved", "repeated", "a ring", "one place"],
)
def test_other_layouts_are_refused(change):
    with pytest.raises(ob.InputError, match=r"regular line or raster.*use ubp"):
        ob.fourier(SIGNALS, at(change(RASTER.detectors.positions)), GRID)


def test_a_series_its_envelope_and_its_progress():
    seen = []
    images = ob.fourier([SIGNALS, -2 * SIGNALS], RASTER, GRID, envelope=True, progress=seen.append)
    assert error(images[1], 2 * ob.ubp(SIGNALS, RASTER, GRID, envelope=True)) < 0.03 and images.shape == (
        2,
        *GRID.shape,
    )
    assert seen == sorted(seen) and seen[-1] == pytest.approx(1)


def test_the_command_points_to_it_and_runs_it(here, monkeypatch):
    monkeypatch.setattr("oatbench.methods.kspace.WORTH_IT", 1000)
    ob.write_ipasc("scan.h5", SIGNALS, RASTER, GRID)
    assert "--method fourier gives" in ok("reconstruct scan.h5 -o a.npy")
    assert "40×34 nodes, 0.1 by 0.1 mm" in ok("reconstruct scan.h5 --method fourier -o b.npy").replace("34×40", "40×34")
    assert error(np.load("b.npy"), np.load("a.npy")) < 0.05
    assert "the method is fourier" in run("reconstruct scan.h5 --method fourier --kernel paper -o c.npy").err
