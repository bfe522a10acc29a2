"""The acceptance angle, the coherence factor and DMAS, against sums over a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from backends import SevenSums
from helpers import error, ok, run
from hypothesis import given
from hypothesis import strategies as st

import oatbench as ob
from oatbench.methods.beamforming import WINDOWS, cone_of
from oatbench.parallel.devices import DeviceSplit

RANDOM = np.random.default_rng(0)
PLACES = np.column_stack([np.linspace(-4e-3, 4e-3, 24), np.zeros((24, 2))]) + RANDOM.normal(0, 2e-5, (24, 3))
NORMALS = np.array([0, 0, 1]) + RANDOM.normal(0, 0.05, (24, 3))
SCAN = ob.Acquisition(ob.Detectors(PLACES, NORMALS), 40e6, 500)
SLICE, VOLUME = ob.Grid((41, 1, 37), 0.1e-3, (0, 0, 7e-3)), ob.Grid((9, 5, 21), 0.2e-3, (0, 0, 2.5e-3))
SOURCES = np.array([(0.5e-3, 0, 7e-3), (-1e-3, 0, 6e-3), (0.2e-3, 0, 3e-3)])


def heard(distances):
    """The analytic signal of each detector, at distances [detector, ...]."""
    ranges = np.linalg.norm(PLACES[:, None] - SOURCES, axis=2).T
    lags = [(distances.T - each).T / 0.5e-3 for each in ranges]
    return sum(np.exp(-(lag**2) + 6j * lag) for lag in lags)


SIGNALS = heard(np.tile(SCAN.times * SCAN.sound_speed, (24, 1))).real


def by_pairs(grid, method, acceptance_angle=None, apodisation="hann", coherence=False, envelope=False):
    offsets = np.stack(np.meshgrid(*grid.axes, indexing="ij"), -1) - PLACES[:, None, None, None]
    distances = np.linalg.norm(offsets, axis=-1)
    weights, analytic = np.ones_like(distances), heard(distances)
    if acceptance_angle:
        x = np.arccos(np.einsum("qxyzi,qi->qxyz", offsets, SCAN.detectors.normals) / distances) / acceptance_angle
        share = {"hann": 0.5, "hamming": 0.46, "box": 0}[apodisation]
        weights = (1 - share + share * np.cos(np.pi * x)) * (x < 1)

    def summed(delayed):
        s = weights * delayed
        products = s[:, None] * s
        pairs = (np.sign(products) * np.sqrt(np.abs(products)))[np.triu_indices(len(s), 1)].sum(axis=0)
        return np.sign(s.sum(axis=0)) * pairs if method == "dmas" else s.sum(axis=0)

    image = np.hypot(summed(analytic.real), summed(analytic.imag)) if envelope else summed(analytic.real)
    p = analytic if envelope else analytic.real
    total = weights.sum(axis=0) * (weights * np.abs(p) ** 2).sum(axis=0)
    return image * np.abs((weights * p).sum(axis=0)) ** 2 / (total + 1e-300) if coherence else image


CASES = [
    ("das", {"coherence": True}),
    ("dmas", {}),
    ("das", {"acceptance_angle": 0.5}),
    ("das", {"acceptance_angle": 0.5, "apodisation": "box"}),
    ("dmas", {"acceptance_angle": 0.7, "apodisation": "hamming", "coherence": True, "envelope": True}),
]


@pytest.mark.parametrize("grid", [SLICE, VOLUME], ids=["slice", "volume"])
def test_each_is_the_plain_sum_of_its_definition(backend, grid):
    """A window that ends on a step has a narrow ramp in its place, which is what differs most."""
    for method, options in CASES:
        found = getattr(ob, method)(SIGNALS, SCAN, grid, backend, **options)
        assert error(found, by_pairs(grid, method, **options)) < (0.02 if "apodisation" in options else 0.004), options


@given(st.floats(np.radians(2), np.pi / 2), st.sampled_from(list(WINDOWS)))
def test_the_polynomial_is_the_window(angle, name):
    cone, x = cone_of(angle, name), np.linspace(0, 0.99, 100)
    assert np.abs(cone.weights(np.cos(x * angle)) - WINDOWS[name](x)).max() < 1e-5
    assert not cone.weights(np.cos(np.linspace(1.01 * angle, np.pi, 50))).any()


def test_series_and_several_devices_give_what_one_frame_on_one_does(accelerated):
    frames = [SIGNALS * scale for scale in (1, -2, 0, 1e-24, 1e20)]
    for method, options in CASES[1:3]:
        alone = getattr(ob, method)(SIGNALS, SCAN, SLICE, "numpy", **options)
        images = getattr(ob, method)(frames, SCAN, SLICE, DeviceSplit([accelerated] * 2, [1, 2]), **options)
        assert not images[2].any()
        assert (
            max(error(images[i].astype(float) / scale, alone) for i, scale in [(1, -2), (3, 1e-24), (4, 1e20)]) < 0.01
        )


def test_ubp_divides_by_the_angle_that_it_accepts(backend):
    """At a sphere's centre, every part of the aperture gives its amplitude."""
    scan = ob.Acquisition(ob.Detectors.plane((21, 21), 0.2e-3), 20e6, 80)
    sphere, grid = ob.Phantom((0, 0, 3e-3), 0.6e-3, blur=0.5e-3), ob.Grid((1, 1, 9), 0.05e-3, (0, 0, 3e-3))
    image = ob.ubp(ob.simulate(sphere, scan), scan, grid, backend, acceptance_angle=0.4)
    assert image[0, 0, 4] == pytest.approx(sphere.image(grid)[0, 0, 4], rel=0.02)


