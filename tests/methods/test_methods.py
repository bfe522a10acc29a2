import logging
from dataclasses import replace

import numpy as np
import pytest
from helpers import error, long, random_scan, small_scan
from scipy.sparse.linalg import svds

import oatbench as ob


def test_paper_fbp_is_the_papers_discrete_formula():
    _, scan, _, _ = small_scan(5, 4, gruneisen=7.0)
    p, point = np.random.default_rng(0).standard_normal(scan.shape), np.array([1e-3, -2e-3, 0.5e-3])
    dt, total = 1 / scan.sampling_rate, 0.0
    for q, position in enumerate(scan.detectors.positions):
        delay = (np.linalg.norm(position - point) / 1500 - scan.t0) / dt
        k, shift, theta = int(delay), scan.t0 / dt, (q // 4 + 0.5) * np.pi / 5
        later, earlier = 1.5 - (k + shift) / (delay + shift), (k + 1 + shift) / (delay + shift) - 1.5
        total += np.sin(theta) * (later * p[q, k + 1] + earlier * p[q, k])
    expected = -15e-3 * (np.pi / 5) * (np.pi / 2) / (np.pi * 7.0 * 1500 * dt) * total
    assert ob.fbp(p, scan, ob.Grid((1, 1, 1), 1e-4, point), "numpy", "paper").item() == pytest.approx(
        expected, rel=1e-10
    )


def test_fbp_refuses_other_geometries():
    for detectors in (ob.Detectors.ring(0.015, 32), ob.Detectors.plane((4, 4), 1e-3, center=(0, 0, 0.015))):
        scan = ob.Acquisition(detectors, 20e6, 300)
        with pytest.raises(ValueError, match="use ubp"):
            ob.fbp(np.zeros(scan.shape), scan, ob.Grid((4, 4, 4), 1e-4))


def test_fbp_from_shuffled_positions_alone():
    signals, scan, grid, phantom = small_scan(20, 30)
    order = np.random.default_rng(0).permutation(600)
    bare = replace(scan, detectors=ob.Detectors(scan.detectors.positions[order]))
    assert error(ob.fbp(signals[order], bare, grid), phantom.image(grid)) < 0.02


def test_ubp_keeps_a_spheres_amplitude_behind_a_plane_and_stays_bounded_in_it():
    scan = ob.Acquisition(ob.Detectors.plane((30, 30), 0.6e-3), 20e6, 300)
    phantom, grid = ob.Phantom((0, 0, 5e-3), 1.5e-3), ob.Grid((1, 21, 71), 0.1e-3, (0, 0, 3.5e-3))
    image = ob.ubp(ob.simulate(phantom, scan), scan, grid)
    assert image[0, 10, 50] == pytest.approx(1, abs=0.02) and np.abs(image).max() < 1.5


def test_envelope_of_a_tone_burst_is_its_bell():
    scan, grid = (
        ob.Acquisition(ob.Detectors([(0, 0, 0)]), 40e6, 800, sound_speed=1500),
        ob.Grid((1, 1, 99), 5e-5, (0, 0, 0.015)),
    )

    def bell(t):
        return np.exp(-(((t - 10e-6) / 0.6e-6) ** 2))

    burst = bell(scan.times) * np.cos(2 * np.pi * 4e6 * scan.times)
    assert np.allclose(ob.das(burst[None], scan, grid, envelope=True)[0, 0], bell(grid.axes[2] / 1500), atol=3e-3)


def test_signals_finer_than_the_grid_are_pointed_out(caplog):
    _, scan, grid, _ = small_scan()
    with caplog.at_level(logging.WARNING):
        ob.fbp(np.random.default_rng(0).standard_normal(scan.shape), scan, ob.Grid(grid.shape, 0.4e-3))
    assert "band-pass it below 1.9 MHz" in caplog.text


@pytest.mark.parametrize("model", [ob.InterpolationModel, ob.SphericalVoxelModel])
def test_linear_operator_and_norm_agree_with_scipy(model):
    operator = model(*random_scan(0, (7, 6, 5)), backend="numpy")
    largest = svds(operator.aslinearoperator(), 1, tol=1e-4, return_singular_vectors=False, random_state=0)[0]
    assert 0.95 * largest < operator.norm() < 1.0001 * largest


@pytest.mark.parametrize("t0", [0, -5 / 20e6])
def test_interpolation_model_is_finite_at_and_before_time_zero(t0, kernel):
    scan = ob.Acquisition(ob.Detectors([(0, 0, 0)]), 20e6, 40, t0)
    data = ob.InterpolationModel(scan, ob.Grid((9, 9, 9), 2e-4), "numpy", kernel).forward(np.ones((9, 9, 9)))
    assert 0.1 < np.abs(data).max() < 10


@pytest.mark.parametrize(
    ("changes", "hint"),
    [({"sampling_rate": 20}, "MHz"), ({"t0": 6}, "µs"), ({"sound_speed": 1.5}, "mm/µs"), ({"t0": 40e-6}, "check t0")],
)
def test_unit_slips_are_refused_with_a_hint(changes, hint):
    signals, scan, grid, _ = small_scan()
    for t0 in {changes.get("t0", 0), changes.get("t0", scan.t0)}:
        with pytest.raises(ValueError, match=hint):
            ob.das(signals, replace(scan, **{"t0": t0} | changes), grid)


@pytest.mark.parametrize("spacing", [0.14, 0.02])
def test_a_spacing_in_mm_is_refused_even_where_the_record_reaches_the_grid(spacing):
    scan = ob.preset("32x45").acquisition
    with pytest.raises(ValueError, match="mm, not m"):
        ob.Backprojector("das", scan, ob.Grid((9, 9, 9), spacing))


def test_bad_arguments_are_refused():
    signals, scan, grid, _ = small_scan()
    broken = signals.copy()
    broken[3, 17] = np.inf
    model = ob.SphericalVoxelModel(scan, grid)
    for call, words in [
        (lambda: ob.das(signals.T, scan, grid), "transpose"),
        (lambda: ob.das(broken, scan, grid), "detector 3, sample 17"),
        (lambda: ob.das(signals * 1j, scan, grid), "real"),
        (lambda: ob.das(signals, scan, ob.Grid(grid.shape, 0.2)), "mm, not m"),
        (lambda: ob.das(signals, scan, grid, kernel="quick"), "fast, paper"),
        (lambda: ob.das(signals, scan, grid, backend="metal"), "auto"),
        (lambda: ob.das(signals, scan, grid, tolerance=0), "tolerance"),
        (lambda: model.adjoint(signals), "data_from"),
        (lambda: model.forward(np.zeros((2, 2, 2))), "shape"),
        (lambda: ob.SphericalVoxelModel(scan, grid, [1, 2, 3]), "not MHz"),
        (lambda: ob.SphericalVoxelModel(scan, grid, [15e6]).data_from(signals), "say nothing"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize(("parameter", "truth", "within"), [("sound_speed", 1487, 2), long("t0", 0.37e-6, 0.02e-6)])
def test_focus_finds_a_simulated_value(parameter, truth, within):
    assumed = ob.Acquisition(ob.Detectors.ring(0.04, 96), 20e6, 800)
    phantom = ob.Phantom([(3e-3, 1e-3, 0), (-4e-3, 2e-3, 0)], [1e-3, 0.4e-3], blur=0.3e-3)
    signals = ob.simulate(phantom, replace(assumed, **{parameter: truth}), noise=0.02)
    found = ob.focus(signals, assumed, ob.Grid((100, 70, 1), 1.2e-4), parameter, steps=31)
    assert abs(found.best - truth) < within and not found.at_edge
