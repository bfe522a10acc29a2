"""Signals, responses and layouts in the forms that labs keep them in."""

import h5py
import layouts
import numpy as np
import pytest
from helpers import ok, run
from scipy import io

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
SIGNALS = np.random.default_rng(0).standard_normal((6, 80)).round(4)
LINE = "line:6,1mm"


def text(values, delimiter):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in values)


@pytest.mark.parametrize(
    "content",
    [
        text(SIGNALS, " "),
        text(SIGNALS.T, ","),
        "Scan 12 of 2026\n\n" + text(SIGNALS, ";").replace(".", ","),
        "time," + text([[f"ch{q}" for q in range(6)]], ",") + text(np.c_[np.arange(80) / 40, SIGNALS.T], ","),
        text([[f"ch{q}", *row] for q, row in enumerate(SIGNALS)], "\t"),
        text([np.arange(80) / 4, *SIGNALS], ","),
        text([[*row, "checked"] for row in SIGNALS.T], ","),
        text(SIGNALS, ",").replace("-", "－").replace("1", "１"),
    ],
    ids=["plain", "columns", "decimal commas", "times", "labels", "row of times", "remarks", "full width"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_signals_as_text(here, content, encoding):
    (here / "s.txt").write_text(content, encoding)
    assert (ob.open_scan("s.txt", geometry=LINE).signals() == SIGNALS).all()


def test_channels_that_are_named_out_of_order_draw_a_warning(here, caplog):
    for order, warned in (("123456", False), ("132456", True)):
        (here / "s.csv").write_text(text([[f"ch{q}" for q in order], *SIGNALS.T], ","))
        assert ob.open_scan("s.csv", geometry=LINE) and ("not in order" in caplog.text) == warned


@pytest.mark.parametrize("bad", ["", "NaN", "#DIV/0!", "1.2.3"])
def test_a_bad_cell_among_signals_is_named(here, bad):
    cells = SIGNALS.astype(object)
    cells[2, 7] = bad
    (here / "s.csv").write_text(text(cells, ","))
    with pytest.raises(ob.InputError, match="line 3, column 8"):
        ob.open_scan("s.csv", geometry=LINE)


@pytest.mark.parametrize("bad", ["", '""', "NaN", "-inf", "#DIV/0!", "#N/A", "N/A", "-", "0.5x", "(0.5)"])
@pytest.mark.parametrize("row", [0, 3])
@pytest.mark.parametrize("header", [[], ["amplitude"]])
def test_an_eir_table_never_loses_a_row(here, bad, row, header):
    np.save("s.npy", SIGNALS)
    taps = ["0.1", "0.4", "1", "-0.6", "0.2", "0.1"]
    (here / "e.csv").write_text("\n".join([*header, *taps[:row], bad, *taps[row + 1 :], ""]))
    with pytest.raises(ob.InputError, match=f"line {len(header) + row + 1}"):
        ob.open_scan("s.npy", geometry=LINE, sampling_rate=40e6, eir="e.csv")


@pytest.mark.parametrize("shape", [(5, 4), (4, 4)])
@pytest.mark.parametrize("x_fastest", [False, True])
@pytest.mark.parametrize("time_first", [False, True])
def test_a_raster_is_matched_to_its_positions_in_either_order(shape, x_fastest, time_first):
    lattice = layouts.plane(*shape, 1e-3).positions.reshape(*shape, 3)
    raster = (lattice @ (1, 10, 0))[..., None] + np.arange(80)
    positions = (lattice.transpose(1, 0, 2) if x_fastest else lattice).reshape(-1, 3)
    np.save("s.npy", np.moveaxis(raster, 2, 0) if time_first else raster)
    scan = ob.open_scan("s.npy", positions=ob.Detectors(positions), offset="keep")
    assert np.allclose(scan.signals(), (positions @ (1, 10, 0))[:, None] + np.arange(80))


def save_cells(version, cells):
    if version == 5:
        array = np.empty((1, len(cells)), object)
        for index, cell in enumerate(cells):
            array[0, index] = cell
        return io.savemat("v.mat", {"RcvData": array, "x": np.arange(6.0)[:, None] * 1e-3})
    with h5py.File("v.mat", "w", userblock_size=512) as file:
        links = [file.create_dataset(f"#refs#/{n}", data=cell.T).ref for n, cell in enumerate(cells)]
        file.create_dataset("RcvData", data=np.array(links)[:, None], dtype=h5py.ref_dtype)
        file["RcvData"].attrs["MATLAB_class"] = np.bytes_("cell")
        file["x"] = np.arange(6.0)[None] * 1e-3
    with open("v.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("version", [5, 7.3])
def test_equal_matlab_cells_are_frames_and_others_are_named(version):
    save_cells(version, [factor * SIGNALS.T for factor in (1, 2, 3)])
    with ob.open_scan("v.mat:RcvData", positions="v.mat:x") as scan:
        assert scan.frames == 3 and (scan.signals(2) == 3 * SIGNALS).all()
        assert np.allclose(scan.detectors.positions, np.outer(np.arange(6), (1e-3, 0, 0)))
    save_cells(version, [SIGNALS.T[:70], SIGNALS.T])
    with pytest.raises(ob.InputError, match=r"RcvData\{1\}"):
        ob.open_scan("v.mat:RcvData", positions="v.mat:x")
    assert (ob.open_scan("v.mat:RcvData{2}", positions="v.mat:x").signals() == SIGNALS).all()


def test_trailing_bytes_are_allowed_only_on_request(here):
    (here / "s.bin").write_bytes(b"head" + SIGNALS.tobytes() + b"footer")
    raw = {"geometry": LINE, "raw_type": "float64", "raw_shape": (6, 80), "raw_skip": 4}
    with pytest.raises(ob.InputError, match="--raw-trailing"):
        ob.open_scan("s.bin", **raw)
    assert (ob.open_scan("s.bin", raw_trailing=True, **raw).signals() == SIGNALS).all()


def test_masked_values_are_never_used():
    assert (ob.hilbert(np.ma.array(SIGNALS)) == ob.hilbert(SIGNALS)).all()
    with pytest.raises(ob.InputError, match="masked"):
        ob.hilbert(np.ma.masked_greater(SIGNALS, 2))


@pytest.mark.parametrize(
    ("words", "count", "first", "last"),
    [
        ("ring:4,10mm", 4, (10, 0, 0), (0, -10, 0)),
        ("Ring: 4, 1cm, 90deg", 4, (0, 10, 0), (10, 0, 0)),
        ("arc:6,10mm,180deg,-90deg", 6, (-10, 0, 0), (0, -10, 0)),
        ("line:5,0.5mm", 5, (-1, 0, 0), (1, 0, 0)),
        ("plane:3,2,1mm,4mm", 6, (-1, -2, 0), (1, 2, 0)),
        ("sphere:1,4,10mm", 4, (10, 0, 0), (0, -10, 0)),
    ],
)
def test_geometry_in_words(words, count, first, last):
    np.save("s.npy", SIGNALS[:count])
    assert np.allclose(ob.open_scan("s.npy", geometry=words).detectors.positions[[0, -1]] * 1e3, [first, last])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--geometry torus:6,1mm", "ring:COUNT"),
        ("--geometry ring:6", "should read"),
        ("--geometry ring:6,40", "40mm"),
        ("--geometry arc:6,40mm,0,270", "270deg"),
        ("--geometry ring:6.5,4mm", "count"),
        ("--geometry plane:99999,99999,1mm", "number of detectors"),
        ("--geometry ring:7,4mm", "7 detector positions"),
        ("--geometry ring:6,4mm --positions s.npy", "give one of them"),
        ("--geometry ring:6,4mm --areas s.npy", "the areas"),
        ("--geometry ring:6,4mm --sampling-rate 20MHz --window 9us,20us", "too little of the record"),
    ],
)
def test_mistakes_in_those_options_are_named(options, words):
    np.save("s.npy", SIGNALS)
    result = run(f"info s.npy {options}")
    assert result.status == 2 and words in result.err


def test_areas_can_be_equal_or_given(here):
    np.save("s.npy", SIGNALS)
    (here / "a.csv").write_text("area\n1\n2\n3\n4\n5\n6\n")
    assert np.ptp(ob.open_scan("s.npy", geometry="sphere:3,2,10mm", areas="equal").detectors.areas) == 0
    assert ob.open_scan("s.npy", geometry=LINE, areas="a.csv", exclude=[1]).detectors.areas.tolist() == [1, 3, 4, 5, 6]
    assert "6, line" in ok(f"info s.npy --geometry {LINE} --areas equal")
