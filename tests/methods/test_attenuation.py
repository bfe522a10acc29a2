"""Power-law attenuation, in the models and undone before backprojections."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error, random_scan, small_scan
from hypothesis import given
from hypothesis import strategies as st
from layouts import blobs
from scipy import fft
from scipy.spatial.transform import Rotation
from tissues import BLOBS, SIGMA, blobs_on, k_wave_scan, media, mismatch, peaks

import oatbench as ob
from oatbench.methods.attenuation import attenuating, compensating, exponent
from oatbench.operators import stages

MODELS = [ob.InterpolationModel, ob.SphericalVoxelModel]


@pytest.mark.parametrize("power", [0.7, 1, 1.5, 2])
def test_a_pulse_loses_the_stated_decibels_and_has_the_causal_phase(power):
    scan = ob.Acquisition(ob.Detectors([(0, 0, 0)]), 40e6, 2048, 0, 1500, medium=ob.Medium(attenuation=(0.8, power)))
    heard = stages.run(attenuating(scan, 0, 40e6, 2048, 1e-3), np.eye(2048)[[800]])  # after 3 cm
    f, spectrum = fft.rfftfreq(2048, 1 / 40)[20:300], fft.rfft(np.roll(heard[0], -800))[20:300]
    nepers = 0.8 * 3 * f**power / 8.685889638
    phase = 2 / np.pi * nepers * np.log(f) if power == 1 else -nepers * np.tan(np.pi * power / 2)
    assert np.abs(spectrum - np.exp(-nepers + 1j * phase)).max() < 2e-3


@given(st.floats(0.8, 1.2), st.sampled_from([None, 3e6]))
def test_the_dispersion_is_continuous_in_the_power(power, frequency):
    f = np.array([0.5e6, 3e6, 8e6])
    one, other = (exponent(ob.Medium(attenuation=(0.5, y), dispersion_at=frequency), f) for y in (power, power + 1e-4))
    assert error(one, other) < 0.01 and (frequency is None or abs(one[1].imag) < 1e-4)


@pytest.mark.parametrize("limit", [1, 4, 30])
def test_the_gain_is_bounded_and_reaches_its_bound(limit):
    medium = ob.Medium(attenuation=(2, 1.5), max_gain=limit)
    scan = ob.Acquisition(ob.Detectors([(0, 0, 0)]), 40e6, 1024, medium=medium)
    gains = np.abs(fft.rfft(stages.run(compensating(scan, 1e-3), np.eye(1024))[:, 500], 8192))
    assert gains.max() == pytest.approx(limit, rel=0.01) and gains[0] == pytest.approx(1, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("make", MODELS)
@pytest.mark.parametrize("in_body", [False, True])
def test_the_pairs_are_adjoint_and_the_backends_agree(backend, make, in_body):
    scan, grid = random_scan(5)
    scan = replace(scan, medium=ob.Medium(media(grid)["sphere"].body if in_body else None, attenuation=(1.5, 1.3)))
    model, reference = (make(scan, grid, backend=each, sir="far") for each in (backend, "numpy"))
    image = np.random.default_rng(0).standard_normal(grid.shape)
    assert mismatch(model) < (1e-10 if backend.dtype is np.float64 else 1e-4)
    assert error(model.forward(image), reference.forward(image)) < 1e-3


@pytest.mark.parametrize("power", [1, 1.05, 1.5])
@pytest.mark.parametrize("body", [None, ob.Body.sphere((0.5e-3, 0, 0), 8e-3)], ids=["everywhere", "body"])
def test_models_match_the_closed_form_and_backprojections_undo_the_loss(power, body):
    _, scan, _, _ = small_scan(8, 10)
    grid, phantom = ob.Grid((31, 31, 31), 0.08e-3), ob.Phantom((0, 0, 0), 0.3e-3, blur=0.6e-3)
    lossy = replace(scan, medium=ob.Medium(body, attenuation=(2, power)))
    signals, truth = ob.simulate(phantom, lossy), phantom.image(grid)
    for make in MODELS:  # trilinear voxels blur, with or without the loss
        errors = [
            error((model := make(each, grid)).forward(truth), model.data_from(ob.simulate(phantom, each)))
            for each in (lossy, scan)
        ]
        assert errors[0] < errors[1] + 0.005 < 0.04
    clean = ob.ubp(ob.simulate(phantom, scan), scan, grid)
    assert error(ob.ubp(signals, lossy, grid), clean) < 0.04 < 0.15 < error(ob.ubp(signals, scan, grid), clean)


def test_frequencies_that_are_no_bins_and_a_vanishing_loss():
    _, scan, grid, phantom = small_scan(3, 3)
    lossy, f = replace(scan, medium=ob.Medium(attenuation=(1e-6, 1.5))), [0.31e6, 1.77e6, 1.1e6, 2.9e6]
    data = [
        ob.SphericalVoxelModel(each, grid, f, "numpy", tolerance=1e-3).forward(phantom.image(grid))
        for each in (lossy, scan)
    ]
    assert error(*data) < 1e-3


def test_the_papers_kernels_and_fourier_undo_it_or_refuse():
    _, scan, grid, phantom = small_scan(3, 3, medium=ob.Medium(attenuation=(3, 1.5)))
    signals, truth = ob.simulate(phantom, scan), phantom.image(grid)
    assert error(ob.das(signals, scan, grid, kernel="paper"), ob.das(signals, scan, grid)) < 0.02
    assert error(ob.InterpolationModel(scan, grid, kernel="paper").forward(truth), signals) < 0.1
    with pytest.raises(ob.InputError, match="attenuation"):
        ob.SphericalVoxelModel(scan, grid, kernel="paper")
    raster = replace(scan, detectors=ob.Detectors.plane((40, 40), 0.2e-3, center=(0, 0, -4e-3)), t0=0)
    images = [ob.fourier(ob.simulate(phantom, each), each, grid) for each in (raster, replace(raster, medium=None))]
    assert error(*images) < 0.03


@pytest.mark.long
@pytest.mark.parametrize("angles", [(0, 0, 0), (0.5, -0.9, 0.4)])
def test_a_wave_solvers_blobs_come_out_at_their_height(public_data, angles):
    signals, scan = k_wave_scan(public_data, "lossy", turn := Rotation.from_rotvec(angles))
    assert peaks(signals, scan, ob.Medium(attenuation=(3, 1.5)), turn.apply(BLOBS)) == pytest.approx(1, abs=0.05)
    assert peaks(signals, scan, None, turn.apply(BLOBS)).max() < 0.6


@pytest.mark.parametrize("kind", MODELS)
def test_the_models_give_the_closed_form_of_blobs_in_a_lossy_fluid(kind):
    detectors, grid = ob.Detectors(9.5e-3 * Rotation.random(12, 0).apply([1, 0, 0])), ob.Grid((101,) * 3, 0.1e-3)
    scan = ob.Acquisition(detectors, 20e6, 240, sound_speed=1500, medium=ob.Medium(attenuation=(3, 1.5)))
    lossless = np.stack([blobs(detectors.positions, [blob], 1024, SIGMA, 1500, 20e6) for blob in BLOBS])
    distance = np.linalg.norm(detectors.positions - BLOBS[:, None], axis=2, keepdims=True)
    nepers = distance * 300 * np.log(10) / 20 * (fft.rfftfreq(1024, 1 / 20e6) / 1e6) ** 1.5
    signals = fft.irfft(fft.rfft(lossless) * np.exp(-nepers * (1 + 1j * np.tan(0.75 * np.pi)))).sum(axis=0)[:, :240]
    model = kind(scan, grid)
    assert error(model.forward(blobs_on(grid)), model.data_from(signals)) < 0.035


@pytest.mark.long
@pytest.mark.parametrize("kind", MODELS)
def test_least_squares_with_the_loss_beats_a_lossless_fluid_on_a_wave_solvers_blobs(public_data, kind):
    (signals, scan), grid = k_wave_scan(public_data, "lossy"), ob.Grid((67,) * 3, 0.15e-3)
    truth = blobs_on(grid)

    def missed(**changes):
        model = kind(replace(scan, **changes), grid)
        return error(ob.pls(model, model.data_from(signals), nonnegative=True).image, truth)

    # Dispersion makes the blobs' band travel at about these speeds, so they are the best for a lossless fluid.
    lossless = min(missed(sound_speed=speed) for speed in (1517, 1520))
    assert missed(medium=ob.Medium(attenuation=(3, 1.5))) < 0.6 * lossless
