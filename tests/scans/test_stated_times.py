"""Times that a file lists are used, or their conflict with an option is named."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
SIGNALS = np.random.default_rng(0).standard_normal((6, 200))
TIMES = 12e-6 + np.arange(200) / 62.5e6
RING = {"geometry": "ring:6,20mm"}


def table(heading, times, form="%.18e"):
    names = "" if heading is None else ",".join([heading, *(f"Ch{n}" for n in range(6))])
    np.savetxt("s.csv", np.c_[times, SIGNALS.T], [form] + ["%.18e"] * 6, ",", header=names, comments="")
    return "s.csv"


def timing(spec, **options):
    with ob.open_scan(spec, **RING | options) as scan:
        assert np.allclose(scan.signals(), SIGNALS)
        return scan.settings.get("sampling_rate"), scan.settings.get("t0")


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("Time (s)", 1), ("t [µs]", 1e-6), ("time_ns", 1e-9), ("TIME", 1e-6), ("Zeit in ms", 1e-3), (None, 1)],
)
def test_a_time_column_gives_the_rate_and_t0(heading, unit):
    assert timing(table(heading, TIMES / unit)) == pytest.approx((62.5e6, 12e-6), rel=1e-6)


def test_rounded_times_and_a_row_of_times():
    assert timing(table("Time (s)", TIMES, "%.3e"), sampling_rate=62.5e6) == pytest.approx((62.5e6, 12e-6), rel=1e-4)
    np.savetxt("r.csv", np.vstack([TIMES, SIGNALS]), delimiter=",")
    assert timing("r.csv") == pytest.approx((62.5e6, 12e-6), rel=1e-6)


def test_numbers_that_may_not_be_times_are_not_taken_for_them():
    assert timing(table("Sample", 480 + np.arange(200))) == (None, None)
    assert timing(table("Depth (mm)", 1.5e6 * TIMES)) == (None, None)
    assert timing(table(None, 1e6 * TIMES)) == (None, None)
    assert timing(table(None, 1e6 * TIMES), sampling_rate=62.5e6) == pytest.approx((62.5e6, 12e-6))


@pytest.mark.parametrize(("options", "flag"), [({"t0": 0.0}, "--t0"), ({"sampling_rate": 40e6}, "--sampling-rate")])
def test_an_option_overrides_the_times_and_the_conflict_is_named(caplog, options, flag):
    expected = {"sampling_rate": 62.5e6, "t0": 12e-6} | options
    assert timing(table("Time (s)", TIMES), **options) == pytest.approx(tuple(expected.values()))
    assert f"62.5 MHz from t0 = 12 µs, but {flag} overrides" in caplog.text


def test_a_lost_row_is_refused():
    with pytest.raises(ob.InputError, match="even steps"):
        timing(table("Time (s)", np.where(np.arange(200) < 90, TIMES, TIMES + 3 / 62.5e6)))


def test_a_time_vector_beside_an_array():
    savemat("a.mat", {"data": SIGNALS.T, "t": TIMES})
    savemat("b.mat", {"scan": {"p": SIGNALS, "t_array": TIMES}, "other": np.ones((3, 3))})
    np.savez("c.npz", signals=SIGNALS, time_us=1e6 * TIMES)
    with h5py.File("d.h5", "w") as file:
        file["run/rf"], file["run/time"] = SIGNALS, TIMES
    for spec in ("a.mat", "b.mat:scan.p", "c.npz", "d.h5"):
        assert timing(spec) == pytest.approx((62.5e6, 12e-6), rel=1e-6)


def test_the_times_of_frames_are_not_those_of_samples():
    np.savez("s.npz", signals=[SIGNALS] * 5, time=np.arange(5) / 10)
    assert timing("s.npz") == (None, None)


TAPS = np.array([0, 0.1, 0.4, 0.7, 1, -0.6, -0.2, 0.1, 0])


def response(spec, **options):
    np.save("s.npy", SIGNALS)
    with ob.open_scan("s.npy", **RING, sampling_rate=40e6, eir=spec, **options) as scan:
        assert np.allclose(scan.eir.taps, TAPS)
        return scan.eir.sampling_rate, scan.eir.zero_index


def test_an_eir_has_its_own_times(caplog):
    times = (np.arange(9) - 1) / 250e6
    np.savetxt("a.csv", np.c_[times, TAPS], delimiter=",", header="time,amplitude", comments="")
    np.savetxt("b.txt", np.c_[1e6 * times, TAPS])
    np.save("c.npy", [times, TAPS])
    savemat("d.mat", {"eir": TAPS, "t": times})
    np.savetxt("e.csv", np.c_[times, np.outer(TAPS, np.ones(6))], delimiter=",")
    for spec in ("a.csv", "b.txt", "c.npy", "d.mat", "e.csv"):
        assert response(spec) == (250e6, 1)
    assert "--eir-zero 4" in caplog.text
    assert response("a.csv", eir_rate=100e6, eir_zero=4) == (100e6, 4)
    assert "--eir-rate overrides" in caplog.text and "--eir-zero overrides" in caplog.text


def test_an_eir_that_is_numbered_or_timed_from_elsewhere_has_no_delay_at_its_peak():
    np.savetxt("a.csv", np.c_[np.arange(9), TAPS], delimiter=",")
    np.savetxt("b.csv", np.c_[26e-6 + np.arange(9) / 100e6, TAPS], delimiter=",")
    assert response("a.csv") == (40e6, 4)
    assert response("b.csv") == (100e6, 4)


def test_a_time_column_may_come_last():
    np.savetxt("s.csv", np.c_[SIGNALS.T, TIMES], delimiter=",", header="a,b,c,d,e,f,Time (s)", comments="")
    assert timing("s.csv") == pytest.approx((62.5e6, 12e-6), rel=1e-6)


@pytest.mark.parametrize(("first", "form", "message"), [("about 0,1", "{0},{1}", "line 2"), ("0,", "{0},", "missing")])
def test_an_eir_never_loses_a_tap_or_its_amplitudes(first, form, message):
    with open("e.csv", "w") as file:
        file.write("\n".join(["time (ns),amplitude", first, *(form.format(*row) for row in enumerate(TAPS, 1))]))
    with pytest.raises(ob.InputError, match=message):
        response("e.csv")
