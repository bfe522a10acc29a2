"""`calibrate`, `--delays` and `--gains`, on arrays whose flaws are known."""

import tomllib
from pathlib import Path

import layouts
import numpy as np
import pytest
from helpers import error, ok, run
from manual import run_examples

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
RATE, SPEED = 40e6, 1487.0
CUBE = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * 4e-3
COMMAND = "calibrate s.npy --sources places.csv --positions nominal.npy --sampling-rate 40MHz --sound-speed 1500"


def blob(lag):
    return -lag * np.exp(-((lag / 70e-9) ** 2) / 2) / 70e-9


def burst(lag):
    return np.cos(2 * np.pi * 5e6 * lag + 1) * np.exp(-((lag / 110e-9) ** 2) / 2)


class Flawed:
    def __init__(self, nominal, pulse=blob, seed=0, scatter=0.15e-3):
        self.random = np.random.default_rng(seed)
        self.nominal = nominal
        self.pulse = pulse
        self.positions = nominal + scatter * self.random.standard_normal(nominal.shape)
        self.delays = 100e-9 + 30e-9 * self.random.standard_normal(len(nominal))
        self.gains = self.random.uniform(0.7, 1.3, len(nominal))

    def record(self, place, echo=0.0):
        distances = np.linalg.norm(self.positions - place, axis=1)[:, None]
        lags = np.arange(1100) / RATE - distances / SPEED - self.delays[:, None]
        later = self.random.uniform(0.6e-6, 1.2e-6, distances.shape)
        return self.gains[:, None] * (self.pulse(lags) + echo * self.pulse(lags - later)) * 25e-3 / distances

    def store(self, places, echo=0.0, noise=0.03):
        frames = np.array([self.record(place, echo) for place in places])
        np.save("s.npy", frames + noise * self.random.standard_normal(frames.shape))
        np.save("nominal.npy", self.nominal)
        np.savetxt("places.csv", 1e3 * np.array(places), delimiter=",", header="x (mm),y (mm),z (mm)", comments="")


def peak(array, place, **options):
    np.save("t.npy", array.record(place))
    grid = {"shape": (9, 9, 9), "spacing": 0.02e-3, "center": place}
    return ob.reconstruct("t.npy", "das", envelope=True, sampling_rate=RATE, **grid, **options).image.max()


@pytest.mark.parametrize("pulse", [blob, burst])
def test_27_places_restore_a_flawless_arrays_peak(pulse):
    array = Flawed(layouts.spiral_bowl(160, 25e-3).positions, pulse)
    array.gains[[7, 30]] = 0, -1
    array.store(CUBE, echo=1.1)
    said = ok(f"{COMMAND} -o lab.toml")
    assert "excluded: 7\n" in said and "negative gain: 30\n" in said and "poor" not in said
    assert tomllib.loads(Path("lab.toml").read_text())["exclude"] == "7"
    with ob.open_scan("s.npy", scanner="lab.toml") as scan:
        assert scan.acquisition.sound_speed == pytest.approx(SPEED, abs=1)
    gains = np.delete(np.loadtxt("lab-gains.csv", skiprows=1) / np.where(array.gains, array.gains, 1), 7)
    assert gains.std() < 0.03 * gains.mean()

    flawless = Flawed(array.nominal, pulse, scatter=0)
    flawless.delays[:] = 0
    flawless.gains[:] = np.median(np.abs(array.gains))
    place = (1.3e-3, -2.1e-3, 0.7e-3)
    best = peak(flawless, place, positions="nominal.npy", sound_speed=SPEED, exclude=[7])
    assert peak(array, place, scanner="lab.toml") > 0.95 * best
    assert peak(array, place, positions="nominal.npy", sound_speed=SPEED) < 0.5 * best


def test_one_place_gives_delays_alone():
    array = Flawed(layouts.arc(96, 25e-3).positions, scatter=0)
    array.store([(1e-3, 0, 0)])
    assert "only the delays and gains" in ok(f"{COMMAND} --sound-speed {SPEED} -o lab.toml")
    assert np.abs(np.loadtxt("lab-delays.csv", skiprows=1) - 1e9 * array.delays).max() < 10
    assert np.allclose(np.loadtxt("lab-positions.csv", skiprows=1, delimiter=","), 1e3 * array.nominal, atol=1e-5)


def test_what_the_places_leave_open_is_named():
    array = Flawed(layouts.arc(96, 25e-3).positions)
    array.store(CUBE[CUBE[:, 2] == 0])
    assert "open along" in ok(f"{COMMAND} -o lab.toml")
    assert np.abs(np.loadtxt("lab-positions.csv", skiprows=1, delimiter=",")[:, 2]).max() < 1e-3


def test_places_that_do_not_fit_are_named_and_no_input_is_replaced():
    array = Flawed(layouts.spiral_bowl(64, 25e-3).positions)
    array.store(CUBE / 4)
    header, *rows = Path("places.csv").read_text().splitlines()
    Path("places.csv").write_text("\n".join([header, *np.random.default_rng(0).permutation(rows)]))
    assert "check the places" in run(f"{COMMAND} -o lab.toml").err
    assert "is an input" in run("calibrate s.npy --sources places.csv --scanner lab.toml -o lab.toml").err
    Path("places.csv").write_text("\n".join([header, *rows[1:]]))
    assert "27 frames" in run(f"{COMMAND} -o other.toml").err


def test_delays_and_gains_are_taken_out_at_every_pose():
    array = Flawed(layouts.arc(12, 25e-3).positions, scatter=0)
    np.save("s.npy", [array.record((0, 0, 0))] * 3)
    np.savetxt("d.csv", 1e6 * array.delays, header="Delay [µs]", comments="")
    options = {"geometry": "ring:12,25mm", "move": "rotate:3,10deg", "sampling_rate": RATE, "exclude": [4]}
    signals = ob.open_scan("s.npy", delays="d.csv", gains=array.gains, **options).signals()
    assert error(signals, np.tile(blob(np.arange(1100) / RATE - 25e-3 / SPEED), (33, 1))) < 1e-6
    with pytest.raises(ob.InputError, match="delay \\(ns\\)"):
        ob.open_scan("s.npy", delays=1e9 * array.delays, **options)


@pytest.mark.long
def test_the_page_sharpens_its_source():
    run_examples("docs/calibration.md")
    assert np.load("after.npy").max() > 2 * np.load("before.npy").max()
