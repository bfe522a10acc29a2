"""One suite for every backend, kernel and model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import error, random_scan, small_scan

import oatbench as ob
from oatbench.studies.selftest import probe

FREQUENCIES = np.arange(1, 17) * 5e6 / 16
MODELS = ["interpolation", "spherical", "spherical with SIR"]


def make(name, scan, grid, backend, kernel, frequencies=FREQUENCIES, **options):
    if name == "interpolation":
        return ob.InterpolationModel(scan, grid, backend, kernel, **options)
    return ob.SphericalVoxelModel(scan, grid, frequencies, backend, kernel, sir="SIR" in name, **options)


@cache
def reference(name, kernel, seed, shape):
    return probe(make(name, *random_scan(seed, shape), "numpy", kernel))[0]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("seed", "shape"), [(0, (19, 17, 21)), (1, (23, 20, 33)), (2, (13, 1, 9))])
def test_pairs_are_matched_and_agree_with_the_reference(backend, kernel, name, seed, shape):
    arrays, mismatch = probe(make(name, *random_scan(seed, shape), backend, kernel))
    assert mismatch < (1e-10 if backend.dtype is np.float64 else 1e-4)
    for array, expected in zip(arrays, reference(name, kernel, seed, shape), strict=True):
        assert error(array, expected) < 1e-3


def test_fast_interpolation_pair_is_matched_with_sir(backend):
    model = ob.InterpolationModel(*random_scan(0), backend, sir=True)
    assert probe(model)[1] < (1e-10 if backend.dtype is np.float64 else 1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_models_match_the_closed_form_at_the_papers_sampling(backend, kernel, name):
    """With the SIR, against quadrature over the face."""
    paper = ob.preset("32x45").acquisition
    detectors = paper.detectors[[310, 1000]].replace(size=(2e-3, 2e-3) if "SIR" in name else None)
    scan = replace(paper, detectors=detectors, eir=ob.EIR([0.2, 1, -0.4], 20e6, 1))
    grid, phantom = ob.Grid((33, 33, 33), 0.14e-3, (6e-3, -4e-3, 9e-3)), ob.Phantom((6e-3, -4e-3, 9e-3), 1.2e-3)
    model = make(name, scan, grid, backend, kernel)
    assert error(model.forward(phantom.image(grid)), model.data_from(ob.simulate(phantom, scan))) < 0.02


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
@pytest.mark.parametrize("name", MODELS[1:])
def test_fast_spherical_voxels_meet_the_tolerance_on_white_noise(backend, name, tolerance):
    scan, grid = random_scan(1, (23, 20, 33))
    model = make(name, scan, grid, backend, "fast", tolerance=tolerance)
    assert model.engine.projection.parts[0].plan.tables
    assert error(probe(model)[0][0], reference(name, "paper", 1, grid.shape)[0]) < tolerance


@pytest.mark.parametrize("method", ["fbp", "ubp", "das"])
@pytest.mark.parametrize("shape", [(17, 15, 19), (21, 1, 35), (1, 1, 1)])
def test_backprojections_agree_with_the_reference(accelerated, kernel, method, shape):
    signals, scan, _, _ = small_scan()
    grid, call = ob.Grid(shape, 0.2e-3, (0.1e-3, 0, 0)), getattr(ob, method)
    assert error(call(signals, scan, grid, accelerated, kernel), call(signals, scan, grid, "numpy", kernel)) < 1e-3


@pytest.mark.parametrize("method", [ob.fbp, ob.ubp])
@pytest.mark.parametrize(("rate", "speed", "t0"), [(20e6, 1540, 4e-6), (62.5e6, 1480, -1e-6)])
def test_backprojections_return_true_amplitudes(backend, kernel, method, rate, speed, t0):
    detectors = ob.Detectors.sphere(20e-3, 24, 40, center=(1e-3, 2e-3, -1e-3))
    scan = ob.Acquisition(detectors, rate, int(22e-6 * rate), t0, speed, gruneisen=0.2)
    phantom, grid = ob.Phantom((4e-3, -2e-3, 3e-3), 1.6e-3, 0.7), ob.Grid((7, 5, 9), 0.11e-3, (4e-3, -2e-3, 3e-3))
    assert np.allclose(method(ob.simulate(phantom, scan), scan, grid, backend, kernel), phantom.image(grid), rtol=0.02)


@pytest.mark.parametrize("layout", ["inside", "beside"])
def test_delay_and_sum_of_a_known_wave_with_detectors_in_and_on_the_grid(backend, layout):
    grid = ob.Grid((41, 39, 37), 0.1e-3)
    inside = ob.Detectors([(0, 0, 0), (0.52e-3, -1e-3, 1.8e-3), (2.1e-3, 0, 0)])
    detectors = inside if layout == "inside" else ob.Detectors.plane((5, 3), 0.7e-3, center=(0, 0, -1.8e-3))
    scan = ob.Acquisition(detectors, 40e6, 400, t0=-2e-6, sound_speed=1500)

    def wave(t):
        return np.exp(-(((t - 1e-6) / 0.9e-6) ** 2)) * np.cos(2 * np.pi * 3e6 * t)

    nodes = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)
    expected = sum(wave(np.linalg.norm(nodes - position, axis=-1) / 1500) for position in detectors.positions)
    assert error(ob.das(np.tile(wave(scan.times), (len(detectors), 1)), scan, grid, backend), expected) < 1e-3


def test_models_hold_with_a_planar_array_on_the_grid(backend):
    grid = ob.Grid((44, 40, 42), 0.14e-3)
    scan = ob.Acquisition(ob.Detectors.plane((3, 1), 1e-3, center=(0, 0, -3e-3)), 20e6, 140)
    model, exact = (
        make("spherical", scan, grid, b, k, FREQUENCIES[::3]) for b, k in ((backend, "fast"), ("numpy", "paper"))
    )
    arrays, mismatch = probe(model)
    assert model.engine.projection.near and mismatch < 1e-4
    assert error(arrays[0], exact.forward(np.random.default_rng(0).standard_normal(grid.shape))) < 1e-2


def test_delays_outside_the_record_add_nothing(backend, kernel):
    scan = ob.Acquisition(ob.Detectors([(0, 0, -10e-3)]), 15e6, 20, t0=6e-6, sound_speed=1500)  # hears 9.0 to 10.9 mm
    grid = ob.Grid((1, 1, 81), 0.1e-3)
    line, distance = ob.das(np.ones((1, 20)), scan, grid, backend, kernel)[0, 0], grid.axes[2] + 10e-3
    assert not line[(distance < 8.85e-3) | (distance > 11.05e-3)].any()
    assert np.allclose(line[(distance > 9.45e-3) & (distance < 10.45e-3)], 1, atol=0.03)


def test_sizes_past_the_papers_launch_limits(accelerated):
    """More than 1024 nodes along z, and more than 1024 frequencies."""
    scan = ob.Acquisition(ob.Detectors([(9e-3, 1e-3, 0), (0, -8e-3, 2e-3)]), 20e6, 400)
    for shape, count in (((1, 2, 1100), 3), ((3, 2, 2), 1100), ((25, 24, 23), 2)):
        grid, frequencies = ob.Grid(shape, 0.02e-3), np.linspace(1e6, 5e6, count)
        ours, expected = (
            probe(make("spherical", scan, grid, b, "paper", frequencies))[0] for b in (accelerated, "numpy")
        )
        assert max(map(error, ours, expected)) < 1e-3


def test_any_array_is_accepted_and_left_unchanged(backend, kernel):
    signals, scan, grid, _ = small_scan()
    whole = np.round(signals * 1e5).astype(np.int16)
    expected = ob.das(whole.astype(float), scan, grid, backend, kernel)
    for array in (whole, np.asfortranarray(whole), np.repeat(whole, 2, axis=1)[:, ::2], whole.astype(">f4")):
        array.flags.writeable = False
        assert error(ob.das(array, scan, grid, backend, kernel), expected) < 1e-5
    model = make("spherical", *random_scan(0, (31, 29, 21), 2), backend, kernel, FREQUENCIES[:2])
    image = np.random.default_rng(0).standard_normal(model.grid.shape, np.float32)
    image.flags.writeable = False
    assert error(model.forward(np.asfortranarray(image)), model.forward(image)) < 1e-5


def test_progress_reaches_one_and_can_stop_a_call(backend, kernel):
    signals, scan, grid, _ = small_scan()
    seen = []

    def interrupt(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ob.fbp(signals, scan, grid, backend, kernel, progress=interrupt)
    ob.fbp(signals, scan, grid, backend, kernel, progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == pytest.approx(1)
