"""The hand-written loops, and the exact sum by which both sides are judged."""

from dataclasses import replace

import numpy as np
import pytest
from exact import backprojection
from helpers import error, small_scan

import oatbench as ob
from oatbench.studies import hand_loops
from oatbench.studies.exact_sum import exact_sum
from oatbench.studies.likeness import likeness

SCAN = ob.Acquisition(ob.Detectors.sphere(15e-3, 4, 6), 40e6, 600, sound_speed=1500)
SIGNALS = ob.simulate(ob.Phantom((0.3e-3, 0, 0.1e-3), 0.5e-3, blur=0.6e-3), SCAN).astype(np.float32)


@pytest.fixture
def compiler():
    if not hand_loops.library():
        pytest.skip("there is no AVX2, or no C compiler with OpenMP")


@pytest.mark.parametrize("shape", [(17, 15, 19), (35, 1, 41)])
def test_the_loops_do_the_same_sums(compiler, shape):
    grid = ob.Grid(shape, 0.07e-3)
    loops = hand_loops.HandLoops(SCAN, grid)
    assert error(loops.ubp(SIGNALS), backprojection("ubp", SIGNALS, SCAN, grid)) < 0.02
    images = loops.das_series(np.arange(64, dtype=np.float32)[:, None, None] * SIGNALS)
    assert error(images[37] / 37, backprojection("das", SIGNALS, SCAN, grid)) < 0.02


def test_the_loops_are_not_run_out_of_bounds(compiler):
    for scan, spacing in ((SCAN, 0.3e-3), (replace(SCAN, samples=400), 0.07e-3)):
        with pytest.raises(ValueError, match="covers the grid"):
            hand_loops.HandLoops(scan, ob.Grid((9, 9, 9), spacing))


def nodes_of(grid):
    return np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1).reshape(-1, 3)


@pytest.mark.parametrize("method", ["das", "ubp"])
def test_the_exact_sum(method):
    signals, scan, grid, _ = small_scan(3, 3)
    found = exact_sum(method, signals, scan, grid, nodes_of(grid))
    assert error(found, backprojection(method, signals, scan, grid).ravel()) < 1e-6


def test_the_exact_sum_in_a_sphere():
    scan = replace(SCAN, medium=ob.Medium(ob.Body.sphere((1e-3, 0, 0), 4e-3), 1600))
    grid = ob.Grid((9, 8, 7), 0.2e-3)
    expected = ob.ubp(SIGNALS, scan, grid, "numpy", tolerance=1e-4)
    assert error(exact_sum("ubp", SIGNALS, scan, grid, nodes_of(grid)), expected.ravel()) < 2e-4


def test_likeness():
    truth = np.array([0.0, 3, 0, 4])
    assert likeness(truth / 2, truth) == pytest.approx({"rmse": 1.25, "empty": 2.5, "correlation": 1, "amplitude": 0.5})
