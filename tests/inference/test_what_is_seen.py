"""A derived grid lies where the record can see and holds the probe's band, and ghosts are named."""

import re

import layouts
import numpy as np
import pytest
from helpers import ok
from layouts import SPEED, blobs, brightest

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
SCAN = "s.npy --positions p.npy --sound-speed 1500"


def store(positions, signals):
    np.save("p.npy", positions)
    np.save("s.npy", signals)


def derived(rate=20e6, t0=0.0, **choice):
    with ob.open_scan("s.npy", positions="p.npy", sampling_rate=rate, sound_speed=SPEED, t0=t0) as scan:
        return scan.grid(**choice)


def burst(delays, centre):
    return -np.sin(2 * np.pi * centre * delays) * np.exp(-2 * (delays * centre) ** 2)


def bursts(positions, source, times, centre):
    return burst(times - np.linalg.norm(positions - source, axis=1)[:, None] / SPEED, centre)


def noisy(signals):
    return signals + 0.01 * np.abs(signals).max() * np.random.default_rng(0).standard_normal(signals.shape)


@pytest.mark.parametrize("scale", [0.2, 1, 5])
def test_the_spacing_holds_a_fast_probes_band(scale):
    positions = layouts.plane(128, 1, 0.5e-3 * scale).positions
    rate, centre = 80e6 / scale, 12e6 / scale
    store(positions, noisy(bursts(positions, (0, 0, 10e-3 * scale), np.arange(3400) / rate, centre)))
    assert SPEED / (2 * derived(rate).spacing) > 1.4 * centre
    assert SPEED / (2 * derived(rate, field="geometry").spacing) < 0.6 * centre


def test_a_low_pass_says_how_much_it_removes():
    positions = layouts.arc(64, 10e-3).positions
    signals = bursts(positions, (1e-3, 0, 0), np.arange(1000) / 80e6, 10e6)
    store(positions, noisy(signals))
    power = (np.abs(np.fft.rfft(signals)) ** 2).sum(axis=0)
    expected = 100 * power[np.fft.rfftfreq(1000, 1 / 80e6) > 9e6].sum() / power.sum()
    command = f"reconstruct {SCAN} --sampling-rate 80MHz -o o.npy"
    for option in ("--lowpass 9MHz", "--bandpass 0,9MHz"):
        assert float(re.search(r"removes ([\d.]+) %", ok(f"{command} {option}"))[1]) == pytest.approx(expected, abs=5)
    assert "removes" in ok(f"{command} --shape 30,30,1")
    assert "removes" not in ok(command)


def test_a_grid_stays_under_a_raster_and_behind_the_first_sample():
    positions = layouts.plane(30, 50, 0.1e-3).positions
    times = 5e-3 / SPEED + np.arange(350) / 200e6
    store(positions, noisy(burst(times - (6e-3 + 0.02 * positions[:, 1:2]) / SPEED, 15e6)))
    x, y, z = derived(200e6, times[0]).axes
    assert np.ptp(x) < 1.8 * 3e-3 and np.ptp(y) < 1.8 * 5e-3
    assert 4.9e-3 < z[0] < 5.8e-3 and z[-1] > 6.2e-3


def test_a_sharp_source_beside_a_raster_is_still_held():
    positions = layouts.plane(16, 16, 0.5e-3).positions
    store(positions, blobs(positions, [(7e-3, 0, 6e-3)]))
    assert derived().axes[0][-1] > 7e-3


@pytest.mark.parametrize("source", [(0, -8e-3, 0), (-3e-3, 3e-3, 0)])
def test_a_grid_surrounds_a_probe_that_looks_outwards(source):
    probe = layouts.arc(120, 1.5e-3)
    towards = source - probe.positions
    facing = (-probe.normals * towards).sum(axis=1) / np.linalg.norm(towards, axis=1)
    signals = facing.clip(0)[:, None] ** 4 * bursts(probe.positions, source, np.arange(700) / 80e6, 8e6)
    np.save("s.npy", noisy(signals))
    detectors = ob.Detectors(probe.positions, -probe.normals)
    result = ob.reconstruct("s.npy", positions=detectors, sampling_rate=80e6, sound_speed=SPEED, envelope=True)
    assert np.linalg.norm(brightest(result.image, result.grid) - source) < 0.4e-3


def test_a_derived_grid_is_blank_outside_a_ring_and_a_given_one_is_not():
    positions = layouts.arc(160, 15e-3).positions
    store(positions, blobs(positions, [(11.5e-3, 0, 0), (-8e-3, 8e-3, 0)], 500))
    command = f"reconstruct {SCAN} --sampling-rate 20MHz -o o.h5"
    assert "outside the array" in ok(command)
    image, grid = ob.load_image("o.h5")
    radii = np.hypot(*np.meshgrid(*grid.axes[:2], indexing="ij"))
    assert not image[radii > 15.01e-3].any() and image[radii < 14.9e-3].all()
    assert "outside the array" not in ok(f"{command} --shape 60,60,1 --spacing 0.5mm")
    assert ob.load_image("o.h5")[0][0, 0, 0]


def test_the_grid_holds_the_sources_of_the_pulses_that_are_asked_for():
    positions = layouts.arc(96, 20e-3).positions
    series = np.tile(blobs(positions, [(0, 0, 0)], 600), (5, 3, 1, 1))
    series[1, 2] += blobs(positions, [(0, 11e-3, 0)], 600)
    store(positions, series)
    for frames, wavelengths, holds in [([1], [2], True), (None, None, True), (None, [0, 1], False), ([0], None, False)]:
        assert (derived(frames=frames, wavelengths=wavelengths).axes[1][-1] > 11e-3) == holds


def test_mirror_images_are_named():
    positions = layouts.plane(32, 1, 0.3e-3).positions
    store(positions, blobs(positions, [(0, 0, 3e-3)], 200))
    command = f"reconstruct {SCAN} --sampling-rate 20MHz --shape 21,1,41 --spacing 0.2mm -o o.npy"
    assert "mirror image" in ok(command)
    assert "mirror" not in ok(f"{command} --center 0,0,4mm")


@pytest.mark.parametrize("kind", ["ring", "arc", "line", "plane", "bowl"])
def test_channels_out_of_order_are_named_and_others_are_not(kind):
    random = np.random.default_rng(2)
    layout = layouts.spiral_bowl(900, 15e-3) if kind == "bowl" else layouts.random_layout(kind, random)
    sources = layout.target + np.array([(4e-3, 3e-3, 0), (-3e-3, 1e-3, 0)]) * np.array(layout.slice) / (1, 1, 2)
    signals = noisy(blobs(layout.positions, sources[: 1 + (kind == "ring")]))
    command = f"info {SCAN} --sampling-rate 20MHz"
    store(layout.positions, signals)
    assert "order" not in ok(command)
    store(layout.positions, random.standard_normal(signals.shape))
    assert "order" not in ok(command)
    store(layout.positions, random.permutation(signals))
    assert "another order" in ok(command)
