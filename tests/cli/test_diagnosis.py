"""`oatbench info`."""

import h5py
import layouts
import numpy as np
import pytest
from helpers import ok, run
from PIL import Image

import oatbench as ob
from oatbench.inference.channels import faulty_channels

pytestmark = pytest.mark.usefixtures("here")


def noisy(layout, seed):
    signals = layouts.blobs(layout.positions, [np.add(layout.target, 1e-3)])
    return signals / signals.max() + 0.01 * np.random.default_rng(seed).standard_normal(signals.shape)


@pytest.mark.parametrize("kind", ["ring", "line", "plane", "bowl"])
@pytest.mark.parametrize("scale", [None, 100, 20000])
def test_sound_channels_are_not_blamed(kind, scale):
    signals = noisy(layouts.random_layout(kind, np.random.default_rng(3)), 0)
    assert faulty_channels(signals if scale is None else np.round(scale * signals)) == {}


@pytest.mark.parametrize("known", ["", "--sampling-rate 20MHz", "--sampling-rate 20MHz --sound-speed 1500"])
def test_info_names_and_draws_faulty_channels(known):
    signals = noisy(layouts.arc(96, 20e-3), 0)
    signals[[3, 10, 11]], signals[40] = 0, np.clip(signals[40], -0.3, 0.3)
    signals[70] += 0.2 * np.random.default_rng(1).standard_normal(1000)
    np.save("s.npy", (30000 + 5000 * signals).astype(np.uint16))
    said = ok(f"info s.npy --geometry ring:96,20mm --exclude 0 {known} -o a.png")
    assert "dead: 3,10-11; clipped: 40; very noisy: 70" in said and Image.open("a.png").width > 1000


def test_info_on_900_arrays_fits_a_screen_and_shows_the_largest():
    with h5py.File("many.h5", "w") as file:
        for index in range(900):
            file[f"group {index % 30}/{'long name ' * (index % 20)}{index}"] = np.zeros(3)
        file["z/counts"] = np.zeros((64, 500))
    lines = ok("info many.h5").splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 120 and "z/counts" in "".join(lines)
    assert len(run("reconstruct many.h5:wrong -o a.npy").err) < 24 * 80


def test_the_picture_needs_positions_and_spares_inputs():
    np.save("s.npy", np.ones((8, 100)))
    assert "--geometry" in run("info s.npy -o a.png").err
    assert "end s.npy in .png" in run("info s.npy --geometry line:8,1mm -o s.npy").err
    assert ob.open_scan("s.npy", geometry="line:8,1mm").samples == 100
