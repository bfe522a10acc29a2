"""The planner's promises, on the float64 reference, and the device kernels' less common paths."""

from dataclasses import replace

import numpy as np
import pytest
from exact import backprojection
from helpers import error, long, random_scan, small_scan
from hypothesis import given, settings
from hypothesis import strategies as st

import oatbench as ob
from kernels_cl import build_backend
from oatbench.fast import accuracy
from oatbench.studies.selftest import probe

FREQUENCIES = np.arange(1, 9) * 0.6e6


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.tuples(*[st.integers(1, 26)] * 3), st.booleans(), st.sampled_from([3e-2, 1e-2, 1e-3]))
def test_any_grid_meets_its_tolerance_and_is_matched(seed, shape, sir, tolerance):
    scan, grid = random_scan(seed, shape, detectors=8)
    fast, exact = (
        ob.SphericalVoxelModel(scan, grid, FREQUENCIES, "numpy", k, sir=sir, tolerance=tolerance)
        for k in ("fast", "paper")
    )
    arrays, mismatch = probe(fast)
    assert mismatch < 1e-10
    assert error(arrays[0], exact.forward(np.random.default_rng(0).standard_normal(shape))) < tolerance


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("method", [ob.fbp, ob.ubp, ob.das])
def test_backprojection_of_broadband_noise_meets_its_tolerance(method, tolerance):
    _, scan, _, _ = small_scan(4, 4)
    noise, grid = np.random.default_rng(0).standard_normal(scan.shape), ob.Grid((40, 38, 20), 0.05e-3)
    exact = backprojection(method.__name__, noise, scan, grid)
    assert error(method(noise, scan, grid, "numpy", tolerance=tolerance), exact) < tolerance


@pytest.mark.parametrize("taps", [2, 3, 4])
def test_blending_weights_sum_to_one(taps):
    assert np.allclose(accuracy.pieces(taps).sum(axis=0), np.eye(taps)[0])


def test_mirrored_detectors_and_lines_of_a_plane_share_tables():
    grid = ob.Grid((60, 60, 60), 0.14e-3)
    for detectors, tables in (
        (ob.Detectors.sphere(30e-3, 8, 6), 24),
        (ob.Detectors.plane((7, 7), 1e-3, center=(0, 0, -0.02)), 7),
    ):
        model = ob.InterpolationModel(ob.Acquisition(detectors, 20e6, 600), grid, "numpy")
        assert len(model.engine.projection.parts[0].plan.groups()) == tables


def test_elements_above_and_next_to_the_grid(backend):
    """Overhead elements see every azimuth; one next to the grid falls back to the direct sum."""
    positions = [(0.1e-3, 0.2e-3, 14e-3), (0, 0, -12e-3), (0.5e-3, 0, 15e-3), (2.3e-3, 0, 0)]
    detectors = ob.Detectors(
        positions, [(0.1, 0, -1), (0, 0, 1), (0.1, 0.2, -1), (-1, 0, 0)], size=(0.8e-3, 0.5e-3), edges=(0.3, 1, 0.1)
    )
    scan, grid = ob.Acquisition(detectors, 20e6, 300), ob.Grid((28, 26, 32), 0.14e-3)
    fast, exact = (
        ob.SphericalVoxelModel(scan, grid, FREQUENCIES, b, k) for b, k in ((backend, "fast"), ("numpy", "paper"))
    )
    assert [part.plan.tables is None for part in fast.engine.projection.parts] == [False, True]
    arrays, mismatch = probe(fast)
    expected = exact.forward(np.random.default_rng(0).standard_normal(grid.shape))
    assert mismatch < 1e-4 and error(arrays[0][:3], expected[:3]) < 1e-2 and error(arrays[0], expected) < 1e-2


