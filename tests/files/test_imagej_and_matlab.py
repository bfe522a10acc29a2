"""Images for ImageJ and MATLAB. The tests that are marked `tools` open them in ImageJ and Octave."""

import json
import shutil
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from helpers import ok, run, small_scan, spawn
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

import oatbench as ob
from oatbench.files.formats import image_matlab
from oatbench.files.images import save_series
from oatbench.files.saved_image import open_image

GRID = ob.Grid((7, 5, 4), (0.1e-3, 0.25e-3, 0.04e-3), (1e-3, -2e-3, 3e-3))
AXES = {"frame": 3, "wavelength": 2}
SERIES = np.arange(7 * 5 * 4 * 6, dtype=np.float32).reshape(7, 5, 4, 3, 2)  # no two voxels are alike
PARAMETERS = {"wavelengths": np.array([700e-9, 850e-9]), "frame_interval": 0.25, "method": "µ<b>", "envelope": True}
IMAGEJ = Path("/usr/share/java/ij.jar")


def save(name, series=SERIES, grid=GRID, axes=AXES, parameters=PARAMETERS):
    volumes = np.moveaxis(series.reshape(*grid.shape, -1, order="F"), -1, 0)
    with pytest.MonkeyPatch.context() as monkeypatch:
        if "7.3" in str(name):
            monkeypatch.setattr(image_matlab, "LARGEST_IN_VERSION_5", 0)
        save_series(name, volumes, grid, axes, parameters)


@given(
    st.sampled_from(["a.tif", "a.mat", "a-7.3.mat"]),
    st.tuples(*[st.integers(1, 4)] * 3),
    st.sampled_from([(), ("frame",), ("wavelength",), ("frame", "wavelength")]),
    st.tuples(st.integers(1, 4), st.integers(1, 4)),
    st.sampled_from([np.float32, np.float64]),
)
def test_any_series_comes_back_with_its_grid(tmp_path_factory, name, shape, names, lengths, dtype):
    path, axes = tmp_path_factory.mktemp("images") / name, dict(zip(names, lengths, strict=False))
    grid = ob.Grid(shape, GRID.spacing, GRID.center)
    series = np.random.default_rng(0).standard_normal((*shape, *axes.values())).astype(np.float32).astype(dtype)
    series.flat[0] = np.nan
    save(path, series, grid, axes)
    found, found_grid = ob.load_image(path)
    assert found_grid == grid and found.shape == series.shape and np.array_equal(found, series, equal_nan=True)
    with open_image(path) as saved:
        last = tuple(length - 1 for length in axes.values())
        assert saved.series_axes() == axes and np.array_equal(saved.read(saved.values, last), series[..., *last], True)
        assert saved.parameters["method"] == "µ<b>" and saved.parameters["frame_interval"] == 0.25


def test_other_libraries_read_them_the_right_way_round(here):
    for name in ("a.tif", "a.mat", "a-7.3.mat"):
        save(name)
    with tifffile.TiffFile("a.tif") as file:
        assert file.series[0].axes == "TZCYX" and (file.asarray() == SERIES.transpose(3, 2, 4, 1, 0)).all()
        assert file.pages[0].resolution == pytest.approx((10, 4)) and file.imagej_metadata["finterval"] == 0.25
    variables = io.loadmat("a.mat", simplify_cells=True)
    assert (variables["image"] == SERIES).all() and np.allclose(variables["y"], GRID.axes[1], atol=1e-12)
    assert variables["parameters"]["method"] == "µ<b>" and variables["axis_names"] == "x,y,z,frame,wavelength"
    with open("a-7.3.mat", "rb") as raw, h5py.File("a-7.3.mat") as file:
        assert io.matlab.matfile_version(raw) == (2, 0) and (file["image"][()] == SERIES.T).all()


@pytest.mark.parametrize("name", ["a.tif", "a.mat"])
def test_a_later_version_and_a_cut_file_are_refused(here, monkeypatch, name):
    save(name)
    Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:2500])
    with pytest.raises(ob.InputError, match="truncated"):
        ob.load_image(f"cut-{name}")
    for module in ("image_tiff", "image_matlab"):
        monkeypatch.setattr(f"oatbench.files.formats.{module}.VERSION", 0)
    with pytest.raises(ob.InputError, match="upgrade"):
        ob.load_image(name)


@pytest.mark.parametrize("change", [lambda stack: stack[..., :4], lambda stack: stack.swapaxes(3, 4)])
def test_a_stack_that_was_cropped_or_turned_elsewhere_gets_no_false_grid(here, change):
    save("a.tif")
    with tifffile.TiffFile("a.tif") as file:
        metadata = {"axes": "TZCYX", "Info": file.imagej_metadata["Info"]}
        tifffile.imwrite("b.tif", change(file.asarray()), imagej=True, metadata=metadata)
    with pytest.raises(ob.InputError, match="cropped"):
        ob.load_image("b.tif")


