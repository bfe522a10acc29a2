"""Spherically focused elements, against signals that are summed over their faces."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import error, ok, run
from scipy import special

import oatbench as ob

FOCUS = 2e-3
SOURCES = np.array([(-0.16e-3, 0, 1.6e-3), (0, 0, FOCUS), (0.16e-3, 0, 2.4e-3)])
PHANTOM = ob.Phantom(SOURCES, 15e-6, blur=40e-6)
GRID = ob.Grid((25, 1, 121), (20e-6, 20e-6, 10e-6), (0, 0, FOCUS))


@cache
def scanned(scatter=0.0):
    raster = ob.Detectors.plane((27, 17), 30e-6)
    positions = raster.positions + np.random.default_rng(0).normal(0, scatter, (len(raster), 3))
    elements = ob.Detectors(positions, (0, 0, 1), size=(2e-3, 2e-3), focus=FOCUS, spherical=True)
    scan = ob.Acquisition(elements, 250e6, 300, 0.75e-6, 1500.0)
    return ob.simulate(PHANTOM, scan), scan


def peaks_and_rest(image, grid):
    """Each source's peak, which must lie within a voxel of it, and the most that is left."""
    rest = image.copy()
    peaks = []
    for index in np.round(grid.to_index(SOURCES)).astype(int):
        reach = np.ceil(120e-6 / grid.steps).astype(int)
        around = tuple(slice(max(i - r, 0), i + r + 1) for i, r in zip(index, reach, strict=True))
        closest = tuple(slice(max(i - 1, 0), i + 2) for i in index)
        assert image[closest].max() == image[around].max()
        peaks.append(image[around].max())
        rest[around] = 0
    return np.array(peaks), np.abs(rest).max()


def test_the_simulated_face_has_oneils_signal_on_its_axis():
    """For a Gaussian source, the mean over the face is a difference of the waves from its middle and its rim."""
    phantom = ob.Phantom((0, 0, 2.5e-3), 1e-6, blur=40e-6)
    scan = replace(scanned()[1], detectors=scanned()[1].detectors[27 * 17 // 2])
    height = FOCUS * (1 - np.sqrt(0.75))
    travel = scan.times * 1500
    rim, middle = (
        np.exp(-((travel - d) ** 2) / (2 * phantom.sigma**2)) for d in (np.hypot(1e-3, 2.5e-3 - height), 2.5e-3)
    )
    peak = np.sqrt(2 / np.pi) / 3 * (1e-6 / phantom.sigma) ** 3
    assert error(ob.simulate(phantom, scan)[0], peak * phantom.sigma**2 * (rim - middle) / (2 * height * 0.5e-3)) < 5e-3


@pytest.mark.parametrize("scatter", [0, 8e-6])
def test_sources_before_at_and_beyond_the_focus_have_their_own_amplitude(backend, scatter):
    signals, scan = scanned(scatter)
    peaks, rest = peaks_and_rest(ob.ubp(signals, scan, GRID, backend), GRID)
    ratio = 15e-6 / PHANTOM.sigma
    truth = special.erf(ratio / np.sqrt(2)) - np.sqrt(2 / np.pi) * ratio * np.exp(-(ratio**2) / 2)
    assert (0.7 * truth < peaks).all() and (peaks < 1.1 * truth).all() and rest < 0.15 * truth


@pytest.mark.parametrize("coherence", [False, True])
def test_envelopes_are_even_too(coherence):
    signals, scan = scanned()
    image = ob.das(np.stack([signals] * 2), scan, GRID, envelope=True, coherence=coherence)[1]
    peaks, rest = peaks_and_rest(image, GRID)
    assert peaks.min() > 0.7 * peaks.max() and rest < 0.35 * peaks.min()  # the rest is each source's own skirt


def test_the_models_sum_over_the_face():
    _, scan = scanned()
    scan = replace(scan, detectors=scan.detectors[[229, 240]])
    phantom = ob.Phantom((30e-6, 0, 2.1e-3), 30e-6, blur=80e-6)
    grid = ob.Grid((21, 21, 21), 16e-6, phantom.centers[0])
    model = ob.SphericalVoxelModel(scan, grid, np.linspace(1e6, 25e6, 12))
    assert error(model.forward(phantom.image(grid)), model.data_from(ob.simulate(phantom, scan))) < 0.02


def test_the_command_derives_a_grid_and_a_file_keeps_the_shape(here):
    signals, scan = scanned()
    noisy = signals + np.random.default_rng(0).normal(0, 0.002 * signals.max(), signals.shape)
    np.save("s.npy", noisy.reshape(27, 17, -1))
    known = (
        "--geometry plane:27,17,30um --sampling-rate 250MHz --t0 0.75us --sound-speed 1500 --spherical-focus 2mm,2mm"
    )
    ok(f"reconstruct s.npy {known} --spacing 20um,20um,10um --bandpass 0,40MHz -o a.h5")
    image, grid = ob.load_image("a.h5")
    peaks, rest = peaks_and_rest(image, grid)
    assert peaks.min() > max(0.7 * peaks.max(), 3 * rest)

    ob.write_ipasc("scan.h5", signals, scan, GRID)
    assert "round, 2 mm across, focused at 2 mm" in ok("info scan.h5")
    batched = ob.reconstruct("scan.h5", envelope=True, window="all", checkpoint="c").image
    assert error(batched, ob.ubp(signals, scan, GRID, envelope=True)) < 2e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method fourier", "focused elements"),
        ("--method dmas", "use ubp or das"),
        ("--half-time", "half-time is for detectors around"),
        ("--spherical-focus 2mm,5mm", "distance first"),
        ("--spherical-focus 2,2", "unit"),
        ("--spherical-focus 2mm,2mm --element-focus 3mm", "whole shape"),
        ("--body beyond:1mm --body-speed 1600", "one sound speed"),
    ],
)
def test_what_it_cannot_do_is_refused(here, options, message):
    ob.write_ipasc("scan.h5", *scanned(), GRID)
    result = run(f"reconstruct scan.h5 {options} -o a.h5")
    assert result.status == 2 and message in result.err
