"""Series, checkpoints and first images, and `ob.reconstruct` beside the command."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import error, link, ok, run, small_scan

import oatbench as ob

SIGNALS, SCAN, GRID, PHANTOM = small_scan()
SERIES = {"positions": SCAN.detectors, "sampling_rate": 20e6, "sound_speed": 1500, "t0": 6e-6, "frame": "all"}
SERIES |= {"shape": GRID.shape, "spacing": GRID.spacing, "method": "pls-int", "iterations": 3, "tv": 1e-9}


@pytest.fixture(autouse=True)
def inputs(here):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    np.save("s.npy", [SIGNALS, 2 * SIGNALS[::-1], 3 * SIGNALS])


def test_the_function_does_what_the_command_does():
    ok("reconstruct scan.h5 --method das --bandpass 0.1MHz,4MHz --exclude 3 --invert --envelope -o a.npy")
    result = ob.reconstruct(Path("scan.h5"), "das", bandpass=(0.1e6, 4e6), exclude=[3], invert=True, envelope=True)
    assert (result.image == np.load("a.npy")).all() and result.grid == GRID and result.parameters["method"] == "das"
    with pytest.raises(TypeError, match="speed"):
        ob.reconstruct("scan.h5", speed=1500)
    with ob.open_scan("scan.h5") as scan, pytest.raises(ob.InputError, match="already open"):
        ob.reconstruct(scan, t0=0)


def test_values_given_as_objects_are_recorded():
    given = {"eir": ob.EIR([1, 0.5], 20e6), "areas": np.ones(30), "start": np.zeros(GRID.shape)}
    given |= {"backend": ob.get_backend("numpy"), "checkpoint": Path("state"), "frame": np.int64(1)}
    ob.reconstruct("s.npy", output=Path("a.h5"), **SERIES | given)
    with h5py.File("a.h5") as file:
        kept = file["parameters"]
        assert kept["eir_taps"][()].tolist() == [1, 0.5] and kept.attrs["checkpoint"] == "state"
        assert (kept["detector_positions"][()] == SCAN.detectors.positions).all() and kept.attrs["frame"] == "1"


def test_a_stopped_series_keeps_results_and_resumes_with_every_history(here):
    def stop_in_the_last_frame(done):
        if done > 0.7:
            raise KeyboardInterrupt

    expected = ob.reconstruct("s.npy", **SERIES)
    with pytest.raises(KeyboardInterrupt):
        ob.reconstruct("s.npy", output="a.h5", progress=stop_in_the_last_frame, **SERIES)
    sizes = [path.stat().st_size for path in here.glob("a.h5*")]
    assert len(sizes) == 2 and max(sizes) < 1.2 * expected.image[..., 0].nbytes
    seen = []
    ob.reconstruct("s.npy", output="a.h5", progress=seen.append, **SERIES)
    assert min(seen) > 0.66 and [path.name for path in here.glob("a.h5*")] == ["a.h5"]
    with h5py.File("a.h5") as file:
        assert error(file["image"][()], expected.image) < 1e-5 and file["parameters/history"].shape == (3, 3, 6)
        assert np.allclose(file["parameters/history"][..., :5], expected.parameters["history"][..., :5], atol=0)


def test_a_finished_frame_can_take_more_iterations():
    model = ob.InterpolationModel(SCAN, GRID)
    first = ob.pls(model, SIGNALS, 2, checkpoint="state", compact=True)
    more = ob.pls(model, SIGNALS, 4, checkpoint="state", compact=True)
    assert (
        more.history[:2] == first.history
        and error(more.image, ob.pls(model, SIGNALS, 2, start=first.image).image) < 1e-3
    )


def test_a_run_clears_what_a_killed_one_left_and_nothing_else(here):
    dead = [".4194399-0123abcd.a.npy", ".4194399-0123abcd.a.npy.checkpoint", ".0123abcd.a.npy"]
    others = [f".{os.getppid()}-0123abcd.a.npy", ".4194399-0123abcd.b.npy", ".notes.a.npy"]
    for name in dead + others:
        (here / name).touch()
    ok("reconstruct scan.h5 --method pls-int --iterations 1 -o a.npy")
    assert sorted(path.name for path in here.glob(".*")) == sorted(others)


@pytest.mark.parametrize("name", ["scan.h5", "first.npy", "link"])
def test_a_checkpoint_may_not_be_an_input(name):
    np.save("first.npy", np.zeros(GRID.shape))
    link("scan.h5", "link")
    result = run(f"reconstruct scan.h5 --method pls-int --start first.npy --checkpoint {name} -o a.npy")
    assert result.status == 2 and "is an input" in result.err and "delete" not in result.err


@pytest.mark.parametrize("name", ["first.h5", "first.nii"])
def test_a_first_image_on_another_grid_is_resampled_or_refused(name):
    line, other = f"reconstruct scan.h5 --method pls-int --iterations 0 --start {name} -o a.npy", (0.5e-3, 0, -0.3e-3)
    for grid in (GRID, ob.Grid(GRID.shape, 0.25e-3, other), ob.Grid((60, 60, 60), 0.08e-3, other)):
        ob.save_image(name, PHANTOM.image(grid), grid)
        assert ("resampling" in ok(line)) == (grid != GRID) and error(np.load("a.npy"), PHANTOM.image(GRID)) < 0.08
    ob.save_image(name, PHANTOM.image(GRID), ob.Grid(GRID.shape, 0.2e-3, (0, 0, 0.1)))
    assert "lies outside this grid" in run(line).err
