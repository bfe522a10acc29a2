"""Many frames at a time give what they give one by one, in bounded memory."""

import tracemalloc

import h5py
import numpy as np
import pytest
from backends import open_backend
from exact import backprojection
from helpers import error, ok, random_scan, small_scan

import oatbench as ob
from kernels_cl import build_backend
from oatbench.device.runtime import OutOfMemory
from oatbench.methods import series
from oatbench.parallel.devices import DeviceSplit
from oatbench.studies.profile import counting

RING = ob.Acquisition(ob.Detectors.ring(9e-3, 22), 20e6, 230, sound_speed=1500)
SLICE = ob.Grid((37, 43, 1), 0.1e-3, (0.2e-3, 0, 0))
NOISE = np.random.default_rng(0).standard_normal((13, *RING.shape))
FRAMES = ob.bandpass(NOISE, 20e6, 0, 3e6) * 10.0 ** np.arange(-6, 7)[:, None, None]


def worst(frames, references):
    return max(error(*pair) for pair in zip(frames, references, strict=True))


@pytest.mark.parametrize(
    ("method", "grid"), [("ubp", SLICE), ("das", ob.Grid((11, 9, 14), 0.2e-3, (3e-3, 0, 0)))], ids=["slice", "near"]
)
def test_each_frame_of_a_backprojection_meets_the_tolerance(backend, method, grid):
    """One frame is silent, and the weakest has far finer detail than the rest."""
    frames = np.array([1e-9 * NOISE[0], 0 * NOISE[0], *FRAMES[2:]])
    images, exact = (
        getattr(ob, method)(frames, RING, grid, backend),
        [backprojection(method, f, RING, grid) for f in frames[::2]],
    )
    assert not images[1].any() and worst(images[::2], exact) < 1e-3


def test_envelopes_the_paper_kernel_and_progress(kernel):
    backprojector, seen = ob.Backprojector("ubp", RING, SLICE, kernel=kernel), []
    images = backprojector(list(FRAMES), envelope=True, progress=seen.append)
    assert worst(images, [backprojector(frame, envelope=True) for frame in FRAMES]) < 1e-3
    assert seen == sorted(seen) and seen[-1] == pytest.approx(1)


@pytest.mark.parametrize("sir", [False, True])
def test_a_models_series_are_matched_and_equal_their_frames(accelerated, sir):
    scan, grid = random_scan(2, (13, 1, 19))
    model, alone = (ob.InterpolationModel(scan, grid, b, sir=sir) for b in (accelerated, "numpy"))
    images, data = (np.random.default_rng(0).standard_normal((11, *shape)) for shape in (grid.shape, scan.shape))
    forward, adjoint = model.forward(images), model.adjoint(model.data_from(data))
    assert worst(forward, map(alone.forward, images)) < 1e-2 and worst(adjoint, map(alone.adjoint, data)) < 1e-2
    assert abs(np.vdot(forward, data) - np.vdot(images, adjoint)) < 1e-5 * np.linalg.norm(forward) * np.linalg.norm(
        data
    )


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
@pytest.mark.parametrize("kind", [ob.InterpolationModel, ob.SphericalVoxelModel])
def test_coarse_traces_for_series_meet_the_tolerance_and_are_matched(kind, tolerance):
    """The last frame is left over, and goes through the same operator alone."""
    scan = ob.Acquisition(ob.Detectors.ring(35e-3, 40), 40e6, 1100, sound_speed=1500, eir=ob.EIR([0.3, 1, -0.6], 40e6))
    model, images = kind(scan, SLICE, tolerance=tolerance), np.random.default_rng(0).standard_normal((65, *SLICE.shape))
    data, exact = model.forward(images), kind(scan, SLICE, backend="numpy", tolerance=1e-5).forward(images[::64])
    assert model.engine.series_projection.parts[0].plan.cubic is not None and worst(data[::64], exact) < tolerance
    assert error((images * model.adjoint(data)).sum(axis=(1, 2, 3)), (np.abs(data) ** 2).sum(axis=(1, 2))) < 1e-5


def test_the_wider_vectors_of_another_cpu():
    backend = build_backend(ob.get_backend("opencl").devices[0], "cpu")
    backend.executor.runtime.lanes = 24 - backend.executor.runtime.lanes
    ours, theirs = (ob.InterpolationModel(RING, SLICE, b) for b in (backend, "numpy"))
    images = ours.adjoint(NOISE)
    assert worst(images, theirs.adjoint(NOISE)) < 1e-2 and worst(ours.forward(images), theirs.forward(images)) < 1e-2


def test_frames_share_their_launches_and_move_only_their_own_values():
    gpu = open_backend("opencl-as-gpu")
    backprojector = ob.Backprojector("ubp", RING, SLICE, gpu)
    counts = []
    for frames in (FRAMES[0], FRAMES[0], FRAMES, FRAMES):
        with counting(gpu) as each:
            backprojector(frames)
        counts.append(each)
    assert (counts[3]["sent"], counts[3]["received"]) == (4 * FRAMES.size, 4 * len(FRAMES) * SLICE.size)
    of_each_frame = 3  # its rows are taken, its image is copied out, and that is multiplied
    assert counts[3]["launches"] <= of_each_frame * len(FRAMES) + counts[1]["launches"]


