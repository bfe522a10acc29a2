"""The receiver's response: estimated, given, modelled, and left alone where the signals are pressure."""

import tomllib

import layouts
import numpy as np
import pytest
import receivers
from helpers import error, long, ok, run
from layouts import SPEED
from receivers import KINDS, RATE, correlation, random_band, random_scene, recorded, with_noise
from scipy.special import j0

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
SCAN = "s.npy --positions p.npy --sampling-rate 40MHz --sound-speed 1500"
SLICE = "--shape 101,101,1 --spacing 0.1mm"


def made(scene, signals, **options):
    np.save("s.npy", signals)
    np.save("p.npy", scene.positions)
    known = {"positions": "p.npy", "sampling_rate": RATE, "sound_speed": SPEED}
    return ob.reconstruct("s.npy", **known | scene.grid | options)


@pytest.fixture
def ring():
    return random_scene("ring", np.random.default_rng(4))


def seeds(quick, total):
    return [*range(quick), *(long(seed) for seed in range(quick, total))]


@pytest.mark.parametrize("seed", seeds(3, 32))
def test_the_default_image_is_as_good_as_with_the_true_response(seed):
    random = np.random.default_rng(seed)
    scene = random_scene(KINDS[seed % 4], random)
    phase = np.radians(random.choice([-1, 1]) * random.uniform(85, 180))
    order = random.integers(2)
    noise = random.uniform(0, 0.1)
    signals = with_noise(recorded(scene.pressure, phase, order, random_band(scene, random)), noise, random)

    default = correlation(made(scene, signals).image, scene.truth)
    informed = correlation(made(scene, signals, response=(phase, order)).image, scene.truth)
    uncorrected = correlation(made(scene, signals, response="flat").image, scene.truth)
    assert default > informed - 0.1
    assert uncorrected < informed - 0.25

    pressure = with_noise(scene.pressure, noise, random)
    assert np.array_equal(made(scene, pressure).image, made(scene, pressure, response="flat").image)


@pytest.mark.parametrize("speed", [1470, 1530])
def test_a_wrong_sound_speed_is_not_taken_for_a_response(speed):
    scene = random_scene("bowl", np.random.default_rng(1))
    assert made(scene, scene.pressure, sound_speed=speed).parameters["response"] == "flat"


def test_noise_is_left_alone(ring):
    for seed in range(3):
        noise = recorded(np.random.default_rng(seed).standard_normal(ring.pressure.shape), 0, 0, (2e6, 1e6))
        assert made(ring, noise).parameters["response"] == "flat"


def test_a_correction_is_named_recorded_and_can_be_repeated(ring):
    first = made(ring, -np.gradient(ring.pressure, axis=1))
    assert first.parameters["response"] == pytest.approx((-np.pi / 2, 1))
    assert correlation(first.image, ring.truth) > 0.85
    said = ok(f"reconstruct {SCAN} {SLICE} -o o.npy")
    assert "--response -90deg,1" in said and "--response flat" in said
    ok(f"reconstruct {SCAN} {SLICE} --response -90deg,1 -o given.npy")
    assert error(np.load("given.npy"), first.image) < 1e-6


def test_a_given_response_gives_the_image_of_the_pressure(ring):
    expected = made(ring, ring.pressure).image
    for phase, order in [(np.pi, 0), (2.0, 0), (-np.pi / 2, 1), (1.0, 0.5)]:
        image = made(ring, recorded(ring.pressure, phase, order), response=(phase, order)).image
        assert error(image, expected) < 0.02


def test_one_estimate_serves_every_frame_wavelength_and_grid(ring):
    signals = recorded(ring.pressure, 2.0, 1)
    series = np.array([[0 * signals, signals], [signals, 2 * signals], [3 * signals, -signals]])
    whole = made(ring, series, frame="all", wavelength="all").image
    assert error(whole[..., 2, 1], -whole[..., 1, 0]) < 1e-3
    part = made(ring, series, frame=2, wavelength=1, shape=(21, 21, 1)).image
    assert error(part, whole[40:61, 40:61, :, 2, 1]) < 0.02


