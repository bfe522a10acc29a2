"""One table feeds the flags, the keywords and the record, and says what each option needs."""

import inspect
import json
import sys

import h5py
import numpy as np
import pytest
import typer
from helpers import ROOT, long, ok, run, small_scan, spawn

import oatbench as ob
from oatbench.cli import app
from oatbench.options.row import flag_of, rows_of
from oatbench.options.table import METHODS, Options, ReadOptions

PLANE = ob.Acquisition(ob.Detectors.plane((6, 6), 0.4e-3), 20e6, 120, sound_speed=1500)
GRID = ob.Grid((7, 7, 7), 0.3e-3, (0, 0, 3e-3))


@pytest.fixture(autouse=True)
def inputs(here):
    ob.write_ipasc("plane.h5", ob.simulate(ob.Phantom((0, 0, 3e-3), 0.5e-3), PLANE), PLANE, GRID)
    ob.write_ipasc("sphere.h5", *small_scan(4, 9)[:2], ob.Grid((7, 7, 7), 0.3e-3))
    np.save("areas.npy", np.linspace(1, 3, 36) * 1e-5)
    np.save("eir.npy", [0.2, 1, -0.5])


def test_every_row_is_a_flag_and_an_explained_keyword():
    flags = {flag for option in typer.main.get_command(app).commands["reconstruct"].params for flag in option.opts}
    assert {flag_of(name) for name in rows_of(Options)} == flags - {"scan", "-o", "--output"}
    for function, group in ((ob.reconstruct, Options), (ob.open_scan, ReadOptions)):
        parameters = inspect.signature(function).parameters
        assert all(parameters[name].default == row.default for name, row in rows_of(group).items())
        assert "\nsampling_rate: The sampling rate." in function.__doc__ and "In Hz." in function.__doc__
    with pytest.raises(TypeError, match="did you mean 'sound_speed'"):
        ob.reconstruct("plane.h5", soundspeed=1500)


@pytest.mark.long
def test_a_type_checker_sees_the_keywords(here):
    lines = [
        "import oatbench as ob",
        "ob.reconstruct(ob.open_scan(scan='a', sound_speed=1.0), 'ubp', spacing=1e-4, output='b').grid.shape",
        "ob.reconstruct('a', sound_sped=1.0)",
        "ob.open_scan('a', sound_speed='fast')",
    ]
    (here / "user.py").write_text("\n".join(lines))
    said = spawn([sys.executable, "-m", "mypy", "--follow-imports=silent", here / "user.py"], cwd=ROOT).stdout
    assert [line.split(":")[1] for line in said.splitlines() if ": error:" in line] == ["3", "4"], said


def record(path):
    with h5py.File(path) as file:
        group = file["parameters"]
        return {**group.attrs, **{name: group[name][()].tolist() for name in group if name != "history"}}


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        (
            "--bandpass 0.1MHz,3MHz --window 0.5us,5us --exclude 3-4 --acceptance-angle 1 --t0 10ns --areas areas.npy",
            {
                "bandpass": np.array([1e5, 3e6]),
                "window": [5e-7, 5e-6],
                "exclude": range(3, 5),
                "acceptance_angle": 1,
                "t0": 1e-8,
                "areas": ROOT.joinpath("areas.npy").relative_to(ROOT),
            },
        ),
        (
            "--method pls-sph --iterations 1 --mu 1 --relative --max-frequency 2MHz --attenuation 0.5,1 --frame 0",
            {
                "method": "pls-sph",
                "iterations": np.int64(1),
                "mu": 1,
                "relative": 1,
                "max_frequency": 2_000_000,
                "attenuation": [0.5, 1],
                "frame": 0,
            },
        ),
    ],
)
def test_the_command_and_the_functions_leave_one_record_in_si(flags, keywords):
    ok(f"reconstruct plane.h5 {flags} -o a.h5")
    ob.reconstruct("plane.h5", output="b.h5", **keywords)
    reading = {name: keywords[name] for name in keywords.keys() & rows_of(ReadOptions).keys()}
    with ob.open_scan("plane.h5", **reading) as scan:
        ob.reconstruct(scan, output="c.h5", **{name: keywords[name] for name in keywords.keys() - reading.keys()})
    assert record("a.h5") == record("b.h5")
    # A reconstruction narrows the window of an open scan to the grid's delays.
    assert record("a.h5") | {"window": 0} == record("c.h5") | {"window": 0}
    assert json.loads(record("a.h5")["bandpass"]) == ([1e5, 3e6] if "bandpass" in keywords else None)


# Each of these changes the image wherever the table says that it serves.
CHANGES = [
    "--areas areas.npy",
    "--gruneisen 2",
    "--element-size 1mm",
    "--cutoff 2MHz",
    "--eir eir.npy | --cutoff 2MHz",
    "--attenuation 9,1 | --max-gain 1.1",
    "--hilbert",
    "--envelope",
    "--acceptance-angle 20deg",
    "--apodisation box",
    "--coherence",
    "--kernel paper",
    "--kernel paper | --tolerance 0.2",
    "--backend opencl",
    "--iterations 3",
    "--relative",
    "--max-frequency 1MHz",
    "--element-model near",
    "--field geometry",
    "--pose-rotation xyz",
]


@pytest.mark.parametrize("method", [method if method == "ubp" else long(method) for method in METHODS])
def test_an_option_is_named_exactly_where_it_changes_nothing(method):
    scan = "sphere.h5" if method == "fbp" else "plane.h5"
    line = f"reconstruct {scan} --method {method} --backend numpy -o a.npy" + " --iterations 2" * ("pls" in method)
    for change in CHANGES:
        setting, _, option = change.rpartition("|")
        if run(f"{line} {setting}").status:
            continue
        before = np.load("a.npy")
        result = run(f"{line} {setting} {option}")
        is_named = f"{option.split()[0]} has no effect" in result.err
        assert result.status == 2 or is_named == np.array_equal(before, np.load("a.npy")), (change, result.err)


def test_info_and_focus_name_what_they_do_not_use():
    assert "--spacing has no effect on info" in ok("info plane.h5 --spacing 1mm")
    said = ok("focus sphere.h5 --steps 3 --hilbert --gruneisen 2 --backend numpy")
    assert "--hilbert has no effect" in said and "--gruneisen has no effect" in said
