"""Ranges of frames, and their averages."""

import numpy as np
import pytest
from helpers import error, ok, run, small_scan

import oatbench as ob

SIGNALS, SCAN, GRID, _ = small_scan()
SCALES = np.array([1.0, 2, 4, 8, 16, 32, 64])


@pytest.fixture
def one(here):
    ob.write_ipasc("s.h5", SCALES[:, None, None] * SIGNALS, SCAN, GRID, energies=SCALES / 100)
    return ob.reconstruct("s.h5", frame=0).image


@pytest.mark.parametrize(
    ("options", "scales"),
    [
        ({"frame": "2-5"}, [4, 8, 16, 32]),
        ({"frame": "3-3"}, [8]),
        ({"frame": "all", "average": 2}, [1.5, 6, 24]),
        ({"frame": "1-6", "average": 3}, [14 / 3, 112 / 3]),
        ({"frame": "1-2", "average": "all"}, 3),
        ({"average": "all"}, 127 / 7),
        ({"average": 2}, 1.5),
        ({"frame": 3, "average": 2}, 12),
    ],
)
def test_frames_are_chosen_and_averaged(one, options, scales):
    result = ob.reconstruct("s.h5", **options)
    assert result.image.shape == GRID.shape + np.shape(scales)
    assert error(result.image, np.multiply.outer(one, scales)) < 2e-3
    assert np.ravel(result.parameters["pulse_energies"]) == pytest.approx(np.ravel(scales) / 100)


def test_frames_that_are_left_over_are_named(one):
    assert "left out the last 1" in ok("reconstruct s.h5 --frame all --average 3 -o o.npy")


@pytest.mark.parametrize(
    "options", ["--frame 5-7", "--frame 4-2", "--average 8", "--average 0", "--frame 6 --average 2"]
)
def test_frames_that_are_not_there_are_refused(one, options):
    assert run(f"reconstruct s.h5 {options} -o o.npy").status == 2
