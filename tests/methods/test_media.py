"""Bodies and maps of another sound speed."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest
from backends import SevenSums
from helpers import error, random_scan, small_scan
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.spatial.transform import Rotation
from tissues import BLOBS, blobs_on, bump, k_wave_scan, media, mismatch, peaks

import oatbench as ob
from oatbench.fast.slowness import Slowness, Tracer
from oatbench.geometry.body import depth_in
from oatbench.parallel.devices import DeviceSplit
from oatbench.sums.paths import Flat, Round

KINDS = ["sphere", "cylinder", "plane", "map"]
MODELS = [ob.InterpolationModel, ob.SphericalVoxelModel]
POINTS = st.tuples(*[st.floats(-300, 300)] * 3).map(np.array)


@given(POINTS, POINTS, st.floats(0.5, 2))
def test_refraction_takes_the_least_time(start, end, ratio):
    start, end = start * (1, 1, 0) - (0, 0, abs(start[2]) + 1e-3), end * (1, 1, 0) + (0, 0, abs(end[2]) + 1e-3)
    aside = np.linalg.norm((end - start)[:2]) + 1e-9
    least = optimize.minimize_scalar(
        lambda x: np.hypot(x, start[2]) + ratio * np.hypot(aside - x, end[2]),
        bounds=(0, aside),
        options={"xatol": 1e-9},
    ).fun
    plane = Flat(0, 0.5, ratio, np.array([0, 0, 1]), 0)
    for a, b in ((start, end), (end, start)):
        assert plane.stretch(0, a, b - a) * np.linalg.norm(b - a) == pytest.approx(least, abs=1e-3)


@given(POINTS, POINTS, st.floats(1, 300), st.booleans())
def test_a_ray_is_in_a_round_body_for_as_long_as_its_points_are(start, end, radius, sphere):
    across = np.array([1, 1, sphere])
    points = start + np.outer((np.arange(4000) + 0.5) / 4000, end - start + 1e-3)
    share = (np.linalg.norm(points * across, axis=1) < radius).mean()
    assert Round(0, 1, 2, np.zeros(3), across, radius).stretch(0, start, end - start + 1e-3) == pytest.approx(
        1 + share, abs=1e-3
    )


@given(st.tuples(*[st.integers(-60, 90)] * 3).map(np.array), st.sampled_from([None, 0, 2]))
def test_the_fans_give_the_mean_along_each_ray_from_anywhere(position, thin):
    x, y, z = np.ix_(*[np.arange(-60.0, 61)] * 3)
    values = 0.1 * np.exp(-(x * x + 2 * y * y + (z - 9) ** 2) / 400)
    slowness = Slowness(values if thin is None else values.take([60], thin), np.full(3, -45.0), np.ones(3))
    nodes = [np.arange(-4.0, 40, 4)] * 3
    found = Tracer(slowness, nodes, 4, np.column_stack([position] * 2)).means(position.astype(float))[::2, ::2, ::2]
    ends = np.stack(np.meshgrid(*(own[::2] for own in nodes), indexing="ij"), -1)
    exact = slowness.at(position + np.multiply.outer((np.arange(200) + 0.5) / 200, ends - position)).mean(axis=0)
    assert np.abs(found - exact).max() < 1e-4


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_pairs_are_adjoint_and_the_backends_agree(backend, kind):
    scan, grid = random_scan(KINDS.index(kind))
    scan, image = replace(scan, medium=media(grid)[kind]), np.random.default_rng(0).standard_normal(grid.shape)
    for make in MODELS:
        model, reference = (make(scan, grid, backend=each, sir=False) for each in (backend, "numpy"))
        assert mismatch(model) < (1e-10 if backend.dtype is np.float64 else 1e-4)
        assert error(model.forward(image), reference.forward(image)) < 1e-3
    assert bool(model.engine.projection.parts[0].plan.tables) == (kind == "plane")


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_models_match_the_simulator_and_backprojections_find_the_phantom(kind):
    _, scan, _, _ = small_scan(12, 14, sound_speed=1490, samples=170, t0=5.5e-6)
    grid, phantom = ob.Grid((25, 23, 27), 0.1e-3), ob.Phantom((0.1e-3, 0, 0.1e-3), 0.25e-3, blur=0.5e-3)
    medium = {
        "sphere": ob.Medium(ob.Body.sphere((2e-3, 0, -1e-3), 6e-3), 1600),
        "cylinder": ob.Medium(ob.Body.cylinder((2e-3, 0), 6e-3), 1400),
        "plane": ob.Medium(ob.Body.beyond(-4e-3, "above"), 1600),
        "map": ob.Medium(speed_map=bump((2e-3, 0, 0), 5e-3, grid=ob.Grid((41, 41, 41), 0.8e-3))),
    }[kind]
    signals, truth = ob.simulate(phantom, right := replace(scan, medium=medium)), phantom.image(grid)
    model = ob.SphericalVoxelModel(right, grid)
    assert error(model.forward(truth), model.data_from(signals)) < 0.025
    assert error(ob.simulate(phantom, scan), signals) > 0.5
    for method in (ob.ubp, ob.fbp):
        assert method(signals, right, grid).max() == pytest.approx(truth.max(), rel=0.03)


def test_the_amplitude_through_a_sphere_is_that_of_a_transmitted_wave():
    """From the centre, the wave meets the surface head on."""
    _, scan, _, phantom = small_scan(1, 1)
    phantom, inside = ob.Phantom((0, 0, 0), 0.4e-3, blur=0.5e-3), 1620
    signals = ob.simulate(phantom, replace(scan, medium=ob.Medium(ob.Body.sphere((0, 0, 0), 6e-3), inside)))
    at_surface = 6e-3 - inside * (scan.times - 9e-3 / 1500)
    assert error(signals[0], 2 * 1500 / (1500 + inside) * phantom.profile(at_surface, 0.4e-3) / 30e-3) < 2e-3


def test_a_map_that_holds_the_detectors_too_replaces_the_fluid():
    signals, scan, grid, phantom = small_scan()
    everywhere = ob.Medium(speed_map=(np.full((5, 5, 1), 1500), ob.Grid((5, 5, 1), 10e-3)))
    other, truth = replace(scan, sound_speed=1400, medium=everywhere), phantom.image(grid)
    assert error(ob.simulate(phantom, other), signals) < 2e-3
    for method in (ob.fbp, ob.ubp, ob.das):
        assert error(method(signals, other, grid, "numpy"), method(signals, scan, grid, "numpy")) < 3e-3
    for make in MODELS:
        models = [
            make(each, grid, **({} if make is MODELS[0] else {"frequencies": [1e6, 2e6]})) for each in (other, scan)
        ]
        assert error(*(model.forward(truth) for model in models)) < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_a_medium_equal_to_the_fluid_changes_nothing(kind):
    signals, scan, grid, phantom = small_scan()
    given = media(grid, attenuation=(0, 1.5))[kind]
    same = replace(given, **({"body_speed": 1500} if given.body else {"speed_map": (np.full(grid.shape, 1500), grid)}))
    filled = replace(scan, medium=same)
    assert np.array_equal(ob.simulate(phantom, filled), signals)
    assert np.array_equal(ob.ubp(signals, filled, grid), ob.ubp(signals, scan, grid))
    assert ob.InterpolationModel(filled, grid).fingerprint() == ob.InterpolationModel(scan, grid).fingerprint()
    nearly = replace(
        given, **({"body_speed": 1500.01} if given.body else {"speed_map": (np.full(grid.shape, 1500.01), grid)})
    )
    assert error(ob.ubp(signals, replace(scan, medium=nearly), grid), ob.ubp(signals, scan, grid)) < 2e-3


def test_each_medium_has_its_own_fingerprint():
    _, scan, grid, _ = small_scan(2, 2)
    every = [None, *media(grid).values(), *media(grid, attenuation=(1, 1)).values(), ob.Medium(speed_map=bump())]
    assert len({ob.InterpolationModel(replace(scan, medium=each), grid, "numpy").fingerprint() for each in every}) == 10


@pytest.mark.long
@pytest.mark.parametrize("shape", [(1, 40, 300), (35, 1, 41), (33, 40, 1), (1, 1, 20), (1, 1, 1)], ids=str)
def test_slices_and_lines_agree_with_the_reference(accelerated, shape):
    signals, scan, _, _ = small_scan(3, 3)
    grid = ob.Grid(shape, 3e-3 / max(*shape, 30))
    for medium in media(grid).values():
        images = [ob.ubp(signals, replace(scan, medium=medium), grid, each) for each in (accelerated, "numpy")]
        assert error(*images) < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("level, speed", [(0, 1400), (0.6e-3, 1620)])
def test_a_raster_on_the_tissue_with_nodes_in_its_plane(backend, level, speed):
    medium = ob.Medium(ob.Body.beyond(level, "above"), speed)
    scan = ob.Acquisition(ob.Detectors.plane((3, 3), 1e-3), 30e6, 150, sound_speed=1500, medium=medium)
    grid = ob.Grid((31, 31, 33), 0.1e-3, (0, 0, 1.6e-3))
    image, model = np.random.default_rng(0).standard_normal(grid.shape), ob.InterpolationModel(scan, grid, backend)
    assert model.engine.projection.near and mismatch(model) < 1e-4
    direct = ob.InterpolationModel(scan, grid, "numpy")
    direct.engine.projection = direct.engine.projection.without_tables()
    assert error(model.forward(image), direct.forward(image)) < 0.015


@pytest.mark.long
@pytest.mark.parametrize("kind", ["sphere", "map"])
def test_series_subsets_devices_and_pickles(accelerated, kind):
    _, scan, grid, phantom = small_scan(4, 4, sound_speed=1490)
    taps = np.random.default_rng(0).uniform(0.5, 1, (16, 3))
    scan = replace(scan, medium=media(grid, attenuation=(3, 1.2))[kind], eir=ob.EIR(taps, 20e6))
    images = np.multiply.outer([1, -2, 3, 0.5], phantom.image(grid)) + np.arange(4)[:, None, None, None] / 10
    model, reference = (
        ob.InterpolationModel(scan, grid, each) for each in (DeviceSplit([accelerated] * 2, [1, 2]), "numpy")
    )
    before, data = images.copy(), reference.forward(images)
    assert error(model.forward(images), data) < 1e-3 and error(model.adjoint(data), reference.adjoint(data)) < 1e-3
    assert np.array_equal(images, before)
    solved = [
        ob.pls(each, data[0], 3, subsets=2, nonnegative=True).image
        for each in (model, pickle.loads(pickle.dumps(reference)))
    ]
    assert error(*solved) < 5e-3 and error(reference.forward(solved[0]), data[0]) < 0.3


def test_a_map_is_traced_within_the_tolerance_or_says_that_it_is_not(caplog):
    _, scan, _, _ = small_scan(2, 3, sound_speed=1490)
    grid, (speeds, own) = ob.Grid((40, 36, 44), 0.1e-3), bump(grid=ob.Grid((121,) * 3, 0.1e-3))
    image, spacings = np.random.default_rng(0).standard_normal(grid.shape), []
    scan = replace(scan, medium=ob.Medium(speed_map=(speeds, own)))
    exact = ob.InterpolationModel(scan, grid, tolerance=1e-3).forward(image)
    for tolerance in (0.1, 0.01):
        model = ob.InterpolationModel(scan, grid, tolerance=tolerance)
        spacings.append(model.engine.projection.parts[0].plan.paths.spacing)
        assert error(model.forward(image), exact) < tolerance
    assert spacings[0] > spacings[1] > 2
    with caplog.at_level(logging.WARNING, "oatbench"):
        assert "too sharp" not in caplog.text
        ob.InterpolationModel(
            replace(scan, medium=ob.Medium(speed_map=(np.where(speeds > 1550, 1600, 1490), own))), grid, tolerance=1e-3
        )
    assert "too sharp" in caplog.text


def test_what_cannot_be_modelled_is_refused_by_name():
    signals, scan, grid, _ = small_scan()
    raster = replace(scan, detectors=ob.Detectors.plane((6, 5), 0.2e-3, center=(0, 0, -12e-3)))
    for kind, name in (("sphere", "body's speed"), ("map", "speed map")):
        tissue, medium = replace(scan, medium=media(grid)[kind]), media(grid)[kind]
        for attempt in (
            lambda: ob.ubp(signals, tissue, grid, kernel="paper"),  # noqa: B023
            lambda: ob.SphericalVoxelModel(tissue, grid, kernel="paper"),  # noqa: B023
            lambda: ob.das(signals, tissue, grid, SevenSums()),  # noqa: B023
            lambda: ob.fourier(signals, replace(raster, medium=medium), grid),  # noqa: B023
        ):
            with pytest.raises(ob.InputError, match=name):
                attempt()


def test_beyond_is_the_side_away_from_all_the_detectors():
    medium, raster = ob.Medium(ob.Body.beyond(1e-3), 1600), ob.Detectors.plane((2, 2), 1e-3)
    sides = [ob.Acquisition(raster.replace(positions=raster.positions + z), 1e7, 9, medium=medium) for z in (0, 5e-3)]
    assert [scan.medium.body.kind for scan in sides] == ["above", "below"]
    with pytest.raises(ob.InputError, match="above:Z"):
        ob.Acquisition(ob.Detectors.sphere(20e-3, 4, 4), 1e7, 9, medium=medium)


def test_focus_finds_the_speed_of_a_body():
    body = ob.Body.cylinder((1e-3, 0), 7e-3)
    scan = ob.Acquisition(ob.Detectors.ring(15e-3, 64), 20e6, 300, sound_speed=1480, medium=ob.Medium(body, 1570))
    phantom = ob.Phantom([(2e-3, 0, 0), (-1e-3, 2e-3, 0), (0, -2e-3, 0)], 0.1e-3, blur=0.4e-3)
    signals, grid = ob.simulate(phantom, scan, noise=0.05), ob.Grid((49, 49, 1), 0.15e-3)
    found = ob.focus(signals, replace(scan, medium=ob.Medium(body)), grid, "body_speed", (1480, 1640), steps=9)
    assert found.best == pytest.approx(1570, abs=5)


@pytest.mark.long
@pytest.mark.parametrize("turned, mapped", [(False, False), (True, False), (True, True)])
def test_a_wave_solvers_blobs_come_out_at_their_height(public_data, turned, mapped):
    turn = Rotation.from_rotvec([0.5, -0.9, 0.4] if turned else [0, 0, 0])
    signals, scan = k_wave_scan(public_data, "two_speeds", turn)
    body, own = ob.Body.sphere(turn.apply([1e-3, 0, 0]), 5.5e-3), ob.Grid((57,) * 3, 0.25e-3)
    speeds = np.where(depth_in(body, *np.ix_(*own.axes)) >= 0, 1600, 1480)
    medium = ob.Medium(speed_map=(speeds, own)) if mapped else ob.Medium(body, 1600)
    grid = ob.Grid((41, 41, 41), 0.22e-3)
    image = ob.ubp(signals, replace(scan, medium=medium), grid, tolerance=0.1 if mapped else 1e-3)
    for blob in turn.apply(BLOBS):
        node = tuple(np.round(grid.to_index(blob)).astype(int))
        assert image[node] == pytest.approx(blobs_on(grid, [blob])[node], rel=0.05)
    assert peaks(signals, scan, None, turn.apply(BLOBS[:1])).max() < 0.3
