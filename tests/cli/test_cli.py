import signal
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import psutil
import pytest
from helpers import COMMAND, ON_WINDOWS, error, long, ok, python, run, small_scan, spawn
from scipy import io

import oatbench as ob
from oatbench.studies import selftest

SIGNALS, SCAN, GRID, PHANTOM = small_scan()
LOOSE = "--positions p.npy --sampling-rate 20MHz --sound-speed 1500 --t0 6us --shape 17,15,19 --spacing 0.2mm"


@pytest.fixture(autouse=True)
def inputs(here):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    np.save("s.npy", SIGNALS)
    np.save("p.npy", SCAN.detectors.positions)


def test_reconstruct_says_what_it_chose_and_records_it():
    said = ok("reconstruct scan.h5 -o out.h5 -o out.png")
    assert "method: fbp" in said and "device: opencl:0" in said and "17×15×19" in said
    assert error(ob.load_image("out.h5")[0], ob.fbp(SIGNALS, SCAN, GRID)) < 1e-4
    with h5py.File("out.h5") as file:
        kept = file["parameters"].attrs
        assert (kept["method"], kept["t0"], kept["tolerance"], kept["sound_speed"]) == ("fbp", 6e-6, 1e-3, 1500)


def test_loose_arrays_with_a_matlab_scalar_give_the_same_image():
    io.savemat("c.mat", {"c": 1500.0})
    ok(f"reconstruct s.npy {LOOSE} --sound-speed c.mat:c --method das --bandpass 0,5MHz --hilbert -o out.npy")
    assert error(np.load("out.npy"), ob.das(ob.hilbert(ob.bandpass(SIGNALS, 20e6, 0, 5e6)), SCAN, GRID)) < 1e-4


def test_an_eir_is_deconvolved_or_modelled(here):
    scan = replace(SCAN, eir=ob.EIR([0, 0, 1, 0.5], 40e6, 0))
    signals = ob.simulate(PHANTOM, scan)
    np.save("s.npy", signals)
    (here / "eir.csv").write_text("gain\n0\n0\n1\n0.5\n")
    line = f"reconstruct s.npy {LOOSE} --eir eir.csv --eir-rate 40MHz --eir-zero 0 -o out.npy --method"
    ok(f"{line} das")
    assert error(np.load("out.npy"), ob.das(ob.deconvolve(signals, 20e6, scan.eir), SCAN, GRID)) < 1e-4
    ok(f"{line} pls-int --iterations 3 --tv 0.01 --relative --nonnegative")
    expected = ob.pls(ob.InterpolationModel(scan, GRID), signals, 3, tv=0.01, relative=True, nonnegative=True)
    assert error(np.load("out.npy"), expected.image) < 1e-4 and not list(here.glob("*checkpoint*"))


def test_all_frames_stream_in_memory_that_does_not_grow(monkeypatch):
    monkeypatch.setattr("oatbench.methods.series.MOST_FRAMES", 4)
    peaks = []
    for frames in (2, 2, 20):
        np.save("s.npy", np.multiply.outer(np.arange(2.0 * frames).reshape(frames, 2), SIGNALS))
        tracemalloc.start()
        ok(
            f"reconstruct s.npy {LOOSE} --shape 40,40,40 --spacing 0.1mm --method das --frame all "
            f"--wavelength all -o out.h5"
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    series = ob.load_image("out.h5")[0]
    assert series.shape == (40, 40, 40, 20, 2) and error(series[..., 3, 1], 7 * series[..., 0, 1]) < 1e-4
    assert peaks[2] - peaks[1] < series.nbytes / 10


def test_a_grid_is_derived_and_backward_normals_are_turned():
    line = ob.Detectors.plane((64, 1), 0.3e-3, center=(0, 0, 0.01))
    scan = ob.Acquisition(line, 20e6, 400)
    signals = ob.simulate(ob.Phantom((2e-3, 0, 0), 0.3e-3), scan)
    ob.write_ipasc("line.h5", signals, replace(scan, detectors=line.replace(normals=None)))
    assert "method: ubp" in ok("reconstruct line.h5 -o out.h5")
    image, grid = ob.load_image("out.h5")
    assert np.allclose(
        [axis[i] for axis, i in zip(grid.axes, np.unravel_index(image.argmax(), grid.shape), strict=True)],
        (2e-3, 0, 0),
        atol=2e-4,
    )
    ob.write_ipasc("line.h5", signals, scan, grid)
    assert "turning them round" in ok("reconstruct line.h5 -o again.h5")
    assert error(ob.load_image("again.h5")[0], image) < 1e-4


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("absent.h5", "does not exist"),
        ("notes.txt", "not a .npy"),
        ("scan.h5:wrong", "binary_time_series_data (30, 150, 1, 1)"),
        ("s.npy", "--positions"),
        ("s.npy --positions p.npy --sound-speed 1500", "--sampling-rate"),
        ("s.npy --positions p.npy --sampling-rate 20MHz", "--sound-speed"),
        ("scan.h5 --positions few.npy", "30 detectors but there are 29"),
        ("s.npy --positions few.npy", "29 detector positions"),
        (f"nan.npy {LOOSE}", "detector 4, sample 9"),
        ("scan.h5 --sampling-rate 20", "MHz"),
        ("scan.h5 --sampling-rate 20mm", "cannot read '20mm'"),
        ("scan.h5 --t0 60us", "no recorded sample reaches"),
        ("scan.h5 --spacing 0.2 --shape 9,9,9", "mm, not m"),
        ("scan.h5 --spacing 0.2", "mm, not m"),
        ("scan.h5 --center 1,2,3mm", "only some values"),
        ("scan.h5 --shape 3000,3000,3000", "limit"),
        ("scan.h5 --spacing 1e-300", "limit"),
        ("scan.h5 --frame 1", "no frame 1"),
        ("scan.h5 --exclude 30", "excluded detector"),
        ("scan.h5 --method art", "pls-int"),
        ("scan.h5 --iterations 5", "needs --method pls"),
        ("scan.h5 --method pls-int --hilbert", "needs --method fbp"),
        ("scan.h5 --method pls-sph --element-size 2,2", "2mm,2mm"),
        ("scan.h5 --method pls-int --checkpoint s.npy", "no oatbench checkpoint"),
        ("scan.h5 --backend opencl --devices 7", "must be distinct ones of"),
        ("scan.h5 -o scan.h5", "would be overwritten"),
        (f"s.npy {LOOSE} -o p.npy", "would be overwritten"),
        ("scan.h5 -o missing/out.npy", "does not exist"),
        ("scan.h5 -o out.bmp", "cannot tell the format"),
    ],
)
def test_mistakes_get_one_message_and_leave_nothing_behind(here, line, words):
    (here / "notes.txt").write_text("not a scan")
    np.save("few.npy", SCAN.detectors.positions[1:])
    np.save("nan.npy", np.where(np.arange(SIGNALS.size).reshape(SIGNALS.shape) == 609, np.nan, SIGNALS))
    before = {path: path.read_bytes() for path in here.iterdir()}
    result = run(f"reconstruct {line} -o out.npy")
    assert result.status == 2 and words in result.err and result.err.count("error:") == 1
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def test_work_beyond_memory_is_refused_before_allocating(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**9, total=10**9))
    result = run("reconstruct scan.h5 --shape 1000,1000,1000 -o out.npy")
    assert result.status == 2 and "8 GB of memory but 1 GB is free" in result.err


