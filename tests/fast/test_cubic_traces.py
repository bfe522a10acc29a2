"""Slices from cubic traces."""

import numpy as np
import pytest
from exact import backprojection
from helpers import error
from hypothesis import given, settings
from hypothesis import strategies as st

import oatbench as ob
from oatbench.parallel.devices import DeviceSplit
from reference_cpu import NumpyBackend


class Recording(NumpyBackend):
    """Notes whether the last gather was cubic."""

    def __init__(self, takes_cubic=True):
        super().__init__(ob.get_backend("numpy").devices[0])
        self.takes_cubic = takes_cubic

    def gather(self, plan, source, tick):
        self.cubic = plan.cubic is not None
        return super().gather(plan, source, tick)


def noisy(radius=12e-3, samples=500, rate=30e6):
    """White noise, from a sphere of detectors off the grid's centre."""
    scan = ob.Acquisition(ob.Detectors.sphere(radius, 3, 3, center=(0.4e-3, -0.3e-3, 0.2e-3)), rate, samples)
    return np.random.default_rng(0).standard_normal(scan.shape), scan


def test_delay_and_sum_of_a_known_wave(backend):
    scan, grid = noisy()[1], ob.Grid((37, 1, 41), 0.1e-3)

    def wave(t):
        return np.exp(-(((t - 8e-6) / 1.5e-6) ** 2)) * np.cos(2 * np.pi * 9e6 * t)

    nodes = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)
    expected = sum(wave(np.linalg.norm(nodes - position, axis=-1) / 1540) for position in scan.detectors.positions)
    signals, recording = np.tile(wave(scan.times), (9, 1)), Recording()
    ob.das(signals, scan, grid, recording)
    assert recording.cubic and error(ob.das(signals, scan, grid, backend), expected) < 1e-3


@settings(max_examples=20)
@given(
    st.sampled_from([ob.fbp, ob.ubp, ob.das]),
    st.sampled_from([1e-1, 1e-2, 1e-3, 1e-4]),
    st.floats(0.03e-3, 0.09e-3),
    st.floats(38, 200),
)
def test_white_noise_meets_the_tolerance_from_near_and_far(method, tolerance, spacing, clearance):
    grid = ob.Grid((21, 18, 1), spacing)
    signals, scan = noisy((clearance + 14) * spacing + 0.6e-3)
    cubic, linear = Recording(), Recording(takes_cubic=False)
    exact = backprojection(method.__name__, signals, scan, grid)
    for backend in (cubic, linear):
        assert error(method(signals, scan, grid, backend, tolerance=tolerance), exact) < tolerance
    assert not linear.cubic


@pytest.mark.parametrize(("radius", "samples"), [(3e-3, 500), (12e-3, 240)])
def test_traces_stay_linear_next_to_a_detector_and_at_the_end_of_the_record(radius, samples):
    ob.ubp(*noisy(radius, samples), ob.Grid((21, 18, 1), 0.1e-3), recording := Recording())
    assert not recording.cubic


def test_one_device_that_takes_no_cubic_traces_decides_for_all():
    parts = [Recording(), Recording(takes_cubic=False)]
    ob.das(*noisy(), ob.Grid((21, 18, 1), 0.1e-3), DeviceSplit(parts, [1, 1]))
    assert not any(part.cubic for part in parts)


@pytest.mark.parametrize("method", [ob.fbp, ob.ubp])
def test_the_short_filter_is_the_formula_also_where_the_band_rolls_off(method):
    """There, filtering d·p differs from filtering p and multiplying by d."""
    grid = ob.Grid((21, 18, 1), 0.08e-3)
    signals, scan = noisy(4.8e-3)
    recording = Recording()
    image = method(signals, scan, grid, recording, tolerance=1e-2)
    assert recording.cubic and error(image, backprojection(method.__name__, signals, scan, grid)) < 1e-2
