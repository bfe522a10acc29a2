"""Focused elements, flat ones in the near field, and an EIR for each element."""

from dataclasses import replace

import layouts
import numpy as np
import pytest
from backends import SevenSums
from helpers import error, random_scan, small_scan
from tissues import media, mismatch

import oatbench as ob
from oatbench.parallel.devices import DeviceSplit

MODELS = [ob.InterpolationModel, ob.SphericalVoxelModel]
RING = ob.Acquisition(ob.Detectors.ring(40e-3, 3).replace(size=(0.5e-3, 12e-3), focus=37e-3), 40e6, 900, 16e-6, 1500)


def by_quadrature(phantom, scan, counts):
    """Equal patches of elements on a ring about z, each heard as a point."""
    (a, b), radius, total = scan.detectors.size, scan.detectors.focus or 1e4, 0
    inward = -scan.detectors.positions / np.linalg.norm(scan.detectors.positions, axis=1, keepdims=True)
    for u in ((np.arange(counts[0]) + 0.5) / counts[0] - 0.5) * a:
        for angle in ((np.arange(counts[1]) + 0.5) / counts[1] - 0.5) * b / radius:
            moved = u * np.cross((0, 0, 1), inward) + radius * ((1 - np.cos(angle)) * inward + (0, 0, np.sin(angle)))
            total = total + ob.simulate(
                phantom, replace(scan, detectors=ob.Detectors(scan.detectors.positions + moved))
            )
    return total / np.prod(counts)


@pytest.mark.parametrize("place", [(0, 0, 0), (8e-3, -5e-3, 0), (1e-3, 0, 1e-3), (-6e-3, 7e-3, 4e-3)], ids=str)
def test_focused_elements_match_a_plain_quadrature(place):
    phantom, grid = ob.Phantom(place, 0.1e-3, blur=0.4e-3), ob.Grid((29, 29, 29), 0.05e-3, place)
    exact = by_quadrature(phantom, RING, (5, 120))
    assert error(ob.simulate(phantom, RING), exact) < 0.005
    for make in MODELS:
        model = make(RING, grid)
        assert error(model.forward(phantom.image(grid)), model.data_from(exact)) < 0.03


def test_flat_elements_that_are_too_near_are_subdivided_as_finely_as_the_tolerance_asks():
    scan = ob.Acquisition(ob.Detectors.ring(8e-3, 3, size=(2e-3, 3e-3)), 40e6, 400, 0, 1500)
    phantom, grid = ob.Phantom((1e-3, 1e-3, 0), 0.1e-3, blur=0.4e-3), ob.Grid((21,) * 3, 0.07e-3, (1e-3, 1e-3, 0))
    exact, errors, points = by_quadrature(phantom, scan, (24, 24)), [], []
    for options in ({"sir": "far"}, {"tolerance": 0.3}, {}):
        model = ob.SphericalVoxelModel(scan, grid, **options)
        errors.append(error(model.forward(phantom.image(grid)), model.data_from(exact)))
        points.append(model.engine.projection.points)
    assert errors[0] > 0.2 and errors[1] < 0.3 and errors[2] < 0.02 and 1 == points[0] < points[1] < points[2]


def test_far_away_the_two_models_of_an_element_meet():
    scan = ob.Acquisition(ob.Detectors.ring(0.2, 3, size=(1e-3, 2e-3)), 20e6, 300, 126e-6, 1500)
    grid = ob.Grid((9, 9, 9), 0.2e-3, (5e-3, 0, 20e-3))
    image = np.random.default_rng(0).standard_normal(grid.shape)
    near, far, chosen = (ob.InterpolationModel(scan, grid, sir=sir).forward(image) for sir in ("near", "far", True))
    assert error(near, far) < 0.025 and np.array_equal(far, chosen)


@pytest.mark.long
@pytest.mark.parametrize("kind", [None, "sphere", "map"])
def test_focused_pairs_are_adjoint_and_the_backends_agree(backend, kind):
    scan, grid = random_scan(3, (13, 12, 17), 3)
    detectors = scan.detectors.replace(size=(0.3e-3, 3e-3), focus=11e-3)
    scan, image = (
        replace(scan, detectors=detectors, medium=media(grid).get(kind)),
        np.random.default_rng(0).random(grid.shape),
    )
    for make in MODELS:
        model, reference, done = *(make(scan, grid, backend=each) for each in (backend, "numpy")), []
        assert mismatch(model) < (1e-10 if backend.dtype is np.float64 else 1e-4)
        assert error(model.forward(image, progress=done.append), reference.forward(image)) < 1e-3
        assert done[-1] == pytest.approx(1) and done[-2] < 1


@pytest.mark.long
def test_faces_and_responses_need_only_the_seven_sums_and_work_in_subsets_and_series(accelerated):
    scan, grid = random_scan(4, (9, 8, 7), 6)
    taps = np.random.default_rng(0).standard_normal((6, 5))
    scan = replace(scan, detectors=scan.detectors.replace(size=(0, 3e-3), focus=11e-3), eir=ob.EIR(taps, 20e6))
    reference = ob.InterpolationModel(scan, grid, "numpy")
    data = reference.forward(np.random.default_rng(1).random((4, *grid.shape)))
    for each in (SevenSums(), DeviceSplit([accelerated] * 2, [1, 1])):
        models = ob.InterpolationModel(scan, grid, each), reference
        assert error(*(ob.pls(model, data, 2).image for model in models)) < 5e-3
        assert error(*(ob.pls(model, data[0], 2, subsets=2).image for model in models)) < 1e-3


