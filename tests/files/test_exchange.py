"""Files as other programs write them, and disks and names as users have them."""

import logging
import os
import struct
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from helpers import COMMAND, ON_WINDOWS, ok, run, small_scan, spawn
from scipy.io import savemat

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
SIGNALS, SCAN, GRID, _ = small_scan()


def element(kind, payload):
    """As MathWorks' MAT-File Format describes it."""
    return struct.pack("<II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def matrix(array_class, name, shape, body):
    flags = element(6, struct.pack("<II", array_class, 0))
    return element(14, flags + element(5, struct.pack("<2i", *shape)) + element(1, name) + body)


def opaque(name):
    names = b"".join(element(1, word) for word in (name, b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + matrix(13, b"", (6, 1), element(6, bytes(24))))


def test_a_workspace_with_objects_and_whole_doubles():
    counts = np.random.default_rng(0).integers(1000, 3000, (4, 90)).astype("<u2")
    doubles = matrix(6, b"", counts.shape, element(4, counts.tobytes("F")))
    fields = struct.pack("<HHi", 5, 4, 8) + element(1, b"name\0\0\0\0data\0\0\0\0")
    savemat("w.mat", {"fs": 40e6}, do_compression=True)
    with open("w.mat", "ab") as file:
        file.write(opaque(b"title") + matrix(2, b"scan", (1, 1), fields + opaque(b"") + doubles))
        file.write(opaque(b"date") + matrix(9, b"", (1, 64), element(2, bytes(64))))
    with ob.open_scan("w.mat", geometry="ring:4,20mm") as scan:
        assert np.array_equal(scan.signals(), counts) and scan.settings == {"sampling_rate": 40e6}


def test_complex_signals_in_matlab_do_not_lose_their_imaginary_part():
    savemat("c.mat", {"scan": {"iq": SIGNALS * 1j}, "iq": SIGNALS * 1j})
    for key in ("scan.iq", "iq"):
        with pytest.raises(ob.InputError, match="real"), ob.open_scan(f"c.mat:{key}", positions=SCAN.detectors) as scan:
            scan.signals()


@pytest.mark.parametrize("turn", [[[0, -1], [1, -1], [2, 1]], [[2, 1], [0, -1], [1, 1]], [[1, 1], [0, 1], [2, -1]]])
def test_a_nifti_image_is_read_as_it_lies_in_space(turn):
    grid = ob.Grid((4, 5, 6), 0.25e-3, (1e-3, -2e-3, 3e-3))
    image = np.random.default_rng(0).standard_normal(grid.shape)
    ob.save_image("a.nii", image, grid)
    nibabel.save(nibabel.load("a.nii").as_reoriented(np.array(turn)), "b.nii.gz")
    found, own = ob.load_image("b.nii.gz")
    assert np.array_equal(found, image) and own.shape == grid.shape and np.allclose(own.center, grid.center)


@pytest.mark.parametrize("name", ["a.nii", "a.h5", "a.npy", "a.png"])
def test_a_map_with_nan_can_be_saved(name):
    image = np.where(np.eye(4)[..., None], np.nan, 0.5)
    ob.save_image(name, image, ob.Grid((4, 4, 1), 1e-4))
    assert name == "a.png" or np.array_equal(ob.load_image(name)[0], image, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x (um);y (um)\n14.467;-3.020\n0;40.000\n", "s.npy --positions t.csv"),
        ("987;1.204;12\n2.210;15;730\n", "t.csv --geometry ring:2,9mm"),
    ],
)
def test_points_that_may_group_thousands_are_refused(text, options):
    np.save("s.npy", SIGNALS[:2])
    Path("t.csv").write_text(text)
    assert "thousands" in run(f"info {options}").err


def test_a_series_of_ours_keeps_each_pulse_in_one_piece():
    ob.write_ipasc("s.h5", np.tile(SIGNALS, (3, 2, 1, 1)), SCAN, GRID)
    with h5py.File("s.h5") as file:
        assert file["binary_time_series_data"].chunks == (*SIGNALS.shape, 1, 1)


@pytest.mark.parametrize(
    "words", ["simulate --preset 32x45 -o o.h5", *(f"reconstruct s.h5 --backend numpy -o o.{e}" for e in ("h5", "nii"))]
)
@pytest.mark.skipif(ON_WINDOWS, reason="it has no limit on a process's files to stand for that")
@pytest.mark.long
def test_a_full_disk_gives_a_message_and_leaves_nothing(words):
    ob.write_ipasc("s.h5", SIGNALS, SCAN, GRID)
    result = spawn(["sh", "-c", 'ulimit -f 16; exec "$@"', "sh", *COMMAND, *words.split()])
    assert result.returncode == 2 and "cannot write" in result.stderr and "Traceback" not in result.stderr
    assert os.listdir() == ["s.h5"]


@pytest.mark.skipif(ON_WINDOWS, reason="its names are Unicode")
def test_a_name_that_is_no_utf8(monkeypatch):
    monkeypatch.setattr(logging.getLogger("oatbench"), "propagate", False)  # pytest's workers cannot pass the name on
    name = os.fsdecode(b"M\xe4use.h5")
    ob.write_ipasc(name, [SIGNALS, 2 * SIGNALS], SCAN, GRID, wavelengths=[750e-9, 850e-9])
    ok(f"reconstruct {name} --wavelength all -o image-{name}")
    ok(f"unmix image-{name} -o so2-{name} -o {name}.png")
    ok(f"info {name} -o scan.png")
    with h5py.File(f"image-{name}") as file:
        assert file["parameters"].attrs["scan"].startswith(r"M\xe4use.h5")


@pytest.mark.parametrize("ending", ["h5", "nii"])
def test_unmix_names_a_series_that_is_not_linear(ending):
    ob.write_ipasc("s.h5", [SIGNALS, 2 * SIGNALS], SCAN, GRID, wavelengths=[750e-9, 850e-9])
    for options, is_named in (("--method dmas", True), ("--coherence", True), ("--method das", False)):
        ok(f"reconstruct s.h5 --wavelength all {options} -o o.{ending}")
        assert ("not linear" in ok(f"unmix o.{ending} -o u.npy")) == is_named


def test_energies_that_fit_either_axis_are_never_guessed(caplog):
    ob.write_ipasc("s.h5", np.tile(SIGNALS, (3, 3, 1, 1)), SCAN, GRID, energies=np.arange(1, 10).reshape(3, 3))
    assert ob.open_scan("s.h5").pulse_energies[0].tolist() == [1, 2, 3]
    with h5py.File("s.h5", "r+") as file:
        del file["meta_data/pulse_energy"]
        file["meta_data/pulse_energy"] = [1, 0.7, 0.4]
    assert ob.open_scan("s.h5").pulse_energies is None and "--energy-axes" in caplog.text
    with pytest.raises(ob.InputError, match="more than one way"):
        ob.open_scan("s.h5", undo="energy")
    assert ob.open_scan("s.h5", energy_axes="wavelength").pulse_energies[2].tolist() == [1, 0.7, 0.4]
    assert ob.open_scan("s.h5", energy_axes="frame").pulse_energies[2].tolist() == [0.4] * 3


def test_patatos_power_stage_and_response_are_kept_under_new_positions():
    with h5py.File("p.h5", "w") as file:
        file["raw_data"] = np.tile(SIGNALS, (2, 2, 1, 1))
        file["GEOMETRY"] = SCAN.detectors.positions
        file["irf"] = [0.2, 1, 0.1]
        file["OverallCorrectionFactor"] = np.full((2, 2), np.nan)
        file["POWER"] = [[1, 2], [3, 4]]
        file["Z-POS"] = [[50, 50], [51, 51]]
    with ob.open_scan("p.h5", sampling_rate=20e6, geometry="sphere:6,5,15mm") as scan:
        assert scan.pulse_energies.tolist() == [[1, 2], [3, 4]] and scan.eir.zero_index == 1
        assert any("z 50 to 51 mm" in remark for remark in scan.remarks)


def test_new_positions_keep_the_files_elements():
    ring = ob.Detectors.ring(12e-3, 30, size=(0.3e-3, 6e-3)).replace(focus=11e-3, edges=(0, 0, 1))
    ob.write_ipasc("s.h5", SIGNALS, ob.Acquisition(ring, 20e6, 150), GRID)
    np.save("p.npy", 1.01 * ring.positions)
    kept = ob.open_scan("s.h5", positions="p.npy").detectors
    assert (kept.size, kept.focus) == (ring.size, ring.focus) and np.array_equal(kept.edges, ring.edges)
    assert np.allclose(kept.positions, 1.01 * ring.positions)
    assert "edges are left out" in ok("info s.h5 --geometry ring:30,12mm,90deg")
    assert ob.open_scan("s.h5", positions="p.npy", element_size=(0, 0)).detectors.size is None


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("7,20\n3,11\n9,14\n2,18\n", (4, 2)),
        ("0,25\n-0,5\n1,05\n0,7\n", (4, 1)),
        ("volts\n7,2\n3,1\n9,4\n2,8\n", (4, 1)),
    ],
)
def test_a_comma_between_digits_parts_columns_unless_it_shows_as_a_decimal_mark(text, shape):
    Path("t.csv").write_text(text)
    assert str(shape) in ok("info t.csv")