def test_a_second_speed_reaches_dmas():
    scan = replace(SCAN, medium=ob.Medium(ob.Body.beyond(4e-3, "above"), 1650))
    signals = ob.simulate(ob.Phantom(SOURCES[0], 0.15e-3, blur=0.15e-3), scan)
    image = ob.dmas(signals, scan, SLICE, "numpy", acceptance_angle=0.6, envelope=True)
    assert np.abs(np.unravel_index(image.argmax(), image.shape) - SLICE.to_index(SOURCES[0])).max() <= 1.01


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("ubp",), {"coherence": True}, "for das and dmas"),
        (("das",), {"acceptance_angle": 30}, "as in 30deg"),
        (("das",), {"apodisation": "box"}, "--acceptance-angle too"),
        (("das",), {"acceptance_angle": 1, "apodisation": "kaiser"}, "choose from"),
        (("fbp",), {"acceptance_angle": 1}, "every detector"),
        (("dmas", "numpy", "paper"), {}, "paper's kernels cannot"),
        (("dmas", SevenSums()), {}, "another backend"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(arguments, options, message):
    with pytest.raises(ob.InputError, match=message):
        ob.Backprojector(arguments[0], SCAN, SLICE, *arguments[1:], **options)


def test_the_command_has_them(here):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, SLICE)
    said = ok("reconstruct scan.h5 --coherence --acceptance-angle 30deg --window all -o image.npy")
    assert "method: das" in said and "acceptance: 30°" in said
    assert error(np.load("image.npy"), by_pairs(SLICE, "das", np.pi / 6, coherence=True)) < 0.004
    assert "needs --method das or dmas" in run("reconstruct scan.h5 --method pls-int --coherence -o image.npy").err


def test_they_lower_the_side_lobes_between_the_public_discs(public_data):
    settings = {"sound_speed": 1540, "shape": (201, 1, 221), "spacing": 0.1e-3, "center": (0, 0, 15e-3)}
    settings["bandpass"] = (0.5e6, 7e6)

    def contrast(method, **options):
        result = ob.reconstruct(public_data / "discs_ipasc.hdf5", method, envelope=True, **settings, **options)
        x, _, z = result.grid.axes
        across = np.abs(x[:, None] * 1e3 - [-7.5, -2.5, 2.5, 7.5]).min(axis=1)
        apart = np.hypot(across[:, None], np.abs(z[:, None] * 1e3 - [5, 10, 15, 20]).min(axis=1))
        power = result.image[:, 0].astype(float) ** 2
        return 10 * np.log10(power[apart < 0.7].mean() / power[apart > 1.5].mean())

    plain = contrast("das")
    assert contrast("das", coherence=True) > plain + 6 and contrast("dmas") > plain + 3
