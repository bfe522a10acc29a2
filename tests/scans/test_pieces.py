"""A scan hands out its signals in pieces, and a new format needs one module."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oatbench as ob
from oatbench.files.stored import in_memory
from oatbench.scans import opening
from oatbench.scans.recording import Recording

KNOWN = {"geometry": "plane:5,4,1mm", "sampling_rate": 1e6}


@given(
    st.permutations(["x", "y", "sample", "frame"]) | st.permutations(["detector", "sample", "frame"]),
    st.integers(1, 25),
    st.sets(st.integers(0, 19), max_size=9),
)
def test_the_pieces_make_up_the_corrected_signals(tmp_path_factory, layout, most, excluded):
    counts = np.random.default_rng(0).integers(0, 1000, (2, 20, 41))
    natural = ["frame", "detector", "sample"] if "detector" in layout else ["frame", "x", "y", "sample"]
    stored = counts if "detector" in layout else counts.reshape(2, 5, 4, 41)
    path = tmp_path_factory.mktemp("pieces") / "s.npy"
    np.save(path, stored.transpose([natural.index(name) for name in layout]))
    expected = np.delete(np.median(counts[1], axis=1, keepdims=True) - counts[1], list(excluded), axis=0)
    with ob.open_scan(path, layout=layout, exclude=excluded, invert=True, **KNOWN) as scan:
        found = np.full(expected.shape, np.nan)
        for rows, piece in scan.pieces(1, detectors=most):
            found[rows] = piece
            assert len(piece) <= max(most, 4)
    assert np.array_equal(found, expected)


def test_a_piece_takes_only_its_own_memory_and_names_a_fault_by_the_files_numbers(here):
    signals = np.random.default_rng(0).standard_normal((2000, 500))
    signals[1990, 7] = np.nan
    np.save("s.npy", signals)
    with ob.open_scan("s.npy", geometry="line:2000,0.1mm") as scan:
        tracemalloc.start()
        with pytest.raises(ob.InputError, match="detector 1990, sample 7"):
            sum(piece.sum() for _, piece in scan.pieces(detectors=50))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < signals.nbytes / 5


def test_a_format_is_a_module_and_a_line_in_the_list(here, monkeypatch):
    def open_trial(scan, options):
        return Recording(in_memory(scan, "", np.loadtxt(scan)), scalars={"sampling_rate": 5e6})

    trial = SimpleNamespace(detect=lambda scan, options: str(scan).endswith(".trial"), open=open_trial)
    monkeypatch.setattr(opening, "FORMATS", [trial, *opening.FORMATS])
    np.savetxt("s.trial", np.eye(3, 70))
    with ob.open_scan(here / "s.trial", geometry="line:3,1mm", invert=True) as scan:
        assert scan.settings == {"sampling_rate": 5e6} and np.array_equal(scan.signals(), -np.eye(3, 70))
