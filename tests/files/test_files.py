import os
from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pacfish
import pytest
from helpers import small_scan
from scipy import io

import oatbench as ob
from oatbench.files.images import save_series

SIGNALS, SCAN, GRID, _ = small_scan()


def opened(path, **options):
    return ob.open_scan(path, **{"positions": SCAN.detectors} | options)


def save_v73(path, name, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file[name] = array.T
        file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_every_container_either_way_round(here, turn):
    array = turn(SIGNALS)
    np.save("a.npy", array)
    np.savez_compressed("a.npz", p=array, other=np.ones(4))
    io.savemat("a.mat", {"p": array, "fs": 20e6})
    io.savemat("s.mat", {"scan": {"p": array, "note": "text"}})
    save_v73("b.mat", "p", array)
    with h5py.File("a.h5", "w") as file:
        file["group/p:1"] = array
    for spec in ("a.npy", "a.npz:p", "a.mat", "s.mat:scan.p", "b.mat", "a.h5:/group/p:1"):
        with opened(spec) as scan:
            assert (scan.signals() == SIGNALS).all()
    assert opened("a.mat").settings == {"sampling_rate": 20e6}


def test_raw_binary_and_an_integer_offset(here):
    counts = np.round(SIGNALS * 1e5)
    (here / "a.bin").write_bytes(b"head" + (counts + 37000).astype(">u2").tobytes())
    raw = {"raw_type": ">u2", "raw_shape": counts.shape, "raw_skip": 4}
    assert (opened("a.bin", **raw).signals() == counts).all()
    assert (opened("a.bin", offset="keep", **raw).signals() == counts + 37000).all()
    with pytest.raises(ValueError, match=r"has 9004 bytes.*needs 9000"):
        opened("a.bin", **raw | {"raw_skip": 0})


@pytest.mark.parametrize(("order", "layout"), [("fwds", None), ("fwsd", None), ("dswf", None), ("sfdw", "s,f,d,w")])
def test_frames_and_wavelengths(here, order, layout):
    series = np.multiply.outer([[1, 2], [3, 4], [5, 6]], SIGNALS)
    np.save("a.npy", np.einsum(f"fwds->{order}", series))
    scan = opened("a.npy", layout=layout)
    assert (scan.frames, scan.wavelengths) == (3, 2) and (scan.signals(2, 1) == 6 * SIGNALS).all()


@pytest.mark.parametrize("shape", [(30, 30), (100, 30, 200), (2, 30, 150, 3)])
def test_ambiguous_layouts_ask_for_the_flag(here, shape):
    np.save("a.npy", np.zeros(shape))
    with pytest.raises(ValueError, match="--layout"):
        opened("a.npy")


def test_excluded_channels_may_hold_nan_and_errors_count_as_the_file_does(here):
    broken = SIGNALS.copy()
    broken[2], broken[7, 40] = np.nan, np.inf
    np.save("a.npy", broken)
    with pytest.raises(ValueError, match="detector 7, sample 40"):
        opened("a.npy", exclude=[2]).signals()
    scan = opened("a.npy", exclude=[2, 7])
    assert (scan.signals() == np.delete(SIGNALS, [2, 7], 0)).all()
    assert scan.detectors.areas.sum() == pytest.approx(4 * np.pi * 15e-3**2)


def test_pickles_are_never_loaded(here):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    trap = np.full((30, 4), Trap(), object)
    np.save("a.npy", trap)
    np.savez("a.npz", trap)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ValueError, match="not real numbers"):
            opened(name).signals()
    assert not (here / "sprung").exists()


@pytest.mark.parametrize("kept", [0.001, 0.02, 0.5, 0.97])
def test_truncated_files_are_refused(here, kept):
    np.save("a.npy", SIGNALS)
    np.savez("a.npz", SIGNALS)
    io.savemat("a.mat", {"p": SIGNALS})
    ob.write_ipasc("a.h5", SIGNALS, SCAN)
    for path in sorted(here.iterdir()):
        os.truncate(path, int(path.stat().st_size * kept))
        with pytest.raises(ValueError, match=r"truncated|no arrays"):
            opened(path).signals()


