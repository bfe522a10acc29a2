"""TIFF stacks, TDMS files and folders, each written by another program's library."""

import pickle
from pathlib import Path

import nptdms
import numpy as np
import pytest
import tifffile
from helpers import ok, run
from PIL import Image
from scipy.io import savemat

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
SERIES = np.random.default_rng(0).integers(0, 4000, (12, 6, 80)).astype(np.uint16)


def read(spec, count=6, **options):
    with ob.open_scan(spec, geometry=f"ring:{count},20mm", offset="keep", **options) as scan:
        return np.array([scan.signals(frame) for frame in range(scan.frames)]), scan.settings


def by_pillow(compression):
    first, *others = map(Image.fromarray, SERIES)
    first.save("s.tif", save_all=True, append_images=others, compression=compression)


def page_by_page():
    for page in SERIES:
        tifffile.imwrite("s.tif", page, append=True)


TIFFS = {
    "pillow": lambda: by_pillow(None),
    "lzw": lambda: by_pillow("tiff_lzw"),
    "imagej": lambda: tifffile.imwrite("s.tif", SERIES, imagej=True, byteorder=">"),
    "big": lambda: tifffile.imwrite("s.tif", SERIES.astype("f4"), bigtiff=True, compression="zlib"),
    "appended": page_by_page,
}


@pytest.mark.parametrize("writer", TIFFS)
def test_a_tiff_stack_reads_whole_or_not_at_all(writer):
    TIFFS[writer]()
    assert np.array_equal(read("s.tif")[0], SERIES)
    content = Path("s.tif").read_bytes()
    Path("s.tif").write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(ob.InputError, match="truncated"):
        read("s.tif")


def test_a_colour_picture_is_refused():
    Image.fromarray(np.zeros((6, 80, 3), np.uint8)).save("s.tif")
    with pytest.raises(ob.InputError, match="colour"):
        read("s.tif")


def write_tdms(groups, **properties):
    """`groups` has the group of each frame."""
    with nptdms.TdmsWriter("s.tdms") as writer:
        for group, frame in zip(groups, SERIES, strict=False):
            writer.write_segment(
                [nptdms.ChannelObject(group, f"ai{q}", row, properties) for q, row in enumerate(frame)]
            )


def test_tdms_groups_and_appended_waveforms_are_frames():
    waveform = {"wf_increment": 25e-9, "wf_start_offset": 3e-6, "wf_samples": 80}
    for groups in (["scan"], ["scan"] * 12, [f"shot {n}" for n in range(12)]):
        write_tdms(groups, **waveform)
        signals, settings = read("s.tdms")
        assert np.array_equal(signals, SERIES[: len(groups)])
        assert settings == pytest.approx({"sampling_rate": 40e6, "t0": 3e-6})
    assert np.array_equal(read("s.tdms:shot 3")[0][0], SERIES[3])


def test_tdms_without_a_rate_or_cut_short():
    write_tdms(["scan"], wf_increment=1.0)
    assert read("s.tdms")[1] == {}
    Path("s.tdms").write_bytes(Path("s.tdms").read_bytes()[:-100])
    with pytest.raises(ob.InputError, match="truncated"):
        read("s.tdms")


def fill(names, arrays, save=np.save):
    Path("scan").mkdir()
    for name, array in zip(names, arrays, strict=True):
        save(f"scan/{name}", array)


@pytest.mark.parametrize(
    "names",
    [
        [f"frame{n}.npy" for n in range(1, 13)],
        [f"scan-{n}.npy" for n in range(12)],
        [f"angle_{n:g}.npy" for n in 7.5 * np.arange(-6, 6)],
        [f"{letter}.npy" for letter in "aBcDefghijkl"],
    ],
)
def test_a_folder_is_read_in_natural_order(names):
    fill(names, SERIES)
    for clutter in ("Thumbs.db", ".DS_Store", "notes.txt", f"._{names[0]}"):
        Path("scan", clutter).write_text("x")
    assert np.array_equal(read("scan")[0], SERIES)


def test_a_folder_with_a_key_raw_files_or_a_file_for_each_line():
    fill([f"{n}.mat" for n in range(12)], SERIES, lambda name, array: savemat(name, {"rf": array, "x": array + 1}))
    assert np.array_equal(read("scan:rf")[0], SERIES)
    assert np.array_equal(read("scan:rf", 72)[0][0], SERIES.reshape(72, 80))
    with ob.open_scan("scan:rf", geometry="ring:6,20mm", offset="keep") as scan:
        assert np.array_equal(pickle.loads(pickle.dumps(scan)).signals(10), SERIES[10])
    assert "FILE:KEY" in run("info scan").err
    for path in list(Path("scan").iterdir()):
        SERIES[int(path.stem)].tofile(path.with_suffix(".bin"))
        path.unlink()
    assert np.array_equal(read("scan", raw_type="uint16", raw_shape=(6, 80))[0], SERIES)


@pytest.mark.parametrize("has_times", [False, True])
def test_an_oscilloscopes_file_for_each_angle(has_times):
    def save(name, trace):
        np.savetxt(name, np.c_[5e-6 + np.arange(80) / 1e8, trace] if has_times else trace, delimiter=",")

    fill([f"tek{30 * n}.csv" for n in range(12)], SERIES[:, 0], save)
    signals, settings = read("scan", 12)
    assert np.array_equal(signals[0], SERIES[:, 0])
    assert settings == pytest.approx({"sampling_rate": 1e8, "t0": 5e-6} if has_times else {})


def test_what_is_amiss_in_a_folder_is_named():
    fill([f"f{n}.npy" for n in range(12)], SERIES)
    Path("scan/f4.npy").rename("scan/f4 - Copy.npy")
    known = "scan --geometry ring:6,20mm --sampling-rate 2MHz --sound-speed 1500"
    said = ok(f"info {known}")
    assert "missing between f3.npy and f5.npy" in said and "f4 - Copy.npy" in said
    assert "is an input" in run(f"reconstruct {known} -o scan/f2.npy").err
    np.save("scan/f7.npy", SERIES[0, :, :70])
    assert "f7.npy has shape (6, 70)" in run(f"reconstruct {known} --frame all -o o.npy").err


def test_files_with_positions_of_their_own_must_agree():
    ring = ob.Detectors.ring(20e-3, 6).positions
    fill(["a1.npz", "a2.npz"], [ring, -ring], lambda name, at: np.savez(name, signals=SERIES[0], positions=at))
    with ob.open_scan("scan") as scan, pytest.raises(ob.InputError, match="other positions"):
        scan.signals(1)