def test_simulate_info_and_compare():
    ok("simulate --preset 32x45 --coarsen 4 --truth truth.nii -o sim.h5")
    assert "1440, sphere of radius 65 mm" in ok("info sim.h5") and "(30, 150)" in ok("info s.npy")
    ok("reconstruct sim.h5 -o out.h5")
    assert "RMSE: 0.02" in ok("compare out.h5 truth.nii")
    ob.save_image("a.h5", np.full((1, 1, 2), 4), ob.Grid((1, 1, 2), 1e-3))
    np.save("b.npy", [[[1, 0]]])
    assert ok("compare a.h5 b.npy").split("\n")[:3] == ["RMSE: 3.53553", "relative L2: 5", "largest difference: 4"]
    ob.save_image("c.h5", np.ones((1, 1, 2)), ob.Grid((1, 1, 2), 2e-3))
    assert "grids differ" in run("compare a.h5 c.h5").err


def test_focus_reports_and_draws(here):
    ob.write_ipasc("scan.h5", *small_scan(12, 12)[:2], GRID)
    said = ok("focus scan.h5 --range 1450,1560 --steps 12")
    assert abs(float(said.split("sharpest sound speed:")[1].split()[0]) - 1500) < 2 and (here / "focus.png").exists()


@pytest.mark.parametrize(("limit", "count"), [(2, 2), long(None, 35)])
def test_devices_and_selftest(monkeypatch, limit, count):
    assert "auto chooses opencl" in ok("devices")
    chosen = list(selftest.operations())[:limit]
    monkeypatch.setattr(selftest, "operations", lambda *_: chosen)
    said = ok("selftest --backend opencl")
    assert said.count("| ok") == count and "Nothing failed" in said


def test_help_imports_nothing_heavy():
    code = "import sys; from oatbench.cli import app; app(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = set(python(code).stdout.split())
    assert "typer" in loaded and not loaded & {
        "numpy",
        "matplotlib",
        "pyopencl",
        "pycuda",
        "kernels_cl",
        "reference_cpu",
    }


@pytest.mark.parametrize("stop", [signal.SIGTERM] if ON_WINDOWS else [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_to_the_same_result(here, stop):
    """On Windows, SIGTERM kills at once."""
    line = "reconstruct scan.h5 --method pls-sph --mu 1e-22 -o out.npy --iterations"
    process = subprocess.Popen([*COMMAND, *f"{line} 1000000 --checkpoint-every 0".split()], stderr=subprocess.PIPE)
    try:
        while not (here / "out.npy.checkpoint").exists():
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate(timeout=60)[1] and not (here / "out.npy").exists()
    finally:
        process.kill()
    iterations = len(np.load("out.npy.checkpoint")["history"]) + 3
    assert "resuming" in ok(f"{line} {iterations}")
    resumed = np.load("out.npy")
    assert "resuming" not in ok(f"{line} {iterations}") and (np.load("out.npy") == resumed).all()


def test_a_slice_goes_to_a_picture_without_the_slow_libraries(here):
    scan = ob.Acquisition(ob.Detectors.ring(15e-3, 64), 20e6, 300)
    ob.write_ipasc("s.h5", ob.simulate(ob.Phantom((0, 0, 0), 1e-3), scan), scan, ob.Grid((30, 30, 1), 2e-4))
    done = spawn([sys.executable, "-X", "importtime", *COMMAND[1:], "reconstruct", "s.h5", "-o", "a.png"])
    imported = {line.split()[-1] for line in done.stderr.splitlines() if line.startswith("import time")}
    slow = {"matplotlib", "scipy.signal", "scipy.interpolate", "scipy.spatial", "scipy.optimize", "nibabel"}
    assert done.returncode == 0 and "numpy" in imported and not imported & slow