def test_a_device_without_room_for_all_frames_takes_fewer(monkeypatch):
    gpu = build_backend(ob.get_backend("opencl").devices[0], "gpu")
    allocate, grid = gpu.executor.runtime.allocate, ob.Grid((150, 150, 1), 0.05e-3)

    def small(size):
        if size > 4 * 4 * grid.size:
            raise OutOfMemory
        return allocate(size)

    monkeypatch.setattr(gpu.executor.runtime, "allocate", small)
    assert worst(ob.ubp(FRAMES, RING, grid, gpu), ob.ubp(FRAMES, RING, grid)) < 1e-3


@pytest.mark.parametrize("options", [{"mu": 0.01}, {"tv": 0.02, "nonnegative": True}, {"subsets": 3, "tv": 0.02}])
@pytest.mark.parametrize("kind", [ob.InterpolationModel, ob.SphericalVoxelModel])
def test_least_squares_solves_each_frame_as_it_would_alone(kind, options, monkeypatch):
    monkeypatch.setattr(series, "MOST_FRAMES", 8)
    model, seen = kind(RING, SLICE, tolerance=1e-3), []
    data = model.data_from(FRAMES)
    together = ob.pls(model, data, 4, relative=True, progress=seen.append, **options)
    alone = [ob.pls(model, frame, 4, relative=True, **options) for frame in data[::4]]
    assert worst(together.image[::4], [each.image for each in alone]) < 1e-3
    assert together.history[8][-1].objective == pytest.approx(alone[2].history[-1].objective, rel=1e-4)
    assert (
        together.tv[4] == pytest.approx(alone[1].tv, rel=1e-4) and seen == sorted(seen) and seen[-1] == pytest.approx(1)
    )


def test_frames_start_stop_and_resume_on_their_own(tmp_path):
    backend = DeviceSplit([open_backend("opencl"), open_backend("opencl-as-gpu")], [1, 1])
    model, data, path = ob.InterpolationModel(RING, SLICE, backend, tolerance=1e-3), NOISE[:10], tmp_path / "state"
    options = {"start": 1e-3 * model.adjoint(data), "checkpoint": path}
    early = ob.pls(model, data, 3, callback=lambda record, image, frame: record.iteration > frame, **options)
    assert [len(history) for history in early.history] == [1, 2, *[3] * 8] and len(list(tmp_path.iterdir())) == 10
    alone = [ob.pls(model, *pair[:1], 5, start=pair[1]).image for pair in zip(data[:3], options["start"], strict=False)]
    assert worst(ob.pls(model, data, 5, **options).image[:3], alone) < 1e-3


def test_a_series_on_disk_takes_no_more_memory_for_more_frames(here, monkeypatch):
    monkeypatch.setattr(series, "MOST_FRAMES", 16)
    backprojector, peaks = ob.Backprojector("ubp", RING, SLICE), []
    for count in (32, 32, 320):
        with h5py.File("series.h5", "w") as file:
            signals, out = (
                file.create_dataset("in", data=np.resize(FRAMES, (count, *RING.shape))),
                file.create_dataset("out", (count, *SLICE.shape), "f4"),
            )
            tracemalloc.start()
            assert backprojector(signals, out=out) is out
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
            assert error(out[29], backprojector(FRAMES)[3]) < 1e-3
    assert peaks[2] < 1.1 * peaks[1]


def test_mistakes_name_the_frame():
    backprojector, broken = ob.Backprojector("das", RING, SLICE, "numpy"), NOISE.copy()
    broken[7, 3, 5] = np.nan
    for signals, out, message in (
        (broken, None, "frame 7 .*detector 3, sample 5"),
        (np.moveaxis(NOISE, 0, -1), None, "frames on the first axis"),
        (NOISE[:0], None, "number of frames"),
        (NOISE, np.zeros((13, *SLICE.shape), int), "floating-point"),
        (NOISE, NOISE.reshape(-1)[: 13 * SLICE.size].reshape(13, *SLICE.shape), "overwrite"),
    ):
        with pytest.raises(ob.InputError, match=message):
            backprojector(signals, out=out)
    with pytest.raises(ob.InputError, match="2 starting images for 13"):
        ob.pls(ob.InterpolationModel(RING, SLICE, "numpy"), NOISE, start=np.zeros((2, *SLICE.shape)))


@pytest.mark.parametrize(("method", "tolerance"), [("ubp", 1e-3), ("pls-int --iterations 3 --subsets 2", 1e-2)])
def test_the_command_gives_each_frame_as_it_does_alone(here, method, tolerance):
    signals, scan, _, _ = small_scan()
    np.save("s.npy", [np.roll(signals, k, 1) for k in range(10)]), np.save("p.npy", scan.detectors.positions)
    line = "reconstruct s.npy --positions p.npy --sampling-rate 20MHz --t0 6us --sound-speed 1500"
    line += f" --layout frame,detector,sample --shape 21,1,23 --spacing 0.1mm --method {method}"
    ok(f"{line} --frame all -o all.npy"), ok(f"{line} --frame 7 -o one.npy")
    assert error(np.load("all.npy")[..., 7], np.load("one.npy")) < tolerance
