"""Voxels that are not cubes."""

from dataclasses import replace

import exact
import layouts
import nibabel
import numpy as np
import pytest
from backends import SevenSums
from helpers import error, long, ok, random_scan
from hypothesis import given
from hypothesis import strategies as st

import oatbench as ob
from oatbench.device.arrays import DeviceImages
from oatbench.fast import planner
from oatbench.operators.host_arrays import HostImages

STEPS = (0.1e-3, 0.15e-3, 0.05e-3)
GRID = ob.Grid((21, 15, 39), STEPS, (0.3e-3, -0.2e-3, 0.1e-3))
SPHERE = ob.Acquisition(ob.Detectors.sphere(12e-3, 3, 8), 40e6, 300, 4e-6, 1500.0)
MODELS = {
    "int": lambda scan, grid, backend, **more: ob.InterpolationModel(scan, grid, backend, **more),
    "sph": lambda scan, grid, backend, **more: ob.SphericalVoxelModel(scan, grid, None, backend, **more),
}


def force(monkeypatch, last):
    """Tables along that axis, or with None no tables."""

    def choose(choices, *_):
        return next(each for each in choices if (each.axes[2] if each.plan.tables else None) == last)

    monkeypatch.setattr(planner, "choose", choose)


def noise(scan, seed=0):
    return ob.bandpass(np.random.default_rng(seed).standard_normal(scan.shape), scan.sampling_rate, 0, 6e6)


def test_cubes_keep_one_number():
    assert ob.Grid((2, 3, 4), (1e-4, 1e-4, 1e-4)).spacing == 1e-4
    assert GRID.spacing == STEPS and np.allclose([np.diff(axis)[0] for axis in GRID.axes], STEPS)
    for spacing in ((1e-4, 2e-4), (1e-4, 0, 1e-4), (0.1, 0.1, 5e-5), (1e-4, np.nan, 1e-4)):
        with pytest.raises(ob.InputError, match="spacing"):
            ob.Grid((2, 3, 4), spacing)


@pytest.mark.parametrize(("method", "last"), [("fbp", 2), ("ubp", 1), ("ubp", 0), ("ubp", None)])
def test_backprojections_hold_their_tolerance(monkeypatch, backend, method, last):
    force(monkeypatch, last)
    signals = noise(SPHERE)
    image = getattr(ob, method)(signals, SPHERE, GRID, backend)
    assert error(image, exact.backprojection(method, signals, SPHERE, GRID)) < 1e-3


def test_a_series_of_slices_and_detectors_that_touch_the_grid(monkeypatch, backend):
    grid = ob.Grid((40, 1, 90), STEPS)
    frames = np.stack([noise(SPHERE, seed) for seed in range(5)])
    assert error(ob.das(frames, SPHERE, grid, backend)[3], exact.backprojection("das", frames[3], SPHERE, grid)) < 1e-3

    touching = replace(SPHERE, detectors=ob.Detectors.plane((2, 2), 0.53e-3, center=(0, 0, -1e-3)), t0=-1e-6)
    force(monkeypatch, 2)
    signals = noise(touching)
    assert error(ob.das(signals, touching, GRID, backend), exact.backprojection("das", signals, touching, GRID)) < 2e-3


@pytest.mark.parametrize("kind", MODELS)
def test_models_match_the_closed_form_as_well_as_on_cubes(kind):
    phantom = ob.Phantom((0.2e-3, -0.1e-3, 0.1e-3), 0.6e-3, blur=0.7e-3)
    scan = replace(SPHERE, detectors=ob.Detectors(np.vstack([12e-3 * np.eye(3), SPHERE.detectors.positions])))
    signals = ob.simulate(phantom, scan)

    def misfit(spacing):
        grid = ob.Grid(np.ceil(4e-3 / np.full(3, spacing)).astype(int), spacing)
        model = MODELS[kind](scan, grid, "auto", tolerance=1e-3)
        return error(model.forward(phantom.image(grid)), model.data_from(signals))

    assert misfit(STEPS) < min(1.5 * misfit(0.1e-3), misfit(0.15e-3), 0.03)


@pytest.mark.parametrize(("kind", "last"), [("int", 2), ("sph", 1), ("sph", None)])
def test_the_pairs_are_adjoint_and_agree_with_numpy(monkeypatch, accelerated, kind, last):
    force(monkeypatch, last)
    scan, _ = random_scan(1, detectors=3)
    image = np.random.default_rng(0).standard_normal(GRID.shape)
    model, reference = (MODELS[kind](scan, GRID, each, sir=kind == "sph") for each in (accelerated, "numpy"))
    data = reference.forward(image)
    assert error(model.forward(image), data) < 1e-3
    for each, bound in ((model, 1e-4), (reference, 1e-10)):
        assert np.vdot(each.forward(image), data).real == pytest.approx(np.vdot(image, each.adjoint(data)), rel=bound)


