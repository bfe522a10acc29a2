"""IPASC's poses, gains, energies, dimensionality and field of view."""

import h5py
import layouts
import numpy as np
import pytest
from helpers import error, ok, run
from layouts import RATE, SPEED, blobs, brightest

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
PROBE, SOURCE = layouts.plane(48, 1, 0.4e-3).positions - (0, 0, 12e-3), (2e-3, 0, 1e-3)
SLICE = {"shape": (41, 1, 41), "spacing": 0.2e-3}


def write(frames, **fields):
    with h5py.File("s.h5", "w") as file:
        file["binary_time_series_data"] = np.stack(frames, -1)[:, :, None]
        for name, value in {"ad_sampling_rate": RATE, "speed_of_sound": SPEED, **fields}.items():
            file[f"meta_data/{name}"] = value
        for index, position in enumerate(PROBE):
            file[f"meta_data_device/detectors/{index:010d}/detector_position"] = position
            file[f"meta_data_device/detectors/{index:010d}/detector_orientation"] = (0, 0, 1.0)


def about_y(angle):
    return PROBE @ np.array([[np.cos(angle), 0, -np.sin(angle)], [0, 1, 0], [np.sin(angle), 0, np.cos(angle)]])


def test_each_frame_stands_where_its_pose_says():
    shifts = [(0, 0, 0), (3e-3, 0, 0), (-1e-3, 0, 2e-3)]
    poses = np.pad(shifts, ((0, 0), (0, 3)))
    write([blobs(PROBE + shift, [SOURCE], 400) for shift in shifts], measurement_spatial_poses=poses)
    series = ob.reconstruct("s.h5", frame="all", **SLICE)
    assert np.allclose([brightest(series.image[..., frame], series.grid) for frame in range(3)], SOURCE)
    ignored = ob.reconstruct("s.h5", frame=1, poses="ignore", **SLICE)
    assert np.allclose(brightest(ignored.image, ignored.grid), (-1e-3, 0, 1e-3))


@pytest.mark.parametrize("convention", ["vector", "xyz", "ZYX"])
def test_rotations_need_a_convention_and_then_combine_into_one_image(convention):
    angles = np.arange(4) * np.pi / 2
    poses = np.outer(angles, np.arange(6) == 4)
    write([blobs(about_y(angle), [SOURCE], 400) for angle in angles], measurement_spatial_poses=poses)
    refusal = run("reconstruct s.h5 --frame all -o a.npy").err
    assert "measurement_spatial_poses" in refusal and "--pose-rotation" in refusal
    one, whole = (
        ob.reconstruct("s.h5", poses=mode, pose_rotation=convention, frame=0, **SLICE) for mode in ("apply", "combine")
    )
    x, _, z = np.meshgrid(*whole.grid.axes, indexing="ij")
    truth = np.exp(-((x - SOURCE[0]) ** 2 + (z - SOURCE[2]) ** 2) / (2 * 0.3e-3**2))
    assert np.allclose(brightest(whole.image, whole.grid), SOURCE)
    assert error(whole.image, truth) < 0.6 * error(one.image, truth)


@pytest.mark.parametrize(
    ("name", "field", "shape"),
    [
        ("time-gain", "time_gain_compensation", (1, 400)),
        ("element-gain", "element_dependent_gain", (48, 1)),
        ("overall-gain", "overall_gain", ()),
        ("energy", "pulse_energy", (2, 1, 1)),
    ],
)
def test_factors_are_named_and_undone_on_request(name, field, shape):
    clean, factor = blobs(PROBE, [SOURCE], 400), np.random.default_rng(0).uniform(2, 9, shape)
    stored = np.array([clean, clean]) * factor
    write(stored, **{field: np.squeeze(factor)})
    assert f"--undo {name}" in ok("info s.h5") and f"--undo {name}" in ok("reconstruct s.h5 --spacing 1mm -o a.npy")
    assert np.allclose(ob.open_scan("s.h5").signals(1), stored[1], atol=0)
    assert all(error(ob.open_scan("s.h5", undo=[word]).signals(1), clean) < 1e-12 for word in (name, "all"))


def test_a_factor_that_does_not_fit_is_refused_only_if_it_is_needed():
    write([blobs(PROBE, [SOURCE], 400)], time_gain_compensation=np.arange(1.0, 9))
    assert "time gain" in ok("info s.h5") and "does not fit" in run("info s.h5 --undo all").err


@pytest.mark.parametrize("kind", ["space", "time and space"])
def test_only_time_series_are_read(kind):
    write([blobs(PROBE, [SOURCE], 400)], dimensionality=kind)
    assert f"dimensionality '{kind}'" in run("reconstruct s.h5 -o a.npy").err


def test_a_written_scan_always_has_a_field_of_view_that_holds_the_source():
    import pacfish

    scan = ob.Acquisition(ob.Detectors(PROBE), RATE, 400, sound_speed=SPEED)
    ob.write_ipasc("s.h5", blobs(PROBE, [SOURCE], 400), scan)
    low, high = np.reshape(pacfish.load_data("s.h5").get_field_of_view(), (3, 2)).T
    assert (low <= SOURCE).all() and (high >= SOURCE).all()
