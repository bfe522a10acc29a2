"""A solver's arrays on the device."""

import gc
from dataclasses import replace

import numpy as np
import pytest
from helpers import error, small_scan

import oatbench as ob
from oatbench.device.arrays import DeviceImages
from oatbench.operators.arrays import SmoothField
from oatbench.operators.host_arrays import HostImages

SIGNALS, SCAN, GRID, PHANTOM = small_scan()
OPTIONS = [{"mu": 0.01}, {"nonnegative": True}, {"tv": 0.01, "nonnegative": True, "mu": 0.01}]


def exercise(volumes):
    random = np.random.default_rng(0)
    x, y = (volumes.put(random.standard_normal(volumes.shape)) for _ in range(2))
    dual, z = [volumes.zeros() for _ in range(3)], volumes.zeros()
    volumes.plus(x, 0.5, y, in_place=True)
    volumes.add_smoothing(y, -0.3, x)
    for clip in (False, True):
        volumes.step_dual(dual, 0.4, y)
        volumes.from_dual(z, x, 0.7, dual, clip)
        y = volumes.plus(y, 2, z)
    volumes.hypot(z, y)
    volumes.multiplier(SmoothField(random.random(volumes.shape)))(z)
    blends = tuple(np.triu(np.tril(random.random((n, min(n, 6))), 2), -1) for n in volumes.shape)
    volumes.multiplier(SmoothField(random.random([blend.shape[1] for blend in blends]), blends))(x)
    volumes.clip_negative(x)
    sums = np.array([volumes.dot(y, y), volumes.dot(x, z), volumes.roughness(y), volumes.total_variation(y)])
    return np.concatenate([sums, *(volumes.get(v).ravel() for v in (x, z, *dual)), volumes.finish(y, 3).ravel()])


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0)])
@pytest.mark.parametrize("shape", [(5, 6, 37), (1, 9, 4), (7, 1, 1), (1, 1, 1), (83, 81, 85)])
def test_arithmetic_agrees_with_the_hosts(accelerated, shape, axes):
    values = exercise(DeviceImages(accelerated.executor, shape, axes))
    assert np.allclose(values, exercise(HostImages(shape, np.float64)), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("size", [1e-25, 1e25])
def test_sums_hold_where_squares_leave_float32(accelerated, size):
    image, host = size * np.random.default_rng(0).standard_normal((3, 4, 5)), HostImages((3, 4, 5), np.float64)
    volumes = DeviceImages(accelerated.executor, image.shape)
    x = volumes.put(image)
    ratios = [getattr(volumes, name)(x) / getattr(host, name)(image) for name in ("roughness", "total_variation")]
    assert np.allclose([*ratios, volumes.dot(x, x) / (image**2).sum()], 1, rtol=1e-5)
    with pytest.raises(ob.DeviceError, match="no longer finite"):
        volumes.roughness(volumes.put(image * np.nan))


def scan_for(layout):
    """Tables along z, tables along another axis, and a near field."""
    if layout == "sphere":
        return SCAN, GRID
    if layout == "plane":
        return replace(SCAN, detectors=ob.Detectors.plane((14, 14), 0.3e-3, center=(0, 0, -0.012))), ob.Grid(
            (27, 25, 29), 0.2e-3
        )
    beside = ob.Detectors([(0, 0, -2.9e-3), (0, 0, 20e-3), (0, 0, 21e-3), (0, 0, 22e-3), (0, 0, -20e-3)])
    return replace(SCAN, detectors=beside, t0=0, samples=350), ob.Grid((34, 30, 42), 0.14e-3)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("layout", ["sphere", "plane", "near"])
def test_solves_agree_with_the_reference_and_resume_on_it(accelerated, tmp_path, layout, options):
    scan, grid = scan_for(layout)
    ours, exact = (ob.InterpolationModel(scan, grid, b) for b in (accelerated, "numpy"))
    assert (ours.engine.projection.near is not None) == (layout == "near")
    assert layout != "plane" or ours.engine.projection.axes != (0, 1, 2)
    ours._norm = exact._norm = 5 * exact.gain  # spares its estimate
    data, options = ob.simulate(PHANTOM, scan), options | {"relative": True, "start": PHANTOM.image(grid) / 2}
    expected = ob.pls(exact, data, 4, **options)
    for iterations, model in ((2, ours), (3, exact), (4, ours)):
        result = ob.pls(model, data, iterations, checkpoint=tmp_path / "state", **options)
    assert error(result.image, expected.image) < 1e-3
    assert result.history[-1].objective == pytest.approx(expected.history[-1].objective, rel=1e-3)


def test_a_subclass_that_replaces_the_operator_is_obeyed(accelerated):
    mask = np.arange(GRID.shape[0])[:, None, None] < 9

    class Masked(ob.InterpolationModel):
        def forward(self, image, **options):
            return super().forward(image * mask, **options)

        def adjoint(self, data, **options):
            return super().adjoint(data, **options) * mask

    image = ob.pls(Masked(SCAN, GRID, accelerated), SIGNALS, 2).image
    assert image[:9].any() and not image[9:].any()


def test_a_solve_gives_its_memory_back_without_the_garbage_collector(accelerated, monkeypatch):
    gc.collect()
    monkeypatch.setattr(accelerated.executor.pool, "limit", 0)
    accelerated.executor.call(lambda *_: None)
    before = len(accelerated.executor.pool._owned)
    gc.disable()
    try:
        ob.pls(ob.InterpolationModel(SCAN, GRID, accelerated), SIGNALS, 2, tv=1e-6)
        ob.ubp(SIGNALS, SCAN, GRID, accelerated, envelope=True)
        accelerated.executor.call(lambda *_: None)
        assert len(accelerated.executor.pool._owned) == before
    finally:
        gc.enable()


def test_results_own_their_memory():
    model = ob.InterpolationModel(replace(SCAN, detectors=SCAN.detectors[::9]), ob.Grid((83, 81, 85), 0.04e-3))
    first = ob.pls(model, SIGNALS[::9], 1).image
    kept = first.copy()
    ob.pls(model, -SIGNALS[::9], 2)
    assert first.flags.writeable and (first == kept).all()
