"""Ordered subsets: the same minimum as the plain solver's, in fewer passes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from backends import open_backend
from helpers import error, ok, run, small_scan
from scipy.sparse import diags_array, eye_array, kron

import oatbench as ob
from oatbench.methods.subsets import deal_subsets
from oatbench.parallel.devices import DeviceSplit
from oatbench.solvers import ordered_subsets
from oatbench.studies.profile import counting

_, SCAN, _, PHANTOM = small_scan(10, 13)
GRID, SIGNALS = ob.Grid((23, 21, 25), 0.2e-3), ob.simulate(PHANTOM, SCAN)
NOISY = ob.simulate(PHANTOM, SCAN, noise=0.1)
KINDS = [ob.InterpolationModel, ob.SphericalVoxelModel]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options", [{"mu": 0.01}, {"tv": 0.02, "nonnegative": True}, {"tv": 0.02, "mu": 3}, {"tv": 0.05}]
)
def test_subsets_reach_the_plain_solvers_objective(kind, options):
    model = kind(SCAN, GRID)
    plain, ordered = (
        ob.pls(model, model.data_from(NOISY), 40, relative=True, subsets=s, **options) for s in (None, "auto")
    )
    assert (
        ordered.history[-1].objective < 1.001 * plain.history[-1].objective and error(ordered.image, plain.image) < 0.05
    )
    assert math.isnan(ordered.history[0].gradient) and ordered.history[-1].gradient < 1


def test_the_passes_alone_rest_at_the_minimum_of_a_dense_solve(monkeypatch):
    monkeypatch.setattr(ordered_subsets, "STALLED", (-np.inf, -np.inf))
    monkeypatch.setattr(ordered_subsets, "MOST_PASSES", 1000)
    (_, scan, _, _), grid = small_scan(3, 4), ob.Grid((6, 5, 1), 0.4e-3)
    model, data = ob.InterpolationModel(scan, grid, "numpy"), ob.simulate(PHANTOM, scan, noise=0.1)
    result = ob.pls(model, data, 300, 0.05, relative=True, subsets=3)
    x, y = (diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) for n in grid.shape[:2])
    rough = sum((d.T @ d).toarray() for d in (kron(x, eye_array(5)), kron(eye_array(6), y)))
    matrix = model.forward(np.eye(grid.size).reshape(-1, *grid.shape)).reshape(grid.size, -1)
    assert math.isnan(result.history[-1].gradient)
    assert (
        error(result.image.ravel(), np.linalg.solve(matrix @ matrix.T + result.mu * rough, matrix @ data.ravel()))
        < 1e-3
    )


@pytest.mark.parametrize("kind", KINDS)
def test_three_passes_do_better_than_six_iterations_and_the_last_record_is_exact(kind):
    model = kind(SCAN, GRID)
    data, truth = model.data_from(SIGNALS), PHANTOM.image(GRID)
    plain, ordered = ob.pls(model, data, 6, nonnegative=True), ob.pls(model, data, 3, nonnegative=True, subsets="auto")
    assert error(ordered.image, truth) < error(plain.image, truth) and ordered.image.min() == 0
    assert ordered.history[-1].residual == pytest.approx(error(model.forward(ordered.image), data), rel=1e-3)


def test_backends_and_several_devices_agree(accelerated):
    scan = replace(SCAN, detectors=SCAN.detectors[::5].replace(size=(1e-3, 1e-3)))
    several = DeviceSplit([open_backend("opencl"), accelerated], [1, 20])  # the first has no share of a subset

    def solved(backend):
        return ob.pls(ob.InterpolationModel(scan, GRID, backend, sir=True), NOISY[::5], 2, tv=1e-3, subsets=4).image

    expected = solved("numpy")
    assert error(solved(accelerated), expected) < 1e-3 and error(solved(several), expected) < 1e-3


def test_a_further_pass_stays_on_the_device():
    model, moved = ob.InterpolationModel(SCAN, GRID, gpu := open_backend("opencl-as-gpu")), []
    for passes in (1, 1, 2):
        with counting(gpu) as counts:
            ob.pls(model, SIGNALS, passes, subsets=2)
        moved.append(counts["sent"] + counts["received"])
    assert 0 < moved[2] - moved[1] < 4 * SIGNALS.size / 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stop", [1, 2, 7])
def test_a_checkpoint_resumes_within_the_passes_and_after_them(tmp_path, kind, stop):
    model, path = kind(SCAN, GRID), tmp_path / "state"
    data, options = model.data_from(NOISY), {"tv": 0.02, "relative": True, "subsets": 5}
    ob.pls(model, data, stop, checkpoint=path, **options)
    assert (
        error(ob.pls(model, data, 9, checkpoint=path, **options).image, ob.pls(model, data, 9, **options).image) < 1e-4
    )
    with pytest.raises(ob.InputError, match="other data or settings"):
        ob.pls(model, data, 10, checkpoint=path, **options | {"subsets": 4})


def test_the_stopping_tolerance_is_a_share_of_the_gradient_at_the_start():
    model = ob.InterpolationModel(SCAN, GRID)
    result = ob.pls(model, NOISY, 60, tolerance=0.01, subsets=4)
    left = model.adjoint(NOISY - model.forward(result.image))
    assert result.converged and 0.002 < np.linalg.norm(left) / np.linalg.norm(model.adjoint(NOISY)) < 0.015


def test_every_detector_is_dealt_once_and_shared_tables_stay_whole():
    projection = ob.InterpolationModel(SCAN, GRID, "numpy").engine.projection
    for count, tables in ((6, 65), (130, 130)):
        dealt = deal_subsets(projection, count)
        assert sorted(np.concatenate([rows for rows, _ in dealt])) == list(range(130)) and len(dealt) == count
        assert sum(len(own.parts[0].plan.groups()) for _, own in dealt) == tables


def test_silence_stays_silent_and_one_subset_is_the_plain_solver():
    model = ob.InterpolationModel(SCAN, GRID)
    assert not ob.pls(model, 0 * NOISY, 4, subsets="auto").image.any()
    assert np.array_equal(ob.pls(model, NOISY, 2, subsets=1).image, ob.pls(model, NOISY, 2).image)


def test_the_command_prints_its_choice_and_refuses_mistakes(here):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    line = "reconstruct scan.h5 -o a.h5 --method pls-int --iterations 2"
    assert "subsets: 4," in ok(f"{line} --subsets auto")
    for words, message in (("many", "number or 'auto'"), ("131", "limit of 130"), ("2 --kernel paper", "fast kernel")):
        assert message in run(f"{line} --subsets {words}").err
    assert "needs --method pls" in run("reconstruct scan.h5 -o a.h5 --subsets 2").err