def test_ipasc_round_trip_and_pacfish(here):
    detectors = SCAN.detectors.replace(size=(1e-3, 2e-3), edges=(0.1, 0.2, 1))
    scan = replace(SCAN, detectors=detectors, gruneisen=2000, eir=ob.EIR([1, 3, -2], 40e6, 2))
    ob.write_ipasc("a.h5", SIGNALS, scan, GRID)
    theirs = pacfish.load_data("a.h5")
    assert np.allclose(theirs.binary_time_series_data[:, :, 0, 0], SIGNALS)
    assert np.allclose(theirs.get_detector_position(), detectors.positions)
    assert (theirs.get_sampling_rate(), theirs.get_speed_of_sound()) == (20e6, 1500)
    with ob.open_scan("a.h5") as ours:
        back = ours.acquisition
        assert (back.t0, back.gruneisen, back.eir.zero_index, back.detectors.size) == (6e-6, 2000, 2, (1e-3, 2e-3))
        assert ours.grid() == GRID and np.allclose(back.detectors.frames(GRID), detectors.frames(GRID))
        assert (back.detectors.areas == detectors.areas).all()
    pacfish.write_data("b.h5", theirs)
    assert ob.open_scan("b.h5").acquisition.t0 == 6e-6


def test_ipasc_as_matlab_writes_it(here):
    with h5py.File("a.h5", "w") as file:
        file["binary_time_series_data"] = SIGNALS
        file["meta_data/ad_sampling_rate"], file["meta_data/speed_of_sound"] = [[20e6]], "None"
        for i, position in enumerate(SCAN.detectors.positions):
            file[f"meta_data_device/detectors/detection_element_{i}/detector_position"] = position[:, None]
    scan = ob.open_scan("a.h5")
    assert (scan.detectors.positions == SCAN.detectors.positions).all() and scan.settings == {"sampling_rate": 20e6}


@pytest.mark.parametrize("name", ["a.npy", "a.nii", "a.NII.GZ", "a.h5"])
def test_images_and_series_read_back(here, name):
    grid = ob.Grid((4, 5, 6), 0.2e-3, (1e-3, -2e-3, 3e-3))
    series = np.random.default_rng(0).standard_normal((*grid.shape, 3, 2), np.float32)
    ob.save_image(name, series[..., 0, 0], grid)
    image, stored = ob.load_image(name)
    assert (image == series[..., 0, 0]).all() and (name == "a.npy" or np.allclose(stored.origin, grid.origin))
    save_series(name, (series[..., f, w] for w in range(2) for f in range(3)), grid, {"frame": 3, "wavelength": 2})
    assert (ob.load_image(name)[0] == series).all()


def test_nifti_affine_maps_indices_to_millimetres(here):
    ob.save_image("a.nii.gz", np.zeros((3, 5, 7)), ob.Grid((3, 5, 7), 0.5e-3, (1e-3, 2e-3, -3e-3)))
    file = nibabel.load("a.nii.gz")
    assert np.allclose(file.affine @ (2, 2, 0, 1), (1.5, 2, -4.5, 1)) and file.header.get_xyzt_units()[0] == "mm"
    assert np.allclose(file.get_qform(), file.get_sform())


@pytest.mark.parametrize("shape", [(5, 6, 7), (5, 1, 7), (1, 1, 7), (1, 1, 1)])
def test_pictures_of_any_shape_keep_text_as_text(here, shape):
    ob.save_image("a.png", np.zeros(shape), ob.Grid(shape, 1e-4), {"method": r"$\broken{$"})
    assert (here / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_keeps_the_old_file(here):
    (here / "a.h5").write_text("old")

    def volumes():
        yield np.zeros(GRID.shape)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save_series("a.h5", volumes(), GRID, {"frame": 2})
    assert [path.read_text() for path in here.iterdir()] == ["old"]


def test_newer_formats_are_refused(here):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN)
    ob.save_image("image.h5", np.zeros(GRID.shape), GRID)
    with h5py.File("scan.h5", "r+") as scan, h5py.File("image.h5", "r+") as image:
        scan["meta_data/oatbench/format_version"][()] = image.attrs["format_version"] = 99
    for read, name in ((ob.open_scan, "scan.h5"), (ob.load_image, "image.h5")):
        with pytest.raises(ValueError, match="upgrade"):
            read(name)
