"""What a reconstruction chooses when it is told nothing, that it says so, and that an option undoes it."""

import layouts
import numpy as np
import pytest
from helpers import error, ok
from layouts import RATE, SPEED, blobs, brightest
from PIL import Image
from scipy.ndimage import binary_erosion

import oatbench as ob
from oatbench.pictures import overview as pictures

pytestmark = pytest.mark.usefixtures("here")
RING, LINE = layouts.arc(96, 20e-3), layouts.plane(64, 1, 0.3e-3)
KNOWN = {"positions": "p.npy", "sampling_rate": RATE, "sound_speed": SPEED}
COMMAND = "reconstruct s.npy --positions p.npy --sampling-rate 20MHz --sound-speed 1500 -o o.h5"
SLICE = "--shape 61,61,1 --spacing 0.2mm"


def store(positions, signals):
    np.save("p.npy", positions)
    np.save("s.npy", signals)


def made(options=""):
    said = ok(f"{COMMAND} {options}")
    return said, *ob.load_image("o.h5")


@pytest.mark.parametrize(
    ("layout", "source"),
    [
        (RING, (2e-3, 1e-3, 0)),
        (RING, (-12e-3, 5e-3, 0)),
        (layouts.arc(96, 30e-3, 3), (0, 14e-3, 0)),
        (LINE, (2e-3, 0, 8e-3)),
        (LINE, (-3e-3, 0, 31e-3)),
        (layouts.convex(64, 50e-3, 1), (2e-3, 0, 20e-3)),
        (layouts.polygon(4, 48, 0.5e-3, 16e-3), (9e-3, -2e-3, 0)),
        (layouts.spiral_bowl(200, 20e-3), (8e-3, 0, -4e-3)),
    ],
)
def test_a_derived_grid_holds_the_source_despite_scatter_and_noise(layout, source):
    random = np.random.default_rng(0)
    positions = layouts.scattered(layout.positions, layout.pitch / 5, random)
    signals = blobs(positions, [source], sigma=0.4e-3)
    store(positions, signals + 0.05 * signals.max() * random.standard_normal(signals.shape))
    result = ob.reconstruct("s.npy", spacing=0.4e-3, bandpass=(0, 2e6), **KNOWN)
    assert np.linalg.norm(brightest(result.image, result.grid) - source) < 0.6e-3


def test_the_usual_grid_stays_where_it_serves_and_grows_without_a_jump():
    widths = []
    for x in np.linspace(3e-3, 10e-3, 15):
        store(RING.positions, blobs(RING.positions, [(x, 0, 0)]))
        with ob.open_scan("s.npy", **KNOWN) as scan:
            widths.append(scan.grid().axes[0][-1])
    assert widths[0] == pytest.approx(20e-3 / 3, abs=0.1e-3) and np.diff(widths).min() + 0.2e-3 >= 0
    assert np.diff(widths).max() < 2e-3 and widths[-1] > 10.5e-3
    assert "--field geometry" in made()[0] and made("--field geometry")[2].axes[0][-1] == widths[0]


def test_interference_above_the_grids_band_is_filtered_or_warned_of():
    signals, t = blobs(LINE.positions, [(2e-3, 0, 12e-3)]), np.arange(1000) / RATE
    store(LINE.positions, signals + signals.max() * np.sin(2 * np.pi * 7e6 * t) * np.exp(-((t / 1e-6 - 5) ** 2)))
    said, image, grid = made()
    assert "low-pass: 5 MHz" in said and np.linalg.norm(brightest(image, grid) - (2e-3, 0, 12e-3)) < 0.3e-3
    assert "aliases" not in said and "aliases" in made("--spacing 0.15mm")[0]
    assert (
        error(made("--lowpass off")[1], image) > 1 and error(made("--spacing 0.15mm --lowpass 5MHz")[1], image) < 0.01
    )


@pytest.mark.parametrize(
    "method", ["das --envelope", "ubp --bandpass 0.05MHz,5MHz", "pls-int --iterations 3", "pls-sph --iterations 3"]
)
def test_a_trigger_spike_reaches_neither_image_nor_residual(method):
    signals, results = blobs(RING.positions, [(2e-3, 1e-3, 0)], 500), []
    for height in (0, 100 * signals.max()):
        store(RING.positions, signals + height * np.pad([1, -0.8, 0.5, -0.1], (0, 496)))
        results.append(made(f"{SLICE} --method {method}"))
    (clean, expected, _), (said, image, _) = results
    assert error(image, expected) < 0.01 and "--window all" in said
    assert [line for line in said.splitlines() if "leave " in line] == [x for x in clean.splitlines() if "leave " in x]
    assert "window:" not in made(f"{SLICE} --method {method} --window all")[0]


def test_the_window_makes_no_step_in_a_drifting_baseline():
    signals = blobs(RING.positions, [(2e-3, 1e-3, 0)], 500)
    store(RING.positions, signals + signals.max() * np.linspace(2, -2, 500))
    line = f"{SLICE} --method das --hilbert --bandpass 0.2MHz,5MHz"
    assert error(made(line)[1], made(f"{line} --window all")[1]) < 0.1


