"""Files that others made, against what their makers say is in them."""

import numpy as np
import pytest
from helpers import ok, run
from layouts import brightest
from scipy import ndimage

import oatbench as ob

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.long]


def mouse(folder, command, options):
    path = folder / "mouse_arc.hdf5"
    said = ok(
        [command, f"{path}:raw_data", "--positions", f"{path}:GEOMETRY", *options.replace("FILE", str(path)).split()]
    )
    return said, ob.load_image(f"{path}:recons/Reference Backprojection/0")[0][0, 0, 0].T


@pytest.mark.parametrize(("method", "least"), [("das --hilbert", 0.9), ("pls-int --eir FILE:irf", 0.75)])
def test_mouse_matches_the_stored_image(public_data, method, least):
    options = (
        f"--frame 0 --wavelength 0 --bandpass 0.05MHz,7MHz --shape 333,333,1 --spacing "
        f"0.075mm -o a.h5 --method {method}"
    )
    stored = mouse(public_data, "reconstruct", options)[1]
    assert np.corrcoef(ob.load_image("a.h5")[0].ravel(), stored.ravel())[0, 1] > least


def test_the_mouse_needs_no_option(public_data):
    result = ob.reconstruct(public_data / "mouse_arc.hdf5")
    assert np.allclose(brightest(ndimage.gaussian_filter(result.image, 8), result.grid), (6.5e-3, 4.6e-3, 0), atol=1e-3)


def test_the_three_points_in_a_text_file(public_data):
    known = {"geometry": "ring:100,15mm", "sampling_rate": 25e6, "sound_speed": 1500}
    result = ob.reconstruct(public_data / "points_ring.txt", envelope=True, **known)
    for x in (-7.9e-3, 0.1e-3, 8.1e-3):
        near = result.image * (np.abs(result.grid.axes[0] - x) < 3e-3)[:, None, None]
        assert np.allclose(brightest(ndimage.gaussian_filter(near, 2), result.grid), (x, -0.4e-3, 0), atol=0.4e-3)


def test_focus_on_the_mouse(public_data):
    said = mouse(public_data, "focus", "--shape 167,167,1 --spacing 0.15mm --bandpass 0.05MHz,7MHz --steps 26")[0]
    assert abs(float(said.split("sharpest sound speed:")[1].split()[0]) - 1468) <= 10


def test_all_sixteen_discs_are_in_place(public_data):
    assert "turning them round" in ok(
        ["reconstruct", public_data / "discs_ipasc.hdf5", *["--sound-speed", "1540", "--envelope", "-o", "a.h5"]]
    )
    image, grid = ob.load_image("a.h5")
    x, z = np.meshgrid(grid.axes[0] * 1e3, grid.axes[2] * 1e3, indexing="ij")
    for centre in [(a, b) for a in (-7.5, -2.5, 2.5, 7.5) for b in (5, 10, 15, 20)]:
        around = image[:, 0] * (np.hypot(x - centre[0], z - centre[1]) < 2)
        weights = around * (around > around.max() / 2)
        assert np.hypot(np.average(x, weights=weights) - centre[0], np.average(z, weights=weights) - centre[1]) < 0.2


def test_the_vessel_is_where_it_should_be(public_data):
    options = "--sampling-rate 40MHz --sound-speed 1500 --method das --shape 171,171,85 --spacing 0.3mm -o a.h5"
    ok(
        [
            "reconstruct",
            public_data / "vessel_signals.mat",
            "--positions",
            public_data / "vessel_positions.mat",
            *options.split(),
        ]
    )
    image, grid = ob.load_image("a.h5")
    for x, y, z in (
        grid.to_index(np.array([(-17.7, 2.1, -3.3), (-3, 10.8, -2.7), (8.4, 10.2, -6.6)]) * 1e-3).round().astype(int)
    ):
        assert image[x - 2 : x + 3, y - 2 : y + 3, z - 2 : z + 3].max() > np.quantile(image, 0.9995)


def test_matlab_73_eir(public_data):
    eir = ob.open_scan(public_data / "discs_ipasc.hdf5", eir=f"{public_data / 'eir_v73.mat'}:EIR").eir
    f = np.arange(0, 20e6, 0.05e6)
    assert (len(eir.taps), eir.zero_index) == (201, 100) and f[np.abs(eir.response(f)).argmax()] == pytest.approx(
        3.6e6, abs=0.15e6
    )


def test_pacfish_sample_opens_but_its_random_rate_is_refused(public_data):
    with ob.open_scan(public_data / "random_ipasc_v1.hdf5") as scan:
        assert scan.signals(wavelength=1).shape == (4, 100) and (scan.frames, scan.wavelengths) == (1, 2)
    assert "MHz" in run(["reconstruct", public_data / "random_ipasc_v1.hdf5", "-o", "a.h5"]).err
