"""A scan that is too large for memory gives the image that it would give whole."""

import layouts
import numpy as np
import pytest
from helpers import error
from layouts import RATE, SPEED, blobs

import oatbench as ob
from oatbench.methods import batches
from oatbench.scans import on_disk, signals
from oatbench.workflow import solving

pytestmark = pytest.mark.usefixtures("here")
BOWL = layouts.spiral_bowl(60, 12e-3).positions
POSED = BOWL + np.outer(np.arange(5) - 2, (1e-3, 0, 0))[:, None]
GRID = {"shape": (15, 13, 11), "spacing": 0.3e-3}
EIRS = ob.EIR(np.outer(np.linspace(1, 2, 60), [0.2, 1, 0.3]), RATE)


def shrink_memory(monkeypatch):
    """Returns the sizes of all the blocks that are then read."""
    monkeypatch.setattr(on_disk, "MOST_IN_MEMORY", 20_000)
    monkeypatch.setattr(on_disk, "PIECE_VALUES", 5_000)
    monkeypatch.setattr(batches, "BATCH_VALUES", 22_000)
    monkeypatch.setattr("oatbench.scans.scan.JUDGED_VALUES", 18_600)
    sizes = []
    read = signals.StoredAxes.read

    def counted(*arguments):
        block = read(*arguments)
        sizes.append(block.size)
        return block

    monkeypatch.setattr(signals.StoredAxes, "read", counted)
    return sizes


@pytest.mark.parametrize(
    ("positions", "options"),
    [
        (POSED, {"exclude": [3, 59], "eir": EIRS, "bandpass": (0, 3e6), **GRID}),
        (POSED.reshape(-1, 3), {"method": "das", "envelope": True, "exclude": range(10, 40), "average": 2, **GRID}),
        (POSED, {"frame": "all", "body": "sphere:0,0,0,4mm", "body_speed": 1550, "attenuation": (1, 1.2), **GRID}),
        (POSED, {"spacing": 0.6e-3}),
    ],
)
def test_a_streamed_image_is_the_whole_ones(monkeypatch, backend, positions, options):
    clean = blobs(POSED.reshape(-1, 3), [(0, 0, 0), (1e-3, 0.6e-3, 0)], 310)
    noisy = 1e5 * clean + 20 * np.random.default_rng(0).standard_normal((2, *clean.shape)) + 500
    np.save("s.npy", noisy.astype(np.int16).reshape(2, *positions.shape[:-1], -1))
    np.save("p.npy", positions)
    known = {"positions": "p.npy", "sampling_rate": RATE, "sound_speed": SPEED, "backend": backend}
    whole = ob.reconstruct("s.npy", **known, **options)

    sizes = shrink_memory(monkeypatch)
    done = []
    streamed = ob.reconstruct("s.npy", progress=done.append, **known, **options)
    assert streamed.grid == whole.grid and error(streamed.image, whole.image) < 1e-3
    assert max(sizes) <= 18_600 and done == sorted(done) and done[-1] == pytest.approx(1)


def test_any_rows_can_be_read_in_any_order(monkeypatch):
    values = np.random.default_rng(0).standard_normal((3, 300, 100))
    np.save("s.npy", values)
    shrink_memory(monkeypatch)
    with ob.open_scan("s.npy", geometry="ring:300,10mm", exclude=range(45, 105)) as scan:
        rows = np.array([239, 0, 44, 45, 45, 120])
        expected = np.delete(values[1:].mean(axis=0), range(45, 105), axis=0)[rows]
        assert np.allclose(scan.on_disk([1, 2], 0)[rows], expected)


@pytest.mark.parametrize("method", ["pls-int", "pls-sph"])
def test_least_squares_reads_in_batches_and_keeps_single_precision(monkeypatch, method):
    np.save("s.npy", 1e25 * blobs(POSED.reshape(-1, 3), [(0, 0, 0)], 310).reshape(5, 60, -1))
    np.save("p.npy", POSED)
    options = {"positions": "p.npy", "sampling_rate": RATE, "sound_speed": SPEED, "method": method, "iterations": 2}
    whole = ob.reconstruct("s.npy", **options, **GRID)
    sizes = shrink_memory(monkeypatch)
    held = []
    solve = solving.solve
    monkeypatch.setattr(solving, "solve", lambda *given: held.append(given[1][0].rows.dtype) or solve(*given))
    assert error(ob.reconstruct("s.npy", **options, **GRID).image / 1e25, whole.image / 1e25) < 1e-4
    assert held == [np.float32] and max(sizes) <= 18_600


class Killed(Exception):
    pass


def kill_half_way(fraction):
    if fraction > 0.5:
        raise Killed


@pytest.mark.parametrize("options", [{}, {"envelope": True, "pose_view": 3e-3}])
def test_a_backprojection_resumes_and_refuses_other_data(here, caplog, options):
    signals = blobs(POSED.reshape(-1, 3), [(0, 0, 0)], 310).reshape(5, 60, -1)
    np.save("s.npy", signals)
    np.save("p.npy", POSED)
    options = {"positions": "p.npy", "sampling_rate": RATE, "sound_speed": SPEED, **GRID, **options}
    whole = ob.reconstruct("s.npy", **options).image
    options |= {"output": "image.h5", "checkpoint_every": 0}
    with pytest.raises(Killed):
        ob.reconstruct("s.npy", progress=kill_half_way, **options)

    signals[0, 7] *= 2
    np.save("other.npy", signals)
    for scan, changes in (("other.npy", {}), ("s.npy", {"sound_speed": 1501}), ("s.npy", {"method": "pls-int"})):
        with pytest.raises(ob.InputError, match=r"other data or settings|--envelope needs"):
            ob.reconstruct(scan, **options | changes)
    caplog.set_level("INFO", "oatbench")
    done = []
    assert error(ob.reconstruct("s.npy", progress=done.append, **options).image, whole) < 1e-3
    assert "resuming after" in caplog.text and done[0] >= 0.4 and not list(here.glob("*checkpoint*"))
