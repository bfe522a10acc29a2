"""What a Windows desktop does differently. `make test-windows` runs these under Wine; most hold anywhere."""

import os
import platform
import signal
import stat
import sys
import threading

import numpy as np
import psutil
import pytest
from helpers import COMMAND, ON_WINDOWS, TERMINATE, error, ok, run, small_scan, spawn

import kernels_cl
import oatbench as ob

SIGNALS, SCAN, GRID, _ = small_scan()
ONES = np.ones(GRID.shape)
only_windows = pytest.mark.skipif(not ON_WINDOWS, reason="only Windows keeps an open file from being replaced")


@pytest.fixture(autouse=True)
def inputs(here):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)


def test_whole_paths_go_beside_keys_in_flags_and_scanner_files(here):
    """On Windows they begin with a drive and its colon."""
    folder = here / "Messung März 測定"
    folder.mkdir()
    arrays = folder / "all data.npz"
    np.savez(arrays, p=SIGNALS, where=SCAN.detectors.positions, rate=20e6, c=1500.0, other=SIGNALS[::-1])
    flags = ["--positions", f"{arrays}:where", "--sampling-rate", f"{arrays}:rate", "--sound-speed", f"{arrays}:c"]
    flags += ["--t0", "6us", "--shape", "17,15,19", "--spacing", "0.2mm", "--method", "das"]
    ok(["info", f"{arrays}:p", *flags[:8], "-o", here / "lab.toml"])
    ok(["reconstruct", f"{arrays}:p", *flags, "-o", folder / "flags.h5"])
    others = [folder / f"image.{ending}" for ending in ("h5", "nii.gz", "tif", "mat", "npy")]
    each_output = [word for path in others for word in ("-o", path)]
    ok(["reconstruct", f"{arrays}:p", "--scanner", here / "lab.toml", *flags[8:], *each_output])
    expected = ob.das(SIGNALS, SCAN, GRID)
    for spec in (f"{folder / 'flags.h5'}:image", *others):
        assert error(ob.load_image(spec)[0], expected) < 1e-3, spec
    assert f"{folder / 'absent.mat'}:p does not exist" in run(["info", f"{folder / 'absent.mat'}:p"]).err


@pytest.mark.parametrize("name", ["a.npy", "a.nii", "a.nii.gz", "a.h5", "a.tif", "a.mat"])
def test_an_image_that_was_loaded_can_be_replaced(here, name):
    ob.save_image(name, ONES, GRID)
    image, _ = ob.load_image(name)
    ob.save_image(name, 2 * image, GRID)
    assert ob.load_image(name)[0].mean() == 2 and len(list(here.iterdir())) == 2


@pytest.mark.skipif(ON_WINDOWS, reason="there, the test before this one shows it")
@pytest.mark.parametrize("name", ["a.npy", "a.nii", "a.nii.gz", "a.h5", "a.tif", "a.mat"])
def test_loading_leaves_no_file_open(name):
    ob.save_image(name, ONES, GRID)
    ob.load_image(name)
    assert not [file for file in psutil.Process().open_files() if file.path.endswith(name)]


@only_windows
def test_an_output_that_is_open_is_refused_before_the_work(here):
    ob.save_image("a.npy", ONES, GRID)
    with open("a.npy", "rb"):
        result = run("reconstruct scan.h5 -o a.npy")
    assert result.status == 2 and "open in a program" in result.err and "device" not in result.out
    assert (np.load("a.npy") == 1).all() and len(list(here.iterdir())) == 2


@only_windows
def test_a_read_only_output_is_refused_before_the_work():
    ob.save_image("a.npy", ONES, GRID)
    os.chmod("a.npy", stat.S_IREAD)
    assert "read-only" in run("reconstruct scan.h5 -o a.npy").err


@only_windows
def test_an_output_that_is_opened_during_the_work_does_not_cost_the_result(caplog):
    ob.save_image("a.npy", ONES, GRID)
    viewers = []
    result = ob.reconstruct("scan.h5", output="a.npy", progress=lambda _: viewers.append(open("a.npy", "rb")))  # noqa: SIM115
    for viewer in viewers:
        viewer.close()
    assert (np.load("a.npy") == 1).all() and (np.load("new-1-a.npy") == result.image).all()
    assert "the new file is new-1-a.npy" in caplog.text


@only_windows
def test_a_virus_scanners_short_look_is_waited_for(here):
    ob.save_image("a.npy", ONES, GRID)
    with open("a.npy", "rb") as scanner:
        threading.Timer(0.1, scanner.close).start()
        ob.save_image("a.npy", 2 * ONES, GRID)
    assert (np.load("a.npy") == 2).all() and len(list(here.iterdir())) == 2


def test_a_request_to_end_leaves_no_half_written_file(here, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(TERMINATE))
    assert run("reconstruct scan.h5 -o a.npy").status != 0
    assert [path.name for path in here.iterdir()] == ["scan.h5"]


@pytest.mark.parametrize("code_page", ["cp1252", "cp437", "ascii"])
def test_symbols_that_a_code_page_lacks_are_spelt_out(code_page):
    symbols = "sO₂ ≥ 0.5, λ = 3×4 µm"
    code = f"from oatbench.cli import console; console.set_up(); print({symbols!a})"
    said = spawn([sys.executable, "-c", code], encoding=code_page, PYTHONIOENCODING=code_page).stdout
    assert said.replace("×", "x").replace("µ", "u").replace("≥", ">=").strip() == "sO2 >= 0.5, lambda = 3x4 um"


def test_help_prints_in_a_code_page():
    result = spawn([*COMMAND, "reconstruct", "--help"], encoding="cp437", PYTHONIOENCODING="cp437")
    assert result.returncode == 0 and "--sampling-rate" in result.stdout and "?" not in result.stdout


@pytest.mark.parametrize(
    ("system", "machine", "words"),
    [
        ("win32", "AMD64", "-m pip install intel-opencl-rt"),
        ("linux", "x86_64", "pocl-binary"),
        ("darwin", "arm64", "PoCL"),
    ],
)
def test_without_a_device_the_message_gives_this_systems_command(monkeypatch, system, machine, words):
    monkeypatch.setattr("kernels_cl.runtime.native_devices", list)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(sys, "platform", system)
    with pytest.raises(ob.BackendUnavailable, match=words):
        kernels_cl.PROVIDER.devices()
