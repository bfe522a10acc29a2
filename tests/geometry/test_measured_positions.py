"""Weights and normals inferred from positions as they are measured."""

import layouts
import numpy as np
import pytest
from helpers import error
from hypothesis import given, settings
from hypothesis import strategies as st

import oatbench as ob
from oatbench.geometry.normals import checked_normals

KINDS = ["ring", "arc", "line", "plane", "cylinder", "bowl"]


def slice_of(layout):
    return ob.Grid(np.where(layout.slice, 41, 1).tolist(), 0.2e-3, layout.target)


def image(layout, detectors):
    sources = layout.target + np.array([(1e-3, 0.5e-3, 0.5e-3), (-2e-3, -1e-3, -1.5e-3)]) * layout.slice
    scan = ob.Acquisition(detectors, layouts.RATE, 1000, sound_speed=layouts.SPEED)
    return ob.ubp(layouts.blobs(detectors.positions, sources), scan, slice_of(layout))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_scattered_and_shuffled_positions_give_the_image_of_the_unmoved_array(kind, seed):
    random = np.random.default_rng(seed)
    layout = layouts.random_layout(kind, random)
    order = random.permutation(len(layout.positions))
    moved = layouts.scattered(layout.positions, layout.pitch / 3, random)[order]
    unmoved = ob.Detectors(moved, layout.normals[order], ob.Detectors(layout.positions).areas[order])
    assert error(image(layout, ob.Detectors(moved)), image(layout, unmoved)) < 0.1


def snapped_ring():
    positions = np.unique(np.round(layouts.arc(200, 25e-3).positions / 0.4e-3), axis=0) * 0.4e-3
    return layouts.Layout(positions, -positions / np.linalg.norm(positions, axis=1, keepdims=True), 0.8e-3)


def two_segments():
    ring = layouts.arc(192, 30e-3)
    kept = np.arange(192) % 96 < 60
    return ring._replace(positions=ring.positions[kept], normals=ring.normals[kept])


@pytest.mark.parametrize(
    "layout",
    [
        snapped_ring(),
        two_segments(),
        layouts.stacked(layouts.arc(96, 25e-3), 3, 0),
        layouts.stacked(layouts.arc(96, 25e-3), 5, 6e-3),
        layouts.polygon(4, 96, 0.3e-3, 18e-3),
        layouts.polygon(3, 64, 0.5e-3, 15e-3),
        layouts.convex(96, 50e-3, 0.9),
        layouts.plane(64, 5, 0.3e-3, stretch=10),
    ],
    ids=["snapped", "segmented", "repeated", "stacked", "four poses", "three poses", "convex", "translated"],
)
def test_arrays_with_even_shares_give_the_image_of_equal_weights(layout):
    known = ob.Detectors(layout.positions, layout.normals, np.ones(len(layout.positions)))
    assert error(image(layout, ob.Detectors(layout.positions)), image(layout, known)) < 0.1


def test_a_rotated_arc_is_weighed_by_the_sine_rule():
    layout = layouts.ringed_bowl(48, 24, 30e-3, (0.5, 1.5))
    known = ob.Detectors(layout.positions, layout.normals, np.hypot(*layout.positions[:, :2].T))
    assert error(image(layout, ob.Detectors(layout.positions)), image(layout, known)) < 0.1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_the_image_changes_smoothly_as_the_scatter_grows(kind):
    random = np.random.default_rng(1)
    layout = layouts.random_layout(kind, random)
    moves, grid = layouts.scattered(layout.positions, layout.pitch / 3, random) - layout.positions, slice_of(layout)
    inferred = [ob.Detectors(layout.positions + share * moves) for share in [0, *np.geomspace(1e-4, 1, 8)]]
    images = [image(layout, ob.Detectors(layout.positions, d.frames(grid)[:, 2], d.areas)) for d in inferred]
    assert max(map(error, images[1:], images[:-1])) < 0.05


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1e-2, 10])
def test_weights_depend_on_neither_scale_nor_place_nor_order(kind, scale):
    random = np.random.default_rng(2)
    layout = layouts.random_layout(kind, random)
    positions, order = layouts.scattered(layout.positions, layout.pitch / 5, random), random.permutation(len(layout[0]))
    other = ob.Detectors(scale * (positions[order] + (0.1, -0.2, 0.05)))
    assert error(other.areas / scale**2, ob.Detectors(positions).areas[order]) < 0.01


def test_fbp_takes_a_calibrated_sphere_and_no_cylinder():
    random, grid = np.random.default_rng(0), ob.Grid((1, 1, 1), 0.2e-3)
    positions = layouts.scattered(ob.Detectors.sphere(20e-3, 16, 24).positions, 0.4e-3, random)
    scan = ob.Acquisition(ob.Detectors(positions), layouts.RATE, 1000, sound_speed=layouts.SPEED)
    assert ob.fbp(layouts.blobs(positions, [(0, 0, 0)]), scan, grid).item() == pytest.approx(1, abs=0.03)
    tube = ob.Detectors(layouts.stacked(layouts.arc(48, 20e-3), 12, 3e-3).positions)
    with pytest.raises(ob.InputError, match="use ubp"):
        ob.Backprojector("fbp", ob.Acquisition(tube, layouts.RATE, 1000), grid)


@given(st.integers(0, 10**6), st.integers(5, 40), st.floats(0.15, np.pi))
def test_fbp_takes_any_few_points_of_a_sphere(seed, count, polar):
    whole = ob.Detectors.sphere(20e-3, 40, 61, polar=(0, polar)).positions
    detectors = ob.Detectors(np.random.default_rng(seed).permutation(whole)[:count].round(9))
    assert ob.Backprojector("fbp", ob.Acquisition(detectors, layouts.RATE, 1000), ob.Grid((1, 1, 1), 1e-3), "numpy")


def test_given_normals_stay_unless_they_cannot_have_seen_the_grid(caplog):
    probe, ring = layouts.convex(64, 50e-3, 1), layouts.arc(64, 20e-3)
    detectors = ob.Detectors(probe.positions, probe.normals)
    assert checked_normals(detectors, slice_of(probe)) is detectors and not caplog.text
    assert np.allclose(checked_normals(ob.Detectors(ring.positions, -ring.normals), slice_of(ring)).normals, ring[1])
    assert checked_normals(ob.Detectors(ring.positions, (0, 0, 1)), slice_of(ring)).normals is None
    assert caplog.text.count("--normals keep") == 2


def test_a_few_heavy_detectors_draw_a_warning(caplog):
    ring = layouts.arc(100, 20e-3)
    image(ring, ob.Detectors(ring.positions))
    assert not caplog.text
    image(ring, ob.Detectors(ring.positions, areas=np.where(np.arange(100) == 7, 200, 1)))
    assert "1 of 100 detectors hold half of the weight, led by detector 7" in caplog.text
