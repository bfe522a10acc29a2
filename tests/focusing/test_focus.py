"""`focus` on scans whose true speed is known."""

from dataclasses import replace

import focus_scenes
import layouts
import numpy as np
import pytest
from helpers import ok

import oatbench as ob

pytestmark = pytest.mark.long
RING, GRID = layouts.arc(128, 30e-3), ob.Grid((81, 81, 1), 0.12e-3)
SCAN = ob.Acquisition(ob.Detectors(RING.positions), layouts.RATE, 700, sound_speed=1540)


@pytest.mark.parametrize("array", focus_scenes.ARRAYS)
@pytest.mark.parametrize("kind", focus_scenes.OBJECTS)
def test_the_truth_is_the_best_or_a_rival(array, kind):
    signals, scan, grid, speed = focus_scenes.scene(array, kind, 1)
    found = ob.focus(signals, scan, grid)
    assert min(abs(value - speed) for value in (found.best, *found.rivals)) < 10 and not found.flat


def test_noise_has_a_flat_curve():
    found = ob.focus(np.random.default_rng(0).standard_normal(SCAN.shape), SCAN, GRID, steps=21)
    assert found.flat and not found.rivals


@pytest.mark.parametrize("source", [(2e-3, 1e-3, 0), (0, 0, 0)])
def test_time_zero_is_found_even_if_all_channels_are_alike(source):
    signals = 1e-9 * layouts.blobs(RING.positions, [source], 710, 0.15e-3)[:, 10:]
    assert ob.focus(signals, replace(SCAN, sound_speed=1500), GRID, "t0").best == pytest.approx(0.5e-6, abs=0.03e-6)


def test_a_rod_is_named_with_its_rivals_after_the_best(here):
    scan = replace(SCAN, sound_speed=1500, sampling_rate=40e6, samples=1200, eir=ob.EIR.gaussian(4e6, 4e6, 40e6))
    np.save("s.npy", ob.simulate(ob.Phantom((2e-3, 0, 0), 1e-3, blur=0.1e-3), scan))
    said = ok("focus s.npy --geometry ring:128,30mm --sampling-rate 40MHz --shape 81,81,1 --spacing 0.12mm")
    best, *rivals = (line for line in said.splitlines() if line.startswith(("sharpest", "rival")))
    (rounded,) = (line for line in [best, *rivals] if "round" in line)
    assert best.startswith("sharpest") and rivals and (here / "focus.png").exists()
    assert float(rounded.split(":")[1].split()[0]) == pytest.approx(1500, abs=4)
