import gzip
from unittest import mock

import h5py
import numpy as np
import pytest
from helpers import error, ok, run, small_scan
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

import oatbench as ob
from oatbench.files.images import save_series
from oatbench.files.spectra import read_spectra

LIGHT = np.array([700, 730, 760, 800, 850]) * 1e-9
ENERGIES = np.array([[5, 7, 6, 4, 3], [6, 5, 7, 3, 4]]) * 1e-2
SO2 = np.array([0.9, 0.3])


def test_the_spectra_have_the_known_landmarks():
    assert np.allclose(ob.haemoglobin([660e-9, 940e-9]), [[3226.56, 319.6], [693.44, 1214]])
    nm = np.arange(480, 1001)
    hb, hbo2 = ob.haemoglobin(nm * 1e-9).T
    assert np.allclose(nm[:-1][np.diff(hb > hbo2)], [500, 529, 545, 570, 584, 797], atol=1)  # the isosbestic points


@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from([1e-20, 1, 1e12]))
def test_the_fits_are_scipys(seed, more, scale):
    random = np.random.default_rng(seed)
    light = np.sort(random.uniform(650e-9, 950e-9, 7))
    spectra = {f"dye {i}": (light[::-1], 10.0 ** (3 * i) * random.random(7)) for i in range(more)}
    matrix = np.column_stack([ob.haemoglobin(light), *(values[::-1] for _, values in spectra.values())])
    lengths, images = np.linalg.norm(matrix, axis=0), random.standard_normal((4, 3, 7))
    for nonnegative, solve in [(False, np.linalg.lstsq), (True, nnls)]:
        expected = np.apply_along_axis(lambda y, solve=solve: solve(matrix / lengths, y)[0], -1, images)
        for ordered in (images, np.asfortranarray(images)):
            found = ob.unmix(scale * ordered, light, spectra=spectra, nonnegative=nonnegative)
            assert np.allclose(found.concentrations * lengths / scale, expected, atol=1e-6)


def test_saturation_is_undefined_without_haemoglobin():
    result = ob.unmix(np.array([[1, 3], [0, 0], [-1, -1]]) @ ob.haemoglobin(LIGHT).T, LIGHT)
    assert np.allclose(result.so2, [0.75, np.nan, np.nan], equal_nan=True) and np.allclose(result.total, [4, 0, -2])
    assert ob.unmix(ob.haemoglobin(LIGHT) @ [1, 1], LIGHT).so2 == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("light", "options", "message"),
    [
        ([700, 800], {}, "in metres"),
        ([7e-7, 7e-7], {}, "at least 2 different"),
        ([7e-7, 1064e-9], {}, "leaves out 1064 nm"),
        (LIGHT, {}, "last axis"),
        (LIGHT[:2], {"absorbers": ["Hb", "ICG"]}, "choose from Hb, HbO2"),
        (LIGHT[:2], {"spectra": {"ICG": (LIGHT, np.ones(5))}}, "3 absorbers"),
        (LIGHT[:2], {"spectra": {"HbO₂": (LIGHT, 2 * ob.haemoglobin(LIGHT)[:, 0])}}, "told apart"),
        (LIGHT[:2], {"spectra": {"Hb": np.ones(2)}}, "must be a pair"),
    ],
)
def test_what_cannot_be_fitted_is_refused(light, options, message):
    with pytest.raises(ob.InputError, match=message):
        ob.unmix(np.ones((3, 2)), light, **options)


def test_close_wavelengths_draw_a_warning(caplog):
    assert ob.unmix(np.ones(2), [750e-9, 850e-9]).condition < 5 and not caplog.text
    assert ob.unmix(np.ones(2), [800e-9, 806e-9]).condition > 20 and "ill-conditioned" in caplog.text


@pytest.fixture
def scan(here):
    """A sphere whose saturation differs between two frames."""
    signals, acquisition, _, _ = small_scan()
    strengths = ENERGIES * (ob.haemoglobin(LIGHT) @ [1 - SO2, SO2]).T
    grid = ob.Grid((5, 4, 3), 0.1e-3, (0.3e-3, -0.2e-3, 0.1e-3))
    every = strengths[..., None, None] * signals
    ob.write_ipasc("scan.h5", every, acquisition, grid, wavelengths=LIGHT, energies=ENERGIES)
    return "reconstruct scan.h5 --backend numpy --wavelength all"


@pytest.mark.parametrize(("ending", "undo"), [("h5", ""), ("h5", "--undo energy"), ("nii.gz", ""), ("nii", "")])
def test_wavelengths_and_energies_travel_to_the_saturation(scan, ending, undo):
    ok(f"{scan} --frame all {undo} -o series.{ending}")
    said = ok(f"unmix series.{ending} -o all.h5 -o so2.nii -o so2.png")
    assert "fluence is not corrected" in said and ("divided out" in said) == (not undo) and "frame 0 of 2" in said
    for name in ("all.h5:so2", "so2.nii"):
        so2, grid = ob.load_image(name)
        assert so2.shape == (5, 4, 3, 2) and np.abs(so2 - SO2).max() < 1e-3 and grid.spacing == pytest.approx(1e-4)
    ok(f"unmix series.{ending} --frame 1 --use 760nm,850nm --nonnegative --quantity hbo2 -o one.npy")
    assert error(np.load("one.npy"), ob.load_image("all.h5:concentrations")[0][..., 1, 1]) < 1e-3