def test_a_spike_within_the_image_is_named_and_a_window_cuts_it_off():
    signals, grid = blobs(LINE.positions, [(0, 0, 8e-3)]), "--shape 41,1,61 --spacing 0.2mm --center 0,0,6.2mm"
    store(LINE.positions, signals)
    expected = made(grid)[1]
    store(LINE.positions, signals + 30 * signals.max() * (np.arange(1000) == 10))
    said, image, _ = made(grid)
    assert "all channels spike at 0.5 µs" in said and error(image, expected) > 1
    assert error(made(f"{grid} --window 2us,40us")[1], expected) < 0.01
    assert error(made(f"{grid} --window 2us,40us --invert")[1], -expected) < 0.01


def test_the_cutoff_follows_the_eir_smoothly_both_ways_from_5_mhz():
    from oatbench.filters import cutoff_for

    centres = np.geomspace(0.3e6, 60e6, 60)
    cutoffs = np.array([cutoff_for(ob.EIR.gaussian(f, f, 40 * f), 40 * f) for f in centres])
    at_40_db = centres * (1 + np.sqrt(np.log(100) / np.log(2)) / 2)
    assert cutoffs == pytest.approx(np.clip(5e6, 1.5 * 1.5 * centres, None).clip(None, at_40_db), rel=0.03)
    assert cutoff_for(ob.preset("quarter").acquisition.eir, 20e6) == 5e6


def test_a_50_mhz_probe_keeps_its_amplitude():
    eir = ob.EIR.gaussian(50e6, 60e6, 500e6)
    scan = ob.Acquisition(ob.Detectors.plane((30, 30), 20e-6), 500e6, 400, sound_speed=SPEED, eir=eir)
    signals = ob.simulate(ob.Phantom((0, 0, 200e-6), 15e-6, blur=10e-6), scan)
    ob.write_ipasc("s.h5", signals, scan, ob.Grid((9, 1, 9), 5e-6, (0, 0, 200e-6)))
    assert "--cutoff sets it" in ok("reconstruct s.h5 -o o.npy") and np.load("o.npy").max() > 0.7
    assert ob.reconstruct("s.h5", cutoff=5e6).image.max() < 0.05


def test_a_sparse_array_is_pointed_to_least_squares():
    for count, warned in ((8, True), (96, False)):
        ring = layouts.arc(count, 20e-3)
        store(ring.positions, blobs(ring.positions, [(2e-3, 1e-3, 0)], sigma=0.1e-3))
        assert ("strong streaks" in made("--shape 161,161,1 --spacing 0.1mm")[0]) == warned


def test_a_poor_fit_names_its_likely_causes():
    inside, outside = (blobs(RING.positions, [source], 500) for source in [(1e-3, 0, 0), (0, 12e-3, 0)])
    store(RING.positions, inside)
    line = "--shape 21,21,9 --spacing 0.2mm --method pls-int --iterations 4"
    assert "Likely causes" not in made(line)[0]
    store(RING.positions, inside + 3 * outside)
    assert "comes from outside the grid" in made(line)[0]
    store(RING.positions, inside + inside.max())
    assert "is an offset" in made(line)[0]


def test_a_cut_record_draws_a_warning_from_spherical_voxels():
    line = f"{SLICE} --method pls-sph --iterations 1"
    for samples, warned in ((280, True), (500, False)):
        store(RING.positions, blobs(RING.positions, [(0, 0, 0)], samples))
        assert ("the record is cut" in made(line)[0]) == warned


def test_an_eir_that_peaks_in_an_isolated_first_sample_draws_a_warning(caplog):
    taps = np.r_[np.zeros(20), np.hanning(9)]
    ob.EIR(taps, RATE), ob.EIR([1], RATE), ob.EIR(np.exp(-np.arange(20) / 3), RATE)
    assert not caplog.text
    ob.EIR(np.r_[1000, taps], RATE)
    assert "first" in caplog.text


@pytest.mark.parametrize(("depth", "right", "down"), [("+z", 0, 1), ("-z", 0, 0), ("+x", 1, 0), (None, 0, 0)])
def test_depth_runs_downwards_in_pictures(depth, right, down):
    """A grey quarter lies at low x and high z, in a black square."""
    image = np.zeros((8, 1, 8))
    image[:4, 0, 4:] = 0.4
    image[7, 0, 0] = 1
    pictures.save_overview("a.png", image, ob.Grid(image.shape, 1e-3), depth=depth)
    greys = np.array(Image.open("a.png"), int)
    black, grey = (np.argwhere(binary_erosion(abs(greys - value) < 4, iterations=9)).mean(axis=0) for value in (0, 102))
    assert tuple(grey > black) == (down, right)


def test_only_arrays_that_look_one_way_have_a_depth():
    for layout, center, depth in ((LINE, (0, 0, 8e-3), "+z"), (LINE, (0, -8e-3, 0), "-y"), (RING, (0, 0, 0), None)):
        store(layout.positions, blobs(layout.positions, [center]))
        assert (
            ob.reconstruct("s.npy", shape=(3, 3, 3), spacing=2e-4, center=center, **KNOWN).parameters["depth"] == depth
        )


def test_a_volumes_picture_cuts_through_what_is_bright():
    image = np.zeros((9, 9, 9))
    image[1, 6, 7] = 1
    titles = [panel.title for panel in pictures.fullest_slices(image, ob.Grid(image.shape, 1e-3), [2, 1, 0]).panels]
    assert titles == ["z = 3 mm", "y = 2 mm", "x = -3 mm"]
