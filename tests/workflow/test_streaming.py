"""A scan that is too large for memory gives the image that it would give whole."""

import layouts
import numpy as np
import pytest
from helpers import error
from layouts import RATE, SPEED, blobs

import oatbench as ob
from oatbench.methods import streaming
from oatbench.scans import on_disk, signals

pytestmark = pytest.mark.usefixtures("here")
BOWL = layouts.spiral_bowl(60, 12e-3).positions
POSED = BOWL + np.outer(np.arange(5) - 2, (1e-3, 0, 0))[:, None]
GRID = {"shape": (15, 13, 11), "spacing": 0.3e-3}
EIRS = ob.EIR(np.outer(np.linspace(1, 2, 60), [0.2, 1, 0.3]), RATE)


def shrink_memory(monkeypatch):
    """Returns the sizes of all the blocks that are then read."""
    monkeypatch.setattr(on_disk, "MOST_IN_MEMORY", 20_000)
    monkeypatch.setattr(on_disk, "PIECE_VALUES", 5_000)
    monkeypatch.setattr(streaming, "BATCH_VALUES", 22_000)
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
