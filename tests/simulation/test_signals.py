"""The simulator and the filters, against truths derived another way."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error, small_scan
from scipy import ndimage

import oatbench as ob
from oatbench import filters


def test_image_is_a_ball_blurred_by_a_gaussian():
    grid, phantom = ob.Grid((101, 101, 101), 0.05e-3), ob.Phantom((0, 0, 0), 1.2e-3, 0.8)
    ball = 0.8 * (np.sqrt(sum(a**2 for a in np.meshgrid(*grid.axes, indexing="ij"))) <= 1.2e-3)
    assert error(phantom.image(grid), ndimage.gaussian_filter(ball, phantom.sigma / grid.spacing)) < 0.01


def test_pressure_is_the_n_wave_smoothed_in_time():
    scan = ob.Acquisition(ob.Detectors([(0.03, 0, 0)]), 2e9, 16000, 16e-6, 1500, gruneisen=3)
    phantom, u = ob.Phantom((0, 0, 0), 2e-3), 0.03 - 1500 * scan.times
    wave = ndimage.gaussian_filter1d(3 * u / 0.06 * (np.abs(u) <= 2e-3), phantom.sigma / scan.sample_length)
    assert error(ob.simulate(phantom, scan)[0], wave) < 1e-3


def test_pressure_starts_at_the_images_value_inside_a_sphere():
    scan = ob.Acquisition(ob.Detectors([(1e-3, 0, 0)]), 20e6, 10)
    assert ob.simulate(ob.Phantom((0, 0, 0), 4e-3, 0.6), scan)[0, 0] == pytest.approx(0.6)


def test_the_nine_spheres_have_the_expected_rms():
    data = ob.preset("32x45", 2)
    assert np.sqrt((data.phantom.image(data.grid) ** 2).mean()) == pytest.approx(0.1058, abs=1e-4)


def test_a_flat_element_is_the_mean_of_points_over_its_face():
    phantom, face = (
        ob.Phantom([(5e-3, 3e-3, 0), (0, 0, 1e-3)], [1e-3, 0.5e-3]),
        ob.Detectors.plane((60, 30), 5e-5, center=(0, 0, -0.02)),
    )
    points = ob.Acquisition(face, 20e6, 400)
    element = replace(points, detectors=ob.Detectors([(0, 0, -0.02)], (0, 0, 1), size=(3e-3, 1.5e-3)))
    assert error(ob.simulate(phantom, element)[0], ob.simulate(phantom, points).mean(axis=0)) < 5e-4


def test_eir_convolves_about_its_zero_index_at_its_own_rate():
    signals, scan, _, phantom = small_scan()
    expected = ndimage.convolve1d(signals, [0.1, 1, -0.5], mode="constant")
    for eir in (ob.EIR([0.1, 1, -0.5], 20e6, 1), ob.EIR([0, 0.1, 0, 1, 0, -0.5], 40e6, 3)):
        assert error(ob.simulate(phantom, replace(scan, eir=eir)), expected) < 1e-9


def test_noise_is_seeded_and_of_the_stated_size():
    clean, scan, _, phantom = small_scan()
    first, again, other = (ob.simulate(phantom, scan, noise=0.1, seed=seed) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    assert (first - clean).std() == pytest.approx(0.1 * np.abs(clean).max(), rel=0.05)


def test_bandpass_keeps_phase_halves_the_edges_and_drops_an_offset():
    t = np.arange(8000) / 40e6
    for frequency, gain in ((2e6, 1), (0.5e6, 0.5), (7e6, 0.5), (18e6, 0)):
        tone = np.cos(2 * np.pi * frequency * t + 1)
        assert np.allclose(ob.bandpass(tone + 37000, 40e6, 0.5e6, 7e6)[1000:-1000], gain * tone[1000:-1000], atol=2e-3)


def test_hilbert_turns_a_cosine_into_a_sine():
    t = np.arange(-500, 500)
    bell = np.exp(-((t / 100) ** 2))
    assert np.allclose(ob.hilbert(bell * np.cos(0.5 * t) + 9), bell * np.sin(0.5 * t), atol=1e-6)


def test_deconvolution_leaves_the_hann_window_and_survives_zeros():
    eir, spike = ob.EIR([0.3, 1, -0.2], 20e6, 1), np.eye(256)[100]
    spectrum = np.abs(np.fft.rfft(ob.deconvolve(np.convolve(spike, eir.taps, "same"), 20e6, eir, 5e6)))
    f = np.fft.rfftfreq(256, 1 / 20e6)
    assert np.allclose(spectrum, (1 + np.cos(np.pi * np.minimum(f / 5e6, 1))) / 2, atol=1e-3)
    assert np.abs(ob.deconvolve(spike, 20e6, ob.EIR([1, 0, 0, 0, -1], 20e6))).max() < 10


@pytest.mark.parametrize("band", [(7e6, 1e6), (0.05, 7), (1e6, 30e6)])
def test_impossible_bands_are_refused(band):
    with pytest.raises(ValueError, match="band"):
        ob.bandpass(np.zeros(100), 40e6, *band)


@pytest.mark.parametrize("samples", [1, 2, 7, 100])
def test_medians_are_numpys(samples):
    signals = np.random.default_rng(0).standard_normal((3, samples))
    assert np.array_equal(filters.medians(signals), np.median(signals, axis=1, keepdims=True))
