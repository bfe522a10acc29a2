"""Pictures for a paper, and animations."""

import io
import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import ok, run, small_scan
from PIL import Image, ImageSequence

import oatbench as ob
from oatbench.files.images import save_series
from oatbench.pictures.style import Style
from oatbench.pictures.views import turning_views
from oatbench.pictures.volume import Volume

GRID = ob.Grid((21, 15, 31), (0.1e-3, 0.2e-3, 0.05e-3), (1e-3, 0, 4e-3))
BRIGHT, DIM = {"x": 1.6, "y": -0.8, "z": 3.5}, {"x": 0.4, "y": 0.6, "z": 4.5}
IMAGE = np.full(GRID.shape, -0.05)
for source, value in ((BRIGHT, 2), (DIM, 0.2)):
    IMAGE[tuple(GRID.to_index(1e-3 * np.array([*source.values()])).round().astype(int))] = value


def colour_at(figure, panel, source):
    """In the drawn pixels, where the panel's own labels say that the source is."""
    axes = figure.axes[panel]
    figure.savefig(picture := io.BytesIO(), format="png", dpi=figure.dpi)
    across, up = axes.transData.transform([source[axes.get_xlabel()[0]], source[axes.get_ylabel()[0]]])
    return np.array(Image.open(picture).convert("RGB"))[-int(up) - 1, int(across)] / 255


@pytest.mark.parametrize("depth", [None, "+z", "-y", "+x"])
def test_each_projection_has_the_source_at_its_place_on_black(depth):
    figure = ob.plot(IMAGE, GRID, depth=depth, axes=True, limits=(0, 1))
    scales = []
    for panel, axes in enumerate(figure.axes[:3]):
        assert (
            colour_at(figure, panel, BRIGHT).min() > 0.9
            and not colour_at(figure, panel, {"x": 1, "y": 0, "z": 4}).any()
        )
        assert axes.yaxis_inverted() == (depth == f"+{axes.get_ylabel()[0]}")
        scales += np.abs(np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0))[0].tolist()
    assert np.ptp(scales) < 1e-6 * scales[0]


@pytest.mark.parametrize(
    ("options", "bright", "dim"),
    [
        ({"slice": "z=3.5mm", "limits": (0, 4)}, 0.5, 0),
        ({"slice": ("z", 4.5e-3), "limits": (-0.05, 0.45)}, 0, 0.5),
        ({"slab": "z=5mm,4mm"}, 0, 1),
        ({"along": "z", "db": 40}, 1, 0.5),
        ({"along": "z", "signed": True, "limits": (-2, 2)}, 1, 0.55),
    ],
)
def test_slices_slabs_and_scales(options, bright, dim):
    figure = ob.plot(IMAGE, GRID, axes=True, **options)
    assert [colour_at(figure, 0, source)[0] for source in (BRIGHT, DIM)] == pytest.approx([bright, dim], abs=0.03)


def test_colour_tells_the_depth_or_the_saturation():
    figure = ob.plot(IMAGE, GRID, along="z", depth="+z", depth_colour=True, limits=(0, 0.2), axes=True)
    assert colour_at(figure, 0, BRIGHT).argmax() == 0 and colour_at(figure, 0, DIM).argmax() == 2
    assert figure.axes[1].get_ylim() == pytest.approx((4.5, 3.5), abs=0.02)
    figure = ob.plot(IMAGE, GRID, along="x", so2=np.where(IMAGE > 1, 0, 1), limits=(0, 0.2), axes=True)
    assert colour_at(figure, 0, BRIGHT).argmax() == 2 and colour_at(figure, 0, DIM).argmax() == 0


@pytest.mark.parametrize(("length", "text"), [("auto", "500 µm"), (1e-3, "1 mm")])
def test_the_scale_bar_is_as_long_as_it_says(length, text):
    axes = ob.plot(IMAGE, GRID, along="z", scale_bar=length).axes[0]
    ends = axes.transData.inverted().transform(axes.transAxes.transform(axes.lines[0].get_xydata()))
    assert np.ptp(ends[:, 0]) == pytest.approx(0.5 if length == "auto" else 1) and text in [
        t.get_text() for t in axes.texts
    ]


