"""Media and elements in options, scans and images."""

import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import error, ok, run, small_scan
from tissues import bump, media

import oatbench as ob
from oatbench.files.responses import Known, read_eir

SIGNALS, SCAN, GRID, PHANTOM = small_scan()
BODY = ob.Medium(ob.Body.sphere((1e-3, 0, 0), 5e-3), 1600, attenuation=(1, 1.2))


def version(path):
    with h5py.File(path) as file:
        return file["meta_data/oatbench/format_version"][()]


@pytest.mark.parametrize("kind", ["sphere", "cylinder", "plane", "map"])
def test_a_scan_keeps_its_medium_its_focus_and_its_responses(here, kind):
    medium = media(GRID, attenuation=(0.5, 1), max_gain=4, dispersion_at=2e6)[kind]
    eir = ob.EIR(np.random.default_rng(0).random((30, 4)), 30e6, 1)
    scan = replace(SCAN, detectors=SCAN.detectors.replace(size=(0, 1e-3), focus=14e-3), eir=eir, medium=medium)
    ob.write_ipasc("new.h5", SIGNALS, scan, GRID)
    ob.write_ipasc("old.h5", SIGNALS, SCAN, GRID)
    assert (version("new.h5"), version("old.h5")) == (2, 1)
    with ob.open_scan("new.h5") as opened, ob.open_scan("new.h5", exclude=[0, 4]) as fewer:
        models = [ob.InterpolationModel(each, GRID, "numpy", tolerance=0.5) for each in (opened.acquisition, scan)]
        assert error(*(model.forward(PHANTOM.image(GRID)) for model in models)) < 1e-9 and opened.medium.max_gain == 4
        assert np.array_equal(fewer.acquisition.eir.taps, np.delete(eir.taps, [0, 4], axis=0))
    with ob.open_scan("new.h5", body="none", speed_map="none", attenuation="none", element_focus=0) as bare:
        assert bare.medium is None and bare.detectors.focus is None


def test_the_options_give_the_librarys_image_and_the_image_records_them(here):
    signals = ob.simulate(PHANTOM, tissue := replace(SCAN, medium=BODY))
    ob.write_ipasc("scan.h5", signals, SCAN, GRID)
    said = ok(
        "reconstruct scan.h5 --body sphere:1mm,0,0,5mm --body-speed 1600 --attenuation 1,1.2 --window all -o a.h5"
    )
    assert "radius 5 mm" in said and "--max-gain" in said and "--dispersion-at" in said
    assert error(ob.load_image("a.h5")[0], ob.fbp(signals, tissue, GRID)) < 1e-4
    with h5py.File("a.h5") as file:
        kept = file["parameters"].attrs
        assert (kept["body_kind"], kept["body_speed"], kept["attenuation"]) == ("sphere", 1600, "[1.0, 1.2]")
    assert "neither --body-speed" in ok("reconstruct scan.h5 --body cylinder:0,0,5mm -o a.h5")


@pytest.mark.parametrize("ending", ["h5", "nii.gz"])
def test_a_speed_map_comes_from_an_image_which_no_output_replaces(here, ending):
    ob.save_image(f"map.{ending}", *(given := bump(fluid=1500)))
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    result = ob.reconstruct("scan.h5", speed_map=f"map.{ending}", window="all", tolerance=0.02, output="a.h5")
    assert (
        error(result.image, ob.fbp(SIGNALS, replace(SCAN, medium=ob.Medium(speed_map=given)), GRID, tolerance=0.02))
        < 1e-3
    )
    assert np.array_equal(ob.load_image("a.h5:parameters/speed_map")[0], given[0])
    assert ob.load_image("a.h5")[0].shape == GRID.shape
    assert run(f"reconstruct scan.h5 --speed-map map.{ending} -o map.{ending}").status == 2
    with ob.open_scan("scan.h5", speed_map=f"map.{ending}") as opened, pickle.loads(pickle.dumps(opened)) as again:
        assert str(again.medium) == str(opened.medium)


def with_ipasc_map(speeds, box):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    with h5py.File("scan.h5", "r+") as file:
        del file["meta_data/speed_of_sound"]
        file["meta_data/speed_of_sound"] = speeds
        file["meta_data_device/general/field_of_view"][:] = np.ravel(box)