def test_the_estimate_follows_the_delays_through_a_body():
    detectors = ob.Detectors.ring(15e-3, 128)
    medium = ob.Medium(ob.Body.cylinder((0, 0), 9e-3), 1620)
    acquisition = ob.Acquisition(detectors, RATE, 800, sound_speed=SPEED, medium=medium)
    pressure = ob.simulate(ob.Phantom([(2e-3, 1e-3, 0), (-3e-3, 0, 0)], 0.1e-3, blur=0.4e-3), acquisition)
    ob.write_ipasc("s.h5", recorded(pressure, np.pi, 0), acquisition)
    phase, _ = ob.reconstruct("s.h5").parameters["response"]
    assert np.cos(phase) < -0.95


def test_least_squares_models_the_response(ring):
    signals = recorded(ring.pressure, -np.pi / 2, 1)
    options = {"method": "pls-int", "iterations": 15, "nonnegative": True}
    modelled = made(ring, signals, **options)
    assert correlation(modelled.image, ring.truth) > 0.9
    assert correlation(made(ring, signals, response="flat", **options).image, ring.truth) < 0.5


@pytest.mark.parametrize("options", [{"method": "das"}, {"envelope": True}, {"hilbert": True}, {"eir": "eir.npy"}])
def test_no_estimate_is_made_where_the_user_has_chosen_the_phase(ring, options):
    np.save("eir.npy", [1.0])
    assert made(ring, -ring.pressure, **options).parameters["response"] == "flat"


def cylindrical(positions, sources, sigma, samples):
    """The pressure in 2D from Gaussian blobs of peak 1, by its Hankel transform."""
    k = np.linspace(0, 6 / sigma, 1500)
    spectrum = sigma**2 * np.exp(-((k * sigma) ** 2) / 2) * k * (k[1] - k[0])
    waves = np.cos(np.outer(k, SPEED * np.arange(samples) / RATE))
    return sum((j0(np.outer(np.linalg.norm(positions - at, axis=1), k)) * spectrum) @ waves for at in sources)


@pytest.mark.parametrize("options", [{}, {"method": "pls-int", "iterations": 15}, {"method": "das", "hilbert": True}])
def test_a_simulation_in_2d_gives_its_initial_pressure(options):
    positions = layouts.arc(160, 15e-3).positions
    sources = np.array([(2e-3, 1e-3, 0), (-3e-3, -2e-3, 0)])
    nodes = (np.moveaxis(np.indices((81, 81, 1)), 0, -1) - (40, 40, 0)) * 0.15e-3
    truth = sum(np.exp(-((nodes - at) ** 2).sum(axis=-1) / (2 * 0.4e-3**2)) for at in sources)
    scene = receivers.Scene(positions, None, truth, {"shape": (81, 81, 1), "spacing": 0.15e-3}, 0.4e-3)
    image = made(scene, cylindrical(positions, sources, 0.4e-3, 1000), response="2d", **options).image
    if options.get("method") == "das":  # it has no unit, and the opposite sign of UBP's formula
        assert abs(correlation(image, truth)) > 0.98
    else:
        assert error(image, truth) < 0.15


def test_the_sweep_ends_with_the_line_for_a_scanner_file(ring):
    made(ring, recorded(ring.pressure, -np.pi / 2, 1))
    line = run(f"focus {SCAN} {SLICE} --sweep response -o f.png").out.splitlines()[-1]
    assert tomllib.loads(line) == {"response": "-90deg,1"}
    ok(f"info {SCAN} --response -90deg,1 -o lab.toml")
    with open("lab.toml") as file:
        assert line in file.read()


@pytest.mark.parametrize(("value", "message"), [("90", "90deg"), ("pressure", "-90deg,1"), ("0,7", "between")])
def test_a_response_that_cannot_be_meant_is_refused(value, message):
    result = run(f"reconstruct {SCAN} --response {value} -o o.npy")
    assert result.status == 2 and message in result.err