def test_a_series_goes_to_several_outputs_with_its_frame_interval(here):
    signals, scan, grid, _ = small_scan(3, 3)
    ob.write_ipasc("scan.h5", np.array([signals * (1 + k) for k in range(6)]), scan, grid)
    with h5py.File("scan.h5", "r+") as file:
        file["meta_data/measurement_timestamps"] = 1e9 + 0.1 * np.arange(6)
    names = ["a.h5", "a.nii", "a.tif", "a.mat", "a.npy"]
    assert "0.2 s apart" in ok(
        f"reconstruct scan.h5 --frame all --average 2 -o {' -o '.join(names)} -o a.gif -o a.html"
    )
    first, *others = (ob.load_image(name)[0] for name in names)
    assert first.shape == (*grid.shape, 3) and all((other == first).all() for other in others)
    assert (
        nibabel.load("a.nii").header["pixdim"][4] == pytest.approx(0.2) and "2 at 0.4 s" in Path("a.html").read_text()
    )
    assert ob.reconstruct("scan.h5", frame="0-1", frame_rate=25).parameters["frame_interval"] == 0.04
    with h5py.File("scan.h5", "r+") as file:
        file["meta_data/measurement_timestamps"][5] += 9
    assert "uneven" in ok("reconstruct scan.h5 --frame all -o b.h5")


def test_a_failure_leaves_none_of_the_outputs(here):
    def volumes():
        yield SERIES[..., 0, 0]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save_series(["a.tif", "a.mat", "a.html", "a.gif", "a.h5"], volumes(), GRID, {"frame": 2})
    assert not list(here.iterdir())


def test_view_converts_a_part_and_never_replaces_its_input(here):
    save("a.h5", parameters=PARAMETERS | {"pulse_energies": np.arange(6.0).reshape(3, 2)})
    assert "no effect" in ok("view a.h5 --wavelength 850nm --frame 1-2 --depth-gain 3 -o b.mat")
    with open_image("b.mat") as saved:
        assert (saved.values.read() == SERIES[..., 1:, 1:]).all() and saved.parameters["wavelengths"] == 850e-9
        assert saved.parameters["pulse_energies"].tolist() == [3, 5]
    assert "is an input" in run("view a.h5 -o a.h5").err


MACRO = """
open(getArgument());
getDimensions(width, height, channels, slices, frames);
getVoxelSize(dx, dy, dz, unit);
Stack.setPosition(2, 4, 2);
x = 6; y = 1; z = 3;
value = getPixel(x, y);
toScaled(x, y, z);
print("FOUND [" + width + "," + height + "," + slices + "," + frames + "," + channels + "," + dx + "," + dy + "," + dz
    + "," + Stack.getFrameInterval() + "," + value + "," + x + "," + y + "," + z + "] " + unit);
saveAs("Tiff", getArgument() + ".again.tif");
"""


@pytest.mark.tools
def test_imagej_opens_the_hyperstack(here):
    if not (IMAGEJ.exists() and shutil.which("xvfb-run")):
        pytest.skip("ImageJ or xvfb-run is not installed")
    save("a.tif")
    Path("look.ijm").write_text(MACRO)
    done = spawn(["xvfb-run", "-a", "java", "-jar", IMAGEJ, "-batch", here / "look.ijm", here / "a.tif"], timeout=120)
    found, _, unit = done.stdout.split("FOUND ")[1].partition(" ")
    place = [1e3 * axis[index] for axis, index in zip(GRID.axes, (6, 1, 3), strict=True)]
    assert json.loads(found) == pytest.approx(
        [7, 5, 4, 3, 2, 0.1, 0.25, 0.04, 0.25, SERIES[6, 1, 3, 1, 1], *place], abs=1e-3
    )
    again, grid = ob.load_image("a.tif.again.tif")
    assert unit.strip() == "mm" and (again == SERIES).all() and grid == GRID


@pytest.mark.tools
@pytest.mark.parametrize("name", ["a.mat", "a-7.3.mat"])
def test_octave_opens_the_file(here, name):
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")
    save(name)
    wanted = "size(s.image), s.image(7, 2, 4, 2, 2), s.x(7), s.y(2), s.z(4), s.spacing, s.parameters.wavelengths"
    done = spawn(
        ["octave-cli", "--no-init-file", "--eval", f"s = load('{name}'); printf('%.8g ', {wanted})"], timeout=120
    )
    place = [axis[index] for axis, index in zip(GRID.axes, (6, 1, 3), strict=True)]
    expected = [*SERIES.shape, SERIES[6, 1, 3, 1, 1], *place, *GRID.steps, 700e-9, 850e-9]
    assert [float(word) for word in done.stdout.split()] == pytest.approx(expected, rel=1e-6), done.stderr