@pytest.mark.parametrize("kind", ["sphere", long("plane"), long("map")])
def test_a_medium_gives_the_image_of_cubes_at_the_same_nodes(kind):
    speeds = 1500 + 40 * np.random.default_rng(0).random((4, 5, 6))
    medium = {
        "sphere": ob.Medium(ob.Body.sphere((1e-3, 0, 0), 4e-3), 1570),
        "plane": ob.Medium(ob.Body.beyond(-3e-3, "above"), 1570),
        "map": ob.Medium(speed_map=(speeds, ob.Grid(speeds.shape, (4e-3, 3e-3, 2e-3)))),
    }[kind]
    scan = replace(SPHERE, medium=medium)
    cubes = ob.Grid((41, 43, 39), 0.05e-3, GRID.center)
    expected = ob.ubp(noise(scan), scan, cubes)[::2, ::3]
    assert error(ob.ubp(noise(scan), scan, GRID), expected) < (1e-2 if kind == "map" else 2e-3)


@pytest.mark.parametrize("angle", [0, 0.3])
def test_fourier_gives_the_image_of_cubes_at_the_same_nodes(angle):
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    positions = layouts.plane(48, 40, 0.1e-3).positions @ turn - (0, 0, 2e-3)
    scan = ob.Acquisition(ob.Detectors(positions), 40e6, 200, sound_speed=1500)
    signals = layouts.blobs(positions, [(0.3e-3, 0, 0.2e-3)], 200, 0.15e-3, rate=40e6)
    expected = ob.fourier(signals, scan, ob.Grid((41, 43, 39), 0.05e-3, GRID.center))[::2, ::3]
    assert error(ob.fourier(signals, scan, GRID), expected) < 5e-3


@given(st.tuples(*[st.floats(1, 8)] * 3), st.permutations(range(3)))
def test_the_penalties_take_slopes(aspect, axes):
    shape = (4, 5, 6)
    image = np.random.default_rng(0).standard_normal(shape)
    slopes = np.stack([np.diff(image, axis=a, append=image.take([-1], a)) / aspect[a] for a in range(3)])
    device = DeviceImages(ob.get_backend("opencl").executor, shape, tuple(axes), aspect)
    for images in (HostImages(shape, np.float64, aspect), device):
        held = images.put(image)
        assert images.roughness(held) == pytest.approx((slopes**2).sum(), 1e-5)
        assert images.total_variation(held) == pytest.approx(np.linalg.norm(slopes, axis=0).sum(), 1e-5)
        smoothed, stepped, dual = images.zeros(), images.zeros(), [images.zeros() for _ in range(3)]
        images.add_smoothing(smoothed, 1, held)
        assert images.dot(smoothed, held) == pytest.approx((slopes**2).sum(), 1e-5)
        images.step_dual(dual, 0.01, held)
        images.from_dual(stepped, images.zeros(), -100, dual, False)
        assert error(images.get(stepped), images.get(smoothed)) < 1e-5


def test_what_cannot_take_them_says_so():
    with pytest.raises(ob.InputError, match="paper's kernels cannot take voxels that are not cubes"):
        ob.das(noise(SPHERE), SPHERE, GRID, kernel="paper")
    with pytest.raises(ob.InputError, match="choose another backend"):
        ob.das(noise(SPHERE), SPHERE, GRID, SevenSums())


def test_the_command_writes_them_to_every_file(here):
    ob.write_ipasc("scan.h5", noise(SPHERE), SPHERE, GRID)
    ok("reconstruct scan.h5 -o a.h5 -o a.nii -o a.png")
    ok("info scan.h5 --shape 21,15,39 --spacing 0.1mm,0.15mm,50um --center 0.3mm,-0.2mm,0.1mm -o lab.toml")
    ok("reconstruct scan.h5 --scanner lab.toml --method pls-int --iterations 1 --tv 0.01 --start a.nii -o b.h5")
    assert np.allclose(nibabel.load("a.nii").header.get_zooms(), (0.1, 0.15, 0.05))
    for name in ("a.h5", "a.nii", "b.h5"):
        grid = ob.load_image(name)[1]
        assert np.allclose(grid.spacing, STEPS) and np.allclose(grid.center, GRID.center)


@pytest.mark.parametrize(("sigma", "is_flat"), [(6e-6, True), (0.1e-3, False)])
def test_a_derived_grid_has_them_only_where_cubes_would_lose_the_band(here, sigma, is_flat):
    positions = layouts.plane(30, 30, 0.2e-3).positions
    np.save("s.npy", layouts.blobs(positions, [(0, 0, 1e-3)], 1500, sigma, rate=500e6))
    with ob.open_scan("s.npy", positions=ob.Detectors(positions), sampling_rate=500e6, sound_speed=1500) as scan:
        grid = scan.grid()
    assert grid.size < 1.05 * 2**23
    assert grid.spacing[0] == grid.spacing[1] > 3 * grid.spacing[2] if is_flat else isinstance(grid.spacing, float)
