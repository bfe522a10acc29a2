"""A scanner file gives what its flags give."""

import contextlib
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, link, ok, run, small_scan
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

import oatbench as ob
from oatbench.options.row import rows_of
from oatbench.options.scanner import read_scanner, write_scanner
from oatbench.options.table import Options

SIGNALS, SCAN, GRID, _ = small_scan()
FLAGS = (
    "--positions lab/p.mat:xyz --positions-unit mm --sampling-rate 20MHz --sound-speed 1500 --t0 6us --invert "
    "--exclude 3,7-9 --eir lab/eir.npy --bandpass 0.1MHz,4MHz --shape 9,8,7 --spacing 0.3mm --center 0,0,0.1mm "
    "--method ubp --acceptance-angle 35deg"
)
BY_HAND = """\
# Our sphere
sampling-rate = "lab.mat:fs"
sound_speed = 1500
t0 = "6 µs"
invert = true
[array]
positions = 'p.mat:xyz'
positions-unit = "mm"
exclude = [3, "7-9"]
eir = '.\\eir.npy'
[image]
bandpass = ["0.1MHz", "4MHz"]
shape = [9, 8, 7]
spacing = 3e-4
center = "0,0,0.1mm"
method = "ubp"
acceptance-angle = "35°"
"""


@pytest.fixture
def expected(here):
    Path("lab").mkdir()
    np.save("s.npy", SIGNALS)
    np.save("lab/eir.npy", [0.1, 1, -0.3])
    io.savemat("lab/p.mat", {"xyz": 1e3 * SCAN.detectors.positions})
    io.savemat("lab/lab.mat", {"fs": 20e6})
    return image_of(FLAGS)


def image_of(flags, scan="s.npy"):
    ok(f"reconstruct {scan} {flags} -o image.npy")
    return np.load("image.npy")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_a_file_written_by_hand_gives_the_image_of_its_flags(expected, encoding, newline):
    Path("lab/lab.toml").write_text(BY_HAND, encoding, newline=newline)
    assert np.array_equal(image_of("--scanner lab/lab.toml"), expected)
    assert np.array_equal(ob.reconstruct("s.npy", scanner="lab/lab.toml", sound_speed=None).image, expected)


def test_info_writes_one_that_can_be_moved_with_its_files(expected, here):
    ok(f"info s.npy {FLAGS} --frame 0 -o lab/lab.toml")
    assert 'acceptance-angle = "35deg"' in Path("lab/lab.toml").read_text() and "frame" not in read_scanner(
        "lab/lab.toml"
    )
    shutil.move("lab", "elsewhere")
    with contextlib.chdir("elsewhere"):
        assert np.array_equal(image_of("--scanner lab.toml", "../s.npy"), expected)
    ok("info s.npy --scanner elsewhere/lab.toml --sound-speed 1.49km/s -o second.toml")
    first, second = (
        {name: Path(value) if name in ("positions", "eir") else value for name, value in read_scanner(path).items()}
        for path in ("elsewhere/lab.toml", "second.toml")
    )
    assert second == first | {"sound_speed": 1490}


def test_an_open_scan_keeps_its_scanner_file(expected):
    Path("lab/lab.toml").write_text(BY_HAND)
    with ob.open_scan("s.npy", scanner="lab/lab.toml") as scan:
        copy = pickle.dumps(scan)
        assert np.array_equal(ob.reconstruct(scan, scanner="lab/lab.toml").image, expected)
    with contextlib.chdir("lab"):
        assert np.array_equal(ob.reconstruct(pickle.loads(copy)).image, expected)
    with pytest.raises(ob.InputError, match="give scanner to open_scan"):
        ob.reconstruct(ob.open_scan("s.npy", positions=SCAN.detectors), scanner="lab/lab.toml")


def test_flags_override_it_even_with_a_default_or_by_another_name(expected):
    Path("lab/lab.toml").write_text(BY_HAND)
    assert np.array_equal(image_of("--scanner lab/lab.toml --no-invert"), -expected)
    assert np.allclose(
        image_of("--scanner lab/lab.toml --geometry sphere:6,5,15mm"), expected, atol=0.1 * expected.max()
    )
    said = ok("reconstruct s.npy --scanner lab/lab.toml --method pls-int --iterations 1 -o image.npy")
    assert "acceptance-angle in lab/lab.toml has no effect" in said


@pytest.mark.parametrize("output", ["lab/eir.npy", "lab/lab.mat", "lab/lab.toml"])
def test_nothing_replaces_it_or_what_it_names(expected, output):
    Path("lab/lab.toml").write_text(BY_HAND)
    link(output, "same.npy")
    assert "would be overwritten" in run("reconstruct s.npy --scanner lab/lab.toml -o same.npy").err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('sampling-rat = "40MHz"', "did you mean 'sampling-rate'"),
        ("speed-of-sound = 1500", "there is no option 'speed-of-sound'"),
        ("sampling-rate = 40MHz", "with quotes around"),
        ("sampling-rate = “40MHz”", "straight quotes"),
        ('sampling-rate = "40mm"', "lab.toml: sampling-rate: cannot read '40mm'"),
        ("sound-speed = 1500,5", "not valid TOML"),
        ('positions = "C:\\Users\\p.csv"', "single quotes"),
        ('positions = "data\\new.csv"', "backslash"),
        ('invert = "false"', "true or false"),
        ("t0 = true", "takes what --t0"),
        ("t0 = 0\n[more]\nT0 = 1", "twice"),
        ('offset = "none"', "choose from auto"),
        ('output = "a.npy"', "belongs to one run"),
        ("format-version = 2", "upgrade oatbench"),
        ("\0\1\2", "is no text"),
    ],
)
def test_mistakes_are_named(here, line, words):
    Path("lab.toml").write_text(line)
    result = run("info absent.npy --scanner lab.toml")
    assert result.status == 2 and words in result.err


@given(st.floats(1e-9, 1e9), st.sets(st.integers(0, 40)))
def test_what_was_typed_is_written_and_read_without_rounding(tmp_path_factory, number, excluded):
    typed = {
        "spacing": f"{number}um",
        "t0": f"-{number}",
        "acceptance_angle": f"{number}deg",
        "bandpass": f"0,{number}kHz",
        "mu": str(number),
        "exclude": ",".join(map(str, sorted(excluded))),
    }
    values = {name: rows_of(Options)[name].kind.parse(text, name) for name, text in typed.items()}
    path = tmp_path_factory.mktemp("scanner") / "lab.toml"
    write_scanner(path, values)
    assert read_scanner(path) == values


def test_scanner_version_1():
    values = read_scanner(ROOT / "tests/stored/scanner-v1.toml")
    assert Path(values.pop("eir")) == ROOT / "tests/stored/scan-v1.h5:meta_data/oatbench/eir"
    assert values == {"sampling_rate": 1e7, "invert": True, "exclude": [1], "bandpass": (1e5, 3e6), "iterations": 4}
