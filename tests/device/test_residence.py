"""What crosses between the host and a GPU, by count."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from backends import open_backend
from exact import backprojection
from helpers import error, small_scan

import oatbench as ob
from kernels_cl import build_backend
from oatbench.fast import planner, rays
from oatbench.parallel.devices import DeviceSplit
from oatbench.studies.idle_device import idle_backend
from oatbench.studies.profile import counting
from oatbench.studies.selftest import probe

SIGNALS, SCAN, GRID, PHANTOM = small_scan()
REAL = replace(SCAN, detectors=SCAN.detectors.replace(size=(1e-3, 1e-3)), eir=ob.EIR.gaussian(2e6, 4e6, 30e6))
PLANE = ob.Acquisition(ob.Detectors.plane((3, 24), 0.1e-3, center=(0, 0, -2.2e-3)), 20e6, 150)
ON_PLANE = ob.Grid((33, 40, 30), 0.14e-3)


@pytest.fixture(params=["opencl-as-gpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def gpu(request):
    return ob.get_backend("cuda") if request.param == "cuda" else open_backend(request.param)


def further_iteration(backend, model, data, **options):
    totals = []
    for iterations in (3, 2, 3):
        with counting(backend) as counts:
            ob.pls(model, data, iterations, **options)
        totals.append(counts)
    return totals[2] - totals[1]


@pytest.mark.parametrize("options", [{"mu": 1e-9}, {"tv": 1e-9, "nonnegative": True}])
@pytest.mark.parametrize("kind", [ob.InterpolationModel, ob.SphericalVoxelModel])
@pytest.mark.parametrize(
    ("scan", "grid"), [(SCAN, GRID), (REAL, GRID), (PLANE, ON_PLANE)], ids=["plain", "real", "near"]
)
def test_a_further_iteration_moves_a_few_numbers(gpu, kind, scan, grid, options):
    model = kind(scan, grid, backend=gpu, sir=True)
    assert bool(model.engine.projection.near) == (scan is PLANE)
    data = model.data_from(ob.simulate(PHANTOM, scan))
    counts = further_iteration(gpu, model, data, **options)
    assert counts["sent"] == counts["allocations"] == 0 and 0 < counts["received"] < 4 * data.size / 20


def test_the_norm_is_taken_on_the_device(gpu):
    model = ob.InterpolationModel(REAL, GRID, gpu)
    probe(model)
    with counting(gpu) as counts:
        norm = model.norm()
    assert counts["sent"] == 4 * GRID.size and counts["received"] < 1000
    assert norm == pytest.approx(ob.InterpolationModel(REAL, GRID, "numpy").norm(), rel=1e-4)


@pytest.mark.parametrize(("method", "envelope"), [("fbp", False), ("ubp", False), ("ubp", True), ("das", True)])
@pytest.mark.parametrize(("scan", "grid"), [(SCAN, GRID), (SCAN, ob.Grid((41, 1, 37), 0.1e-3)), (PLANE, ON_PLANE)])
def test_a_further_frame_moves_only_its_signals_and_its_image(gpu, method, envelope, scan, grid):
    method = "das" if scan is PLANE and method == "fbp" else method
    backprojector = ob.Backprojector(method, scan, grid, gpu)
    first, second = (ob.simulate(PHANTOM, scan, noise=0.02, seed=seed) for seed in (0, 1))
    backprojector(first, envelope=envelope)
    with counting(gpu) as counts:
        image = backprojector(second, envelope=envelope)
    assert (counts["sent"], counts["received"], counts["allocations"]) == (4 * second.size, 4 * grid.size, 0)
    assert error(image, getattr(ob, method)(second, scan, grid, "numpy", envelope=envelope)) < 1e-3


@pytest.mark.parametrize("shape", [(40, 38, 20), (61, 57, 1)])
@pytest.mark.long
def test_only_a_frame_with_finer_detail_is_planned_again(shape, monkeypatch):
    signals, scan, _, _ = small_scan(10, 12)
    grid, noise = ob.Grid(shape, 0.05e-3), np.random.default_rng(0).standard_normal(scan.shape) * signals.max()
    one_channel = signals + noise * (np.arange(120) == 77)[:, None]
    exact = [backprojection("ubp", frame, scan, grid) for frame in (signals, one_channel, noise)]
    monkeypatch.setattr(rays, "plan_projection", plans := mock.Mock(wraps=planner.plan_projection))
    backprojector = ob.Backprojector("ubp", scan, grid, "numpy")
    assert not backprojector(0 * signals).any() and not plans.called
    for frame, expected, count in (
        (signals, exact[0], 1),
        (-3 * signals, -3 * exact[0], 1),
        (one_channel, exact[1], 2),
    ):
        assert error(backprojector(frame), expected) < 1e-3 and plans.call_count == count
    assert error(backprojector(noise), exact[2]) < 1e-3 and (count := plans.call_count) <= 3
    assert error(backprojector(signals), exact[0]) < 1e-3 and plans.call_count == count


def test_several_devices_keep_their_shares_of_the_data():
    parts = [open_backend("opencl-as-gpu"), build_backend(ob.get_backend("opencl").devices[0], "gpu")]
    model = ob.InterpolationModel(REAL, GRID, DeviceSplit(parts, [1, 2]), sir=True)
    counts = further_iteration(parts[1], model, SIGNALS, mu=1e-9)
    assert counts["sent"] == 4 * GRID.size and 0 < counts["received"] - 4 * GRID.size < 200
    alone = ob.InterpolationModel(REAL, GRID, "numpy", sir=True)
    assert error(*(ob.pls(each, SIGNALS, 3, tv=1e-9).image for each in (model, alone))) < 1e-3


def test_data_too_large_for_the_device_are_filtered_on_the_host(monkeypatch):
    backend = open_backend("opencl-as-gpu")
    monkeypatch.setattr(backend.executor, "device", replace(backend.devices[0], memory=7 * 4 * SIGNALS.size))
    ours, exact = (ob.InterpolationModel(REAL, GRID, b) for b in (backend, "numpy"))
    assert max(map(error, probe(ours)[0], probe(exact)[0])) < 1e-4 and isinstance(
        ours.engine.for_frames(1).data.put(SIGNALS), np.ndarray
    )


def test_a_gpu_takes_a_plan_of_its_own_only_for_a_large_sum():
    paper = ob.preset("32x45")
    noise = np.random.default_rng(0).standard_normal(paper.acquisition.shape)

    def taps(grid, gpu):
        backprojector = ob.Backprojector("das", paper.acquisition, grid, idle_backend())
        with mock.patch.object(type(backprojector.backend), "plans_for_gpu", gpu):
            engine = backprojector.engine
            plan = engine.plan(engine.heard([engine.prepared(noise)]), 1).plan.projection.parts[0].plan
        return plan.tables and (plan.tables.taps, plan.tables.step)

    thin, small = ob.Grid((400, 400, 6), 0.1e-3), ob.Grid((40, 40, 6), 0.1e-3)
    assert taps(small, True) == taps(small, False) and taps(thin, True) != taps(thin, False)


def test_a_checkpoint_from_another_plan_starts_again_from_its_image(tmp_path, monkeypatch):
    data, path = np.random.default_rng(0).standard_normal(SCAN.shape), tmp_path / "state"
    ob.pls(ob.InterpolationModel(SCAN, GRID, "numpy", tolerance=0.1), data, 2, checkpoint=path)
    monkeypatch.setattr(planner, "choose", lambda choices, *_: choices[0])
    model = ob.InterpolationModel(SCAN, GRID, "numpy", tolerance=0.1)
    result = ob.pls(model, data, 4, checkpoint=path)
    assert result.history[-1].residual == pytest.approx(error(model.forward(result.image), data), rel=1e-9)
