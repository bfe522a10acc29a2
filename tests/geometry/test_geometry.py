import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oatbench as ob


def test_grid_nodes_follow_the_convention():
    grid = ob.preset("32x45").grid
    assert grid.shape == (210, 210, 440) and np.allclose(grid.origin, [-14.7e-3, -14.7e-3, -30.8e-3])
    assert np.abs(grid.axes[1]).min() < 1e-12 and np.abs(grid.axes[0] + 6.58e-3).min() < 1e-12
    assert np.allclose(ob.preset("32x45", 2).grid.center, -0.14e-3)


def test_sphere_is_ring_major_with_the_sine_rule():
    detectors = ob.Detectors.sphere(2.0, 32, 45)
    assert np.allclose(detectors.positions[:45, 2], 2 * np.cos(np.pi / 64))
    assert detectors.areas.sum() == pytest.approx(16 * np.pi, rel=1e-3)
    assert np.allclose(detectors.normals, -detectors.positions / 2)


@given(st.integers(0, 1000), st.sampled_from([(0, np.pi), (0.25, 1.45), (0, np.pi / 2), (1.0, 2.2)]))
def test_areas_from_positions_in_any_order_match_the_sine_rule(seed, polar):
    exact = ob.Detectors.sphere(0.05, 16, 24, polar=polar, center=(0.01, 0, -0.02))
    order = np.random.default_rng(seed).permutation(len(exact))
    areas = ob.Detectors(exact.positions[order]).areas
    assert areas.sum() == pytest.approx(exact.areas.sum(), rel=0.05)
    assert np.median(np.abs(areas / exact.areas[order] - 1)) < 0.02


def test_areas_of_planes_lines_arcs_and_repeats():
    plane = ob.Detectors.plane((6, 9), 2e-3, normal=(1, 2, 3))
    assert np.allclose(ob.Detectors(plane.positions).areas, 4e-6)
    assert np.allclose(ob.Detectors([(x, 0, 0) for x in (0, 3, 1, 2)]).areas, 1)
    assert np.allclose(ob.Detectors.ring(1.0, 30, arc=(0, 3)).areas, 0.01)
    assert np.allclose(ob.Detectors([(x, 0, 0) for x in (0, 1, 1, 2)]).areas, [1, 0.5, 0.5, 1])


def test_normals_are_inferred_for_a_plane_and_a_cylinder():
    grid = ob.Grid((1, 1, 1), 1e-3)
    plane = ob.Detectors(ob.Detectors.plane((4, 4), 1e-3, center=(5e-3, 0, 0.02)).positions)
    assert np.allclose(plane.frames(grid)[:, 2], (0, 0, -1))
    rings = np.concatenate([ob.Detectors.ring(0.02, 60, center=(0, 0, z)).positions for z in np.arange(-9, 10) * 2e-3])
    assert ((ob.Detectors(rings).frames(grid)[:, 2] * rings * (1, 1, 0)).sum(axis=1) < -0.0199).all()


def test_values_do_not_alias_their_arguments():
    positions = np.eye(3)
    detectors = ob.Detectors(positions)
    positions[0] = 5
    assert detectors.positions[0, 0] == 1 and not detectors.positions.flags.writeable


def test_eir_response_is_that_of_its_taps():
    assert ob.EIR([0, 0, 2], 10e6, 1).response([2.5e6, 6e6]) == pytest.approx([-2j, 0])
    assert np.abs(ob.EIR.gaussian(5e6, 2e6, 50e6).response([4e6, 5e6, 6e6])) == pytest.approx([0.5, 1, 0.5], abs=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ob.Grid((4, 4), 1e-3), "nx, ny, nz"),
        (lambda: ob.Grid((4, 4.5, 4), 1e-3), "whole number"),
        (lambda: ob.Grid((4, 4, 4), 0), "positive"),
        (lambda: ob.Grid((9000, 9000, 9000), 1e-3), "limit"),
        (lambda: ob.Detectors(np.zeros((3, 5))), r"\(Q, 3\)"),
        (lambda: ob.Detectors([(0, np.nan, 0)]), "row 0, column 1"),
        (lambda: ob.Detectors(np.eye(3), normals=np.zeros((3, 3))), "zero"),
        (lambda: ob.Detectors.sphere(1, 4, 4, polar=(14, 83)), "radians"),
        (lambda: ob.Acquisition(np.eye(3), 1e6, 10), "wrap"),
        (lambda: ob.EIR(np.ones((3, 4, 2)), 1e6), "element, tap"),
        (lambda: ob.EIR([1, 2], 1e6, 2), "zero-delay"),
    ],
)
def test_bad_values_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("elements", [(), (3, 1)])
def test_a_header_before_the_taps_of_an_eir_draws_a_warning(elements, caplog):
    taps = np.tile([40, 0, 0, 0.2, 1, -0.5, 0, 0, 0, 0], elements or 1)
    ob.EIR(taps, 40e6)
    assert "first sample, of size 40, which stands alone" in caplog.text
    assert "next peak is at index 4" in caplog.text
