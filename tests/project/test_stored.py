"""Files that earlier releases wrote. Never regenerate them: add one for each new version."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, error, ok

import oatbench as ob

STORED = ROOT / "tests/stored"
GRID, SIGNALS = ob.Grid((3, 4, 5), 2e-4, (1e-4, 0, 0)), np.arange(48.0).reshape(3, 16) % 7
FLAT = ob.Grid(GRID.shape, (2e-4, 3e-4, 1e-4), GRID.center)


def test_scan_version_1():
    with ob.open_scan(STORED / "scan-v1.h5") as scan:
        assert (scan.signals() == SIGNALS).all() and scan.grid() == GRID
        assert scan.settings == {"sampling_rate": 10e6, "sound_speed": 1500, "t0": 6e-6, "gruneisen": 2000}
        assert (scan.eir.taps.tolist(), scan.eir.sampling_rate, scan.eir.zero_index) == ([1, 3, -2], 20e6, 1)
        assert (scan.detectors.areas.tolist(), scan.detectors.size) == ([1, 2, 3], (1e-3, 2e-3))


def test_scan_version_2():
    with ob.open_scan(STORED / "scan-v2.h5") as scan:
        assert (scan.signals() == SIGNALS).all() and scan.detectors.focus == 9e-3
        assert scan.eir.taps.tolist() == [[1, 3], [2, 4], [0, 5]]
        medium = scan.medium
    assert medium.body == ob.Body.cylinder((1e-3, 0), 4e-3) and medium.speed_map[1] == GRID
    assert (medium.speed_map[0].ravel() == 1500 + np.arange(60)).all()
    assert (medium.attenuation, medium.max_gain, medium.dispersion_at) == ((0.5, 1.2), 4, 2e6)


def test_scan_version_3():
    with ob.open_scan(STORED / "scan-v3.h5") as scan:
        assert (scan.signals() == np.tile(SIGNALS, (2, 1))).all() and scan.grid() == FLAT
        assert scan.detectors.spherical and (scan.detectors.focus, scan.detectors.size) == (9e-3, (2e-3, 2e-3))
        assert np.allclose(scan.detectors.positions[[0, 3]], [(10e-3, 0, 0), (0, 10e-3, 0)])


def test_image_and_unmixed_version_2():
    image, grid = ob.load_image(STORED / "image-v2.h5")
    assert (image.ravel() == np.arange(60)).all() and grid == FLAT
    saturation, grid = ob.load_image(f"{STORED / 'unmixed-v2.h5'}:so2")
    assert np.allclose(saturation, 0.75) and grid == FLAT


@pytest.mark.parametrize("name", ["image-v1.tif", "image-v1.mat", "image-v1-7.3.mat"])
def test_tiff_and_matlab_version_1(name):
    series, grid = ob.load_image(STORED / name)
    assert (series.ravel() == np.arange(360)).all() and series.shape == (3, 4, 5, 3, 2) and grid == FLAT


def test_a_backprojections_checkpoint(here, caplog):
    caplog.set_level("INFO", "oatbench")
    path = shutil.copy(STORED / "checkpoint-backprojection-v2.npz", here)
    options = {"method": "das", "eir": "none", "window": "all"}
    resumed = ob.reconstruct(STORED / "scan-v1.h5", checkpoint=path, **options).image
    assert "resuming after 1 of 3" in caplog.text
    assert error(resumed, ob.reconstruct(STORED / "scan-v1.h5", **options).image) < 1e-3


def test_image_version_1():
    image, grid = ob.load_image(STORED / "image-v1.h5")
    assert (image.ravel() == np.arange(60)).all() and grid == GRID


@pytest.mark.parametrize(("name", "options"), [("cg", {"mu": 0.5}), ("fista", {"tv": 0.5, "nonnegative": True})])
def test_checkpoint_version_1(tmp_path, name, options):
    path, seen = shutil.copy(STORED / f"checkpoint-{name}-v1.npz", tmp_path), []
    model = ob.InterpolationModel(ob.open_scan(STORED / "scan-v1.h5").acquisition, GRID, "numpy")
    resumed = ob.pls(
        model, SIGNALS, 3, checkpoint=path, callback=lambda step, _: seen.append(step.iteration), **options
    )
    assert seen == [3] and error(resumed.image, ob.pls(model, SIGNALS, 3, **options).image) < 1e-2


@pytest.mark.parametrize(("name", "options"), [("cg", {"mu": 0.5}), ("fista", {"tv": 0.5, "nonnegative": True})])
def test_checkpoint_version_1_outlasts_rounding_but_no_real_change(tmp_path, name, options):
    path, scan = shutil.copy(STORED / f"checkpoint-{name}-v1.npz", tmp_path), ob.open_scan(STORED / "scan-v1.h5")

    def resume(shift=1e-15, data=SIGNALS, **changes):
        model = ob.InterpolationModel(scan.acquisition, ob.Grid(GRID.shape, 2e-4, (1e-4, shift, 0)), "numpy")
        return ob.pls(model, data, 2, checkpoint=path, callback=pytest.fail, **options | changes)

    assert len(resume().history) == 2
    for changes in ({"shift": 1e-4}, {"data": SIGNALS + 1}, {"mu": 0.6}, {"nonnegative": name == "cg"}):
        with pytest.raises(ob.InputError, match="other data or settings"):
            resume(**changes)


def test_checkpoint_version_2(tmp_path):
    path, seen = shutil.copy(STORED / "checkpoint-compact-v2.npz", tmp_path), []
    model = ob.InterpolationModel(ob.open_scan(STORED / "scan-v1.h5").acquisition, GRID, "numpy")
    kept = ob.pls(model, SIGNALS, 2, 0.5, checkpoint=path, progress=seen.append)
    assert not seen and len(kept.history) == 2 and error(kept.image, ob.pls(model, SIGNALS, 2, 0.5).image) < 1e-2


def test_unmixed_version_1_and_the_notes_of_a_nifti_series(here):
    ok(["unmix", STORED / "series-v1.nii", "-o", "again.h5"])
    for path in (STORED / "unmixed-v1.h5", "again.h5"):
        concentrations, grid = ob.load_image(f"{path}:concentrations")
        assert grid.shape == (2, 3, 1) and np.allclose(concentrations, [1, 3])
        assert np.allclose(ob.load_image(f"{path}:so2")[0], 0.75)
