"""Half-time leaves out what has crossed the middle of the object, and keeps the amplitudes."""

from dataclasses import replace

import layouts
import numpy as np
import pytest
from helpers import error, long, ok, run

import oatbench as ob

SCAN = ob.Acquisition(ob.Detectors.sphere(15e-3, 20, 40), 20e6, 320, sound_speed=1500)
GRID = ob.Grid((41, 41, 21), 0.2e-3)
SOURCES = np.array([(2.6e-3, 0, 0), (0, 0, 0), (-1e-3, 2.4e-3, 1e-3)])
CLEAN = layouts.blobs(SCAN.detectors.positions, SOURCES, 320, 0.4e-3)
LATE = SCAN.times * 1500 > 16.8e-3
SPOILT = CLEAN + LATE * ob.bandpass(np.random.default_rng(0).normal(0, 0.2, SCAN.shape), 20e6, 0, 2e6)


def at_sources(image):
    return image[tuple(np.round(GRID.to_index(SOURCES)).astype(int).T)]


@pytest.mark.parametrize("method", [long("fbp"), "ubp"])
def test_sources_keep_their_amplitude_and_late_echoes_are_gone(accelerated, method):
    backprojector = ob.Backprojector(method, SCAN, GRID, accelerated, half_time=True)
    image = backprojector(SPOILT)
    assert np.allclose(at_sources(image), 1, atol=0.05)
    assert (
        error(image, backprojector(CLEAN)) < 0.01 < 0.5 < error(ob.ubp(SPOILT, SCAN, GRID), ob.ubp(CLEAN, SCAN, GRID))
    )


def test_the_middle_follows_a_body_and_its_speed(caplog):
    medium = ob.Medium(ob.Body.sphere((1e-3, 0, 0), 7e-3), 1650)
    scan = replace(SCAN, medium=medium)
    signals = ob.simulate(ob.Phantom((1e-3, 0, 0), 0.5e-3, blur=0.6e-3), scan)
    line = ob.Grid((41, 1, 1), 0.2e-3)
    halved = ob.Backprojector("ubp", scan, line, half_time=True)(signals)
    assert halved[25, 0, 0] == pytest.approx(ob.ubp(signals, scan, line)[25, 0, 0], rel=0.03)


def test_least_squares_fits_only_the_first_half(backend):
    scan = replace(SCAN, detectors=SCAN.detectors[::40])
    model = ob.InterpolationModel(scan, ob.Grid((9, 9, 9), 0.4e-3), backend, half_time=(0, 0, -0.1e-3))
    image = np.random.default_rng(0).standard_normal((9, 9, 9))
    data = model.forward(image)
    assert data.any() and not data[:, LATE].any() and not model.data_from(SPOILT[::40])[:, LATE].any()
    assert np.vdot(data, SPOILT[::40]) == pytest.approx(np.vdot(image, model.adjoint(SPOILT[::40])), rel=1e-4)


@pytest.mark.long
def test_the_command_names_the_middle(here):
    ob.write_ipasc("scan.h5", SPOILT, SCAN, GRID)
    assert "sound from (0, 0, 0) mm" in ok("reconstruct scan.h5 --half-time --response flat -o a.h5")
    assert np.allclose(at_sources(ob.load_image("a.h5")[0]), 1, atol=0.05)
    assert "sound from (1, 0, 0) mm" in ok("reconstruct scan.h5 --half-time --half-time-center 1mm,0,0 -o a.h5")
    assert "do not surround" in ok("reconstruct scan.h5 --half-time --exclude 0-399 -o a.h5")
    assert run("reconstruct scan.h5 --half-time --method pls-sph -o a.h5").status == 2