def test_large_elements_need_more_than_one_strip_of_channels_and_of_layers(accelerated):
    scan, grid = random_scan(3, (30, 30, 30), 3, eir=False)
    scan = replace(scan, detectors=scan.detectors.replace(size=(9e-3, 7e-3)))
    models = [
        ob.SphericalVoxelModel(scan, grid, np.linspace(1e5, 5e6, 40), b, sir="far", tolerance=2e-3)
        for b in (accelerated, "numpy")
    ]
    assert models[0].engine.projection.parts[0].plan.channels > 8
    assert models[0].engine.projection.parts[0].plan.tables.fans.layers.max() > 8
    assert max(map(error, *(probe(model)[0] for model in models))) < 1e-3


def test_uneven_frequencies_give_the_same_rows_as_even_ones():
    scan, grid = random_scan(0)
    image, odd = np.random.default_rng(0).standard_normal(grid.shape), np.array([3.1e6, 0, 1.234e6, 3.1e6])
    fast, exact = (ob.SphericalVoxelModel(scan, grid, odd, "numpy", kernel) for kernel in ("fast", "paper"))
    assert error(fast.forward(image), exact.forward(image)) < 1e-2 and probe(fast)[1] < 1e-10


def test_small_batches_split_groups_without_changing_the_result(accelerated, monkeypatch):
    scan = ob.Acquisition(ob.Detectors.sphere(0.01, 2, 5), 20e6, 200)
    model = ob.InterpolationModel(scan, ob.Grid((23, 21, 25), 0.14e-3), accelerated)
    whole = probe(model)[0]
    monkeypatch.setattr(accelerated.executor, "budget", 8 * model.engine.projection.parts[0].plan.samples)
    assert max(map(error, probe(model)[0], whole)) < 1e-5
    assert len(model.engine.for_frames(1)._prepared[1].sums[0].batches) > len(
        model.engine.projection.parts[0].plan.groups()
    )


@pytest.mark.parametrize("lanes", [8, long(16)])
def test_cpu_kernels_at_both_widths_over_several_tiles_and_chunks(lanes):
    backend = build_backend(ob.get_backend("opencl").devices[0], "cpu")
    backend.executor.runtime.lanes, backend.executor.runtime.cache_bytes = lanes, 2**16
    scan, grid = random_scan(4, (29, 35, 131), 3)
    for sir in (False, True):
        ours, expected = (
            probe(ob.SphericalVoxelModel(scan, grid, FREQUENCIES, b, sir=sir))[0] for b in (backend, "numpy")
        )
        assert max(map(error, ours, expected)) < 1e-3


@pytest.mark.parametrize("twins", [0, 1])
def test_a_detector_alone_in_its_table_has_one_for_its_cosine(accelerated, twins):
    """The reference takes two. Elements in the grid have a near field, and twins are few enough to be split."""
    scan, grid = random_scan(5, (45, 40, 70), 6, eir=False)
    positions = np.vstack(
        [scan.detectors.positions, grid.center, scan.detectors.positions[:twins] + np.eye(3)[2] * 1e-3]
    )
    normals = np.vstack([scan.detectors.normals, (0.6, 0, 0.8), scan.detectors.normals[:twins]])
    scan = replace(scan, detectors=ob.Detectors(positions, normals, np.ones(len(positions))), t0=0, samples=300)
    signals = ob.bandpass(np.random.default_rng(0).standard_normal(scan.shape), 20e6, 0, 3e6)
    backprojector = ob.Backprojector("ubp", scan, grid, accelerated)
    assert error(backprojector(signals), ob.ubp(signals, scan, grid, "numpy")) < 3e-4
    plan, (sums,) = (
        backprojector.engine.ready.plan.projection.parts[0].plan,
        backprojector.engine.ready.operators[0]._prepared[1].sums,
    )
    assert sum(len(batch.layers) for batch in sums.batches) == len(positions) == plan.tables.fans.layers.sum() / 2

    image = np.random.default_rng(1).standard_normal(plan.shape)
    spread = [b.spread(plan, image, np.copy, lambda done: None)[:6] for b in (accelerated, ob.get_backend("numpy"))]
    assert error(*spread) < 1e-3