@pytest.mark.parametrize("shape", [(20, 20, 400), (400, 20, 20), (300, 300, 10), (1, 50, 7), (9, 1, 1), (1, 1, 1)])
def test_any_shape_fills_its_figure_without_overlap(shape):
    figure = ob.plot(np.zeros(shape), ob.Grid(shape, 1e-4), title="$a_$")
    figure.savefig(io.BytesIO())
    boxes = [axes.get_position() for axes in figure.axes]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(0 < box.x0 < box.x1 < 1 and 0 < box.y0 < box.y1 < 1 for box in boxes)
    assert max((box.size * figure.get_size_inches()).max() for box in boxes) > 4


def test_a_turning_source_follows_a_circle():
    views = list(turning_views(Volume(IMAGE, GRID), Style(), 12))
    for angle, view in zip(np.radians(30 * np.arange(12)), views, strict=True):
        column, row = np.unravel_index(view.values.argmax(), view.values.shape)
        place = view.across.start + (column + 0.5) / len(view.values) * view.across.length
        assert abs(place - (0.6 * np.cos(angle) - 0.8 * np.sin(angle))) <= 0.11 and row == 5


def test_a_series_plays_on_one_scale_and_a_volume_turns(here, monkeypatch):
    save_series("series.h5", [IMAGE * gain for gain in (1, 0.5, 0.25)], GRID, {"frame": 3})
    ok("view series.h5 --along z --limits 0,2 --scale-bar none --fps 4 -o series.gif")
    frames = [
        np.array(frame.convert("L"))[35:] for frame in ImageSequence.Iterator(Image.open("series.gif"))
    ]  # untitled
    changed = np.abs(frames[0].astype(int) - frames[2]) * (frames[2] < 100) * (frames[1] > 100) * (frames[1] < 150)
    place = np.unravel_index(changed.argmax(), changed.shape)
    assert [frame[place] for frame in frames] == pytest.approx([255, 128, 64], abs=14)
    assert Image.open("series.gif").info["duration"] == 250
    monkeypatch.setattr("oatbench.pictures.animation.TURNS", 5)
    ok("view series.h5 --frame 1 -o turning.gif")
    assert Image.open("turning.gif").n_frames == 5


def test_a_reconstruction_shows_itself_and_is_not_changed(here):
    ob.write_ipasc("scan.h5", *small_scan(3, 3)[:3])
    result = ob.reconstruct("scan.h5")
    before = result.image.copy()
    ob.plot(result, depth="+z", flatten=True, depth_gain=2, vesselness=True, vessel_radii=[0.3e-3])
    assert Image.open(io.BytesIO(result._repr_png_())).width > 400 and (result.image == before).all()


def test_an_array_that_holds_nan_is_not_changed():
    image = np.where(IMAGE > 1, np.nan, IMAGE)
    ob.plot(image, GRID)
    assert np.isnan(image).any()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a.h5 --slice z=3 -o b.png", "nothing at 3000 mm"),
        ("a.h5 --slice w=3mm -o b.png", "x, y or z"),
        ("a.h5 --slab z=3mm -o b.png", "FROM,TO"),
        ("a.h5 --colormap nice -o b.html", "no colour map"),
        ("a.h5 --limits 2,1 -o b.png", "must rise"),
        ("a.h5 --db 20 --signed -o b.png", "negative"),
        ("a.h5 --frame 1 -o b.png", "no frame 1"),
        ("a.h5 --flatten -o b.png", "--depth"),
        ("a.h5 --flatten --depth +z --surface 4 -o b.png", "unit"),
        ("a.h5 --vessel-radii 1 -o b.png", "unit"),
        ("a.h5 --width 85 -o b.png", "unit"),
        ("a.h5 --scale-bar 2 -o b.png", "unit"),
        ("a.h5 -o b.jpg", ".svg"),
        ("a.npy -o b.png", "--spacing"),
    ],
)
def test_slips_are_named(here, line, words):
    for name in ("a.h5", "a.npy"):
        ob.save_image(name, IMAGE, GRID)
    result = run(f"view {line}")
    assert result.status == 2 and words in result.err and not list(Path().glob("*b.*"))