@pytest.mark.long
def test_modelling_the_focus_sharpens_a_stack_of_slices_along_the_axis():
    ring, heights = ob.Detectors.ring(40e-3, 16), np.arange(-6, 7) * 0.4e-3
    positions = (ring.positions + heights[:, None, None] * (0, 0, 1)).reshape(-1, 3)
    points = ob.Detectors(positions, np.tile(ring.normals, (len(heights), 1)))
    scan = ob.Acquisition(points.replace(size=(0.5e-3, 12e-3), focus=37e-3), 20e6, 260, 20e-6, 1500)
    phantom, grid = ob.Phantom((4e-3, 0, 0), 0.1e-3, blur=0.35e-3), ob.Grid((13, 13, 41), 0.1e-3, (4e-3, 0, 0))
    signals, widths = ob.simulate(phantom, scan, noise=0.01), []
    for each in (replace(scan, detectors=points), scan):
        solved = ob.pls(ob.InterpolationModel(each, grid, tolerance=0.03), signals, 15, nonnegative=True).image
        widths.append(
            [
                (line / line.max()).clip(0).sum()
                for line in (solved[6, 6], ob.ubp(signals, each, grid, tolerance=0.01)[6, 6])
            ]
        )
    assert widths[1][0] < 0.6 * widths[0][0] and widths[1][1] < 0.8 * widths[0][1]


def test_what_cannot_model_a_focus_refuses_it():
    grid, signals = ob.Grid((5, 5, 5), 0.2e-3), np.ones(RING.shape)
    for attempt in (
        lambda: ob.ubp(signals, RING, grid, kernel="paper"),
        lambda: ob.InterpolationModel(RING, grid, kernel="paper"),
        lambda: ob.SphericalVoxelModel(RING, grid, sir="far"),
        lambda: ob.fourier(signals, RING, grid),
        lambda: RING.detectors.replace(size=None),
    ):
        with pytest.raises(ob.InputError, match="focused elements"):
            attempt()
    with pytest.raises(ob.InputError, match="unit"):
        RING.detectors.replace(focus=37)


@pytest.mark.long
@pytest.mark.parametrize("make", MODELS)
def test_each_element_has_its_own_response(backend, kernel, make):
    scan, grid = random_scan(6, (9, 8, 7), 4)
    taps, image = np.random.default_rng(0).standard_normal((4, 7)), np.random.default_rng(1).random(grid.shape)
    options = {"backend": backend, "kernel": kernel, "sir": False, "tolerance": 1e-3}
    model = make(replace(scan, eir=ob.EIR(taps, 31e6, 2)), grid, **options)
    alone = [
        make(replace(scan, eir=ob.EIR(own, 31e6, 2)), grid, **options).forward(image)[q] for q, own in enumerate(taps)
    ]
    assert error(model.forward(image), alone) < 2e-3
    assert mismatch(model) < (1e-10 if backend.dtype is np.float64 else 1e-4)


@pytest.mark.long
def test_a_real_set_of_responses_is_undone_element_by_element(public_data, here):
    scan = ob.Acquisition(ob.Detectors.ring(20e-3, 256), 40e6, 1000, sound_speed=1500)
    phantom, grid = ob.Phantom((1e-3, 0, 0), 0.1e-3, blur=0.3e-3), ob.Grid((41, 41, 1), 0.1e-3)
    ob.write_ipasc("plain.h5", clean := ob.simulate(phantom, scan), scan, grid)
    with ob.open_scan("plain.h5", eir=f"{public_data}/eir_v73.mat:EIR_indiv_mat") as opened:
        eir = opened.eir
    assert eir.taps.shape == (256, 201)
    recorded, mean = ob.simulate(phantom, replace(scan, eir=eir)), ob.EIR(eir.taps.mean(axis=0), 40e6, eir.zero_index)
    assert error(recorded[7], np.convolve(clean[7], eir.taps[7])[eir.zero_index :][:1000]) < 1e-6
    expected = ob.deconvolve(clean, 40e6, ob.EIR([1], 40e6), 8e6)
    own, shared = (error(ob.deconvolve(recorded, 40e6, each, 8e6), expected) for each in (eir, mean))
    assert own < 0.02 and shared > 0.2


def test_responses_must_be_as_many_as_the_elements():
    signals, scan, _, _ = small_scan()
    with pytest.raises(ob.InputError, match="30 elements"):
        replace(scan, eir=ob.EIR(np.ones((7, 30)), 20e6))
    with pytest.raises(ob.InputError, match="7 elements"):
        ob.deconvolve(signals, 20e6, ob.EIR(np.ones((7, 30)), 20e6))


@pytest.mark.parametrize("size", [(0.4e-3, 2e-3), (2e-3, 0.4e-3)])
@pytest.mark.long
def test_faces_that_reach_through_the_tissues_plane_keep_the_tolerance(backend, size):
    layout = layouts.spiral_bowl(12, 8e-3)
    detectors = ob.Detectors(layout.positions, layout.normals, size=size, edges=(0.2, 0.1, 1), focus=7e-3)
    medium = ob.Medium(ob.Body.beyond(-0.25e-3, side="above"), 1600)
    scan = ob.Acquisition(detectors, 20e6, 200, sound_speed=1500, medium=medium)
    grid = ob.Grid((7, 1, 9), 0.3e-3)
    signals = layouts.blobs(layout.positions, [(0, 0, 0.5e-3)], 200)
    exact = ob.ubp(signals, scan, grid, "numpy", tolerance=2e-5)
    assert error(ob.ubp(signals, scan, grid, backend), exact) < 1e-3

    model = ob.InterpolationModel(scan, grid, backend, sir="near")
    image = np.random.default_rng(0).random(grid.shape)
    data = model.forward(image)
    assert np.vdot(data, data) == pytest.approx(np.vdot(image, model.adjoint(data)), rel=1e-4)