@pytest.mark.parametrize("stored", ["xyz", "zyx", "thick", "slice"])
def test_ipascs_map_fills_its_field_of_view(here, stored):
    speeds, grid = bump((1e-3, 0, 0), fluid=1500, grid=ob.Grid((30, 1 if stored == "slice" else 36, 40), 0.4e-3))
    box = np.outer(np.where(grid.wide, grid.shape, 0), (-0.2e-3, 0.2e-3))
    forms = {"xyz": speeds, "zyx": speeds.T, "thick": (speeds[..., ::2] + speeds[..., 1::2]) / 2, "slice": speeds[:, 0]}
    with_ipasc_map(forms[stored], box)
    with ob.open_scan("scan.h5") as scan:
        found, own = scan.medium.speed_map
        assert scan.acquisition.sound_speed == pytest.approx(1500, abs=0.01)
    assert own.shape == grid.shape and np.allclose(own.origin, grid.origin) and np.abs(found - speeds).max() < 5


def test_one_given_speed_replaces_ipascs_map_and_says_so(here):
    with_ipasc_map(bump(fluid=1500)[0], np.outer((41, 43, 39), (-0.2e-3, 0.2e-3)))
    assert "--speed-map scan keeps" in ok("info scan.h5 --sound-speed 1490")
    both = ok("info scan.h5 --sound-speed 1490 --speed-map scan")
    assert "1490 m/s" in both and "a map of 1500 to 1610 m/s" in both


@pytest.mark.parametrize("name", ["rows.npy", "columns.npy", "rows.csv", "columns.csv"])
@pytest.mark.parametrize("length", [21, 30])
def test_responses_for_each_element_are_read_either_way_round(here, name, length):
    taps = np.exp(-((np.arange(length) - np.linspace(9, 11, 30)[:, None]) ** 2)) * np.linspace(1, 2, 30)[:, None]
    array = taps if name.startswith("rows") else taps.T
    np.save(name, array) if name.endswith("npy") else np.savetxt(name, array, delimiter=",")
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    with ob.open_scan("scan.h5", eir=name) as scan:
        assert np.allclose(scan.eir.taps, taps)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("times", [False, True])
def test_numbers_of_elements_and_times_are_no_taps(here, header, times):
    taps = np.random.default_rng(0).normal(size=(30, 9))
    table = np.column_stack([np.arange(9) * 0.05, taps.T]) if times else taps.T
    names = "," * times + ",".join(map(str, range(30)))
    np.savetxt("eir.csv", table, delimiter=",", header=names * header, comments="")
    assert np.allclose(read_eir("eir.csv", Known(30, 20e6, None, 0)).taps, taps)


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--body ball:0,0,0,5mm", "sphere:X,Y,Z,R"),
        ("--body sphere:0,0,5mm", "4 values"),
        ("--body sphere:0,0,0,5", "meant in mm"),
        ("--body cylinder:1,0,5mm", "only some values have a unit"),
        ("--body beyond:0 --body-speed 1600", "above:Z"),
        ("--body-speed 1600", "needs its shape"),
        ("--body sphere:0,0,0,5mm --body-speed 1.6", "another unit"),
        ("--body sphere:0,0,0,5mm --body-speed 1600 --kernel paper", "body's speed"),
        ("--body sphere:0,0,0,5mm --body-speed 1600 --speed-map masked.h5", "one of them"),
        ("--speed-map bare.npy", "does not say where"),
        ("--speed-map masked.h5", "where there is no tissue"),
        ("--speed-map scan", "no map"),
        ("--attenuation 0.5", "takes 2 values"),
        ("--attenuation 1.2,3", "up to 2"),
        ("--max-gain 5", "which is missing"),
        ("--element-focus 37mm", "need their size"),
        ("--element-size 1mm,12mm --element-focus 37", "check its unit"),
        ("--method pls-int --element-model near", "elements' size"),
        ("--eir masked.h5:grid", "masked.h5"),
        ("--eir seven.npy", "30 of them"),
    ],
)
def test_slips_are_named(here, options, cause):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    ob.save_image("masked.h5", np.zeros(GRID.shape), GRID)
    np.save("bare.npy", np.full(GRID.shape, 1500))
    np.save("seven.npy", np.ones((7, 9)))
    result = run(f"reconstruct scan.h5 {options} -o a.h5")
    assert result.status == 2 and cause in result.err


@pytest.mark.long
def test_simulate_writes_a_medium_that_reconstruct_then_takes(here):
    ok("simulate -o s.h5 --coarsen 6 --body cylinder:0,0,18mm --body-speed 1620 --attenuation 0.5,1.5 --truth t.npy")
    assert "1620 m/s in it" in ok("info s.h5")
    right, wrong = (
        ob.reconstruct("s.h5", **options).image for options in ({}, {"body": "none", "attenuation": "none"})
    )
    assert error(right, np.load("t.npy")) < 0.6 * error(wrong, np.load("t.npy"))