def test_a_bare_array_needs_what_it_cannot_say(scan):
    ok(f"{scan} --frame 1 -o series.npy")
    assert "--wavelengths" in run("unmix series.npy -o so2.npy").err
    told = "unmix series.npy --wavelengths 700nm,730nm,760nm,800nm,850nm"
    assert "has no grid" in run(f"{told} -o so2.nii").err and "is an input" in run(f"{told} -o series.npy").err
    ok(f"{told} --energies 60mJ,50mJ,70mJ,30mJ,40mJ -o so2.npy")
    assert np.abs(np.load("so2.npy") - 0.3).max() < 1e-3


def test_frames_are_not_taken_for_wavelengths(scan):
    assert "light: 800 nm" in ok("reconstruct scan.h5 --backend numpy --frame all --wavelength 800nm -o frames.h5")
    assert "last axis" in run("unmix frames.h5 -o so2.npy").err
    assert "was not recorded" in run("reconstruct scan.h5 --wavelength 801nm -o x.npy").err
    assert "2 wavelengths are listed" in run("info scan.h5 --wavelengths 700nm,800nm").err


def test_pacfish_reads_the_light(scan):
    import pacfish

    data = pacfish.load_data("scan.h5")
    assert np.allclose(data.get_acquisition_wavelengths(), LIGHT, atol=0)
    assert data.binary_time_series_data.shape == (30, 150, 5, 2)


@pytest.mark.parametrize(
    "text",
    [
        "wavelength (nm),ICG,melanin\n700,1.5,9\n800,2.5,7\n",
        "\ufeffMy dyes\r\nλ;ICG;melanin\r\nnm;1/(cm M);cm-1\r\n700;1,5;9\r\n800;2,5;7\r\n",
        "ICG [a.u.]\tWavelength [µm]\tmelanin\n1.5\t0.7\t9\n2.5\t0.8\t7\n",
        "# nm ICG melanin\n7e-7 1.5 9\n8e-7 2.5 7\n",
        ",wavelength,ICG,melanin,note\n0,700,1.5,9,fresh\n1,800,2.5,7,\n",
        "nm,ICG,melanin\n600,,11\n700,1.5,9\n800,2.5,7\n900,,5\n",
    ],
)
def test_tables_of_spectra_as_people_save_them(tmp_path, text):
    (path := tmp_path / "dyes.csv").write_bytes(text.encode())
    spectra = read_spectra(path)
    assert list(spectra) == ["ICG", "melanin"] and np.allclose(spectra["ICG"], [[7e-7, 8e-7], [1.5, 2.5]], atol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("700,1\n800,2\n", "needs a header"),
        ("nm,ICG\n700,1\n750,\n800,2\n", "line 3"),
        ("nm,ICG,ICG\n700,1,1\n800,2,2\n", "name of its own"),
        ("nm,ICG\n1,1\n2,2\n", "must hold wavelengths"),
        ("nm methylene blue\n700 1\n800 2\n", "needs a header"),
        ("nm,ICG,melanin\n700,1,\n800,2,\n", "3 names above 2 columns"),
        ("nm,a,nm,b\n700,1,710,1\n800,2,810,2\n", "2 columns of wavelengths"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, message):
    (path := tmp_path / "dyes.csv").write_text(text)
    with pytest.raises(ob.InputError, match=message):
        read_spectra(path)


def test_the_mouses_total_haemoglobin_is_patatos(here, public_data):
    grid = "--shape 333,333,1 --spacing 0.075mm --eir none --method das --hilbert --bandpass 0.05MHz,7MHz"
    ok(f"reconstruct {public_data}/mouse_arc.hdf5 --wavelength all {grid} -o series.h5")
    assert "700, 730 nm" in ok("unmix series.h5 --quantity total -o total.npy")
    with h5py.File(public_data / "mouse_arc.hdf5") as file:
        stored = file["thb/Reference Backprojection/0"][0, 0, 0].T
    binned = np.load("total.npy").reshape(111, 3, 111, 3).mean(axis=(1, 3))
    assert np.corrcoef(binned.ravel(), stored.ravel())[0, 1] > 0.85


def test_a_compressed_series_is_not_unpacked_again_for_each_frame(here, monkeypatch):
    volumes, grid = np.random.default_rng(0).random((60, 20, 20, 20), np.float32), ob.Grid((20, 20, 20), 1e-4)
    save_series("series.nii.gz", volumes, grid, {"frame": 30, "wavelength": 2}, {"wavelengths": LIGHT[::4]})
    rewinds = mock.create_autospec(gzip._GzipReader._rewind, side_effect=gzip._GzipReader._rewind)
    monkeypatch.setattr(gzip._GzipReader, "_rewind", rewinds)
    ok("unmix series.nii.gz --quantity total -o total.npy")
    expected = ob.unmix(np.stack([volumes[29], volumes[59]], axis=-1), LIGHT[::4]).total
    assert rewinds.call_count < 10 and error(np.load("total.npy")[..., 29], expected) < 1e-5
